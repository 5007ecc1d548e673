"""Blurring and binning of float32 images, several times faster than ``scipy.ndimage`` and without the GIL."""

import numpy as np

from napari_bispectrum.compute.compiling import kernel


def binned(frame: np.ndarray, binning: int) -> np.ndarray:
    """The float32 means of squares of pixels. Pixels that are not finite count as the others' mean."""
    if frame.dtype.kind == "f" and not (good := np.isfinite(frame)).all():
        frame = np.where(good, frame, frame[good].mean() if good.any() else 0)
    rows, columns = (size // binning for size in frame.shape)
    strips = frame[: rows * binning].reshape(rows, binning, -1).sum(axis=1, dtype=np.float32)
    return np.add.reduce([strips[:, at : columns * binning : binning] for at in range(binning)]) / binning**2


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
