"""Telling frames of garbage from frames that are only brighter, dimmer or more blurred than the others.

The constants were set by benchmarks/frame_faults.py, which counts both the misses and the false alarms.
"""

from typing import NamedTuple

import numpy as np

from napari_bispectrum.frames.cells import Cells
from napari_bispectrum.frames.kernels import as_pixels

# A frame may be this many times rougher than its light explains. Beyond that it is worth next to nothing.
_ROUGHER = 4
# The most that more light is taken to explain. A target that was hardly seen may seem to brighten endlessly.
_BRIGHTER = 30
# Roughness below this share of the scene's relief is harmless, as in the key frames of a video.
_HARMLESS = 0.02
# Light in the wrong place spoils a frame when it has this many times the energy of a right frame.
_SWAMPING = 3


class Texture(NamedTuple):
    """What each frame looks like, wherever its target is.

    ``grain`` is how far pixels stand above their cells, ``bottom`` is the level of the darkest cells,
    ``spread`` is how far most cells lie above that, and ``height`` is how far the target rises above those.
    ``quietest`` and ``loudest`` are the least and the most that a whole row of cells peaks above the bottom.
    """

    grain: np.ndarray
    bottom: np.ndarray
    spread: np.ndarray
    height: np.ndarray
    quietest: np.ndarray
    loudest: np.ndarray

    @property
    def relief(self) -> np.ndarray:
        """How far the scene rises above its darkest cells, whether it is compact or wide."""
        return self.spread + self.height

    @classmethod
    def of(cls, cells: Cells) -> "Texture":
        means = cells.some(cells.means)
        most = 9 * means.shape[1] // 10
        grain = np.sort(cells.some(cells.peaks) - means)[:, :most].mean(axis=1)
        low, high = np.sort(means)[:, [means.shape[1] // 50, most]].T
        # Noise alone lifts the highest cell by less than what is taken off here.
        height = np.maximum(cells.means.max(axis=(1, 2)) - high - 4 * grain / cells.size, 0)
        rows = np.ascontiguousarray(cells.peaks.swapaxes(1, 2)).min(axis=1) - low[:, None]
        bottom = cells.floors + low
        if cells.size < 3:  # in so small a frame, the target alone may fill or leave whole rows
            bottom, rows = np.zeros_like(bottom), np.zeros_like(rows)
        return cls(grain, bottom, high - low, height, rows.min(axis=1), rows.max(axis=1))

    @classmethod
    def of_raw(cls, raw: np.ndarray) -> "Texture":
        """The texture of frames as they are stored. Those whose bytes are swapped are endlessly rough."""
        texture = cls.of(Cells.of(as_pixels(raw)))
        texture.grain[byte_swapped(raw)] = np.inf
        return texture


class Screen:
    """Knows the texture of some good frames, and finds the frames that no change of light could make from them."""

    def __init__(self, texture: Texture, good: np.ndarray, quantum: float) -> None:
        usual = Texture(*np.median(np.array(texture, float)[:, good], axis=1))
        self._usual = usual._replace(grain=usual.grain + quantum)

    @classmethod
    def of_smoothest(cls, texture: Texture, count: int, quantum: float) -> "Screen":
        """Judge by the frames like the smoothest few that are not empty, so that garbage may be the majority."""
        is_empty = texture.grain + texture.relief == 0
        order = np.lexsort((texture.grain, is_empty))
        smoothest = order[: max(1, min(2 * count - 1, np.count_nonzero(~is_empty), (len(order) + 1) // 2))]
        alike = ~cls(texture, smoothest, quantum)._rough(texture) & ~is_empty
        return cls(texture, alike if alike.any() else smoothest, quantum)

    def rejects(self, texture: Texture) -> np.ndarray:
        usual = self._usual
        depth = usual.bottom - texture.bottom
        # Part of the frame is far darker than the background, while the rest is not: data were lost.
        holed = (depth > 3 * usual.grain + 2 * _HARMLESS * usual.height) & (texture.spread > 0.7 * depth)
        holed &= texture.spread > usual.spread * self._brightening(texture) + depth / 2
        # Frames are sent row by row, so a fault fills whole rows. A target on a dark sky does not.
        quiet = np.maximum(texture.quietest, max(usual.loudest, usual.grain, usual.spread / 2))
        if usual.loudest > 3 * max(usual.quietest, usual.grain):  # unless the frame is narrower than its halo
            quiet = quiet * self._brightening(texture)
        banded = texture.loudest > np.maximum(2 * _ROUGHER * quiet, texture.height / 4)
        return self._rough(texture) | holed | banded

    def _rough(self, texture: Texture) -> np.ndarray:
        allowed = _ROUGHER * (self._usual.grain + _HARMLESS * self._usual.relief)
        return texture.grain > allowed * self._brightening(texture) if allowed else texture.grain < 0

    def _brightening(self, texture: Texture) -> np.ndarray:
        least = max(self._usual.height, 0.1 * self._usual.grain, np.finfo(np.float32).tiny)
        return np.clip(texture.height / least, 1, _BRIGHTER)


def byte_swapped(raw: np.ndarray) -> np.ndarray:
    """Which frames of 16-bit integers would be far smoother with their bytes the other way round."""
    if raw.dtype.kind not in "iu" or raw.dtype.itemsize != 2:
        return np.zeros(len(raw), bool)
    rows = raw[:, raw.shape[1] // 8 :: raw.shape[1] // 4].astype(np.uint16)
    stored, swapped = (
        np.abs(np.diff(each.view(np.int16)), dtype=np.float32).mean(axis=(1, 2))
        for each in (rows, rows.byteswap())
    )
    suspects = swapped < stored / 8
    # Eight bits kept in the high byte are smoother when swapped too, but their low byte holds no picture.
    for frame in np.flatnonzero(suspects):
        low, high = raw[frame].astype(np.uint8), (raw[frame] >> 8).astype(np.uint8)
        varied = low[(low != high) & (high != 0)]
        suspects[frame] = len(varied) and varied.min() < varied.max()
    return suspects


def swamped(field: np.ndarray, limit: np.ndarray, usual_energy: float) -> bool:
    """Whether the pixels above ``limit``, where the target cannot have put them, outweigh all else in a field."""
    squares = np.square(np.where(np.isfinite(field), field, 0), dtype=float)
    stray = squares[field > limit].sum()
    return bool(stray > _SWAMPING * max(squares.sum() - stray, usual_energy))
