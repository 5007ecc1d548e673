"""Warping of float32 images, several times faster than ``scipy.ndimage`` and without the GIL.

Flows and weights are held at the centres of square *cells*, and interpolated linearly between them.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.lanes import (
    LANES,
    if_finite,
    if_less,
    larger,
    load,
    load_some,
    rounded,
    span,
    store,
    store_some,
    zeros,
)

_TAPS = 6
# Interpolation reads this far beyond a line, and a vector's lanes further still.
_BEFORE, _AFTER = 3 + LANES, 4 + LANES


def _lanczos_polynomials() -> np.ndarray:
    """For each tap, the quintic that gives its weight in Lanczos's interpolation, highest power first.

    Its variable is the place from midway between the two middle taps.
    """
    places = -np.cos(np.linspace(0, np.pi, 6)) / 2
    distance = np.arange(_TAPS) - 2.5 - places[:, None]
    weights = np.sinc(distance) * np.sinc(distance / 3)
    return np.polyfit(places, weights / weights.sum(axis=1, keepdims=True), 5).T.astype(np.float32, order="C")


_LANCZOS = _lanczos_polynomials()
_STEPS = np.arange(LANES, dtype=np.float32)


def cells(shape: tuple[int, ...], cell: int) -> tuple[int, int]:
    """How many cells of this side cover an image."""
    return -(-shape[0] // cell), -(-shape[1] // cell)


@lru_cache(maxsize=32)
def _neighbours(width: int, cell: int, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pixel along a line, the cells on either side of it and the share of the second."""
    place = np.clip((np.arange(width) + 0.5) / cell - 0.5, 0, count - 1)
    near = place.astype(np.uint32)
    return near, np.minimum(near + 1, count - 1), (place - near).astype(np.float32)


def across_pixels(values: np.ndarray, width: int, cell: int) -> np.ndarray:
    """Values of cells, interpolated along the last axis to each column of pixels."""
    lines = np.ascontiguousarray(values, np.float32).reshape(-1, values.shape[-1])
    spread = np.empty((len(lines), width), np.float32)
    _across(lines, *_neighbours(width, cell, values.shape[-1]), spread)
    return spread.reshape(*values.shape[:-1], width)


@kernel
def _across(lines: np.ndarray, near: np.ndarray, far: np.ndarray, share: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(lines)):
        line, result = lines[row], out[row]
        for column in range(len(result)):
            result[column] = line[near[column]] + share[column] * (line[far[column]] - line[near[column]])


def over_pixels(values: np.ndarray, shape: tuple[int, ...], cell: int) -> np.ndarray:
    """Values of cells, interpolated to each pixel."""
    lines = across_pixels(values, shape[1], cell)
    near, far, share = _neighbours(shape[0], cell, values.shape[-2])
    upper = lines.take(near, -2)
    upper += share[:, None] * (lines.take(far, -2) - upper)
    return upper


@kernel
def between_cells(row: int, cell: int, count: int) -> tuple[int, int, np.float32]:
    """The rows of cells on either side of a row of pixels, and the share of the second."""
    place = min(max((row + 0.5) / cell - 0.5, 0.0), count - 1.0)
    return int(place), min(int(place) + 1, count - 1), np.float32(place - int(place))


def warp(image: np.ndarray, flow: np.ndarray, cell: int, fill: np.ndarray | None = None) -> np.ndarray:
    """The image read at each pixel plus the ``flow``, which is (down or across, cell row, cell column).

    What lies beyond the edge takes the value of the edge. If there is an image to ``fill`` from, it takes that
    image's value instead, and so does whatever comes from a NaN.
    """
    image, flow = (
        np.ascontiguousarray(image, np.float32),
        np.ascontiguousarray(np.nan_to_num(flow), np.float32),
    )
    warped, width = np.empty_like(image), image.shape[1] + -image.shape[1] % LANES
    moves = np.empty((2, flow.shape[1], width), np.float32)
    _spread_flow(flow, cell, moves)
    filling = warped[:0] if fill is None else np.ascontiguousarray(fill, np.float32)
    _warp(image, moves, cell, filling, np.zeros(_BEFORE + width + _AFTER, np.float32), warped)
    return warped


