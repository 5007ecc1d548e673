"""Coarse maps of frames, in which the target is found and followed and the background is measured."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d

from napari_bispectrum.compute.lanes import LANES, aligned_zeros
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
    def of(cls, raw: np.ndarray, offset: np.ndarray | None = None) -> "Cells":
        offset = _no_offset(raw.shape[1:]) if offset is None else offset
        size = cell_size(offset.shape)
        means, peaks = np.empty((2, len(raw), *(-(-side // size) for side in offset.shape)), np.float32)
        sums = aligned_zeros((len(raw), 4, (offset.shape[1] // LANES + 2) * LANES))
        sums[:, 2:] = -np.inf
        over_frames(bin_frames, (raw, means, peaks, sums), offset, size)
        some = np.sort(cls.some(means))  # those with no good pixel sort last, as NaN
        floors = some[np.arange(len(raw)), np.isfinite(some).sum(axis=1) // 2]
        floors[~np.isfinite(floors)] = 0
        empty = ~np.isfinite(means)
        for maps in (means, peaks):
            maps -= floors[:, None, None]
            if empty.any():
                maps[empty] = 0
        return cls(size, means, peaks, floors.astype(float), sums[:, 3].max(axis=1))

    @staticmethod
    def some(maps: np.ndarray) -> np.ndarray:
        """A few hundred cells of each map, which are enough for its quantiles."""
        return maps.reshape(len(maps), -1)[:, :: maps[0].size // 300 | 1]

    def mean_over(self, weights: np.ndarray) -> np.ndarray:
        """Each frame's mean under its own map of weights; its floor if they are all 0."""
        weights = np.asarray(weights, np.float32).reshape(len(weights), -1)
        return self.floors + np.vecdot(self.means.reshape(weights.shape), weights) / np.maximum(
            weights.sum(axis=1), 1
        )

    def roughness(self) -> np.ndarray:
        """How far each frame's cells peak above their means."""
        return self.peaks.mean(axis=(1, 2)) - self.means.mean(axis=(1, 2))

    def peaks_above(self, levels: np.ndarray) -> np.ndarray:
        return self.peaks + (self.floors - levels).astype(np.float32)[:, None, None]


@lru_cache(maxsize=1)
def _no_offset(shape: tuple[int, ...]) -> np.ndarray:
    """Pages that are never written cost no memory, and little time after their first reading."""
    return np.zeros(shape, np.float32)


def cell_size(shape: tuple[int, ...]) -> int:
    """The side of the cells of frames of this shape."""
    return int(np.clip(min(shape) // 16, 1, 8))


def moved(maps: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """One map, or one for each frame, moved by each frame's (rows, columns). The edges are repeated."""
    (height, width), reach = maps.shape[-2:], shifts.max(axis=0)
    down, across = reach - shifts.min(axis=0)
    padded = maps.take(np.arange(height + down) - reach[0], -2, mode="clip")
    padded = padded.take(np.arange(width + across) - reach[1], -1, mode="clip")
    if not down and not across:
        return np.broadcast_to(padded, (len(shifts), height, width))
    frames = [np.arange(len(shifts))] * (maps.ndim - 2)
    return sliding_window_view(padded, (height, width), (-2, -1))[*frames, *(reach - shifts).T]


def trimmed(maps: np.ndarray) -> np.ndarray:
    """Each cell's values in rising order, without the highest few, among which are the cosmic rays."""
    series = np.moveaxis(maps, 0, -1).copy()  # NumPy sorts several times faster along the last axis.
    series.sort()
    return np.moveaxis(series, -1, 0)[: len(maps) - (len(maps) + 14) // 16]


@lru_cache(maxsize=8)
def blur_matrix(side: int, sigma: float) -> np.ndarray:
    """The matrix that blurs a line by a Gaussian."""
    return gaussian_filter1d(np.eye(side), sigma, axis=0)


def blurred(maps: np.ndarray, sigma: float) -> np.ndarray:
    return blur_matrix(maps.shape[-2], sigma) @ maps @ blur_matrix(maps.shape[-1], sigma).T


def cell_noise(maps: np.ndarray) -> float:
    """The scatter of the darker cells of maps. Slopes and row or column patterns cancel out of it."""
    light = blurred(maps.mean(axis=0), 2)[1:, 1:]
    scatter = _scatter(_steps(maps)[:, light <= np.median(light)].ravel())
    return float(max(scatter, 1e-6 * np.ptp(maps), np.finfo(np.float32).tiny))


def colour_factor(maps: np.ndarray) -> float:
    """How many times noisier a sum of many cells is than `cell_noise` implies, because neighbours share noise.

    If they are correlated by ρ, `cell_noise` is too low by 1 − ρ and a sum is noisier by 1 + 2ρ. Cells of twice
    the side seem noisier than single ones by r = (1 + ρ/2) / (1 − ρ), so the whole factor is 2r − 1.
    """
    height, width = (side // 2 for side in maps.shape[1:])
    changes = np.diff(maps[:17, : 2 * height, : 2 * width], axis=0)
    if min(height, width) < 4 or not changes.any():
        return 1.0
    doubled = changes.reshape(-1, height, 2, width, 2).sum(axis=(2, 4)) / 2
    light = blurred(maps[:17].mean(axis=0), 2)[: 2 * height : 2, : 2 * width : 2]
    dark = light <= np.median(light)
    single, double = _steps(changes)[:, ::2, ::2][:, dark], _steps(doubled)[:, dark[1:, 1:]]
    if not double.size or not (usual := _scatter(single.ravel())):
        return 1.0
    ratio = _scatter(double.ravel()) / usual - 3 / np.sqrt(double.size)  # less what chance could add
    return float(np.clip(2 * ratio - 1, 1, 4))


def own_noises(maps: np.ndarray) -> np.ndarray:
    """The scatter of the cells of each map, if it holds little light."""
    return _scatter(_steps(maps).reshape(len(maps), -1))


def _steps(maps: np.ndarray) -> np.ndarray:
    return np.abs(np.diff(np.diff(maps, axis=1), axis=2), dtype=float) / 2


def _scatter(steps: np.ndarray) -> np.ndarray:
    # Held at the top, not cut there: most of an EMCCD's noise is in its few largest steps.
    rank = int(np.ceil(0.97 * (steps.shape[-1] - 1)))
    top = np.partition(steps, rank)[..., rank, None]
    return np.sqrt(np.mean(np.minimum(steps, top) ** 2, axis=-1))
