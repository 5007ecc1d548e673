"""Which frames to leave out: the badly saturated and, on request, the blurred."""

import numpy as np

from napari_bispectrum.cube import Cube

# A frame is spoilt when its saturated pixels hold this share of the target's squared light.
_SPOILT = 0.15
# A frame's sharpness is ranked among at least this many, those just before it.
_RANKED = 256


class Saturation:
    """Knows the top of the detector's range: as stated, or lower if pixels pile up at one value."""

    def __init__(self, cube: Cube) -> None:
        self._stated = cube.saturation or (np.iinfo(cube.dtype).max if cube.dtype.kind in "iu" else np.inf)
        self._highest = -np.inf
        self._frames = self._spoilt = 0
        self.limit = float(self._stated)

    def watch(self, raw: np.ndarray, tops: np.ndarray, offset: np.ndarray) -> None:
        """Look for a pile-up at the highest value yet, as a 12-bit camera leaves in a 16-bit file."""
        top = float(tops.max())
        if top > self._highest:
            self._highest, self.limit = top, float(self._stated)
        if top < self._highest or top >= self.limit or np.isinf(top):
            return
        frames = raw[np.flatnonzero(tops == top)[:8]]
        top = raw.dtype.type(top)
        good = np.isfinite(offset)
        pile = np.count_nonzero((frames == top) & good)
        if pile < 5:
            return
        lower = frames[(frames < top) & good]
        if len(lower) and pile >= 3 + 2 * np.count_nonzero(lower == lower.max()):
            self.limit = float(top)

    def spoilt(self, shares: np.ndarray) -> np.ndarray:
        """Which frames to leave out, given each one's `clipped_share`. None are while most would be."""
        spoilt = shares > _SPOILT
        self._frames += len(shares)
        self._spoilt += int(spoilt.sum())
        return spoilt & (2 * self._spoilt < self._frames)


def clipped_share(field: np.ndarray, clipped: np.ndarray) -> float:
    """The share of the target's squared light that is in the ``clipped`` pixels of a field."""
    values = field[clipped].astype(float)
    values = values[values > 0]  # not NaN, as cosmic rays and bad pixels are by now
    if not len(values):
        return 0.0
    return float(np.sum(values**2) / np.sum(field[field > 0.1 * values.min()].astype(float) ** 2))


class Sharpest:
    """Picks the sharpest fraction of frames as they go by."""

    def __init__(self, keep: float) -> None:
        self._keep = keep
        self._recent = np.empty(0)

    def choose(self, sharpness: np.ndarray) -> np.ndarray:
        self._recent = np.concatenate([self._recent[-_RANKED:], sharpness])
        return sharpness >= np.quantile(self._recent, 1 - self._keep)
