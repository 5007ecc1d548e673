"""Whether a dark is on the scale of the frames. Some programs save theirs from 0 to 1, or with other bits."""

import numpy as np

from napari_bispectrum.errors import DataError
from napari_bispectrum.frames.codes import FrameCode
from napari_bispectrum.notes import Note

# What counts are divided by to lie from 0 to 1, and multiplied by to fill more bits.
_FULL_SCALES, _SHIFTS = 2.0 ** np.arange(8, 17, 2) - 1, 2.0 ** np.arange(2, 9, 2)
# Scales are a factor of 4 apart, so a pattern that is off by more than this is on another one. A dark that is
# merely warmer or noisier than the frames stays within it (test_calibration.py).
_OFF = 2.5
_SIGNIFICANT = 8


def dark_scale(
    dark: np.ndarray, steady: np.ndarray, frame: np.ndarray, name: str
) -> tuple[float, list[Note]]:
    """What to multiply a dark by, judged from the frames' mean and from one frame, and what to say of it."""
    rows = np.s_[:: 1 + dark.size // 2**18]
    good = np.isfinite(dark[rows] + steady[rows] + frame[rows])
    if np.count_nonzero(good) < 64:
        return 1.0, []
    images = [np.where(good, image[rows], np.nan).astype(float) for image in (dark, steady, frame)]
    pattern, seen, single = (np.nan_to_num(np.diff(image)) for image in images)
    dark_level, level = (np.quantile(image[good], 0.25) for image in images[:2])
    by_level = level / dark_level if min(level, dark_level) > 0 else np.nan
    # How much of the dark's pattern the frames have. Noise in the dark makes this too low, and never too high.
    power = np.sum(pattern**2)
    by_pattern = np.sum(pattern * seen) / power if power else 0.0
    strength, roughness = np.abs(pattern).sum(), np.abs(single).sum()
    is_seen = by_pattern * np.sqrt(power) > _SIGNIFICANT * np.std(seen - by_pattern * pattern)

    dark_is_fraction, frames_are_fraction = (np.nanmax(image) <= 1.5 for image in images[:2])
    if dark_is_fraction == frames_are_fraction:
        scales = np.concatenate([_SHIFTS, 1 / _SHIFTS])
    else:
        scales = _FULL_SCALES if dark_is_fraction else 1 / _FULL_SCALES
    too_weak = by_pattern > _OFF if is_seen else dark_is_fraction and dark_level > 0 and by_level > 64
    too_strong = strength > _OFF * roughness or (is_seen and by_pattern < 1 / _OFF and by_level < 1 / _OFF)
    if not (too_weak or too_strong) or (is_seen and 1 / _OFF <= by_pattern <= _OFF):
        return 1.0, []

    # The sky adds to the level and so can only raise that guess; the pattern's is the least that it can be.
    for guess, tolerance in (by_pattern if is_seen else np.nan, 1.3), (by_level, 1.5):
        for scale in scales[(scales > guess / tolerance) & (scales < guess * tolerance)]:
            is_possible = scale * strength < 1.5 * roughness and not scale > 1.5 * by_level
            if is_possible and (scale > 1) == too_weak and not (is_seen and scale < by_pattern / 1.3):
                how = f"multiplied by {scale:g}" if scale > 1 else f"divided by {1 / scale:g}"
                message = f"the dark is on another scale than the frames, and was {how}."
                return float(scale), [FrameCode.DARK_RESCALED.note(message).about(name)]
    remedy = "Give a dark with the exposure, gain and scale of the frames, or none if they are calibrated."
    if strength > _OFF * roughness:
        raise DataError(
            f"{name}: the dark has a far stronger pattern than the frames, and would spoil them. {remedy}"
        )
    if too_strong:
        return 1.0, []
    message = "the dark is far weaker than the pattern in the frames, and removes little of it."
    return 1.0, [FrameCode.DARK_MISMATCH.note(message, remedy).about(name)]
