"""The regularizers, each with what it needs. To add one, subclass `Regularizer` and list it in `REGULARIZERS`."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from napari_bispectrum.recovery.penalties import (
    USUAL_ALPHA,
    PenaltyFunction,
    UserRegularizer,
    from_function,
    nothing,
    on_dark_sky,
    positivity,
    smoothness,
    sparsity,
    total_variation,
)

# A point is all edge, and total variation would blur a faint star or share a companion with its ghost. So it weighs
# this much for stars. Set on faint pairs like those of benchmarks/accuracy.py, with other seeds.
_FOR_POINTS = 0.12


class EdgeScale(NamedTuple):
    """What total variation needs to know of an object."""

    #: The least step that counts as an edge and not as a slope, anywhere or at each pixel.
    least: float | np.ndarray
    #: How far it is stars, from 0 to 1.
    pointedness: float = 0.0
    #: How far a faint halo round it is to be taken for dark sky, from 0 to 1.
    on_sky: float = 0.0


class Fit(Protocol):
    """What a regularizer may know of the problem that it is part of."""

    @property
    def edges(self) -> EdgeScale: ...

    @property
    def typical(self) -> np.ndarray:
        """A first image of the object, at unit flux."""

    @property
    def pixel_stiffness(self) -> float:
        """The misfit's curvature for one pixel."""


class Regularizer(ABC):
    """A preference among the images that fit the data."""

    name: str
    #: The name that menus show.
    title: str
    #: Whether there is anything for α to weigh.
    has_weight = True
    #: Whether it works only within bounds, and whether it stands in for them.
    needs_bounds = False
    replaces_bounds = False

    @abstractmethod
    def penalty(self, fit: Fit, alpha: float) -> PenaltyFunction:
        """The term that is added to the misfit, scaled so that an α of about 0.1 suits most data."""

    def automatic_alpha(self, fit: Fit) -> float:
        """The objective is ½χ²/n + α R(x)/R(x₀), for n measured frequencies and the first image x₀.

        So the weight already follows the noise and the object, and one α serves as well as any that left-out frames
        choose (benchmarks/alpha_choice.py).
        """
        return USUAL_ALPHA


class TotalVariation(Regularizer):
    name, title = "tv", "Total variation: sharp edges"

    def penalty(self, fit: Fit, alpha: float) -> PenaltyFunction:
        least, pointedness, on_sky = fit.edges
        variation = total_variation(fit.typical, alpha * _FOR_POINTS**pointedness, least)
        return on_dark_sky(variation, fit.typical, alpha * on_sky) if on_sky else variation


class Sparse(Regularizer):
    name, title = "sparse", "Sparse: point sources"
    needs_bounds = True

    def penalty(self, fit: Fit, alpha: float) -> PenaltyFunction:
        return sparsity(alpha, fit.pixel_stiffness)


class Gradient(Regularizer):
    name, title = "gradient", "Gradient: smooth"

    def penalty(self, fit: Fit, alpha: float) -> PenaltyFunction:
        return smoothness(fit.typical, alpha)


class Positivity(Regularizer):
    name, title = "positivity", "Positivity"
    replaces_bounds = True

    def penalty(self, fit: Fit, alpha: float) -> PenaltyFunction:
        return positivity(fit.typical, alpha)


class Unregularized(Regularizer):
    name, title = "none", "None"
    has_weight = False

    def penalty(self, fit: Fit, alpha: float) -> PenaltyFunction:
        return nothing


class Custom(Regularizer):
    """A user's function, which is passed itself and not by name."""

    name: str = "custom"
    title = "Custom"

    def __init__(self, function: UserRegularizer) -> None:
        self._function = function

    def penalty(self, fit: Fit, alpha: float) -> PenaltyFunction:
        return from_function(self._function, alpha)

    def automatic_alpha(self, fit: Fit) -> float:
        """A penalty of unknown scale is made 1 for the first image, as total variation is."""
        return float(f"{1 / (abs(self.penalty(fit, 1.0)(fit.typical).value) or 1):.3g}")


#: The first that suits the other choices is the default.
REGULARIZERS: dict[str, Regularizer] = {
    regularizer.name: regularizer
    for regularizer in (TotalVariation(), Sparse(), Gradient(), Positivity(), Unregularized())
}
