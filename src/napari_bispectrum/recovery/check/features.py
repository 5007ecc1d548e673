"""Maps of what an image lacks or has invented, one from the power spectrum and one from the bispectrum.

Each is a filter matched to a point, or to a patch. Its noise comes from passing through the same filter each group's
departure from the mean, together with an error of calibration that is drawn at random.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_bispectrum.compute.fourier import irfft2, rfft2
from napari_bispectrum.compute.threads import in_threads
from napari_bispectrum.recovery.check.closure import Closure
from napari_bispectrum.recovery.observables import Observables
from napari_bispectrum.recovery.restoring import gaussian
from napari_bispectrum.spectra.plane import phasors, radii

# This module's constants were set on nights up to 212 of benchmarks/image_check.py. Lengths are in beams.
# Among n places, normal noise passes √(2 ln(n / chance)) standard errors with well under this chance.
_CHANCE = 8e-4
# The places are at least so many: 5.5 standard errors, as for a companion. Only a star that stands out of the image by
# `_LIT` standard errors can be on the wrong side, and such places are few.
_PLACES, _LIT = 3000, 4
# A point's image is in doubt by this share of its peak nearby, with and without a reference, and by this share of its
# light over the seeing disc. Across the field, the taper changes fluxes by this share.
_LOBES, _LOBES_WITHOUT_REFERENCE, _HALO, _UNEVEN = 0.01, 0.02, 0.02, 0.05
# Variance is averaged over the first width. It is raised where a map is rough over the second, as an honest image has
# noise of its own, but by no more than the last factor.
_NEAR, _AROUND, _ROUGHEST = 3, 10, 2.5
# No place is quieter than this share of evenly spread noise.
_LEAST_NOISE = 0.2
# The power is also searched for patches of this width. Weights fall to zero over this share of the radius.
_BROAD, _TAPER = 3, 0.15


class _Map(NamedTuple):
    scores: np.ndarray
    noise: np.ndarray


def feature_misses(data: Observables, closure: Closure, values: np.ndarray) -> tuple[float, float]:
    """The highest peak of each map over the highest that chance gives, for a transform that has been `matched`."""
    modulus = np.abs(values) + 1e-20
    errors = _calibration_errors(data, values, len(closure.across_deviations)) * (values.conj() / modulus)
    level = (modulus**2 + data.local_power) / 2 + 0.1 * data.ring_level + data.floor
    weights = values * data.trusted / level**2
    deviations = data.power_deviations + 2 * modulus * errors.real
    by_power, by_broad = (
        _map(data, weights * blur, data.power - modulus**2, deviations, level / np.sqrt(data.frames))
        for blur in (1, gaussian(_BROAD * data.resolution, data.triplets.lengths / data.size))
    )
    is_lit = data.image(weights * modulus**2, flux=0) > _LIT * by_power.noise

    # Where the transform nearly vanishes, its phase says little.
    soft = np.sqrt(modulus**2 + 0.1 * data.ring_level + data.power_error)
    turns = np.array(in_threads(closure.pull_of, errors.imag / soft))
    weights, deviations = 1j * values / soft**2, closure.across_deviations + turns
    by_phase = _map(data, weights, closure.across, deviations, np.sqrt(closure.variance))

    anywhere = _threshold(max(_PLACES, (data.size / data.resolution) ** 2))
    at_stars = min(_threshold(np.count_nonzero(is_lit) / data.resolution**2), anywhere)
    return (
        float(max(by_power.scores.max(), by_broad.scores.max()) / anywhere),
        float(np.max(by_phase.scores / np.where(is_lit, at_stars, anywhere))),
    )


def _threshold(places: float) -> float:
    return math.sqrt(2 * math.log(max(places, 1) / _CHANCE))


def _map(
    data: Observables, weights: np.ndarray, residual: np.ndarray, deviations: np.ndarray, errors: np.ndarray
) -> _Map:
    """The filtered ``residual``. ``errors`` are those of single frequencies."""
    size, frequency = data.size, radii(data.size) / data.size * data.resolution
    # A sharp edge at the radius would make each peak ring across the map.
    weights = weights * np.minimum((1 - data.triplets.lengths / data.triplets.radius) / _TAPER, 1).astype(
        np.float32
    )
    scale = np.linalg.norm((weights * errors).astype(complex)) / size + 1e-300
    weights = (weights / scale).astype(np.complex64)  # Or squares would leave single precision.
    variance = np.sum([data.image(weights * each, flux=0) ** 2 for each in deviations], axis=0)
    even = 2 * np.sum(np.abs(weights * errors) ** 2) / size**4
    variance = irfft2(rfft2(variance) * gaussian(_NEAR, frequency)).clip(0)
    variance += np.float32(_LEAST_NOISE**2 * even + 1e-37)
    squares = data.image(weights * residual, flux=0) ** 2 / variance
    # A peak counts for no more than three standard errors, so that it does not hide itself.
    roughness = irfft2(rfft2(np.minimum(squares, 9)) * gaussian(_AROUND, frequency))
    return _Map(np.sqrt(squares / roughness.clip(1, _ROUGHEST)), np.sqrt(variance) * scale)


def _calibration_errors(data: Observables, values: np.ndarray, count: int) -> np.ndarray:
    """So many changes of the transform, whose squares sum to the variance that the calibration leaves."""
    size, triplets, rng = data.size, data.triplets, np.random.default_rng(0)
    axis = (np.fft.fftfreq(size, 1 / size) / data.resolution).astype(np.float32)
    distance, halo = np.hypot(axis[:, None], axis), data.calibration.seeing_in_pixels / data.resolution
    lobes = _LOBES if data.calibration.transfer.method == "reference" else _LOBES_WITHOUT_REFERENCE
    near, far = distance / 1.5, np.square(distance / halo)
    doubt = (lobes / (1 + near * near * near) + _HALO / halo**2 / (1 + far * far)) / data.resolution
    beam = gaussian(data.resolution, triplets.lengths / size).clip(0.01)
    image, twice_across = data.image(values * beam), 4 * np.pi * np.arange(size) / size
    leak, turns = data.leak.astype(np.float32), rng.uniform(0, 2 * np.pi, (count, 3, 1))

    def draw(number: int) -> np.ndarray:
        noise = np.random.default_rng(number).standard_normal((size, size), np.float32)
        down, across = np.cos(twice_across + turns[number, :2]).astype(np.float32)
        spread, uneven = (
            triplets.pick(rfft2(each)) for each in (doubt * noise, image * (down[:, None] + across))
        )
        return values * spread + leak * phasors(turns[number, 2]) + uneven * (_UNEVEN / beam)

    return np.array(in_threads(draw, range(count))) / np.float32(math.sqrt(count))
