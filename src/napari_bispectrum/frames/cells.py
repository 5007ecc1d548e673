"""Coarse maps of frames, in which the target is found and followed and the background is measured."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter1d

from napari_bispectrum.frames.kernels import bin_frames, over_frames


@dataclass(frozen=True)
class Cells:
    """Frames reduced to squares of ``size`` pixels a side.

    ``means`` and ``peaks`` are (frame, row, column), above ``floors``, each frame's median cell. ``tops`` is
    each frame's highest raw value. Bad pixels count for nothing.
    """

    size: int
    means: np.ndarray
    peaks: np.ndarray
    floors: np.ndarray
    tops: np.ndarray

    @classmethod
    def of(cls, raw: np.ndarray, offset: np.ndarray) -> "Cells":
        size = int(np.clip(min(offset.shape) // 16, 1, 8))
        means, peaks = np.empty((2, len(raw), *(-(-side // size) for side in offset.shape)), np.float32)
        tops = np.empty(len(raw), np.float32)
        over_frames(bin_frames, (raw, means, peaks, tops), offset, size)
        # A few hundred cells are enough for the floor. Those with no good pixel sort last, as NaN.
        some = np.sort(means.reshape(len(raw), -1)[:, :: means[0].size // 300 | 1])
        floors = np.nan_to_num(some[np.arange(len(raw)), np.isfinite(some).sum(axis=1) // 2])
        empty = ~np.isfinite(means)
        for maps in (means, peaks):
            maps -= floors[:, None, None]
            maps[empty] = 0
        return cls(size, means.astype(float), peaks, floors.astype(float), tops)

    def mean_over(self, weights: np.ndarray) -> np.ndarray:
        """Each frame's mean under its own map of weights; its floor if they are all 0."""
        return self.floors + np.einsum("fyx,fyx->f", self.means, weights) / np.maximum(weights.sum((1, 2)), 1)

    def roughness(self) -> np.ndarray:
        """How far each frame's cells peak above their means."""
        return self.peaks.mean(axis=(1, 2)) - self.means.mean(axis=(1, 2))

    def peaks_above(self, levels: np.ndarray) -> np.ndarray:
        return self.peaks + (self.floors - levels).astype(np.float32)[:, None, None]


def moved(maps: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """One map, or one for each frame, moved by each frame's (rows, columns). The edges are repeated."""
    height, width = maps.shape[-2:]

    def move(some: np.ndarray, down: int, across: int) -> np.ndarray:
        rows = some.take(np.arange(height) - down, -2, mode="clip")
        return rows.take(np.arange(width) - across, -1, mode="clip")

    distinct = set(map(tuple, shifts.tolist()))
    if len(distinct) == 1:
        return np.broadcast_to(move(maps, *distinct.pop()), (len(shifts), height, width))
    result = np.empty((len(shifts), height, width), maps.dtype)
    for shift in distinct:
        alike = (shifts == shift).all(axis=1)
        result[alike] = move(maps[alike] if maps.ndim == 3 else maps, *shift)
    return result


def trimmed(maps: np.ndarray) -> np.ndarray:
    """Each cell's values in rising order, without the highest few, among which are the cosmic rays."""
    return np.sort(maps, axis=0)[: len(maps) - (len(maps) + 14) // 16]


@lru_cache(maxsize=8)
def blur_matrix(side: int, sigma: float) -> np.ndarray:
    """The matrix that blurs a line by a Gaussian."""
    return gaussian_filter1d(np.eye(side), sigma, axis=0)


def blurred(maps: np.ndarray, sigma: float) -> np.ndarray:
    return blur_matrix(maps.shape[-2], sigma) @ maps @ blur_matrix(maps.shape[-1], sigma).T


def cell_noise(maps: np.ndarray) -> float:
    """The scatter of the darker cells of maps. Slopes and row or column patterns cancel out of it."""
    light = blurred(maps.mean(axis=0), 2)[1:, 1:]
    steps = np.abs(np.diff(np.diff(maps, axis=1), axis=2)[:, light <= np.median(light)]) / 2
    # Held at the top, not cut there: most of an EMCCD's noise is in its few largest steps.
    scatter = np.sqrt(np.mean(np.minimum(steps, np.quantile(steps, 0.97)) ** 2))
    return float(max(scatter, 1e-6 * np.ptp(maps), np.finfo(np.float32).tiny))
