"""The compiled sums over frames. Indices are unsigned so that the inner loops vectorize."""

import numba
import numpy as np

from napari_bispectrum.parallel import kernel, stack_floats
from napari_bispectrum.spectra.triplets import LONGEST_RUN

# Frames taken together in the inner loop, so that the running sums are touched a quarter as often.
FRAME_STRIDE = 4
# Floats in the widest vector register.
VECTOR = 16
_SUMS_SIZE = 5 * LONGEST_RUN


@kernel
def add_power(
    transforms: np.ndarray, shares: np.ndarray, down: np.ndarray, across: np.ndarray, sums: np.ndarray
) -> None:
    """Add each frame's |F|², |F|⁴ and share × |F|², then the two parts of F × down × across, to the planes of ``sums``.

    A row of ``transforms`` is re, im, re, ..., and ``across`` is (frame, real or imaginary, column).
    """
    for row in range(transforms.shape[1]):
        power, squared, shared, x, y = sums[0, row], sums[1, row], sums[2, row], sums[3, row], sums[4, row]
        for frame in range(len(transforms)):
            line, share, turn = transforms[frame, row], shares[frame], down[frame, row]
            cosines, sines = across[frame, 0], across[frame, 1]
            for column in range(len(power)):
                value = line[2 * column] ** 2 + line[2 * column + 1] ** 2
                power[column] += value
                squared[column] += value * value
                shared[column] += value * share
            for column in range(len(power)):
                real = line[2 * column] * turn.real - line[2 * column + 1] * turn.imag
                imaginary = line[2 * column] * turn.imag + line[2 * column + 1] * turn.real
                x[column] += real * cosines[column] - imaginary * sines[column]
                y[column] += real * sines[column] + imaginary * cosines[column]


@kernel
def fill_planes(transforms: np.ndarray, sources: np.ndarray, signs: np.ndarray, planes: np.ndarray) -> None:
    """Lay each frame's flat ``rfft2`` out as (frame, real or imaginary, cell)."""
    for frame in range(len(transforms)):
        for cell in range(len(sources)):
            value = transforms[frame, sources[cell]]
            planes[frame, 0, cell] = value.real
            planes[frame, 1, cell] = value.imag * signs[cell]


