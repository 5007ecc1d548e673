"""Finding the target in the first frames, and following it through the rest."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import convolve1d

from napari_bispectrum.compute.fourier import irfft2, rfft2
from napari_bispectrum.frames.cells import (
    Cells,
    blurred,
    cell_noise,
    colour_factor,
    moved,
    own_noises,
    trimmed,
)
from napari_bispectrum.frames.light_map import LightMap

# These were set by benchmarks/frame_faults.py and tests/frames/test_field.py.
# The target is looked for when it falls below the first fraction of its late brightness, and looked for
# everywhere below the second of its usual one. Below the third it is faint, and may be missing.
_STRAYED, _LOST, _FAINT = 0.65, 0.4, 0.2
# A faint frame holds light if it shows at this many σ, by itself or with so many faint frames on each side.
_SEEN, _POOLED = 4, 8
# Frames that the late brightness takes to rise, so that flicker does not set off search after search.
_RECOVERY = 16
# How far the target may go between frames without being lost, in cells.
_STEP = 4
# The most pixels that a cosmic ray is taken to fill.
_WIDEST_RAY = 7


class Tracker:
    """Follows a target by the light in an aperture of its own shape.

    Shifts are (rows, columns) in cells from where ``scene`` has the target. They change only when the target
    has left its aperture, so a steady target is never moved. ``noise`` is that of a frame's cells, which
    includes their `colour_factor` ``colour``, and
    ``stacked`` holds the frames behind ``scene``.
    """

    def __init__(
        self, scene: LightMap, noise: float, colour: float, stacked: np.ndarray | None = None
    ) -> None:
        self._aperture = np.minimum(scene.relief / scene.height, 0.3) * scene.above(0.1)
        spans = [self._aperture.any(axis=axis).mean() for axis in (0, 1)]
        self._dark = scene.dark(np.ones(scene.light.shape, bool)) if max(spans) > 0.4 else None
        self._roams = min(spans) < 0.75  # a halo that fills the frame has nowhere to go
        self.shift = np.zeros(2, int)
        self._probes: dict[tuple[int, ...], np.ndarray] = {}
        probe = self._probe(self.shift)
        self._spectrum = rfft2(probe).conj()
        self._noise = noise * float(np.linalg.norm(probe))
        if stacked is not None and scene.height < 5 * noise:
            # With so little contrast, row noise or the swirls of an overflowing halo can outdo that.
            middle, high = np.quantile(np.tensordot(stacked, probe), [0.5, 0.84])
            self._noise = max(self._noise, high - middle)
        self._noise_gain = colour * self._noise / noise
        self._before = np.zeros_like(probe)
        self._ceiling = 2 * np.ptp(scene.light) + 5 * noise
        self._anchor = scene.peak
        self.usual = self._lately = float(np.vdot(probe, scene.light))

    def follow(self, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shift and the brightness of the target in each of the next frames."""
        shifts, brightness = np.empty((len(means), 2), int), np.empty(len(means))
        probe, scores = self._probe(self.shift), cache(lambda: self._scores(means))
        for frame, highest in enumerate(means.max(axis=(1, 2)).tolist()):
            cells, usual = means[frame], max(self.usual, self._lately)
            ceiling = self._ceiling * (usual / self.usual if self.usual > 0 else 1)  # cloud may have cleared
            if suspect := highest > ceiling:
                # A cosmic ray must not outshine the target, which may have brightened but covers more cells.
                most = max(ceiling, _spread_height(cells, 8))
                cells = np.where(cells > 8 * most, 0, np.minimum(cells, most))
            light = _light(probe, cells, ceiling if suspect else None)
            expected = 0 if suspect else self._lately  # better a late move than one onto a ray
            if light < max(_STRAYED * expected, _LOST * usual) - 2 * self._noise:
                before = means[frame - 1] if frame else self._before
                if self._roams and self._search(
                    self._scores(cells) if suspect else scores()[frame], usual, cells, before
                ):
                    probe = self._probe(self.shift)
                    light = _light(probe, cells, ceiling if suspect else None)
                self._lately = light
            elif light > self._lately:
                self._lately += (light - self._lately) / _RECOVERY
                if frame:  # what lasts for two frames is no cosmic ray
                    self._lately = max(
                        self._lately, _STRAYED * min(light, brightness[frame - 1]) - 2 * self._noise
                    )
            shifts[frame], brightness[frame] = self.shift, light
        self._before = means[-1].copy() if len(means) else self._before
        return shifts, brightness

    def blank(self, means: np.ndarray, brightness: np.ndarray) -> np.ndarray:
        """Which frames have none of the target's light: far too little for noise to explain, and none that shows."""
        faint = brightness < min(_FAINT * self.usual, self.usual - 5 * self._noise)
        if not faint.any():
            return faint
        noises, significance = self._noise_gain * own_noises(means[faint]), np.zeros(len(means))
        significance[faint] = brightness[faint] / np.maximum(noises, 1e-6 * abs(self.usual))
        unseen = faint & (significance < _SEEN)
        is_empty = np.ptp(means, axis=(1, 2)) == 0
        total, count = (
            convolve1d(values * (unseen & ~is_empty), np.ones(2 * _POOLED + 1), mode="constant")
            for values in (np.maximum(significance, -_SEEN), 1.0)
        )
        return unseen & (is_empty | (total <= _SEEN * np.sqrt(count)))

    def _probe(self, shift: np.ndarray) -> np.ndarray:
        """The aperture at a shift. A target that jitters comes back to the same few places."""
        place = tuple(shift.tolist())
        if place not in self._probes:
            if len(self._probes) * self._aperture.size > 2**17:
                self._probes.clear()
            self._probes[place] = self._new_probe(shift).astype(np.float32)
        return self._probes[place]

    def _new_probe(self, shift: np.ndarray) -> np.ndarray:
        """The aperture less the dark cells if it is wide.

        A small one loses its sums along rows and columns instead, which blinds it to slopes and stripes too.
        """
        probe = moved(self._aperture, shift[None])[0]
        if self._dark is not None:
            dark = moved(self._dark, shift[None])[0]
            dark = dark if dark.any() else probe == probe.min()
            return probe - dark * (probe.sum() / dark.sum())
        probe = probe - probe.mean(axis=0)
        return probe - probe.mean(axis=1, keepdims=True)

    def _scores(self, maps: np.ndarray) -> np.ndarray:
        """The light that the aperture would hold at each shift."""
        return irfft2(rfft2(maps) * self._spectrum, maps.shape[-2:])

    def _search(self, scores: np.ndarray, usual: float, cells: np.ndarray, before: np.ndarray) -> bool:
        """Move to a place that fits clearly better, by preference a near one, and say if there is one."""
        here, highest = scores[*self.shift % scores.shape], scores.max()
        least = max(5 * self._noise, 1.25 * here, here + 3 * self._noise)
        if highest < least:
            return False
        steps = np.arange(-_STEP, _STEP + 1)
        near = scores.take(self.shift[0] + steps, 0, mode="wrap").take(self.shift[1] + steps, 1, mode="wrap")
        if near.max() > max(min(_LOST * usual, _STRAYED * highest), highest - _STRAYED * usual):
            best = self.shift + steps[list(divmod(near.argmax(), len(steps)))]
        else:
            best = np.array(divmod(scores.argmax(), scores.shape[1]))
        score = scores[*best % scores.shape]
        if score < least:
            return False
        if score < _FAINT * self.usual:
            # So little light could be a cosmic ray's, unless it fills several cells or the frame before had it.
            wide, earlier = self._scores(np.array([np.minimum(cells, _spread_height(cells, 4)), before]))
            at = tuple(best % scores.shape)
            if wide[at] < score / 2 and earlier[at] < max(score / 3, earlier.max() / 2):
                return False
        self.shift = (self._anchor + best) % scores.shape - self._anchor
        return True


