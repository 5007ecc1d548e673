"""Faults of the detector: hot pixels and lines, which stay, and cosmic rays, which do not."""

import numpy as np
from scipy import ndimage

from napari_bispectrum.frames.cells import moved, trimmed
from napari_bispectrum.frames.encoding import quantum
from napari_bispectrum.frames.kernels import patches

# The thresholds in this file were set by tests/frames/test_defects.py, and by the cubes without faults in
# benchmarks/frame_faults.py, in which nothing may be repaired.
# With fewer frames, an EMCCD's photons would now and then fall on one pixel in all of them.
_FEWEST_FRAMES = 4
_BLOCK = 8
# More bright pixels than this in one frame are light, not particles.
_MOST_STRUCK = 2000
_TOUCHING = np.ones((3, 3), bool)


def steady_image(sample: np.ndarray) -> np.ndarray:
    """Each pixel's mean without its highest value, which may be a cosmic ray. NaN if it has too few."""
    with np.errstate(all="ignore"):
        total = sample.sum(axis=0, dtype=np.float32)
        if np.isfinite(total).all():
            return (total - sample.max(axis=0)) / np.float32(len(sample) - 1)
        good = np.isfinite(sample)
        total = sample.sum(axis=0, where=good) - sample.max(axis=0, where=good, initial=-np.inf)
        count = good.sum(axis=0, dtype=np.float32)
        return np.where(count > 1, total / (count - 1), np.float32(np.nan))


