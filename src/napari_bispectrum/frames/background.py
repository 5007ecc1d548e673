"""The background: its level, which may wander, and the detector's row and column patterns."""

import numpy as np
import scipy.fft

from napari_bispectrum.frames.cells import blurred
from napari_bispectrum.frames.kernels import average_lines, over_frames
from napari_bispectrum.frames.light_map import LightMap

# These were set by tests/frames/test_background.py.
# Frames over which the level and its unsteadiness are remembered.
_MEMORY = 64
# Patterns are removed up to about this many lines wide. Anything broader must be too strong to be the halo.
_PATTERN_WIDTH = 10


class Level:
    """The background level, followed from frame to frame only as far as it really changes.

    Subtracting each frame's own measurement would spread the noise of the dark cells over the whole field.
    So a departure from the running mean is weighted by the share of such departures that is not noise.
    """

    def __init__(self, measured: np.ndarray, error: float) -> None:
        low, high = np.quantile(measured, [0.05, 0.95])
        usual = np.clip(measured, low - (high - low) / 2, high + (high - low) / 2)
        self._mean, self._scatter = float(np.mean(usual)), float(np.var(usual))
        self._noise = 2 * error**2  # twice, so that chance alone hardly ever exceeds it

    def follow(self, measured: np.ndarray) -> np.ndarray:
        levels = []
        for value in measured.tolist():
            departure = value - self._mean
            self._scatter += (departure**2 - self._scatter) / _MEMORY
            # A sudden step, as when cloud comes, is believed at once if it is more than 4 σ.
            scatter = max(self._scatter, departure**2 / 8)
            real = 1 - self._noise / scatter if scatter > self._noise else 0
            levels.append(self._mean + real * departure)
            self._mean += departure / _MEMORY
        return np.array(levels)