def _spread_height(cells: np.ndarray, count: int) -> float:
    """What a map's cells stay below if its light covers so many of them, as a cosmic ray does not."""
    return 3 * float(np.partition(cells, -count, axis=None)[-count])


def _light(probe: np.ndarray, cells: np.ndarray, ceiling: float | None) -> float:
    if ceiling is not None:  # a ray beside the aperture must not cancel the target
        cells = np.where(probe < 0, np.minimum(cells, ceiling / 8), cells)
    return float(np.vdot(probe, cells))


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
    colour = colour_factor(means)
    start, scene, noise = _first_sight(cells, colour)
    if not scene.found:
        return None
    tracker = Tracker(scene, noise, colour)
    later = tracker.follow(means[start:])
    tracker.shift = np.zeros(2, int)
    earlier = tracker.follow(means[start::-1])
    shifts, brightness = (np.concatenate([a[:0:-1], b]) for a, b in zip(earlier, later, strict=True))
    lit = ~tracker.blank(means, brightness)
    if not lit.any():
        return None
    aligned = moved(means[lit], -shifts[lit])
    scene = _stack(aligned, noise)
    if not scene.found:
        return None
    return Sighting(scene, Tracker(scene, noise, colour, aligned), shifts, lit, noise)


def _first_sight(cells: Cells, colour: float) -> tuple[int, LightMap, float]:
    """A frame that has the target, a rough picture of the target there, and the noise of a frame's cells."""
    means = cells.means
    # What is in four frames running is no cosmic ray, and has had little time to drift.
    lasting = sliding_window_view(means, min(4, len(means)), axis=0).min(axis=-1)
    smooth = blurred(lasting, 1)
    start = int(np.argmax(smooth.max(axis=(1, 2)) - smooth.mean(axis=(1, 2))))
    noise = colour * cell_noise(means[max(start - 3, 0) : start + 5])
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
