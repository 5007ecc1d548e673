"""The controls for the solver and the strength. They offer only what goes together, and each can be left on auto."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from napari_bispectrum.options import GREATEST_STRENGTH, Options
from napari_bispectrum.plugin.settings import has_weight, methods_for, regularizers_for
from napari_bispectrum.plugin.target import Target
from napari_bispectrum.plugin.widgets.parts import AutoSlider, Box, Choice, Page, field
from napari_bispectrum.recovery.settings import METHODS, OBJECTIVES, REGULARIZERS
from napari_bispectrum.spectra import Spectra
from napari_bispectrum.spectra.triplets import SMALLEST_RADIUS

_TITLES = {name: each.title for kinds in (OBJECTIVES, METHODS, REGULARIZERS) for name, each in kinds.items()}
_STEPS_PER_DECADE = 20


def _decades(number: float) -> float:
    return _STEPS_PER_DECADE * math.log10(number)


def _rounded(alpha: float) -> float:
    return float(f"{alpha:.2g}")


class Knobs(Box):
    """The three that matter most, or for a wide field the one. `page` holds the rest, for the owner to fold away."""

    def __init__(self, turn: Callable[..., object]) -> None:
        """``turn`` is called with the setting that the user has changed, as a keyword."""
        self._settings, self._turn = Options(), turn
        self.radius = AutoSlider(
            "Recovery radius: the finest detail to recover, in cycles across the field. "
            "Larger is sharper, until only noise is added.",
            float,
            math.floor,
        )
        self.alpha = AutoSlider(
            "How strongly the regularizer acts. Larger is cleaner; smaller keeps faint detail, and noise.",
            lambda position: _rounded(10 ** (position / _STEPS_PER_DECADE)),
            _decades,
        )
        self.regularizer = _choice(
            lambda: regularizers_for(self._settings),
            "What the object is expected to look like. It decides what the data leave open.",
        )
        self.objective = _choice(
            lambda: OBJECTIVES,
            "What is fitted. Joint uses all the data and is usually best. E1 and E2 fit the bispectrum's "
            "phase alone, by its differences or by its phasors.",
        )
        self.method = _choice(
            lambda: methods_for(self._settings),
            "How the fit is searched for. Projected methods allow no negative light.",
        )
        self.iterations = AutoSlider(
            "Stop after this many iterations, and not where the image settles.",
            lambda position: round(10 ** (position / _STEPS_PER_DECADE)),
            _decades,
        )
        self.strength = AutoSlider(
            "How much fine detail is restored. 0 is the plain stack, and 1 is what the data support.",
            lambda position: position / 20,
            lambda strength: 20 * strength,
        )
        self._for_patch = Box(
            field("Radius", self.radius),
            field("Regularizer", self.regularizer),
            field("Weight α", self.alpha),
        )
        self._for_tiles = field("Strength", self.strength)
        super().__init__(self._for_patch, self._for_tiles)
        solver = Box(
            field("Objective", self.objective),
            field("Method", self.method),
            field("Iterations", self.iterations),
        )
        self.page = Page("Solver", "What is fitted, and how.", solver)
        self.radius.limit(SMALLEST_RADIUS, 128)
        self.alpha.limit(1e-4, 10)
        self.alpha.display(None, 0.1)
        self.strength.limit(0, GREATEST_STRENGTH)
        self.iterations.limit(1, 10_000)
        for name in ("radius", "alpha", "strength"):
            getattr(self, name).picked.connect(partial(self._set, name))
        for name in ("objective", "method", "regularizer"):
            getattr(self, name).changed.connect(partial(self._set, name))
        self.iterations.picked.connect(lambda count: self._set("max_iterations", count and round(count)))

    def fill(self, target: Target | None) -> None:
        """Show the user's choices, and beside "auto" what the data chose."""
        self._settings = settings = target.options if target else Options()
        result = target.outcome.patch if target and target.outcome else None
        is_wide = target is not None and target.is_wide
        self._for_patch.native.setVisible(not is_wide)
        self._for_tiles.native.setVisible(is_wide)
        self.enabled, self.page.content.enabled = target is not None, target is not None and not is_wide
        self.strength.display(settings.strength, 1)
        for name in ("objective", "method", "regularizer"):
            choice, wanted = getattr(self, name), getattr(settings, name)
            choice.display(wanted)
            is_known = result and choice.value is None
            choice.name_nothing(
                f"auto ({_TITLES[getattr(result, name)].partition(':')[0]})" if is_known else "auto"
            )
        if target and target.outcome and isinstance(spectra := target.outcome.reduction.made, Spectra):
            self.radius.limit(SMALLEST_RADIUS, spectra.radius)
        self.radius.display(settings.radius, result.radius if result else None)
        alpha = None if isinstance(settings.alpha, str) else settings.alpha
        self.alpha.display(alpha, _rounded(result.alpha) if result and result.alpha else None)
        self.alpha.enabled = has_weight(settings)
        self.iterations.display(
            settings.max_iterations, result.iterations if result and result.stop_reason else None
        )

    def _set(self, name: str, value: Any) -> None:
        self._turn(**{name: value})


def _choice(names: Callable[[], Iterable[str]], tooltip: str) -> Choice:
    return Choice(lambda: [(_TITLES[name], name) for name in names()], tooltip, nothing="auto")
