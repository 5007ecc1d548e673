"""Noise that is not white, as compression, debayering, resampling and intensifiers leave it.

Such noise and the object's power lie at the same frequencies, and two things tell them apart.

- Speckles grow faster with the light than noise does; see `patch_spectra`.
- The power of a large object has fine structure, which two halves of the frames share. Noise has none.

A smooth curve through those shares is the noise's spectrum. If it is level within its errors, the noise is white.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from napari_bispectrum.spectra.noise import NoiseBias
from napari_bispectrum.spectra.patch_spectra import LOWEST_IN_PATCH, share_by_light
from napari_bispectrum.spectra.plane import radii, smoothed

# Frequencies are binned at these steps, in cycles per pixel, out to the corner of the plane.
_STEP, _BINS = 1 / 32, 23
_SMALLEST_FIELD = 32
# The rest was set on the coloured noises of benchmarks/coloured_noise.py.
# The part of the object's power that may be taken for noise, when it is told by light and by structure.
_CONFUSION_BY_LIGHT, _CONFUSION_BY_STRUCTURE = 0.04, 0.25
# How much the logarithm of the noise may slope and bend from one bin to the next.
_SLOPE, _BEND = 0.55, 0.14
# An object is large if its power at this frequency is under this part of a star's in poor seeing.
_LARGE_AT, _LARGE_POWER = 5, 0.01
# The least departure from white that counts: where there is only noise, and where there are speckles too.
_PLAIN_COLOUR, _HIDDEN_COLOUR = 0.04, 0.2
# Noise that is under this share of the power does little harm, and is too easily imitated.
_LEAST_SHARE = 0.3
# The share of coloured noise that its own structure can pass off as signal (Jupiter in benchmarks/real_frames.py).
_CAMERA_STRUCTURE = 0.25


@dataclass(frozen=True)
class Colour:
    """The noise's mean power, its standard error, and the part of it that comes with the light, as ``rfft2`` planes."""

    power: np.ndarray
    error: np.ndarray
    lit: np.ndarray


def share_by_structure(variance: np.ndarray) -> np.ndarray:
    """The part of the power that is noise, from the relative variance of the fine structure that two halves share."""
    # Fine structure is at least half as deep as the object's power, for a disc as for a complex shape.
    return np.maximum(1 - np.sqrt(np.maximum(variance, 0)) / 0.5, 0.02)


def is_coloured(
    level: np.ndarray, share: np.ndarray | float, error: np.ndarray | float, is_beyond: np.ndarray | bool
) -> bool:
    """The test for colour: whether the noise anywhere is surely above that in the corner of the plane.

    ``level`` is the power over the corner's, and ``share`` the part of it that is noise, with its ``error``. Beyond the
    speckles a smaller departure counts.
    """
    excess = (share - np.where(is_beyond, 4, 2.5) * error) * level - 1
    return bool(np.any(excess > np.where(is_beyond, _PLAIN_COLOUR, _HIDDEN_COLOUR)))