def hot_lines(image: np.ndarray) -> np.ndarray:
    """The offset of each row that stands far out from its neighbours all along; 0 for the others."""
    padded = np.pad(image[:, :: 1 + image.shape[1] // 65], [(2, 2), (0, 0)], mode="reflect")
    # The median of the five rows around is that of the good ones, also beside a bad row or on a slope.
    a, b, centre, c, d = (padded[first : first + len(image)] for first in range(5))
    second, third = np.fmax(np.fmin(a, b), np.fmin(c, d)), np.fmin(np.fmax(a, b), np.fmax(c, d))
    excess = centre - np.clip(centre, np.fmin(second, third), np.fmax(second, third))
    low, middle, high = np.sort(np.nan_to_num(excess))[:, np.array([1, 2, 3]) * excess.shape[1] // 4].T
    steps = np.median(np.abs(np.nan_to_num(np.diff(padded[:, ::4], axis=0))))
    return np.where(np.abs(middle) > np.maximum(3 * (high - low), 8 * steps), middle, 0)


def hot_pixels(sample: np.ndarray, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns of the pixels that are hot, dead or blinking, from raw frames and their `steady_image`.

    Such a pixel stands far out from the roughness around it, unlike a speckle; does so by more than it
    flickers, unlike a place where photons happened to fall; and leaves its neighbours alone, unlike a star.
    """
    if len(sample) < _FEWEST_FRAMES:
        return np.empty(0, int), np.empty(0, int)
    padded = np.pad(image, 1, mode="reflect")
    bumps = np.abs(image - (padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]) / 4)
    bumps[np.isnan(bumps)] = 0
    rows, columns = np.nonzero(bumps > 6 * _block_medians(bumps))

    around = patches(image, rows, columns, 2).reshape(-1, 25)
    excess = around[:, 12] - np.median(around[:, [6, 7, 8, 11, 13, 16, 17, 18]], axis=1)
    roughness = np.sort(patches(bumps, rows, columns, 3).reshape(-1, 49))[:, 24]
    around = around * np.sign(excess)[:, None]
    # The second lowest of the nearest four, so that two or four hot pixels together are still found.
    outskirts = np.median(around[:, [0, 2, 4, 10, 14, 20, 22, 24]], axis=1)
    skirt = np.sort(around[:, [7, 11, 13, 17]])[:, 1] - outskirts
    excess = np.abs(excess)
    alone = (excess > 9 * np.maximum(roughness, quantum(sample[0]) / 4)) & (skirt < 0.05 * excess)
    rows, columns, excess = rows[alone], columns[alone], excess[alone]

    series = sample[:, rows, columns].astype(np.float32)
    with np.errstate(invalid="ignore"):
        flicker = np.abs(series - np.roll(series, 1, axis=0)).mean(axis=0)
    hot = excess > flicker * max(1, 20 / len(sample))
    if not hot.all():
        hot |= _blinking(sample, series, rows, columns)
    return rows[hot], columns[hot]


def _blinking(sample: np.ndarray, series: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Which of some pixels are, in three frames or more, far brighter than any photon or any pixel near them."""
    with np.errstate(invalid="ignore"):
        ranked = np.sort(series, axis=0)
        third = ranked[-3] - ranked[0]
    blinking = third > 10 * np.sort(_swings(patches(sample, rows, columns, 2)).reshape(-1, 25))[:, 18]
    if blinking.any():
        swings = _swings(sample)
        starts = [np.arange(0, side, 4 * _BLOCK) for side in swings.shape]
        blinking &= third > 3 * np.median(
            np.maximum.reduceat(np.maximum.reduceat(swings, starts[1], 1), starts[0])
        )
    return blinking


def _swings(frames: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(frames.max(axis=0).astype(np.float32) - frames.min(axis=0), posinf=0)


def _block_medians(image: np.ndarray) -> np.ndarray:
    height, width = image.shape
    padded = np.pad(image, [(0, -height % _BLOCK), (0, -width % _BLOCK)], mode="reflect")
    blocks = padded.reshape(len(padded) // _BLOCK, _BLOCK, -1, _BLOCK).swapaxes(1, 2)
    medians = np.sort(blocks.reshape(*blocks.shape[:2], -1))[..., _BLOCK**2 // 2]
    return medians.repeat(_BLOCK, 0).repeat(_BLOCK, 1)[:height, :width]


class CosmicRays:
    """Finds what is far brighter than any photon or speckle that the first frames have at that place.

    Parameters
    ----------
    peaks
        The highest value above the background in each cell of those frames, moved onto their target.

    Attributes
    ----------
    ceiling
        What noise and single photons stay below.
    """

    def __init__(self, peaks: np.ndarray) -> None:
        ranked = trimmed(peaks)
        usual = ranked[3 * (len(peaks) - 1) // 4]
        faint = peaks[:, usual <= 3 * abs(np.quantile(usual, 0.25))]
        # An EMCCD's pulses are exponential: the fourth highest of a frame's 50 is 2.7 mean pulses, and one
        # in a million is five times that. The three above it are left to be cosmic rays.
        self.ceiling = max(0.0, 5 * float(np.median(np.sort(faint)[:, -min(4, faint.shape[1])])))
        self._speckles = 3 * ndimage.maximum_filter(np.maximum(ranked[-1], 0), 5)

    def limits(self, shifts: np.ndarray, brightness: np.ndarray) -> np.ndarray:
        """What each cell stays below, in frames whose target has these shifts and relative brightness."""
        scales = np.where(brightness > 1.5, brightness, 1)  # as when cloud clears
        return self.ceiling + moved(self._speckles, shifts) * scales.astype(np.float32)[:, None, None]

    def erase(self, field: np.ndarray, limit: np.ndarray) -> int:
        """Set to NaN the narrow features of a field above ``limit``, and count them."""
        rows, columns = np.divmod(np.flatnonzero(field > limit), field.shape[1])
        if len(rows) > _MOST_STRUCK:
            return 0
        around = patches(field, rows, columns, 4).reshape(-1, 81)
        # A track, however bright, covers less than a third of the square around it.
        surroundings = np.maximum(np.sort(np.where(np.isnan(around), 0, around))[:, 54], 0)
        # A lucky speckle can be 15 times its surroundings, but does not reach twice the limit as well.
        values = field[rows, columns]
        narrow = values > self.ceiling + np.where(values > 2 * limit[rows, columns], 6, 30) * surroundings
        if not narrow.any():
            return 0
        rows, columns = rows[narrow], columns[narrow]
        box = np.s_[max(rows.min() - 2, 0) : rows.max() + 3, max(columns.min() - 2, 0) : columns.max() + 3]
        hit = np.zeros(field.shape, bool)
        hit[rows, columns] = True
        hit = ndimage.binary_dilation(hit[box], _TOUCHING, 2, mask=field[box] > limit[box] / 4)
        field[box][hit] = np.nan
        return ndimage.label(hit, _TOUCHING)[1]
