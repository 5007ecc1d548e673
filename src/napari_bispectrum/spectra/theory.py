"""What Kolmogorov turbulence does to a star's spectrum. Frequencies are fractions of the cut-off D/λ."""

from functools import lru_cache

import numpy as np
import scipy.fft
from scipy.ndimage import map_coordinates

from napari_bispectrum.spectra.plane import frequency_axes

# The phase structure function is STRUCTURE (r/r₀)^(5/3).
STRUCTURE = 6.88
# Closer together at low frequencies, where the seeing disc's transform lies.
_FREQUENCIES = np.linspace(0, 1, 57) ** 2.5
_PUPIL_SAMPLES = 40


@lru_cache(maxsize=8)
def _korff_quadrature(obstruction: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The telescope's transfer function, and the weights and exponents of Korff's integral at each frequency.

    Two baselines f, a step Δ apart, contribute exp[−D(f) − D(Δ) + ½D(f+Δ) + ½D(f−Δ)] to the mean of |T|², as often
    as they both fit in the pupil.
    """
    axis = (np.arange(_PUPIL_SAMPLES, dtype=np.float32) + 0.5) / _PUPIL_SAMPLES - 0.5

    def pupil(shift: np.ndarray) -> np.ndarray:
        radius = np.hypot(axis[:, None], axis + shift[:, None, None].astype(np.float32))
        outer, inner = (
            np.clip((edge - radius) * _PUPIL_SAMPLES + 0.5, 0, 1) for edge in (0.5, obstruction / 2)
        )
        return outer - inner * (obstruction > 0)

    overlap = np.minimum(pupil(_FREQUENCIES / 2), pupil(-_FREQUENCIES / 2))
    padded = (2 * _PUPIL_SAMPLES,) * 2
    pairs = scipy.fft.irfft2(np.abs(scipy.fft.rfft2(overlap, padded)) ** 2, padded)

    edges = np.linspace(0, 1, 41) ** 2
    step, angle = (edges[1:] + edges[:-1])[:, None] / 2, (np.arange(6) + 0.5) * np.pi / 12
    along, across = (step * np.cos(angle)).ravel(), (step * np.sin(angle)).ravel()
    points = np.stack([across, along]) * _PUPIL_SAMPLES
    weights = np.stack([map_coordinates(plane, points, order=1) for plane in pairs]).clip(0)
    weights = weights * np.repeat(np.diff(edges**2), len(angle))
    telescope = overlap.sum(axis=(1, 2)) / overlap[0].sum()
    # Without turbulence the integral is the square of the telescope's transfer function.
    weights *= (telescope**2 / np.maximum(weights.sum(axis=1), 1e-300))[:, None]

    baseline = _FREQUENCIES[:, None]
    sides = sum(np.hypot(along + sign * baseline, across) ** (5 / 3) for sign in (1, -1))
    exponents = STRUCTURE * (baseline ** (5 / 3) + np.hypot(along, across) ** (5 / 3) - sides / 2)
    telescope[-1] = weights[-1] = 0
    return telescope, weights, exponents.clip(0)


def telescope_transfer(frequency: np.ndarray, obstruction: float = 0.0) -> np.ndarray:
    """The transfer function T₀ of a perfect telescope; ``obstruction`` is a fraction of its diameter."""
    return np.interp(frequency, _FREQUENCIES, _korff_quadrature(obstruction)[0])


@lru_cache(maxsize=256)
def _log_speckle_gain(d_over_r0: float, obstruction: float) -> np.ndarray:
    telescope, weights, exponents = (table[:-3] for table in _korff_quadrature(obstruction))
    return np.log(np.sum(weights * np.exp(-(d_over_r0 ** (5 / 3)) * exponents), axis=1) / telescope)


def speckle_transfer(frequency: np.ndarray, d_over_r0: float, obstruction: float = 0.0) -> np.ndarray:
    """The mean of |T|² over instantaneous, monochromatic frames (Korff 1973).

    It tends to 0.435 (r₀/D)² T₀ in bad seeing, but slowly. Long exposures and wide filters lower the real one.
    """
    gain = np.interp(frequency, _FREQUENCIES[:-3], _log_speckle_gain(d_over_r0, obstruction))
    return np.exp(gain) * telescope_transfer(frequency, obstruction)


def spectral_ratio(
    frequency: np.ndarray, d_over_r0: float | np.ndarray, obstruction: float = 0.0
) -> np.ndarray:
    """|⟨T⟩|² / ⟨|T|²⟩ for recentred frames, with a row for each D/r₀ if there are several.

    Fried's mean is used, which fails near the cut-off.
    """
    strength, telescope = np.asarray(d_over_r0, float), telescope_transfer(frequency, obstruction)
    blur = STRUCTURE * frequency ** (5 / 3) * (1 - np.minimum(frequency, 0.5) ** (1 / 3))
    coherent = telescope**2 * np.exp(-np.multiply.outer(strength ** (5 / 3), blur))
    gains = [
        np.interp(frequency, _FREQUENCIES[:-3], _log_speckle_gain(value, obstruction))
        for value in strength.flat
    ]
    return np.minimum(coherent / np.maximum(np.exp(gains).reshape(coherent.shape) * telescope, 1e-30), 1)


def untilted_ratio(d_over_r0: np.ndarray, obstruction: float, motion: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and for each D/r₀ the spectral ratio there of frames that are aligned on their detail.

    That takes out the wavefront's best plane, but for a share of the image ``motion``, and so keeps more than
    recentring does.
    """
    side = 24
    axis = (np.arange(side) + 0.5) / side - 0.5
    place = axis + 1j * axis[:, None]
    is_open = (abs(place) <= 0.5) & (abs(place) >= obstruction / 2)
    points, numbers = place[is_open], np.cumsum(is_open).reshape(side, side) - 1
    # The covariance of the phase, at D/r₀ of 1, once its best plane is taken out.
    planes = np.linalg.qr(np.column_stack([np.ones(len(points)), points.real, points.imag]))[0]
    covariance = -STRUCTURE / 2 * abs(points[:, None] - points) ** (5 / 3)
    tilt = np.sum(planes[:, 1] * (covariance @ planes[:, 1])) / np.sum(points.real**2)
    for _ in range(2):
        covariance = (covariance - planes @ (planes.T @ covariance)).T
    frequency, kept = np.arange(side - 3) / side, np.empty((len(d_over_r0), side - 3))
    for step in range(side - 3):
        fits = is_open[:, step:] & is_open[:, : side - step]
        one, other = numbers[:, step:][fits], numbers[:, : side - step][fits]
        variance = covariance[one, one] + covariance[other, other] - 2 * covariance[one, other]
        variance += tilt * (motion * frequency[step]) ** 2
        kept[:, step] = np.exp(-0.5 * d_over_r0[:, None] ** (5 / 3) * variance).mean(axis=1)
    squared = np.array([speckle_transfer(frequency, strength, obstruction) for strength in d_over_r0])
    return frequency, np.minimum(kept**2 * speckle_transfer(frequency, 0.0, obstruction) / squared, 1)


def model_transfer(size: int, cutoff: float, d_over_r0: float, obstruction: float) -> np.ndarray:
    """Korff's transfer function as square pixels sample it. It is never quite zero, so that it can divide."""
    profile = speckle_transfer(np.arange(0, 1.2 * size, 0.125) / cutoff, d_over_r0, obstruction)
    rows, columns = frequency_axes(size)
    aliases = [(rows, columns)]
    if cutoff > size / 2:
        aliases += [
            (size - np.abs(rows), columns),
            (rows, size - columns),
            (size - np.abs(rows), size - columns),
        ]
    values = np.full((size, size // 2 + 1), 1e-4 * 0.435 / max(d_over_r0, 1) ** 2)
    for down, across in aliases:
        step = np.minimum((np.sqrt(down**2 + across**2) * 8 + 0.5).astype(np.intp), len(profile) - 1)
        values += profile[step] * (np.sinc(down / size) * np.sinc(across / size)) ** 2
    return values / values[0, 0]