def find_colour(
    halves: np.ndarray,
    frames: float,
    white: NoiseBias,
    sample: np.ndarray,
    flux: float,
    window: np.ndarray,
    exposure: np.ndarray,
    cutoff: float | None,
) -> Colour | None:
    """The spectrum of one patch's noise, or None if it is the ``white`` level that the corner of the plane gives.

    Parameters
    ----------
    halves, frames
        The mean raw power of two halves of the frames, and their number.
    sample, flux, window
        Some of the frames, their usual counts, and their taper.
    exposure
        How much read noise, photon noise and speckle power the mean holds, each over that of the sample.
    cutoff
        The stated D/λ, in cycles per pixel.
    """
    size, raw = halves.shape[1], halves.mean(axis=0) + 1e-30
    frequency = radii(size) / size
    bins = np.minimum((frequency / _STEP + 0.5).astype(np.intp), _BINS - 1)
    points = np.bincount(bins.ravel(), minlength=_BINS)
    if min(window.shape) < _SMALLEST_FIELD or not points.all():
        return None
    centres = np.arange(_BINS) * _STEP

    def binned(plane: np.ndarray) -> np.ndarray:
        return np.bincount(bins.ravel(), plane.ravel()) / points

    # Spikes of interference are no part of a smooth spectrum.
    level = np.exp(binned(np.log(raw)))
    power = binned(np.minimum(raw, 4 * level[bins] * (1 + 3 / frames)))
    shared = max(np.mean((window**2) ** 2) / np.mean(window**2) ** 2, 4)
    scatter = np.sqrt(shared / (points * frames))
    is_beyond = centres > 1.08 * cutoff + _STEP / 2 if cutoff else np.zeros(_BINS, bool)
    is_tinted = np.abs(power / white.floor - 1) > _PLAIN_COLOUR + 4 * scatter
    # An intensifier's photon noise may end within the cut-off, and leave level read noise beyond it.
    has_photons = white.read_variance * np.sum(window**2) < 0.8 * white.floor
    if has_photons and is_beyond[int(0.55 / _STEP)] and not np.any(is_tinted[:-2] & is_beyond[:-2]):
        return None

    trend = np.exp(np.interp(frequency, centres, np.log(power)))
    pattern = smoothed(np.minimum(raw / trend, 4), size / 32)
    first, second = np.clip(halves / (trend * pattern) - 1, -1, 2)
    structure = np.sqrt(np.clip(binned(first * second) - 4 * scatter / np.sqrt(frames), 0, 1))
    unstructured = share_by_structure(structure**2)

    is_large = power[_LARGE_AT] < _LARGE_POWER * np.sum(np.maximum(raw - power[_LARGE_AT], 0)) / size**2
    by_light = cache(lambda: share_by_light(sample, flux, window, trend, exposure, centres))
    if is_large:
        share, error = unstructured, np.hypot(0.03, _CONFUSION_BY_STRUCTURE * (1 - unstructured))
        # A few frames scatter too much to show that there is no structure.
        is_telling = (np.hypot(structure, np.sqrt(12 * scatter / np.sqrt(frames))) < 0.2) & (
            centres > 2 * _STEP
        )
    else:
        share, is_telling = np.minimum(by_light()[0], unstructured + 0.05), centres > LOWEST_IN_PATCH
        error = np.hypot(by_light()[1], _CONFUSION_BY_LIGHT * (1 - share))
    # Wrong optics must not turn speckles into noise.
    is_beyond &= np.all((share + 2 * error > 0.7 * share[-4:].min()) | ~is_beyond)
    share, error = np.where(is_beyond, 1, share), np.hypot(np.where(is_beyond, 0.003, error), scatter)
    is_telling &= share > _LEAST_SHARE
    if not is_coloured((is_telling | is_beyond) * power / white.floor, share, error, is_beyond):
        return None

    if is_large:
        # A codec's blocks and a camera's patterns have some structure too.
        share = np.where(is_beyond, 1, np.minimum(share + _CAMERA_STRUCTURE * share, 1))
        error = np.where(is_beyond, error, np.hypot(error, _CAMERA_STRUCTURE / 4))
    # Compression puts its finest noise where the light is brightest, but an object's share never grows outward.
    share = np.maximum(share, np.maximum.accumulate(np.where(is_telling, share - error, 0)))
    curve, doubt = _smooth_curve(share * power, error / share, power)
    noise = np.exp(np.interp(frequency, centres, np.log(curve)))
    # Where the power is noise, so is its pattern by direction. But a pair's fringes lack the symmetry of the pixels.
    free = np.interp(frequency, centres, (is_beyond | is_large) * 1.0)
    noise *= (free * pattern + (1 - free) * _square_symmetric(pattern)) ** np.minimum(noise / trend, 1) ** 2
    return Colour(
        noise, noise * np.interp(frequency, centres, doubt), np.interp(frequency, centres, by_light()[2])
    )


def _smooth_curve(values: np.ndarray, errors: np.ndarray, most: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A curve through values with relative errors, level at the origin and under ``most``, and its relative error."""
    mirrored = np.eye(_BINS)[np.r_[1, 0:_BINS]]
    slopes, bends = (np.diff(mirrored, order, axis=0) / width for order, width in ((1, _SLOPE), (2, _BEND)))
    weights = np.where(errors < 3, errors**-2.0, 0) + 1e-9
    covariance = np.linalg.inv(np.diag(weights) + slopes.T @ slopes + bends.T @ bends)
    curve = np.minimum(np.exp(covariance @ (weights * np.log(values))), most)
    # Neighbouring bins share their faults, so averaging them gains less than it seems.
    return curve, np.minimum(
        np.maximum(1.5 * np.sqrt(np.diag(covariance)), 0.7 * np.minimum(errors, 0.1)), 0.7
    )


def _square_symmetric(plane: np.ndarray) -> np.ndarray:
    """The mean of a plane over the mirror images and quarter turns of the pixel grid."""
    half = len(plane) // 2
    quadrant = (plane[: half + 1] + plane[-np.arange(half + 1)]) / 2
    return ((quadrant + quadrant.T) / 2)[np.r_[0 : half + 1, half - 1 : 0 : -1]]
