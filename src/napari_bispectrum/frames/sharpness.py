"""How sharp each frame is, and which to keep."""

import numpy as np

from napari_bispectrum.frames.kernels import neighbour_products, over_frames

# A frame's sharpness is ranked among at least this many, those just before it.
_RANKED = 256
# Frames are ranked by their sharpness less this many standard errors, so that no dim one wins by chance
# (test_sharpness.py).
_CAUTION = 2


def sharpness_of(
    fields: np.ndarray, lit_rows: np.ndarray, light: np.ndarray, flux: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each field's sum of the products of neighbouring pixels over its squared light, and the error of that.

    White noise adds nothing to such products. What coloured noise adds is measured in the rows that are not lit.
    ``flux`` is any usual light, which keeps the sums in range.
    """
    products = np.zeros(lit_rows.shape)
    over_frames(neighbour_products, (fields, products), np.float32(1 / flux))
    lit, dark = lit_rows[:, :-1], ~lit_rows[:, :-1]
    products, rows = products[:, :-1], lit.sum(axis=1)
    dark &= dark.sum(axis=1, keepdims=True) >= 8
    count = np.maximum(dark.sum(axis=1), 1)
    with np.errstate(all="ignore"):
        noise = np.sum(products * dark, axis=1) / count
        variance = np.sum((products - noise[:, None]) ** 2 * dark, axis=1) / count
        squares = np.where(light > 0, light / flux, np.nan) ** 2
        total = np.sum(products * lit, axis=1) - rows * noise
        return total / squares, np.sqrt(variance * rows * (1 + rows / count)) / squares


class Sharpest:
    """Picks the sharpest fraction of frames as they go by."""

    def __init__(self, keep: float) -> None:
        self._keep = keep
        self._recent = np.empty(0)

    def choose(self, sharpness: np.ndarray, errors: np.ndarray) -> np.ndarray:
        ranks = np.nan_to_num(sharpness - _CAUTION * errors, nan=-1e30)
        self._recent = np.concatenate([self._recent[-_RANKED:], ranks])
        return ranks >= np.quantile(self._recent, 1 - self._keep)
