"""An objective in the image: a misfit of its transform, a regularizer, and a hold on the flux."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from napari_bispectrum.compute.fourier import irfft2, rfft2
from napari_bispectrum.recovery.kernels import normal_product
from napari_bispectrum.recovery.observables import Observables
from napari_bispectrum.recovery.penalties import PenaltyFunction


@dataclass(frozen=True)
class Curvature:
    """The Gauss–Newton matrix of a misfit, for changes of O along its own direction and across it.

    Along, it is the diagonal ``along``. Across, it is AᵀWA on the phases, whose diagonal is ``coupled``, plus the
    diagonal ``across``.
    """

    weights: np.ndarray
    coupled: np.ndarray
    along: np.ndarray | float = 0.0
    across: np.ndarray | float = 0.0


class Misfit(Protocol):
    """How far a transform O, given at the frequencies by its modulus and phasors, is from the data."""

    #: The modulus under which O counts as zero, so that the phase's derivative 1/O stays finite.
    least_modulus: np.ndarray

    def __call__(self, modulus: np.ndarray, phasors: np.ndarray) -> tuple[float, np.ndarray]:
        """The value, and the derivatives along O and across it as real and imaginary parts."""
        ...

    def curvature(self, modulus: np.ndarray) -> Curvature: ...


def polar(values: np.ndarray, least: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The modulus and the phasors of a transform. Values under ``least`` are raised to it, in place."""
    modulus = np.abs(values)
    lost = np.flatnonzero(~(modulus > least))
    values[lost] = modulus[lost] = least[lost]
    return modulus, values * (1 / modulus)


@dataclass(frozen=True)
class ImageObjective:
    """misfit(Fx) + regularizer(x) + ½ ``flux_weight`` (log Σx)²."""

    data: Observables
    misfit: Misfit
    regularizer: PenaltyFunction
    flux_weight: float

    def __call__(self, image: np.ndarray) -> "ImagePoint":
        return ImagePoint(self, image)


class ImagePoint:
    """An `ImageObjective` at one image."""

    def __init__(self, objective: ImageObjective, image: np.ndarray) -> None:
        self._objective, self._triplets = objective, objective.data.triplets
        values, flux = self._transform(image)
        self._modulus, self._phasors = polar(values, objective.misfit.least_modulus)
        misfit, self._slope = objective.misfit(self._modulus, self._phasors)
        self._penalty, flux = objective.regularizer(image), max(flux, 1e-9)
        self._flux_slope, self._flux_curvature = (
            objective.flux_weight * term for term in (math.log(flux) / flux, flux**-2)
        )
        self.value = misfit + self._penalty.value + objective.flux_weight * math.log(flux) ** 2 / 2

    def _transform(self, image: np.ndarray) -> tuple[np.ndarray, float]:
        transform = rfft2(image)
        return self._triplets.pick(transform), float(transform[0, 0].real)

    def _adjoint(self, turned: np.ndarray, flux: float) -> np.ndarray:
        """The adjoint of `_transform`, for values given along and across O."""
        pixels = self._triplets.size**2
        # The inverse transform divides by the pixels, and counts each frequency with its mirror image.
        return self._objective.data.image(turned * self._phasors * np.float32(pixels / 2), flux * pixels)

    @cached_property
    def gradient(self) -> np.ndarray:
        return self._adjoint(self._slope, self._flux_slope) + self._penalty.gradient

    @cached_property
    def _curvature(self) -> Curvature:
        return self._objective.misfit.curvature(self._modulus)

    def curvature(self, direction: np.ndarray) -> np.ndarray:
        triplets, matrix = self._triplets, self._curvature
        values, flux = self._transform(direction)
        turned = values * self._phasors.conj()
        # The change of phase is Im(Fq / O).
        phases = triplets.spread(turned.imag / self._modulus, odd=True)
        coupled = (
            triplets.fold(normal_product(phases, matrix.weights, triplets.runs), odd=True) / self._modulus
        )
        turned.real *= matrix.along
        turned.imag = coupled + matrix.across * turned.imag
        return self._adjoint(turned, self._flux_curvature * flux) + self._penalty.curvature(direction)

    @cached_property
    def precondition(self) -> Callable[[np.ndarray], np.ndarray]:
        """Divides by the Hessian's diagonal in the Fourier plane, where both its parts are nearly diagonal."""
        triplets, matrix, pixels = self._triplets, self._curvature, self._triplets.size**2
        # A smooth change of phase costs far less than the diagonal of AᵀWA says.
        misfit = (matrix.along + matrix.across + 0.3 * matrix.coupled / self._modulus**2) * pixels / 4
        diagonal = triplets.place(misfit.astype(np.float32)) + self._penalty.spectrum()
        diagonal[0, 0] = self._flux_curvature * pixels
        # Bounds mix the frequencies, so none may be left much softer than the typical one.
        inverse = (1 / (diagonal + 0.3 * np.median(triplets.pick(diagonal)))).astype(np.float32)
        return lambda residual: irfft2(rfft2(residual) * inverse)
