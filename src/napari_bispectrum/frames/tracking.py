"""Finding the target in the first frames, and following it through the rest."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from napari_bispectrum.frames.cells import Cells, blurred, cell_noise, moved, trimmed
from napari_bispectrum.frames.light_map import LightMap

# The target is looked for when it falls below the first fraction of its late brightness, and looked for
# everywhere below the second of its usual one. Below the third the frame is blank.
_STRAYED, _LOST, _BLANK = 0.65, 0.4, 0.2
# Frames that the late brightness takes to rise, so that flicker does not set off search after search.
_RECOVERY = 16
# How far the target may go between frames without being lost, in cells.
_STEP = 4
# The most pixels that a cosmic ray is taken to fill.
_WIDEST_RAY = 7


class Tracker:
    """Follows a target by the light in an aperture of its own shape.

    Shifts are (rows, columns) in cells from where ``scene`` has the target. They change only when the target
    has left its aperture, so a steady target is never moved. ``noise`` is that of a frame's cells, and
    ``stacked`` holds the frames behind ``scene``.
    """

    def __init__(self, scene: LightMap, noise: float, stacked: np.ndarray | None = None) -> None:
        self._aperture = np.minimum(scene.relief / scene.height, 0.3) * scene.above(0.1)
        spans = [self._aperture.any(axis=axis).mean() for axis in (0, 1)]
        self._dark = scene.dark(np.ones(scene.light.shape, bool)) if max(spans) > 0.4 else None
        self._roams = min(spans) < 0.75  # a halo that fills the frame has nowhere to go
        self.shift = np.zeros(2, int)
        probe = self._probe()
        self._spectrum = scipy.fft.rfft2(probe).conj()
        self._noise = noise * float(np.linalg.norm(probe))
        if stacked is not None and scene.height < 5 * noise:
            # With so little contrast, row noise or the swirls of an overflowing halo can outdo that.
            middle, high = np.quantile(np.tensordot(stacked, probe), [0.5, 0.84])
            self._noise = max(self._noise, high - middle)
        self._ceiling = 2 * np.ptp(scene.light) + 5 * noise
        self._anchor = scene.peak
        self.usual = self._lately = float(np.vdot(probe, scene.light))

    def follow(self, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shift and the brightness of the target in each of the next frames."""
        suspects = means.max(axis=(1, 2)) > self._ceiling
        shifts, brightness = np.empty((len(means), 2), int), np.empty(len(means))
        probe = self._probe()
        for frame, cells in enumerate(means):
            if suspects[frame]:
                # A cosmic ray must not outshine the target, which may have brightened but covers more cells.
                most = max(self._ceiling, 3 * np.partition(cells, -8, axis=None)[-8])
                cells = np.where(cells > 8 * most, 0, np.minimum(cells, most))
            light = self._light(probe, cells, suspects[frame])
            expected = 0 if suspects[frame] else self._lately  # better a late move than one onto a ray
            if light < max(_STRAYED * expected, _LOST * self.usual) - 2 * self._noise:
                if self._roams and self._search(cells):
                    probe = self._probe()
                    light = self._light(probe, cells, suspects[frame])
                self._lately = light
            elif light > self._lately:
                self._lately += (light - self._lately) / _RECOVERY
            shifts[frame], brightness[frame] = self.shift, light
        return shifts, brightness

    def blank(self, brightness: np.ndarray) -> np.ndarray:
        """Which frames lack the target, beyond what noise could do."""
        return brightness < min(_BLANK * self.usual, self.usual - 5 * self._noise)

    def _light(self, probe: np.ndarray, cells: np.ndarray, suspect: bool) -> float:
        if suspect:  # nor may a ray beside the aperture cancel the target
            cells = np.where(probe < 0, np.minimum(cells, self._ceiling / 8), cells)
        return np.vdot(probe, cells)

    def _probe(self) -> np.ndarray:
        """The aperture where it is now, less the dark cells if it is wide.

        A small one loses its sums along rows and columns instead, which blinds it to slopes and stripes too.
        """
        probe = moved(self._aperture, self.shift[None])[0]
        if self._dark is not None:
            dark = moved(self._dark, self.shift[None])[0]
            dark = dark if dark.any() else probe == probe.min()
            return probe - dark * (probe.sum() / dark.sum())
        probe = probe - probe.mean(axis=0)
        return probe - probe.mean(axis=1, keepdims=True)

    def _search(self, cells: np.ndarray) -> bool:
        """Move to a place that fits clearly better, by preference a near one, and say if there is one."""
        scores = scipy.fft.irfft2(scipy.fft.rfft2(cells) * self._spectrum, cells.shape)
        steps = np.arange(-_STEP, _STEP + 1)
        near = scores.take(self.shift[0] + steps, 0, mode="wrap").take(self.shift[1] + steps, 1, mode="wrap")
        if near.max() > max(_LOST * self.usual, scores.max() - _STRAYED * self.usual):
            best = self.shift + steps[list(divmod(near.argmax(), len(steps)))]
        else:
            best = np.array(divmod(scores.argmax(), scores.shape[1]))
        score, here = scores[*best % scores.shape], near[_STEP, _STEP]
        if score < max(_BLANK * self.usual, 5 * self._noise, 1.25 * here, here + 3 * self._noise):
            return False
        self.shift = (self._anchor + best) % scores.shape - self._anchor
        return True


