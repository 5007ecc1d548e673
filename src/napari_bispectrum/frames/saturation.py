"""Saturation: where the detector's range ends, and which frames lose too much there."""

import numpy as np

#: A frame is spoilt when its saturated pixels hold this share of the target's squared light (test_saturation.py).
SPOILT = 0.15


class Saturation:
    """Finds the top of the detector's range where it is lower than stated, and the frames that it spoils."""

    def __init__(self) -> None:
        self._highest = -np.inf
        self._frames = self._spoilt = 0
        #: The value at which pixels pile up, or infinity.
        self.pile = np.inf

    def watch(self, raw: np.ndarray, tops: np.ndarray, offset: np.ndarray, stated: float) -> None:
        """Look for a pile-up at the highest value yet, as a 12-bit camera leaves in a 16-bit file."""
        top = float(tops.max())
        if top > self._highest:
            self._highest, self.pile = top, np.inf
        if top < self._highest or top >= min(self.pile, stated) or np.isinf(top):
            return
        frames = raw[np.flatnonzero(tops == top)[:8]]
        top = raw.dtype.type(top)
        good = np.isfinite(offset)
        pile = np.count_nonzero((frames == top) & good)
        if pile < 5:
            return
        lower = frames[(frames < top) & good]
        if len(lower) and pile >= 3 + 2 * np.count_nonzero(lower == lower.max()):
            self.pile = float(top)

    def of_scene(
        self, pixels: np.ndarray, offset: np.ndarray, stated: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """`watch` some whole frames, and give their clipped pixels and each one's `clipped_share`."""
        # A cosmic ray above a pile-up must not hide it, and seldom tops more than three rows.
        tops = np.sort(np.nan_to_num(np.fmax.reduce(pixels, axis=2), nan=-np.inf))
        self.watch(pixels, tops[:, -4], offset, stated)
        # Compression leaves saturated pixels a little short of the top.
        if tops.max() < (level := min(0.99 * stated, self.pile)):
            return np.broadcast_to(False, pixels.shape), np.zeros(len(pixels))
        clipped = pixels >= level
        return clipped, np.array(list(map(clipped_share, pixels[:, ::3, ::3], clipped[:, ::3, ::3])))

    def spoilt(self, shares: np.ndarray) -> np.ndarray:
        """Which frames to leave out, given each one's `clipped_share`. None are while most would be."""
        spoilt = shares > SPOILT
        self._frames += len(shares)
        self._spoilt += int(spoilt.sum())
        return spoilt & (2 * self._spoilt < self._frames)


def clipped_share(field: np.ndarray, clipped: np.ndarray) -> float:
    """The share of the target's squared light that is in the ``clipped`` pixels of a field."""
    values = field[clipped].astype(float)
    values = values[np.isfinite(values) & (values > 0)]  # cosmic rays and bad pixels are NaN by now
    if not len(values):
        return 0.0
    return float(np.sum(values**2) / np.sum(field[field > 0.1 * values.min()].astype(float) ** 2))
