"""Warping of float32 images, several times faster than ``scipy.ndimage`` and without the GIL."""

import numba
import numpy as np

from napari_bispectrum.compute.compiling import kernel, stack_floats

#: The side, in pixels, of the cells at whose centres flows and weights are held.
CELL = 8
_TAPS = 6
# Rows are warped in stretches of at most this many pixels, and in whole vectors of them.
_STRETCH, _VECTOR = 128, 16
_ROOM = _STRETCH + _VECTOR
_SCRATCH = (2 * _TAPS + 3) * _ROOM


def _lanczos_polynomials() -> np.ndarray:
    """For each tap, the quintic in the shift that gives its weight in Lanczos's interpolation, highest power first."""
    shifts = (1 - np.cos(np.linspace(0, np.pi, 6))) / 2
    distance = np.arange(_TAPS) - 2 - shifts[:, None]
    weights = np.sinc(distance) * np.sinc(distance / 3)
    return np.polyfit(shifts, weights / weights.sum(axis=1, keepdims=True), 5).T.astype(np.float32, order="C")


_LANCZOS = _lanczos_polynomials()


def cells(shape: tuple[int, ...]) -> tuple[int, int]:
    """How many cells cover an image."""
    return -(-shape[0] // CELL), -(-shape[1] // CELL)


def across_pixels(values: np.ndarray, width: int) -> np.ndarray:
    """Values of cells, interpolated along the last axis to each column of pixels."""
    place = np.clip((np.arange(width) + 0.5) / CELL - 0.5, 0, values.shape[-1] - 1)
    left = place.astype(int)
    share = (place - left).astype(np.float32)
    near, far = (values.take(at, axis=-1, mode="clip") for at in (left, left + 1))
    return np.ascontiguousarray(near + share * (far - near), np.float32)


@kernel
def between_cells(row: int, count: int) -> tuple[int, int, np.float32]:
    """The rows of cells on either side of a row of pixels, and the share of the second."""
    place = min(max((row + 0.5) / CELL - 0.5, 0.0), count - 1.0)
    return int(place), min(int(place) + 1, count - 1), np.float32(place - int(place))


def warp(image: np.ndarray, flow: np.ndarray, *, marked: bool = False) -> np.ndarray:
    """The image read at each pixel plus the ``flow``, which is (down or across, cell row, cell column).

    What lies beyond the edge takes the value of the edge, or is NaN if ``marked``.
    """
    warped = np.empty(image.shape, np.float32)
    padded = np.pad(np.asarray(image, np.float32), ((2, 4), (2, 3 + _VECTOR)), "edge")
    _warp(padded, across_pixels(flow, image.shape[1]), np.float32(np.nan if marked else 0), warped)
    return warped


def shifted(image: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """`warp`, by one (down, across) everywhere."""
    return warp(image, np.broadcast_to(np.reshape(shift, (2, 1, 1)), (2, *cells(image.shape))))


def warp_response(frequency: np.ndarray) -> np.ndarray:
    """The share of a wave's power that `warp` keeps along one axis, on average over shifts."""
    waves = np.exp(2j * np.pi * np.arange(_TAPS)[:, None] * frequency)
    weights = np.vander((np.arange(32) + 0.5) / 32, 6) @ _LANCZOS.T
    return np.mean(abs(weights @ waves) ** 2, axis=0)


@kernel
def _warp(padded: np.ndarray, flow: np.ndarray, outside: np.float32, out: np.ndarray) -> None:
    """A flow is smooth, so runs of pixels move by the same whole number, and can be interpolated abreast."""
    height, width = out.shape
    flat, stride = padded.reshape(padded.size), padded.shape[1]
    scratch = numba.carray(stack_floats(_SCRATCH), (2 * _TAPS + 3, _ROOM))
    values = numba.carray(stack_floats(_ROOM), _ROOM)
    zero, half, bottom, right = np.float32(0), np.float32(0.5), np.float32(height - 1), np.float32(width - 1)
    for step in range(_SCRATCH):
        scratch[step // _ROOM, step % _ROOM] = 0
    for row in range(height):
        upper, lower, share = between_cells(row, flow.shape[1])
        for first in range(0, width, _STRETCH):
            count = min(_STRETCH, width - first)
            y_above, y_below = flow[0, upper, first:], flow[0, lower, first:]
            x_above, x_below = flow[1, upper, first:], flow[1, lower, first:]
            # After the weights come each pixel's source row, its whole move across, and how far outside it lies.
            for step in range(count):
                column = np.float32(np.int32(first + step))
                y = np.float32(row) + y_above[step] + share * (y_below[step] - y_above[step])
                x = column + x_above[step] + share * (x_below[step] - x_above[step])
                inner_y, inner_x = min(max(y, zero), bottom), min(max(x, zero), right)
                top, left = np.floor(inner_y), np.floor(inner_x)
                for tap in range(_TAPS):
                    down = across = _LANCZOS[tap, 0]
                    for power in range(1, 6):
                        down = down * (inner_y - top) + _LANCZOS[tap, power]
                        across = across * (inner_x - left) + _LANCZOS[tap, power]
                    scratch[tap, step], scratch[_TAPS + tap, step] = down, across
                scratch[-3, step], scratch[-2, step] = top, left - column
                scratch[-1, step] = abs(y - inner_y) + abs(x - inner_x)
            result = out[row, first:]
            for step in range(count):
                result[step] = outside if scratch[-1, step] > half else zero
            start = 0
            while start < count:
                stop, top, move = start + 1, scratch[-3, start], scratch[-2, start]
                while stop < count and scratch[-3, stop] == top and scratch[-2, stop] == move:
                    stop += 1
                corner, begin = np.uint64(int(top) * stride + first + start + int(move)), np.uint64(start)
                for lane in range(np.uint64((stop - start + _VECTOR - 1) // _VECTOR * _VECTOR)):
                    total = zero
                    for tap in range(_TAPS):
                        line = zero
                        for other in range(_TAPS):
                            pixel = flat[corner + np.uint64(tap * stride + other) + lane]
                            line += scratch[_TAPS + other, begin + lane] * pixel
                        total += scratch[tap, begin + lane] * line
                    values[begin + lane] = total
                start = stop
            for step in range(count):
                result[step] += values[step]
