"""Blurring and binning of float32 images, several times faster than ``scipy.ndimage`` and without the GIL."""

from functools import lru_cache

import numpy as np

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.lanes import LANES, load, load_some, split, store, store_some, total, zeros


def binned(frame: np.ndarray, binning: int) -> np.ndarray:
    """The float32 means of squares of pixels. Pixels that are not finite count as the others' mean."""
    frame = np.ascontiguousarray(frame, np.float32)
    means = np.empty([size // binning for size in frame.shape], np.float32)
    _bin(frame, binning, np.zeros(frame.shape[1] + 2 * LANES, np.float32), means)
    if not np.isfinite(means).all() and not (good := np.isfinite(frame)).all():
        return binned(np.where(good, frame, frame[good].mean(dtype=float) if good.any() else 0), binning)
    return means


@kernel
def _bin(frame: np.ndarray, binning: int, line: np.ndarray, means: np.ndarray) -> None:
    width, share = frame.shape[1], np.float32(1 / binning**2)
    for row in range(len(means)):
        for first in range(0, width, LANES):
            column = zeros()
            for source in range(row * binning, (row + 1) * binning):
                column = column + load_some(frame, source * width + first, width - first)
            store(line, first, column * share)
        count, start = means.shape[1], row * means.shape[1]
        if binning == 2:
            for first in range(0, count, LANES):
                even, odd = split(load(line, 2 * first), load(line, 2 * first + LANES))
                store_some(means, start + first, count - first, even + odd)
            continue
        for at in range(count):
            part = load_some(line, at * binning, binning)
            for further in range(LANES, binning, LANES):
                part = part + load_some(line, at * binning + further, binning - further)
            means[row, at] = total(part)


def enlarged(image: np.ndarray, times: int) -> np.ndarray:
    """Each pixel as a square of ``times`` pixels a side."""
    return image if times == 1 else image.repeat(times, -1).repeat(times, -2)


@lru_cache(maxsize=64)
def _gaussian(sigma: float) -> np.ndarray:
    weights = np.exp(-0.5 * (np.arange(int(3 * sigma) + 2) / sigma) ** 2)
    return (weights / (2 * weights.sum() - weights[0])).astype(np.float32)


def blur(images: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian blur of the last two axes, with mirrored edges."""
    weights = _gaussian(sigma)
    planes = np.ascontiguousarray(images, np.float32).reshape(-1, *images.shape[-2:])
    rows, columns = (_mirrored(size, len(weights) - 1) for size in planes.shape[1:])
    blurred = np.empty_like(planes)
    _blur(planes, weights, rows, columns, np.zeros(len(columns) + 2 * LANES, np.float32), blurred)
    return blurred.reshape(images.shape)


def blur_response(frequency: np.ndarray, sigma: float) -> np.ndarray:
    """What `blur` multiplies a wave by, along one axis."""
    weights = _gaussian(sigma)
    return 2 * np.cos(2 * np.pi * frequency[..., None] * np.arange(len(weights))) @ weights - weights[0]


@lru_cache(maxsize=64)
def _mirrored(size: int, reach: int) -> np.ndarray:
    place = np.arange(-reach, size + reach) % (2 * size)
    return np.minimum(place, 2 * size - 1 - place)


@kernel
def _blur(
    planes: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    line: np.ndarray,
    out: np.ndarray,
) -> None:
    """Down the columns into a ``line`` with mirrored ends, and then along that."""
    reach, (_, height, width) = len(weights) - 1, planes.shape
    for plane in range(len(planes)):
        for row in range(height):
            for first in range(0, width, LANES):
                start, count = plane * height * width + first, width - first
                value = load_some(planes, start + row * width, count) * weights[0]
                for tap in range(1, reach + 1):
                    above, below = rows[row + reach - tap] * width, rows[row + reach + tap] * width
                    pair = load_some(planes, start + above, count) + load_some(planes, start + below, count)
                    value = value + pair * weights[tap]
                store(line, reach + first, value)
            for end in range(reach):
                line[end] = line[reach + columns[end]]
                line[reach + width + end] = line[reach + columns[reach + width + end]]
            for first in range(0, width, LANES):
                value = load(line, reach + first) * weights[0]
                for tap in range(1, reach + 1):
                    value = (
                        value
                        + (load(line, reach + first - tap) + load(line, reach + first + tap)) * weights[tap]
                    )
                store_some(out, (plane * height + row) * width + first, width - first, value)
