"""Marks on the sensor, such as dust, fringes and the blocks of a codec, told from a scene by its motion.

Each frame is taken as the scene, moved, plus the marks, which stay. What the two halves of a sample disagree on is the
error, and only what stands far above that is taken for a mark. Without motion, nothing does.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
import scipy.fft

from napari_bispectrum.compute.smoothing import binned, blur
from napari_bispectrum.compute.threads import in_threads, thread_count
from napari_bispectrum.frames.registration import LEAST_LIKENESS, Outline, lay_out

# Each half needs three frames. Frames are placed to whole pixels, so less motion than one is mostly rounding.
_FEWEST, _LEAST_MOTION = 6, 1.0
# Each round takes the marks further out of the scene, and so shows more of them. The last adds about a hundredth.
_ROUNDS = 6
# Chance reaches 5σ about once in a million cells; and this ratio of powers, smoothed as they are here, as seldom.
_SIGMAS, _POWER_RATIO = 5, 8
# Marks under this share of the scene's strongest detail are left for the motion to smear. The changing halo of a limb
# reached 0.02 in simulated bursts without marks.
_FAINT = 0.03


class Marks:
    """What the sensor adds to the mean frame, whose own ``level`` is given."""

    def __init__(self, pattern: np.ndarray, level: np.ndarray) -> None:
        darkest, brightest = np.percentile(level[::4, ::4], [1, 99])
        # Dust and fringes scale the light, and in the dark a pattern can only be added.
        foot = np.float32(min(darkest, 0) - 0.1 * (brightest - min(darkest, 0)) - 1e-30)
        self._gain = np.clip(1 - pattern / np.maximum(level - foot, -foot / 2), 0.2, 5)
        self._offset = foot * (1 - self._gain)
        #: The most that they change a pixel, as a share of the brightest light.
        self.depth = float(abs(pattern).max() / (brightest - min(darkest, 0) + 1e-30))

    @classmethod
    def among(cls, frames: Sequence[np.ndarray], shifts: np.ndarray) -> Self | None:
        """The marks in frames, in order of time, whose scene lies ``shifts`` further on. None if they show none."""
        if len(frames) < _FEWEST or shifts.std(axis=0).max() < _LEAST_MOTION:
            return None
        fit, pattern = _Fit(frames, shifts), np.zeros_like(frames[0])
        waves = pattern
        for _ in range(_ROUNDS):
            parts = fit.scene_in_frames(pattern)
            first, second = fit.unexplained(pattern, parts)
            seen, model = pattern + (first + second) / 2, parts[len(parts) // 2]
            # Two halves may agree by chance. But the air may change a frame by as much as the scene's own detail.
            detail = model - blur(model, 5)
            errors = np.array([(first - second) / 2, detail / np.float32(len(frames) ** 0.5)])
            spots = _spots(seen - waves, errors)
            waves = _waves(seen - spots, errors)
            pattern = spots + waves
            if abs(pattern).max() <= _FAINT * abs(detail).max():
                return None
        return cls(pattern, fit.level)

    def removed(self, frame: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        clean = np.multiply(frame, self._gain, out=out)
        clean += self._offset
        return clean


class _Fit:
    """The sums that a scene and a fixed pattern are fitted to."""

    def __init__(self, frames: Sequence[np.ndarray], shifts: np.ndarray) -> None:
        self._halves = np.array_split(np.arange(len(frames)), 2)
        self._means = [sum(frames[at] for at in half) / np.float32(len(half)) for half in self._halves]
        self.level = (self._means[0] + self._means[1]) / 2
        # The scene's grid holds every frame whole.
        self._corners = (np.rint(shifts).max(axis=0) - np.rint(shifts)).astype(int)
        self._count = self._gathered([np.ones_like(frames[0])] * len(frames)).clip(1)
        self._total = self._gathered(frames)

    def _parts(self, scene: np.ndarray) -> list[np.ndarray]:
        return [
            scene[top:, left:][: self.level.shape[0], : self.level.shape[1]] for top, left in self._corners
        ]

    def _gathered(self, frames: Sequence[np.ndarray]) -> np.ndarray:
        total = np.zeros(self._corners.max(axis=0) + self.level.shape, np.float32)
        for part, frame in zip(self._parts(total), frames, strict=True):
            part += frame
        return total

    def scene_in_frames(self, pattern: np.ndarray) -> list[np.ndarray]:
        """The scene that fits best with this pattern, as each frame shows it."""
        total = self._total - self._gathered([pattern] * len(self._corners)) if pattern.any() else self._total
        return self._parts(total / self._count)

    def unexplained(self, pattern: np.ndarray, parts: list[np.ndarray]) -> list[np.ndarray]:
        """For each half, the mean on the sensor of what a pattern and a `scene_in_frames` leave."""

        def of_half(half: int) -> np.ndarray:
            model = np.zeros_like(pattern)
            for at in self._halves[half]:
                model += parts[at]
            return self._means[half] - pattern - model / np.float32(len(self._halves[half]))

        return in_threads(of_half, range(2))


def _spots(seen: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """What is compact, and far above both the error there and the usual unevenness."""
    smooth = blur(seen, 1.5)
    usual = 1.48 * np.median(abs(smooth[::4, ::4]))
    variance = np.maximum(blur(np.sum(blur(errors, 1.5) ** 2, axis=0), 8), usual**2)
    is_spot = smooth**2 > _SIGMAS**2 * variance
    # A spot's soft rim belongs to it.
    return seen * np.minimum(8 * blur(is_spot, 2.5), 1) if is_spot.any() else np.zeros_like(seen)


def _waves(seen: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """What stands out among the frequencies."""
    scale = np.float32(errors[:, ::4].std() * seen.size**0.5 + 1e-30)
    transforms = scipy.fft.rfft2(np.array([seen, *errors]) / scale, workers=thread_count())
    own, powers = transforms[0], transforms.real**2 + transforms.imag**2
    power, noise = blur(powers[0], 1), blur(powers[1], 2.5) + blur(powers[2], 1)
    kept = np.where(power > _POWER_RATIO * noise, 1 - noise / (power + np.float32(1e-30)), 0)
    return scale * scipy.fft.irfft2(own * kept, seen.shape, workers=thread_count())


def shifts_behind_marks(frames: Sequence[np.ndarray], shifts: np.ndarray) -> np.ndarray:
    """The scene's ``shifts``, or better ones if those have followed marks that are stronger than the scene.

    What changes between frames holds no marks, so it is aligned by itself. Its shifts win if they halve the
    change even at the quietest places, which those of a car on a road do not.
    """
    if len(frames) < _FEWEST:
        return shifts
    binning = Outline.binning_of(frames[0].shape)
    details = np.array(in_threads(lambda frame: Outline.band(binned(frame, binning)), frames))
    moving, likeness = lay_out(in_threads(Outline, details - details.mean(axis=0)), candidates=1)
    if np.median(likeness) < LEAST_LIKENESS:
        return shifts
    left = [_left_by(details, each) for each in (shifts / binning, moving)]
    return binning * (moving - moving.mean(axis=0)) if left[1] < left[0] / 4 else shifts


def _left_by(details: np.ndarray, shifts: np.ndarray) -> float:
    """The lower quartile of the squares of what a fixed pattern and a scene with about these shifts leave."""
    fit, pattern = _Fit(list(details), shifts), np.zeros_like(details[0])
    for _ in range(_ROUNDS):
        pattern = pattern + sum(fit.unexplained(pattern, fit.scene_in_frames(pattern))) / 2
    as_laid, refined = [], []
    for detail, model in zip(details, fit.scene_in_frames(pattern), strict=True):
        slopes, left = np.reshape(np.gradient(model), (2, -1)), (detail - pattern - model).ravel()
        as_laid.append(left[::3])
        # Whole pixels do not place the scene exactly. But whatever else moves can mislead this step.
        refined.append((left - np.linalg.lstsq(slopes @ slopes.T, slopes @ left)[0] @ slopes)[::3])
    return float(np.quantile(np.square([as_laid, refined]), 0.25, axis=(1, 2)).min())
