"""Whether the noise shows that counts are not proportional to the light, as after a gamma curve.

Only what linear frames cannot show is taken as a sign. The constants were set by benchmarks/frame_faults.py.
"""

import math

import numpy as np

from napari_bispectrum.frames.encoding import quantum

# The side of the square around the target that is examined.
_SIDE = 44
# The dim, middling and bright pixels of the target, as shares of its highest speckles.
_BANDS = (0.04, 0.15), (0.22, 0.45), (0.6, np.inf)
# Linear frames keep the slope of variance against light. Less than this share of it, by so many σ, is a sign.
_FLATTENED, _SIGNIFICANT = 0.45, 3.5
# Just above a clipped background, linear noise has 0.14 or more of its values below a third of their median.
# A square root leaves 0.06.
_THINNED = 0.1


def looks_curved(pixels: np.ndarray, is_bad: np.ndarray, peak: np.ndarray) -> bool:
    """Judge from frames with their background, whose target is brightest at a (row, column) ``peak``."""
    shape = np.array(pixels.shape[1:])
    if shape.min() < 32:
        return False
    # The background is taken from the corner that is furthest from the target.
    corners = (
        np.clip(peak - _SIDE // 2, 0, np.maximum(shape - _SIDE, 0)),
        np.where(peak > shape / 2, 0, shape - 20),
    )
    parts = []
    for corner, side in zip(corners, (_SIDE, 20), strict=True):
        box = tuple(slice(int(first), int(first) + side) for first in corner)
        parts.append(pixels[:, *box].astype(np.float32))
        if not np.isfinite(parts[-1]).all() or is_bad[box].mean() > 0.1:
            return False
        rows, columns = np.nonzero(is_bad[box])
        parts[-1][:, rows, columns] = parts[-1][:, rows, np.abs(columns - 1)]
    target, background = parts
    scale = np.ptp(target) or 1
    target, background = (target - background.min()) / scale, (background - background.min()) / scale
    fine, coarse = (np.mean(_finest(background, order) ** 2) for order in (4, 1))
    if fine < 0.6 * coarse:  # compression or interpolation has changed the noise
        return False
    count = quantum(target[0])
    if _thins_at_the_floor(background, count):
        return True
    target -= background.mean()
    # A quarter of the frames is enough to clear most cubes.
    return _flattening(target[::4], count, 1) > 0 and _flattening(target, count, _FLATTENED) > _SIGNIFICANT


def _thins_at_the_floor(background: np.ndarray, count: float) -> bool:
    """A curve is steepest at black, so it pulls the noise away from the value at which that is clipped."""
    above = background[background > 0]
    if len(above) < 1000 or not 0.2 < len(above) / background.size < 0.8:
        return False
    middle = np.median(above)
    return bool(middle > 9 * count and np.mean(above <= middle / 3 + count / 2) < _THINNED)


def _flattening(target: np.ndarray, count: float, most: float) -> float:
    """By how many σ the variance falls short of growing in step with the light, as photon noise does.

    It is 0 unless the growth at the top is less than ``most`` of that further down.
    """
    if np.count_nonzero(target == target.max()) > 3:  # saturation stops the growth too
        return 0
    light = target[:, 1:-1, 1:-1]
    light = light[:, 2:] + 2 * light[:, 1:-1] + light[:, :-2]
    light = (light[..., 2:] + 2 * light[..., 1:-1] + light[..., :-2]) / 16
    top = np.sort(light, axis=None)[-1 - light.size // 500]
    bands = [np.flatnonzero((light > low * top) & (light < high * top)) for low, high in _BANDS]
    counts = np.array([len(band) for band in bands])
    if counts.min() < max(len(target), 10):
        return 0
    noise, detail = _finest(target, 4) ** 2, _finest(target[:, 1:-2, 1:-2], 1) ** 2
    levels, variances, details = (
        np.array([each.take(band).mean() for band in bands]) for each in (light, noise, detail)
    )
    # The dim pixels must be clear of clipping and rounding, and a planet's limb must not pass for noise.
    if levels[0] < 3 * np.sqrt(variances[0]) or variances[0] < count**2 / 6 or details[2] < details[1]:
        return 0
    dim, middling, bright = variances
    # About four neighbouring pixels share their noise.
    errors = np.array([noise.take(band).std() for band in bands]) * np.sqrt(4 / counts)
    if dim > 1.5 * middling:
        return float((dim - middling) / np.hypot(*errors[:2]))
    lever = (levels[2] - levels[1]) / (levels[1] - levels[0])
    rise = lever * max(middling - dim, 0)
    if bright > min(middling + most * rise, (0.5 + most / 2) * (middling + rise)):
        return 0
    return float((middling + rise - bright) / np.linalg.norm(errors * [lever, 1 + lever, 1]))


def _finest(frames: np.ndarray, order: int) -> np.ndarray:
    """What frames hold near the corner of the Fourier plane, scaled so that white noise keeps its variance."""
    return np.diff(np.diff(frames, order, axis=1), order, axis=2) / math.comb(2 * order, order)
