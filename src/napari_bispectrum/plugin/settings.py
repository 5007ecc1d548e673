"""What the user has chosen for a target's image."""

from dataclasses import dataclass
from typing import Any

from napari_bispectrum.recovery.regularizers import REGULARIZERS
from napari_bispectrum.recovery.settings import CHOICES


@dataclass(frozen=True)
class Settings:
    """None leaves a choice to the data. A choice that does not suit those above it waits until it does."""

    objective: str | None = None
    method: str | None = None
    regularizer: str | None = None
    alpha: float | None = None
    radius: float | None = None
    max_iterations: int | None = None
    #: Of a mosaic, for which the others do not count.
    strength: float | None = None

    @property
    def methods(self) -> list[str]:
        """Those that suit the objective."""
        return list(dict.fromkeys(method for method, _ in self._combinations()))

    @property
    def regularizers(self) -> list[str]:
        """Those that suit the objective and the method."""
        methods = [self.method] if self.method in self.methods else self.methods
        suited = {name for method, names in self._combinations() if method in methods for name in names}
        return [name for name in REGULARIZERS if name in suited]

    @property
    def has_weight(self) -> bool:
        """Whether there is anything for α to weigh."""
        names = [self.regularizer] if self.regularizer in self.regularizers else self.regularizers
        return any(REGULARIZERS[name].has_weight for name in names if name)

    def keywords(self, largest_radius: float) -> dict[str, Any]:
        """The keywords of `reconstruct` that are not left to the data."""
        keywords = vars(self) | {
            "method": self.method if self.method in self.methods else None,
            "regularizer": self.regularizer if self.regularizer in self.regularizers else None,
            "alpha": self.alpha if self.has_weight else None,
            "strength": None,
            "radius": self.radius and min(self.radius, largest_radius),
        }
        return {name: value for name, value in keywords.items() if value is not None}

    def _combinations(self) -> list[tuple[str, tuple[str, ...]]]:
        return [
            combination
            for objective, methods in CHOICES.items()
            if self.objective in (None, objective)
            for combination in methods.items()
        ]
