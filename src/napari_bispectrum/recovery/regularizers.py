"""The regularizers, each with what it needs. To add one, subclass `Regularizer` and list it in `REGULARIZERS`."""

from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import Protocol

import numpy as np

from napari_bispectrum.recovery.observables import Observables
from napari_bispectrum.recovery.penalties import (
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


class AlphaRule(Enum):
    """How an automatic α is found."""

    #: From a short solve, as the α that the data make most probable.
    EVIDENCE = auto()
    #: As a threshold that a star must pass, which follows the noise.
    SIGNIFICANCE = auto()
    #: The usual α, for a penalty that only has to be stiff.
    USUAL = auto()
    #: So that a penalty of unknown scale is 1 for the first image.
    UNIT = auto()


class Fit(Protocol):
    """What a regularizer may know of the problem that it is part of."""

    @property
    def data(self) -> Observables: ...

    @property
    def typical(self) -> np.ndarray:
        """A first image of the object, at unit flux."""

    @property
    def pixel_stiffness(self) -> float:
        """The misfit's curvature for one pixel."""

    @property
    def is_bounded(self) -> bool: ...

    @property
    def fits_modulus(self) -> bool: ...


class Regularizer(ABC):
    """A preference among the images that fit the data."""

    name: str
    #: The name that menus show.
    title: str
    alpha_rule = AlphaRule.EVIDENCE
    #: Whether there is anything for α to weigh.
    has_weight = True
    #: Whether it works only within bounds, and whether it stands in for them.
    needs_bounds = False
    replaces_bounds = False
    #: Whether it makes points. It is then the default for stars, which are fitted again as points at the end.
    makes_points = False

    @abstractmethod
    def penalty(self, fit: Fit, alpha: float) -> PenaltyFunction:
        """The term that is added to the misfit, scaled so that an α of about 0.1 suits most data."""

    def roughness(self, fit: Fit) -> PenaltyFunction:
        """The measure by which `AlphaRule.EVIDENCE` compares two images."""
        return self.penalty(fit, 1.0)


class TotalVariation(Regularizer):
    name, title = "tv", "Total variation: sharp edges"

    def penalty(self, fit: Fit, alpha: float) -> PenaltyFunction:
        if not fit.fits_modulus:
            return total_variation(fit.typical, alpha)
        sharpness = fit.data.sharpness
        variation = total_variation(fit.typical, alpha, sharpness)
        return on_dark_sky(variation, fit.typical, alpha * sharpness) if fit.is_bounded else variation

    def roughness(self, fit: Fit) -> PenaltyFunction:
        return total_variation(fit.typical, 1.0)


class Sparse(Regularizer):
    name, title = "sparse", "Sparse: point sources"
    alpha_rule = AlphaRule.SIGNIFICANCE
    needs_bounds = makes_points = True

    def penalty(self, fit: Fit, alpha: float) -> PenaltyFunction:
        return sparsity(alpha, fit.pixel_stiffness)


class Gradient(Regularizer):
    name, title = "gradient", "Gradient: smooth"

    def penalty(self, fit: Fit, alpha: float) -> PenaltyFunction:
        return smoothness(fit.typical, alpha)


class Positivity(Regularizer):
    name, title = "positivity", "Positivity"
    alpha_rule = AlphaRule.USUAL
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
    alpha_rule = AlphaRule.UNIT

    def __init__(self, function: UserRegularizer) -> None:
        self._function = function

    def penalty(self, fit: Fit, alpha: float) -> PenaltyFunction:
        return from_function(self._function, alpha)


SPARSE = Sparse()
#: The first that suits the other choices is the default.
REGULARIZERS: dict[str, Regularizer] = {
    regularizer.name: regularizer
    for regularizer in (TotalVariation(), SPARSE, Gradient(), Positivity(), Unregularized())
}