@kernel
def add_triple_products(planes: np.ndarray, runs: np.ndarray, total: np.ndarray, moments: np.ndarray) -> None:
    """Add each frame's b = F(u) F(v) F*(u+v) to ``total`` as (x, y), and to ``moments`` as (x², y², xy).

    The number of planes is a multiple of `FRAME_STRIDE`, and each has `VECTOR` spare cells at its end.
    """
    sums = numba.carray(stack_floats(_SUMS_SIZE), (5, LONGEST_RUN))
    for run in range(len(runs)):
        v, u, w, first, length = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3], runs[run, 4]
        # Running on to the end of a vector is far quicker than finishing one value at a time.
        whole_vectors = (length + np.uint64(VECTOR - 1)) // np.uint64(VECTOR) * np.uint64(VECTOR)
        for row in range(5):
            for step in range(whole_vectors):
                sums[row, step] = 0
        for batch in range(len(planes) // FRAME_STRIDE):
            for step in range(whole_vectors):
                x, y, xx, yy, xy = sums[0, step], sums[1, step], sums[2, step], sums[3, step], sums[4, step]
                for member in range(FRAME_STRIDE):
                    frame = np.uint64(batch * FRAME_STRIDE + member)
                    u_re, u_im = planes[frame, 0, u + step], planes[frame, 1, u + step]
                    w_re, w_im = planes[frame, 0, w + step], planes[frame, 1, w + step]
                    pair_re, pair_im = u_re * w_re + u_im * w_im, u_im * w_re - u_re * w_im
                    real = pair_re * planes[frame, 0, v] - pair_im * planes[frame, 1, v]
                    imaginary = pair_re * planes[frame, 1, v] + pair_im * planes[frame, 0, v]
                    x += real
                    y += imaginary
                    xx += real * real
                    yy += imaginary * imaginary
                    xy += real * imaginary
                sums[0, step], sums[1, step], sums[2, step], sums[3, step], sums[4, step] = x, y, xx, yy, xy
        for row in range(2):
            for step in range(length):
                total[row, first + step] += sums[row, step]
        for row in range(3):
            for step in range(length):
                moments[row, first + step] += sums[2 + row, step]


@kernel
def finish_sums(
    totals: np.ndarray,
    moments: np.ndarray,
    scale: float,
    share: float,
    bias: np.ndarray,
    colours: np.ndarray,
    runs: np.ndarray,
) -> None:
    """In place, take ``moments`` about the mean and the noise bias off each group's total, and scale both.

    ``share`` is one over the number of frames. ``bias`` holds the planes H, S and R as (group, plane, real or
    imaginary, cell), and ``colours`` the planes s and r. The bias is H(u) + H*(u+v) + S(v) s + R(v) r, with s and r
    taken midway between u and u+v.
    """
    whole = numba.carray(stack_floats(_SUMS_SIZE), (5, LONGEST_RUN))
    factor, squared, part_of_one = np.float32(scale), np.float32(scale * scale), np.float32(share)
    for run in range(len(runs)):
        v, u, w, first, length = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3], runs[run, 4]
        for kind in range(2):
            for step in range(length):
                whole[2 + kind, step] = np.float32(0.5) * (colours[kind, u + step] + colours[kind, w + step])
        for part in range(2):
            sign = np.float32(1 - 2 * part)
            for step in range(length):
                whole[part, step] = 0
            for group in range(len(totals)):
                long, lit, dark = bias[group, 0, part], bias[group, 1, part, v], bias[group, 2, part, v]
                for step in range(length):
                    whole[part, step] += totals[group, part, first + step]
                for step in range(length):
                    whole[4, step] = (
                        long[u + step] + sign * long[w + step] + lit * whole[2, step] + dark * whole[3, step]
                    )
                for step in range(length):
                    totals[group, part, first + step] = (
                        totals[group, part, first + step] - whole[4, step]
                    ) * factor
        for row in range(3):
            one, other = row % 2, min(row, 1)
            for step in range(length):
                moments[row, first + step] -= whole[one, step] * part_of_one * whole[other, step]
                moments[row, first + step] *= squared


@kernel
def variance_across(mean: np.ndarray, scatter: np.ndarray, scale: float) -> np.ndarray:
    """The scatter (xx, yy, xy) across the direction of the mean (x, y), times ``scale``."""
    variance = np.empty(mean.shape[1], np.float32)
    for index in range(len(variance)):
        x, y = np.float64(mean[0, index]), np.float64(mean[1, index])
        xx, yy, xy = scatter[0, index], scatter[1, index], scatter[2, index]
        across = (xx * y * y + yy * x * x - 2 * xy * x * y) / (x * x + y * y + 1e-200)
        # Below this, the scatter is the rounding error of its float32 sums.
        variance[index] = max(across * scale, 1e-8 * (x * x + y * y), 1e-36)
    return variance


@kernel
def taper(
    frames: np.ndarray,
    window: np.ndarray,
    unit: np.float32,
    scales: np.ndarray,
    top: int,
    left: int,
    fields: np.ndarray,
    image: np.ndarray,
) -> None:
    """Add each frame, times ``unit``, and its square to ``image``, and write it scaled and tapered into a field."""
    for row in range(frames.shape[1]):
        weights, total, squares = window[row], image[0, row], image[1, row]
        for frame in range(len(frames)):
            line, inside, scale = frames[frame, row], fields[frame, top + row, left:], scales[frame]
            for column in range(len(line)):
                value = line[column] * unit
                inside[column] = value * scale * weights[column]
                total[column] += value
                squares[column] += value * value
