"""The compiled loops over pixels.

Each takes raw frames and ``offset``, the image to subtract from them, which is NaN at bad pixels.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_bispectrum.parallel import in_threads, kernel, shares

_ZERO, _ONE, _ENDLESS = np.float32(0), np.float32(1), np.float32(np.inf)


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
    """The square around each given pixel, mirrored where it would leave the image."""
    steps = np.arange(-radius, radius + 1)
    down, across = (
        np.abs(side - 1 - np.abs(side - 1 - np.abs(centres[:, None] + steps)))
        for centres, side in zip((rows, columns), image.shape, strict=True)
    )
    return image[down[:, :, None], across[:, None, :]]


@kernel
def bin_frames(
    raw: np.ndarray, means: np.ndarray, peaks: np.ndarray, sums: np.ndarray, offset: np.ndarray, cell: int
) -> None:
    """Fill in the mean and the highest value of each cell.

    ``sums`` is (frame, 4, column), and must hold 0, 0, -inf and -inf: each column's total, count and peak within
    a row of cells, and its highest raw value, which is left there. Its width is that of whole cells.
    """
    height, width = offset.shape
    for frame in range(raw.shape[0]):
        total, count, peak, top = sums[frame, 0], sums[frame, 1], sums[frame, 2], sums[frame, 3]
        for y in range(height):
            for x in range(width):
                stored = np.float32(raw[frame, y, x])
                value = stored - offset[y, x]
                good = abs(value) < _ENDLESS
                total[x] += value if good else _ZERO
                count[x] += _ONE if good else _ZERO
                peak[x] = value if good & (value > peak[x]) else peak[x]
                top[x] = stored if good & (stored > top[x]) else top[x]
            if (y + 1) % cell and y + 1 < height:
                continue
            at = np.uint64(0)
            for column in range(means.shape[2]):
                cell_total, cell_count, cell_peak, end = _ZERO, _ZERO, -_ENDLESS, at + np.uint64(cell)
                while at < end:
                    cell_total += total[at]
                    cell_count += count[at]
                    cell_peak = peak[at] if peak[at] > cell_peak else cell_peak
                    total[at], count[at], peak[at] = _ZERO, _ZERO, -_ENDLESS
                    at += np.uint64(1)
                means[frame, y // cell, column] = cell_total / cell_count
                peaks[frame, y // cell, column] = cell_peak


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
    (height, width), high = offset.shape, np.float32(most)
    for frame in range(raw.shape[0]):
        for y in range(height):
            level, share, total = np.float32(levels[frame]), weights[frame, width + y], _ZERO
            for x in range(width):
                value = (np.float32(raw[frame, y, x]) - offset[y, x]) - level
                value = value if value == value else _ZERO
                value = value if value < high else high
                value = value if value > -high else -high
                total += weights[frame, x] * value
                profiles[frame, np.uint64(height + x)] += share * value
            profiles[frame, y] = total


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
    count, height = gaps.shape
    width = fields.shape[1] // height
    for frame in range(count):
        # Unsigned indices spare the test for negative ones, which would keep the loop from vectorizing.
        left, columns = np.uint64(corners[frame, 1]), np.uint64(offset.shape[0])
        for y in range(height):
            row = corners[frame, 0] + y
            gain_row = row if gain.shape[0] > 1 else 0
            start, above = np.uint64(y * width), np.uint64((y - 1) * width)
            level, missing = lines[frame, row], _ZERO
            for x in range(width):
                at = left + np.uint64(x)
                value = (np.float32(raw[frame, row, at]) - offset[row, at]) - (
                    level + lines[frame, columns + at]
                )
                value *= gain[gain_row, at]
                fields[frame, start + np.uint64(x)] = value
                missing += _ZERO if abs(value) < _ENDLESS else _ONE
            total = _ZERO
            # A row's last pixel is paired with the next row's first, since a loop one pixel short is far slower.
            for x in range(width if y else 0):
                at = np.uint64(x)
                beside = (fields[frame, start + at] + fields[frame, above + at + np.uint64(1)]) * scale
                product = (fields[frame, above + at] * scale) * beside
                total += product if abs(product) < _ENDLESS else _ZERO
            gaps[frame, y], products[frame, y] = missing, total / 2


def fill_gaps(fields: np.ndarray, gaps: np.ndarray) -> None:
    """Replace each value that is not finite by the mean of the nearest that are, or by 0 far from any.

    Only the rows that ``gaps`` marks are looked at.
    """
    if gaps.any():
        over_frames(
            lambda some, rows: _fill_gaps(some, rows, np.empty(fields[0].size, np.float32)), (fields, gaps)
        )


@kernel
def _fill_gaps(fields: np.ndarray, gaps: np.ndarray, values: np.ndarray) -> None:
    frames, height, width = fields.shape
    for frame in range(frames):
        field, found = fields[frame], 0
        for y in range(height):
            for x in range(width if gaps[frame, y] else 0):
                if abs(field[y, x]) < _ENDLESS:
                    continue
                total, count = 0.0, 0
                for reach in range(1, 4):  # in steps along rows and columns
                    for j in range(max(y - reach, 0), min(y + reach + 1, height)):
                        left = reach - abs(j - y)
                        for i in range(max(x - left, 0), min(x + left + 1, width)):
                            if abs(field[j, i]) < _ENDLESS:
                                total += field[j, i]
                                count += 1
                    if count:
                        break
                values[found] = total / max(count, 1)
                found += 1
        found = 0
        for y in range(height):
            for x in range(width if gaps[frame, y] else 0):
                if not abs(field[y, x]) < _ENDLESS:
                    field[y, x] = values[found]
                    found += 1
