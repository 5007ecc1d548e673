"""The square field and its Fourier plane, laid out as ``rfft2`` gives it."""

from functools import lru_cache

import numpy as np
import scipy.fft

from napari_bispectrum.compute.fourier import irfft2, rfft2


def field_size(shape: tuple[int, ...]) -> int:
    """The side of the square that frames are padded to: even, and quick to transform."""
    return 2 * scipy.fft.next_fast_len((max(shape) + 1) // 2)


def frame_in_field(shape: tuple[int, ...], size: int) -> tuple[slice, slice]:
    """Where a frame lies in the square, with its pixel ``shape // 2`` at ``size // 2``."""
    top, left = (size // 2 - side // 2 for side in shape)
    return slice(top, top + shape[0]), slice(left, left + shape[1])


def padded(image: np.ndarray, size: int) -> np.ndarray:
    """An image of the frame's shape, in the square."""
    field = np.zeros((size, size), image.dtype)
    field[frame_in_field(image.shape, size)] = image
    return field


def frequency_axes(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The row frequencies (as a column) and column frequencies of the plane, in Fourier pixels."""
    return ((np.arange(float(size)) + size // 2) % size - size // 2)[:, None], np.arange(size // 2 + 1.0)


def low_axes(reach: int) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column frequencies of `low_part`."""
    return (np.arange(2 * reach + 1) + reach) % (2 * reach + 1) - reach, np.arange(reach + 1)


def low_part(planes: np.ndarray, reach: int) -> np.ndarray:
    """The frequencies out to ``reach``, laid out as the ``rfft2`` of a smaller, odd field."""
    return np.concatenate([planes[..., : reach + 1, : reach + 1], planes[..., -reach:, : reach + 1]], axis=-2)


@lru_cache(maxsize=4)
def radii(size: int) -> np.ndarray:
    """The distance of each point of the plane from the origin, in Fourier pixels."""
    distance = np.hypot(*frequency_axes(size))
    distance.flags.writeable = False
    return distance


@lru_cache(maxsize=4)
def rings(size: int) -> np.ndarray:
    """The ring that each point lies in: its distance from the origin, rounded."""
    numbers = (radii(size) + 0.5).astype(np.intp)
    numbers.flags.writeable = False
    return numbers


def ring_sums(plane: np.ndarray) -> np.ndarray:
    """Sums over the rings at radius 0, 1, 2, ..., each one Fourier pixel wide."""
    return np.bincount(rings(len(plane)).ravel(), plane.ravel())


@lru_cache(maxsize=4)
def _ring_points(size: int) -> np.ndarray:
    return np.maximum(np.bincount(rings(size).ravel()), 1)


def ring_means(plane: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Weighted means over the same rings; 0 where a ring has no weight."""
    if weights is None:
        return ring_sums(plane) / _ring_points(len(plane))
    return ring_sums(plane * weights) / np.maximum(ring_sums(weights), 1e-300)


def phasors(angles: np.ndarray) -> np.ndarray:
    """exp(i angles) in single precision, several times quicker than ``np.exp`` makes it."""
    single, values = angles.astype(np.float32, copy=False), np.empty(angles.shape, np.complex64)
    values.real, values.imag = np.cos(single), np.sin(single)
    return values


def whole_plane(plane: np.ndarray) -> np.ndarray:
    """The plane with its mirror half, and the origin at ``size // 2``, as it is displayed."""
    mirror = np.roll(plane[::-1, -2:0:-1], 1, axis=0).conj()
    return scipy.fft.fftshift(np.concatenate([plane, mirror], axis=1))


def half_plane(whole: np.ndarray) -> np.ndarray:
    """The inverse of `whole_plane`."""
    return scipy.fft.ifftshift(whole)[:, : len(whole) // 2 + 1]


def smoothed(plane: np.ndarray, sigma: float) -> np.ndarray:
    """A real, even plane, such as a power spectrum, under a Gaussian of ``sigma`` Fourier pixels."""
    taper = np.exp(-2 * (np.pi * sigma * scipy.fft.fftfreq(len(plane))) ** 2).astype(np.float32)
    return rfft2(irfft2(plane.astype(np.complex64)) * np.outer(taper, taper)).real
