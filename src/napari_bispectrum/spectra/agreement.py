"""Whether an image, blurred back to the seeing, looks like the mean of the aligned frames."""

import numpy as np
import scipy.fft

from napari_bispectrum.spectra.alignment import find_shift, shift_ramp
from napari_bispectrum.spectra.plane import frame_in_field, frequency_axes, padded, radii
from napari_bispectrum.spectra.sums import PowerSums

#: The least agreement that passes. Good images of benchmarks/accuracy.py and real_nights.py stay well over it.
LEAST_AGREEMENT = 0.88
# The blur is any mixture of seeing discs of these widths, over the measured one, each with at most so much light.
_DISCS = {0.0: 2, 0.35: 2, 0.6: 2, 0.85: 2, 1.15: 2, 1.5: 0.7, 2.5: 0.3}


def offset_of_mean(image: np.ndarray, mean: np.ndarray, seeing_radius: float) -> np.ndarray:
    """The rows and columns by which the mean lies off an image, given the ``rfft2`` of both."""
    return find_shift(mean, image * _seeing(radii(len(mean)) / seeing_radius).astype(np.float32))


def mean_beneath(image: np.ndarray, sums: PowerSums, seeing_radius: float) -> np.ndarray:
    """The aligned mean in counts, moved onto an image of the frames' shape, which has lost its place in the field."""
    shift = offset_of_mean(scipy.fft.rfft2(padded(image, sums.size)), sums.aligned.mean, seeing_radius)
    field = scipy.fft.irfft2(sums.aligned.mean * shift_ramp(sums.size, -shift))
    return field[frame_in_field(image.shape, sums.size)] * np.float32(sums.flux)


def agreement_with_mean(
    field: np.ndarray, sums: PowerSums, seeing_radius: float, radius: float = np.inf
) -> float:
    """One less the aligned mean's miss by a square image that is moved, blurred as the seeing allows, and tapered.

    The image has unit flux. ``seeing_radius`` is r₀/λ, and ``radius`` how far to compare, in Fourier pixels.
    """
    size, mean, variance, window = (
        sums.size,
        sums.aligned.mean,
        sums.aligned.variance,
        padded(sums.window, sums.size),
    )
    if not (np.isfinite(field).all() and field.sum() > 0):
        return 0.0
    image = scipy.fft.rfft2(field)
    image *= shift_ramp(size, offset_of_mean(image, mean, seeing_radius))
    # Nothing finer than the seeing is compared, so a coarser grid will do.
    side = min(2 * scipy.fft.next_fast_len(int(2 * seeing_radius) + 8), size)
    image, mean, variance, taper = (
        _coarse(plane, side) for plane in (image, mean, variance, scipy.fft.rfft2(window))
    )
    taper = scipy.fft.irfft2(taper) * (side / size) ** 2
    down, across = (axis / seeing_radius for axis in np.broadcast_arrays(*frequency_axes(side)))
    frequency = np.hypot(down, across)

    # Wind, dispersion and the taper move the seeing disc a little, and draw it out.
    bends = [1j * down, 1j * across, down**2 - across**2, 2 * down * across]
    blurs = [_seeing(width * frequency) for width in _DISCS] + [bend * _seeing(frequency) for bend in bends]
    terms = np.concatenate([scipy.fft.irfft2(image * np.stack(blurs)), np.full((1, side, side), side**-2.0)])
    weight = (
        np.exp(-(frequency**2)) * np.where(across > 0, np.sqrt(2), 1) * (frequency * seeing_radius <= radius)
    )
    design = (scipy.fft.rfft2(terms * taper) * weight).reshape(len(terms), -1).view(float)
    wanted = (mean * weight).ravel().view(float)
    most = np.array([*_DISCS.values(), 2, 2, 1.5, 1.5, 0.5])
    least = np.where(np.arange(len(most)) < len(_DISCS), 0, -most)
    factors = _bounded_fit(design @ design.T, design @ wanted, least, most)

    # The sum is left out of the comparison of shapes: it would pass any faint scene on a bright sky.
    left, whole = (np.sum(values[2:] ** 2) for values in (wanted - factors @ design, wanted))
    excess = max(left - 2 * np.sum((variance * weight**2).ravel()[1:]), 0)
    return float(1 - np.sqrt(min(excess / (whole + 1e-300), 1)))


def _seeing(frequency: np.ndarray) -> np.ndarray:
    """The long exposure's transfer function, at frequencies in units of r₀/λ."""
    return np.exp(-3.44 * frequency ** (5 / 3))


def _coarse(plane: np.ndarray, side: int) -> np.ndarray:
    return np.concatenate([plane[: side // 2, : side // 2 + 1], plane[-side // 2 :, : side // 2 + 1]])


def _bounded_fit(matrix: np.ndarray, vector: np.ndarray, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """The solution of normal equations within bounds, by freeing and pinning one factor at a time."""
    matrix = matrix + 1e-7 * np.diag(np.diag(matrix) + 1e-30)
    factors, is_free = np.zeros(len(vector)), least < 0
    for _ in range(10 * len(vector)):
        step = np.zeros(len(vector))
        step[is_free] = np.linalg.solve(matrix[is_free][:, is_free], (vector - matrix @ factors)[is_free])
        room = np.divide(
            np.where(step > 0, most, least) - factors, step, np.full(len(step), np.inf), where=step != 0
        )
        factors = np.clip(factors + min(room.min(), 1) * step, least, most)
        if room.min() < 1:
            is_free[room.argmin()] = False
            continue
        pull = (vector - matrix @ factors) / np.sqrt(np.diag(matrix))
        pull *= ~is_free * np.where(factors - least < most - factors, 1, -1)
        if pull.max() <= 1e-7 * np.abs(vector / np.sqrt(np.diag(matrix))).max():
            break
        is_free[pull.argmax()] = True
    return factors
