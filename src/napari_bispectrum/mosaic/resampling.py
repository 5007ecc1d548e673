"""Blurring and warping of float32 images, several times faster than ``scipy.ndimage`` and without the GIL."""

import numpy as np

from napari_bispectrum.parallel import kernel

#: The side, in pixels, of the cells at whose centres flows and weights are held.
CELL = 8
_PHASES, _TAPS = 128, 6


def _lanczos_weights() -> np.ndarray:
    distance = np.arange(_TAPS) - 2 - np.arange(_PHASES + 1)[:, None] / _PHASES
    weights = np.sinc(distance) * np.sinc(distance / 3)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


_LANCZOS = _lanczos_weights()


def cells(shape: tuple[int, ...]) -> tuple[int, int]:
    """How many cells cover an image."""
    return -(-shape[0] // CELL), -(-shape[1] // CELL)


def _gaussian(sigma: float) -> np.ndarray:
    weights = np.exp(-0.5 * (np.arange(int(3 * sigma) + 2) / sigma) ** 2)
    return (weights / (2 * weights.sum() - weights[0])).astype(np.float32)


def blur(images: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian blur of the last two axes, with mirrored edges."""
    weights = _gaussian(sigma)
    planes = np.ascontiguousarray(images, np.float32).reshape(-1, *images.shape[-2:])
    rows, columns = (_mirrored(size, len(weights) - 1) for size in planes.shape[1:])
    blurred = np.empty_like(planes)
    _blur(planes, weights, rows, columns, np.empty((2, len(columns)), np.float32), blurred)
    return blurred.reshape(images.shape)


def blur_response(frequency: np.ndarray, sigma: float) -> np.ndarray:
    """What `blur` multiplies a wave by, along one axis."""
    weights = _gaussian(sigma)
    return 2 * np.cos(2 * np.pi * frequency[..., None] * np.arange(len(weights))) @ weights - weights[0]


def _mirrored(size: int, reach: int) -> np.ndarray:
    place = np.arange(-reach, size + reach) % (2 * size)
    return np.minimum(place, 2 * size - 1 - place)


@kernel
def _blur(
    planes: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    lines: np.ndarray,
    out: np.ndarray,
) -> None:
    reach, width = len(weights) - 1, planes.shape[2]
    line, wide = lines[0], lines[1]
    for plane in range(len(planes)):
        for row in range(planes.shape[1]):
            here, result = planes[plane, row], out[plane, row]
            for column in range(width):
                line[column] = weights[0] * here[column]
            for tap in range(1, reach + 1):
                above, below = planes[plane, rows[row + reach - tap]], planes[plane, rows[row + reach + tap]]
                weight = weights[tap]
                for column in range(width):
                    line[column] += weight * (above[column] + below[column])
            inside = wide[reach:]
            for column in range(width):
                inside[column] = line[column]
                result[column] = weights[0] * line[column]
            for end in range(reach):
                wide[end], inside[width + end] = line[columns[end]], line[columns[reach + width + end]]
            for tap in range(1, reach + 1):
                left, right, weight = wide[reach - tap :], wide[reach + tap :], weights[tap]
                for column in range(width):
                    result[column] += weight * (left[column] + right[column])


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


def warp(image: np.ndarray, flow: np.ndarray, *, outside: float | None = None) -> np.ndarray:
    """The image read at each pixel plus the ``flow``, which is (down or across, cell row, cell column).

    What lies beyond the edge takes the value ``outside``, or by default that of the edge.
    """
    warped = np.empty(image.shape, np.float32)
    padded = np.pad(np.asarray(image, np.float32), ((2, 3), (2, 3)), "edge")
    _warp(padded, across_pixels(flow, image.shape[1]), _LANCZOS, outside is not None, outside or 0.0, warped)
    return warped


def shifted(image: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """`warp`, by one (down, across) everywhere."""
    return warp(image, np.broadcast_to(np.reshape(shift, (2, 1, 1)), (2, *cells(image.shape))))


def warp_response(frequency: np.ndarray) -> np.ndarray:
    """The share of a wave's power that `warp` keeps along one axis, on average over shifts."""
    waves = np.exp(2j * np.pi * np.arange(_TAPS)[:, None] * frequency)
    return np.mean(abs(_LANCZOS[:-1] @ waves) ** 2, axis=0)


@kernel
def _warp(
    padded: np.ndarray, flow: np.ndarray, table: np.ndarray, is_marked: bool, outside: float, out: np.ndarray
) -> None:
    height, width = out.shape
    flat, stride = padded.ravel(), np.uint64(width + _TAPS - 1)
    zero, half, last_row, last_column = (
        np.float32(0),
        np.float32(0.5),
        np.float32(height - 1),
        np.float32(width - 1),
    )
    for row in range(height):
        upper, lower, share = between_cells(row, flow.shape[1])
        for column in range(width):
            y = (
                np.float32(row)
                + flow[0, upper, column]
                + share * (flow[0, lower, column] - flow[0, upper, column])
            )
            x = (
                np.float32(column)
                + flow[1, upper, column]
                + share * (flow[1, lower, column] - flow[1, upper, column])
            )
            inner_y, inner_x = min(max(y, zero), last_row), min(max(x, zero), last_column)
            top, left = np.int32(inner_y), np.int32(inner_x)
            down = np.uint32((inner_y - np.float32(top)) * np.float32(_PHASES) + half)
            across = np.uint32((inner_x - np.float32(left)) * np.float32(_PHASES) + half)
            start, total = np.uint64(top) * stride + np.uint64(left), zero
            for tap in range(_TAPS):
                line = zero
                for step in range(_TAPS):
                    line += table[across, step] * flat[start + np.uint64(step)]
                total += table[down, tap] * line
                start += stride
            is_outside = is_marked and abs(y - inner_y) + abs(x - inner_x) > half
            out[row, column] = outside if is_outside else total
