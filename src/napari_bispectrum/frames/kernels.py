"""The compiled loops over pixels.

Each takes raw frames and ``offset``, the image to subtract from them, which is NaN at bad pixels.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.lanes import (
    LANES,
    add_some,
    if_finite,
    larger,
    load,
    load_one,
    load_some,
    prefetch,
    store_some,
    total,
    zeros,
)
from napari_bispectrum.compute.threads import in_threads, shares

_ENDLESS = np.float32(np.inf)


def as_pixels(frames: np.ndarray) -> np.ndarray:
    """Frames in one of the two types that the kernels are compiled for."""
    small = frames.dtype.kind in "bu" and frames.dtype.itemsize <= 2
    if frames.dtype == np.int16 and frames.min(initial=0) >= 0:
        frames, small = frames.view(np.uint16), True
    with np.errstate(over="ignore"):
        pixels = np.ascontiguousarray(frames, np.uint16 if small else np.float32).view()
    pixels.flags.writeable = False  # numba would compile read-only and writable arrays apart
    return pixels


def over_frames(function: Callable[..., Any], per_frame: tuple[np.ndarray, ...], *shared: Any) -> None:
    """Run a kernel on all cores, giving each its share of the arrays that have an entry per frame."""
    in_threads(lambda share: function(*(a[share] for a in per_frame), *shared), shares(len(per_frame[0])))


def patches(image: np.ndarray, rows: np.ndarray, columns: np.ndarray, radius: int) -> np.ndarray:
    """The square around each given pixel, mirrored where it would leave the image, or each of a stack."""
    steps = np.arange(-radius, radius + 1)
    down, across = (
        np.abs(side - 1 - np.abs(side - 1 - np.abs(centres[:, None] + steps)))
        for centres, side in zip((rows, columns), image.shape[-2:], strict=True)
    )
    return image[..., down[:, :, None], across[:, None, :]]


@kernel
def bin_frames(
    raw: np.ndarray, means: np.ndarray, peaks: np.ndarray, sums: np.ndarray, offset: np.ndarray, cell: int
) -> None:
    """Fill in the mean and the highest value of each cell.

    ``sums`` is (frame, 4, column), and must hold 0, 0, -inf and -inf: each column's total, count and peak within
    a row of cells, and its highest raw value, which is left there. It is over `LANES` wider than the frames.
    """
    (height, width), pitch = offset.shape, sums.shape[2]
    for frame in range(raw.shape[0]):
        start = 4 * pitch * frame
        for row in range(means.shape[1]):
            bottom = (row + 1) * cell if (row + 1) * cell < height else height
            for x in range(0, width, LANES):
                left, here = width - x, start + x
                summed = count = zeros()
                peak, top = zeros() - _ENDLESS, load(sums, here + 3 * pitch)
                for at in range(row * cell * width + x, bottom * width, width):
                    prefetch(raw, (frame * height + cell) * width + at)
                    stored = load_some(raw, frame * height * width + at, left)
                    value = stored - load_some(offset, at, left)
                    summed, count = (
                        if_finite(value, summed + value, summed),
                        if_finite(value, count + 1, count),
                    )
                    peak = if_finite(value, larger(peak, value), peak)
                    top = if_finite(value, larger(top, stored), top)
                store_some(sums, here, left, summed)
                store_some(sums, here + pitch, left, count)
                store_some(sums, here + 2 * pitch, left, peak)
                store_some(sums, here + 3 * pitch, left, top)
            # Each column is joined with those after it, so that a cell's first one holds the whole cell.
            for here in range(start, start + width, LANES):
                summed = count = zeros()
                peak = zeros() - _ENDLESS
                for at in range(here, here + cell):
                    summed, count = summed + load(sums, at), count + load(sums, at + pitch)
                    peak = larger(peak, load(sums, at + 2 * pitch))
                store_some(sums, here, start + width - here, summed / count)
                store_some(sums, here + 2 * pitch, start + width - here, peak)
            for column in range(means.shape[2]):
                means[frame, row, column] = sums[frame, 0, column * cell]
                peaks[frame, row, column] = sums[frame, 2, column * cell]


@kernel
def average_lines(
    raw: np.ndarray,
    profiles: np.ndarray,
    weights: np.ndarray,
    levels: np.ndarray,
    offset: np.ndarray,
    most: float,
) -> None:
    """Fill in each row's weighted sum along the columns, then each column's along the rows.

    ``profiles`` is (frame, rows + columns) and ``weights`` is (frame, columns + rows). Values are taken from
    each frame's level and held within ``most`` of it. Missing ones count as 0.
    """
    height, width = offset.shape
    for frame in range(raw.shape[0]):
        start = frame * (height + width)
        for y in range(height):
            summed = zeros()
            for x in range(0, width, LANES):
                at, left = y * width + x, width - x
                value = load_some(raw, frame * height * width + at, left) - load_some(offset, at, left)
                value = 0 - larger(0 - larger(value - levels[frame], -most), -most)
                value = if_finite(value, value, 0)
                summed = summed + load_some(weights, start + x, left) * value
                add_some(profiles, start + height + x, left, value * load_one(weights, start + width + y))
            profiles[frame, y] = total(summed)


@kernel
def cut_fields(
    raw: np.ndarray,
    fields: np.ndarray,
    gaps: np.ndarray,
    products: np.ndarray,
    corners: np.ndarray,
    lines: np.ndarray,
    offset: np.ndarray,
    gain: np.ndarray,
    scale: np.float32,
) -> None:
    """Copy each frame's field, less ``offset`` and that frame's row and column levels, times ``gain``.

    ``fields`` is (frame, pixel), ``corners`` holds the first row and column of each, and ``lines`` is
    (frame, rows + columns). ``gain`` has a single row if all are alike. For each row, ``gaps`` gets the number of
    values that are not finite, and ``products`` the sum over the row before of each pixel times the mean of its
    next two neighbours. In that sum pixels are multiplied by ``scale``, and what is not finite counts as 0.
    """
    (count, height), (rows, columns) = gaps.shape, offset.shape
    width = fields.shape[1] // height
    for frame in range(count):
        for y in range(height):
            row, first = corners[frame, 0] + y, corners[frame, 1]
            line, gain_row = frame * (rows + columns), row if gain.shape[0] > 1 else 0
            level = load_one(lines, line + row)
            missing = summed = zeros()
            for x in range(0, width, LANES):
                at, left, place = row * columns + first + x, width - x, (frame * height + y) * width + x
                prefetch(raw, (frame * rows + 4) * columns + at)
                prefetch(fields, place + 4 * width)
                value = load_some(raw, frame * rows * columns + at, left) - load_some(offset, at, left)
                value = value - (level + load_some(lines, line + rows + first + x, left))
                value = value * load_some(gain, gain_row * columns + first + x, left)
                store_some(fields, place, left, value)
                missing = if_finite(value, missing, missing + 1)
                if y:  # A row's last pixel is paired with the next row's first.
                    beside = (value + load_some(fields, place - width + 1, left)) * scale
                    product = (load_some(fields, place - width, left) * scale) * beside
                    summed = if_finite(product, summed + product, summed)
            gaps[frame, y], products[frame, y] = total(missing), total(summed) / 2


def fill_gaps(fields: np.ndarray, gaps: np.ndarray, far: float = 0.0) -> None:
    """Replace each value that is not finite by the mean of the nearest that are, or by ``far`` far from any.

    Only the rows that ``gaps`` marks are looked at.
    """
    if gaps.any():
        over_frames(
            lambda some, rows: _fill_gaps(some, rows, np.empty(fields[0].size, np.float32), far),
            (fields, gaps),
        )


@kernel
def _fill_gaps(fields: np.ndarray, gaps: np.ndarray, values: np.ndarray, far: float) -> None:
    frames, height, width = fields.shape
    for frame in range(frames):
        field, found = fields[frame], 0
        for y in range(height):
            for x in range(width if gaps[frame, y] else 0):
                if abs(field[y, x]) < _ENDLESS:
                    continue
                summed, count = 0.0, 0
                for reach in range(1, 4):  # in steps along rows and columns
                    for j in range(max(y - reach, 0), min(y + reach + 1, height)):
                        left = reach - abs(j - y)
                        for i in range(max(x - left, 0), min(x + left + 1, width)):
                            if abs(field[j, i]) < _ENDLESS:
                                summed += field[j, i]
                                count += 1
                    if count:
                        break
                values[found] = summed / count if count else far
                found += 1
        found = 0
        for y in range(height):
            for x in range(width if gaps[frame, y] else 0):
                if not abs(field[y, x]) < _ENDLESS:
                    field[y, x] = values[found]
                    found += 1