def shifted(image: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """`warp`, by one (down, across) everywhere."""
    return warp(image, np.reshape(shift, (2, 1, 1)), max(image.shape))


def warp_response(frequency: np.ndarray) -> np.ndarray:
    """The share of a wave's power that `warp` keeps along one axis, on average over shifts."""
    waves = np.exp(2j * np.pi * np.arange(_TAPS)[:, None] * frequency)
    weights = np.vander((np.arange(32) - 15.5) / 32, 6) @ _LANCZOS.T
    return np.mean(abs(weights @ waves) ** 2, axis=0)


@kernel
def _tap_pair(tap: int, place: Any) -> tuple[Any, Any]:
    """The weights of a tap and of its mirror image, which share the even and the odd part of their polynomial."""
    square = place * place
    even = (square * _LANCZOS[tap, 1] + _LANCZOS[tap, 3]) * square + _LANCZOS[tap, 5]
    odd = ((square * _LANCZOS[tap, 0] + _LANCZOS[tap, 2]) * square + _LANCZOS[tap, 4]) * place
    return even + odd, even - odd


@kernel
def _taps(place: Any) -> tuple[Any, ...]:
    (first, sixth), (second, fifth), (third, fourth) = (
        _tap_pair(0, place),
        _tap_pair(1, place),
        _tap_pair(2, place),
    )
    return first, second, third, fourth, fifth, sixth


@kernel
def _spread_flow(flow: np.ndarray, cell: int, moves: np.ndarray) -> None:
    """For each row of cells: the move down at each column that is read, and across at each that is written."""
    for axis in range(2):
        for row in range(flow.shape[1]):
            values, line, column, before = flow[axis, row], moves[axis, row], 0, -np.inf
            for at in range(len(values)):
                place = (at + 0.5) * cell - 0.5 + (0 if axis else flow[1, row, at])
                slope = (values[at] - values[at - 1]) / (place - before) if at and place > before else 0
                while column < min(place, len(line)):
                    line[column] = values[at] + slope * (column - place)
                    column += 1
                before = place
            line[column:] = values[-1]


@kernel
def _warp(
    image: np.ndarray, moves: np.ndarray, cell: int, fill: np.ndarray, line: np.ndarray, out: np.ndarray
) -> None:
    """Down the columns into a line, and then along that. What comes from outside is NaN if it is to be filled.

    A flow is smooth, so the pixels of a vector move by one whole number or a few, and are interpolated abreast.
    """
    (height, width), steps, plane = out.shape, load(_STEPS, 0), moves.size // 2
    limit = 0.25 if len(fill) else np.inf
    for row in range(height):
        upper, lower, share = between_cells(row, cell, moves.shape[1])
        above, below = upper * moves.shape[2], lower * moves.shape[2]
        for first in range(0, width, LANES):
            y = load(moves, above + first)
            y = y + share * (load(moves, below + first) - y) + row
            inner = larger(if_less(y, height - 1, y, height - 1), 0)
            top = rounded(inner - 0.5)
            (least, most), weights, value = span(top), _taps(inner - top - 0.5), zeros()
            for whole in range(least, most + 1):
                total = zeros()
                for tap in range(_TAPS):
                    source = min(max(whole + tap - 2, 0), height - 1)
                    total = total + weights[tap] * load_some(image, source * width + first, width - first)
                value = if_less(top, whole - 0.5, value, total)
            store(line, _BEFORE + first, if_less((y - inner) * (y - inner), limit, value, np.nan))
        line[:_BEFORE], line[_BEFORE + width :] = line[_BEFORE], line[_BEFORE + width - 1]
        for first in range(0, width, LANES):
            x = load(moves, plane + above + first)
            x = x + share * (load(moves, plane + below + first) - x) + (steps + first)
            inner = larger(if_less(x, width - 1, x, width - 1), 0)
            left = rounded(inner - 0.5)
            (least, most), weights, value = span(left - steps), _taps(inner - left - 0.5), zeros()
            for whole in range(least, most + 1):
                total = zeros()
                for tap in range(_TAPS):
                    total = total + weights[tap] * load(line, _BEFORE + whole + tap - 2)
                value = if_less(left - steps, whole - 0.5, value, total)
            if len(fill):
                known = load_some(fill, row * width + first, width - first)
                value = if_less((x - inner) * (x - inner), limit, if_finite(value, value, known), known)
            store_some(out, row * width + first, width - first, value)
