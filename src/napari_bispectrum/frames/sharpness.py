"""How sharp each frame is, and which to keep."""

import numpy as np

# A frame's sharpness is ranked among at least this many, those just before it.
_RANKED = 256
# Frames are ranked by their sharpness less this many standard errors, so that no dim one wins by chance
# (test_sharpness.py).
_CAUTION = 2


def sharpness_of(
    products: np.ndarray, is_lit: np.ndarray, light: np.ndarray, light_error: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each field's sum of the products of neighbouring pixels over its squared light, and the error of that.

    The products come row by row, and are NaN where unknown. White noise adds nothing to them. What coloured
    noise adds is measured in the rows that are not lit.
    """
    is_known = np.isfinite(products)
    lit, dark, products = is_lit & is_known, ~is_lit & is_known, np.where(is_known, products, 0)
    rows = lit.sum(axis=1)
    dark &= dark.sum(axis=1, keepdims=True) >= 8
    count = np.maximum(dark.sum(axis=1), 1)
    with np.errstate(all="ignore"):
        noise = np.vecdot(products, dark) / count
        variance = np.vecdot((products - noise[:, None]) ** 2, dark) / count
        squares = np.where(light > 0, light, np.nan) ** 2
        total = np.vecdot(products, lit) - rows * noise
        error = np.hypot(np.sqrt(variance * rows * (1 + rows / count)), 2 * total * light_error / light)
        return total / squares, error / squares


class Sharpest:
    """Picks the sharpest fraction of frames as they go by."""

    def __init__(self, keep: float) -> None:
        self._keep = keep
        self._recent = np.empty(0)

    def choose(self, sharpness: np.ndarray, errors: np.ndarray) -> np.ndarray:
        ranks = np.nan_to_num(sharpness - _CAUTION * errors, nan=-1e30)
        self._recent = np.concatenate([self._recent[-_RANKED:], ranks])
        return ranks >= np.quantile(self._recent, 1 - self._keep)
