"""Laying frames on one template: as a whole, and then part by part."""

from typing import NamedTuple

import numpy as np

from napari_bispectrum.compute.threads import in_threads
from napari_bispectrum.mosaic.flow import FlowMeter
from napari_bispectrum.mosaic.registration import Outline, overlap
from napari_bispectrum.mosaic.resampling import warp

# A frame shows the scene if it is at least this share as like the template as the usual frame is.
_LEAST_LIKENESS = 0.6
# A frame with less than this share of the usual light is blank.
_LEAST_LIGHT = 0.1


class Placed(NamedTuple):
    """A frame at the template's brightness, with the template's scene ``shift`` pixels further on in it."""

    frame: np.ndarray
    shift: np.ndarray
    #: Its brightness as it came, over the template's.
    light: float
    is_scene: bool


class Aligned(NamedTuple):
    """A frame warped onto the template. Pixels that it does not cover are NaN."""

    placed: Placed
    pixels: np.ndarray
    flow: np.ndarray
    #: Each cell's contrast over the template's.
    contrast: np.ndarray

    @property
    def sharpness(self) -> float:
        return float(self.contrast.mean())


class Template:
    """The mean of those frames of a sample that show its commonest scene, at their mean position.

    Attributes
    ----------
    members
        Which frames of the sample those are.
    has_detail
        False if the frames are no more alike than noise is. They are then taken as they lie, all of them.
    """

    def __init__(self, sample: list[np.ndarray], window: float) -> None:
        outlines = in_threads(Outline, sample)
        # Of a few candidates, the most like all the others: not garbage, nor from the shorter side of a cut.
        candidates = sorted({len(sample) * sixth // 6 for sixth in (1, 3, 5)})
        trials = [in_threads(outlines[at].locate, outlines) for at in candidates]
        found = max(trials, key=lambda trial: sum(likeness for _, likeness in trial))
        shifts, likeness = (np.array(values) for values in zip(*found, strict=True))
        usual = np.percentile(np.sort(likeness)[: max(len(sample) - 1, 1)], 75)
        self.has_detail = usual > outlines[0].chance
        if not self.has_detail:
            shifts[:], usual = 0, -1
        self.members = np.flatnonzero(likeness >= _LEAST_LIKENESS * usual)
        shifts = shifts[self.members] - shifts[self.members].mean(axis=0)
        total, count = np.zeros((2, *sample[0].shape), np.float32)
        for member, shift in zip(self.members, shifts, strict=True):
            add_shifted(total, count, sample[member], shift)
        self.adopt(np.where(count > 0, total / np.maximum(count, 1), total.sum() / count.sum()), window)
        again = in_threads(self._outline.locate, [outlines[member] for member in self.members])
        # Each member is a part of the template, which other frames are not.
        self._least_likeness = _LEAST_LIKENESS * min(
            np.median([each for _, each in again]), abs(usual) ** 0.5
        )

    def adopt(self, image: np.ndarray, window: float) -> None:
        """Become a better image of the same scene, and measure flows over ``window`` pixels."""
        self.image, self._outline, self._meter = image, Outline(image), FlowMeter(image, window)
        # Cloud dims what lies above the black level, which is known only if there is much sky.
        darkest, low, brightest = np.percentile(image[::4, ::4], [1, 30, 99.9])
        self._black = darkest if low - darkest < 0.05 * (brightest - darkest) else 0.0

    def place(self, frame: np.ndarray) -> Placed:
        """Find the scene in a frame, and undo any dimming by cloud."""
        if not self.has_detail:
            return Placed(frame, np.zeros(2), 1.0, True)
        shift, likeness = self._outline.locate(Outline(frame))
        is_scene, light = likeness >= self._least_likeness, 1.0
        usual, own = (
            part[::2].mean() - self._black if part.size else 0 for part in overlap(self.image, frame, shift)
        )
        if usual > 0.02 * self.image[::4].std():
            light = float(own / usual)
        if light < _LEAST_LIGHT or not is_scene:
            return Placed(frame, shift, light, False)
        return Placed(
            frame * np.float32(1 / light) + np.float32(self._black * (1 - 1 / light)), shift, light, True
        )

    def align(self, placed: Placed) -> Aligned:
        """Warp a frame onto the template."""
        flow, contrast = self._meter.measure(placed.frame, placed.shift)
        return Aligned(placed, warp(placed.frame, flow, marked=True), flow, contrast)


def add_shifted(total: np.ndarray, count: np.ndarray, frame: np.ndarray, shift: np.ndarray) -> None:
    """Add a frame whose scene lies ``shift`` further on, to the nearest pixel."""
    here, there = overlap(total, frame, shift)
    here += there
    overlap(count, frame, shift)[0][...] += 1