class Sighting(NamedTuple):
    """Frames stacked on their target: the stack, each frame's shift from it, and which frames are in it."""

    scene: LightMap
    tracker: Tracker
    shifts: np.ndarray
    lit: np.ndarray
    cell_noise: float


def find_target(cells: Cells) -> Sighting | None:
    """Stack the frames on their target, or give None if they have none."""
    means = cells.means
    start, scene, noise = _first_sight(cells)
    if not scene.found:
        return None
    tracker = Tracker(scene, noise)
    later = tracker.follow(means[start:])
    tracker.shift = np.zeros(2, int)
    earlier = tracker.follow(means[start::-1])
    shifts, brightness = (np.concatenate([a[:0:-1], b]) for a, b in zip(earlier, later, strict=True))
    lit = ~tracker.blank(brightness)
    if not lit.any():
        return None
    aligned = moved(means[lit], -shifts[lit])
    scene = _stack(aligned, noise)
    if not scene.found:
        return None
    return Sighting(scene, Tracker(scene, noise, aligned), shifts, lit, noise)


def _first_sight(cells: Cells) -> tuple[int, LightMap, float]:
    """A frame that has the target, a rough picture of the target there, and the noise of a frame's cells."""
    means = cells.means
    # What is in four frames running is no cosmic ray, and has had little time to drift.
    lasting = sliding_window_view(means, min(4, len(means)), axis=0).min(axis=-1)
    smooth = blurred(lasting, 1)
    start = int(np.argmax(smooth.max(axis=(1, 2)) - smooth.mean(axis=(1, 2))))
    noise = cell_noise(means[max(start - 3, 0) : start + 5])
    scene = LightMap(lasting[start], 0.7 * noise)

    # A small star that jumps about does not last, but it is in most frames and is wider than a ray.
    highest = means.max(axis=(1, 2))
    frame = int(np.argsort(highest)[(len(means) - 1) // 2])
    if not scene.found or highest[frame] > 4 * np.ptp(scene.light):
        single = LightMap(means[frame], noise)
        core = single.body(0.3)
        area = means[frame][core].sum() * cells.size**2 / max(cells.peaks[frame][core].max(), noise)
        if single.found and area > _WIDEST_RAY:
            return frame, single, noise
    return start, scene if scene.found else _stack(means, noise), noise


def _stack(means: np.ndarray, noise: float) -> LightMap:
    return LightMap(trimmed(means).mean(axis=0), noise / np.sqrt(len(means)))