class Lines:
    """Row and column patterns, measured in the dark margins beside the target.

    A pattern is believed as far as two halves of the margin agree on it.
    Profiles hold the rows, then the columns.
    """

    def __init__(
        self, scene: LightMap, dark: np.ndarray, cell: int, offset: np.ndarray, ceiling: float
    ) -> None:
        self._cell, self._offset, self._frame, self._ceiling = cell, offset, offset.shape, ceiling
        self._margins = [_margin(scene, dark, axis) for axis in (0, 1)]
        # The most that the halo can put into each profile, if the margins are so wide that this is little.
        self._wings = [
            0.01 * scene.height if np.mean(margin > 0) > 0.5 else np.inf for margin in self._margins
        ]
        self._whole = [False, False]
        self._unsteady = np.zeros(sum(offset.shape))

    def learn(self, raw: np.ndarray, shifts: np.ndarray, levels: np.ndarray, lit: np.ndarray) -> np.ndarray:
        """Learn how much of the profiles changes in each frame, and return the one that does not."""
        first, second = (self._measure(raw, shifts, levels, half)[lit].astype(float) for half in (1, 2))
        for axis, (a, b) in enumerate(zip(self._parts(first), self._parts(second), strict=True)):
            if np.isfinite(self._wings[axis]):
                a, b = (part - _fine_part(part) - part.mean(axis=1, keepdims=True) for part in (a, b))
                self._whole[axis] = np.mean(a * b) > self._wings[axis] ** 2
        first, second = self._without_halo(first), self._without_halo(second)
        self._unsteady = self._trust(np.diff(first, axis=0), np.diff(second, axis=0))
        if len(first) < 2:
            return np.zeros(first.shape[1])
        # The halves come from different frames too, so that they share nothing but the fixed pattern.
        fixed = self._trust(first[::2].mean(axis=0)[None], second[1::2].mean(axis=0)[None])
        return fixed * (first + second).mean(axis=0) / 2

    def follow(self, raw: np.ndarray, shifts: np.ndarray, levels: np.ndarray) -> np.ndarray | None:
        """Each frame's own pattern, or None if the detector has none."""
        if not self._unsteady.any():
            return None
        profiles = self._measure(raw, shifts, levels)
        parts = zip(self._parts(profiles), self._parts(self._unsteady[None]), self._whole, strict=True)
        for part, trust, whole in parts:  # most detectors have row noise alone
            part[:] = trust * _pattern_in(part, whole) if trust.any() else 0
        return profiles

    def _measure(self, raw: np.ndarray, shifts: np.ndarray, levels: np.ndarray, half: int = 0) -> np.ndarray:
        """The profiles of frames, from the first (1) or second (2) half of the margins, or from both."""
        weights = []
        for margin, axis in zip(self._margins, (1, 0), strict=True):
            halves = margin.take(np.arange(len(margin)) - shifts[:, axis, None], mode="clip")
            chosen = (halves == half if half else halves > 0).astype(np.float32)
            chosen = chosen.repeat(self._cell, axis=1)[:, : self._frame[axis]]
            weights.append(chosen / np.maximum(chosen.sum(axis=1, keepdims=True), 1))
        profiles = np.zeros((len(raw), sum(self._frame)), np.float32)
        per_frame = raw, profiles, np.hstack(weights, dtype=np.float32), levels
        over_frames(average_lines, per_frame, self._offset, self._ceiling)
        return profiles

    def _parts(self, profiles: np.ndarray) -> list[np.ndarray]:
        return np.split(profiles, self._frame[:1], axis=1)

    def _without_halo(self, profiles: np.ndarray) -> np.ndarray:
        parts = zip(self._parts(profiles), self._whole, strict=True)
        return np.hstack([_pattern_in(part, whole) for part, whole in parts])

    def _trust(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """For each line, the share of its profile that is pattern, from those of the two halves."""
        shares = []
        for a, b in zip(self._parts(first), self._parts(second), strict=True):
            power = np.sum(a**2 + b**2) / 2
            agreement = np.sum(a * b) / power if power else 0
            # Below this the pattern is either not there, or too weak to be measured with any gain.
            least = max(0.08, min(0.7, 5 / np.sqrt(max(a.size, 1))))
            shares.append(2 * agreement / (1 + agreement) if agreement > least else 0)
        return np.repeat(shares, self._frame)


def _margin(scene: LightMap, dark: np.ndarray, axis: int) -> np.ndarray:
    """Mark with 1 and 2 the halves of the lines of cells along ``axis`` that are dark from end to end."""
    light = (scene.relief * scene.above(0.005)).max(axis=axis)
    margin = np.flatnonzero(light <= np.quantile(light, 1 / 8))
    first = margin[: (len(margin) + 1) // 2]
    # The second half is kept apart from the first, so that they share no speckle.
    apart = np.flatnonzero(np.abs(np.arange(len(light))[:, None] - first).min(axis=1) > 2)
    second = apart[light[apart] <= max(light[margin].max(), light[apart].min(initial=np.inf))]
    margin = np.concatenate([first, second])
    glow = blurred(scene.light, 1).take(margin, 1 - axis).mean() - scene.light[dark].mean()
    halves = np.zeros(len(light), int)
    if glow < scene.height / 2 or not light[margin].any():
        halves[first], halves[second] = 1, 2
    return halves


def _pattern_in(profiles: np.ndarray, whole: bool) -> np.ndarray:
    """All that varies along profiles, or only what is too fine to be the halo."""
    return profiles - profiles.mean(axis=1, keepdims=True) if whole else _fine_part(profiles)


def _fine_part(profiles: np.ndarray) -> np.ndarray:
    """Profiles without their broad part. Filtering twice leaves nothing of a halo's curvature."""
    # Take out the slope first, which would fold into a kink at each end.
    first, last = profiles[:, :4].mean(axis=1, keepdims=True), profiles[:, -4:].mean(axis=1, keepdims=True)
    side = profiles.shape[1]
    profiles = profiles - first - (last - first) * np.linspace(0, 1, side, dtype=profiles.dtype)
    broad = np.exp(-0.5 * (np.pi * np.arange(side) / side * min(_PATTERN_WIDTH, side / 24)) ** 2)
    return scipy.fft.idct(scipy.fft.dct(profiles) * ((1 - broad) ** 2).astype(profiles.dtype))
