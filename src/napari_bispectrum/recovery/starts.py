"""Where the optimizers begin."""

import math
from collections.abc import Callable

import numpy as np

from napari_bispectrum.compute.fourier import rfft2
from napari_bispectrum.recovery.observables import Observables
from napari_bispectrum.spectra.plane import phasors

# A start is lifted off its bound by this share of its peak, so that every pixel is free in the first step.
# It only has to be small and positive.
_LIFT = 1e-6

#: Makes a start from the image that has the measured modulus and the recursive phase.
Start = Callable[[Observables, np.ndarray], np.ndarray]


def centred(data: Observables, directions: np.ndarray) -> np.ndarray:
    """Phasors that put the object at the origin, turned so that it lies in the middle of the field.

    That is its centre of light. Among stars it is the brightest, or that star is at least put on a pixel's centre.
    """
    shift = np.full(2, data.size / 2)
    if data.is_stars:
        shift += onto_star(data, data.modulus * data.detection * directions, np.array(data.shape) / 5)
    return (directions * np.exp(-1j * (shift @ phase_slopes(data)))).astype(np.complex64)


def onto_star(
    data: Observables, values: np.ndarray, reach: np.ndarray | float, favour: float = 0.0
) -> np.ndarray:
    """The shift that brings a transform's brightest point to the origin, or onto a pixel if that is out of ``reach``.

    A star that is at the origin already counts as brighter by the share ``favour``.
    """
    image, slopes = data.image(values), phase_slopes(data)
    near = np.arange(-math.ceil(data.resolution / 2), math.ceil(data.resolution / 2) + 1)
    image[np.ix_(near, near)] *= 1 + favour
    pixel = np.array(np.unravel_index(np.argmax(image), image.shape))
    pixel = (pixel + data.size // 2) % data.size - data.size // 2
    peak = top_of_peak(values, slopes, pixel)
    return -peak if np.all(np.abs(pixel) < reach) else np.round(peak) - peak


def top_of_peak(values: np.ndarray, slopes: np.ndarray, pixel: np.ndarray) -> np.ndarray:
    """The (row, column) of the band-limited peak near a pixel, by Newton's method."""
    peak = pixel.astype(float)
    for _ in range(3):
        terms = values * phasors(peak @ slopes)
        step = np.linalg.lstsq((slopes * terms.real) @ slopes.T, -slopes @ terms.imag)[0]
        peak = np.clip(peak + step, pixel - 1, pixel + 1)
    return peak


def phase_slopes(data: Observables) -> np.ndarray:
    """(row or column, frequency): by how much a shift of one pixel turns the phase."""
    return 2 * np.pi / data.size * np.stack([data.triplets.rows, data.triplets.columns])


def project_keeping_energy(image: np.ndarray) -> np.ndarray:
    """The nearest image that has the same sum and no negative pixel: the image less a constant, cut off at zero."""
    total, kept = image.sum(dtype=float), image.ravel()
    level = 0.0
    # Each pass drops the pixels under the level, which can only raise it (Michelot 1986).
    while True:
        above = kept[kept > level]
        if len(above) in (0, len(kept)):
            return np.maximum(image - np.float32(level), 0)
        kept, level = above, (above.sum(dtype=float) - total) / len(above)


def unchanged(data: Observables, image: np.ndarray) -> np.ndarray:
    return image


def projected(data: Observables, image: np.ndarray) -> np.ndarray:
    return _lifted(project_keeping_energy(image))


def error_reduced(data: Observables, image: np.ndarray) -> np.ndarray:
    """One pass of Fienup's error reduction: cut off at zero, restore the measured modulus, cut off again."""
    phases = np.angle(data.triplets.pick(rfft2(np.maximum(image, 0))))
    restored = np.maximum(data.with_phase(phases), 0)
    return _lifted(restored / restored.sum())


def _lifted(image: np.ndarray) -> np.ndarray:
    return image + np.float32(_LIFT) * image.max()


STARTS: dict[str, Start] = {"recursive": unchanged, "projection": projected, "error-reduction": error_reduced}
