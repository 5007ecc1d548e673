"""The scene that most frames of a wide field show, and where each frame lies against it."""

from collections.abc import Iterable, Sequence

import numpy as np

from napari_bispectrum.compute.threads import in_threads
from napari_bispectrum.frames.registration import Outline, lay_out, overlap
from napari_bispectrum.frames.sample import LEAST_LIGHT

# A frame shows the scene if it is at least this share as like the template as the usual frame is.
_LEAST_LIKENESS = 0.6


def mean_in_place(frames: Sequence[np.ndarray], shifts: Iterable[np.ndarray]) -> np.ndarray:
    """The mean of frames whose scene lies ``shifts`` further on, to the nearest pixel."""
    total, count = np.zeros((2, *frames[0].shape), np.float32)
    for frame, shift in zip(frames, shifts, strict=True):
        here, there = overlap(total, frame, shift)
        here += there
        overlap(count, frame, shift)[0][...] += 1
    return np.where(count > 0, total / np.maximum(count, 1), total.sum() / count.sum())


class Scene:
    """The mean of those frames of a sample that show its commonest scene, at their mean position.

    Attributes
    ----------
    image
        That mean, or a better one that was adopted.
    members, shifts
        Which frames of the sample those are, and where the scene lies in each.
    has_detail
        False if the frames are no more alike than noise is. They are then taken as they lie, all of them.
    """

    def __init__(self, sample: list[np.ndarray]) -> None:
        outlines = in_threads(Outline, sample)
        shifts, likeness = lay_out(outlines)
        usual = np.percentile(np.sort(likeness)[: max(len(sample) - 1, 1)], 75)
        self.has_detail = usual > outlines[0].chance
        if not self.has_detail:
            shifts[:], usual = 0, -1
        self.members = np.flatnonzero(likeness >= _LEAST_LIKENESS * usual)
        self.shifts = shifts[self.members] - shifts[self.members].mean(axis=0)
        self.adopt(mean_in_place([sample[member] for member in self.members], self.shifts))
        again = in_threads(self._outline.locate, [outlines[member] for member in self.members])
        # Each member is a part of the template, which other frames are not.
        self._least_likeness = _LEAST_LIKENESS * min(
            np.median([each for _, each in again]), abs(usual) ** 0.5
        )

    def adopt(self, image: np.ndarray) -> None:
        """Become a better image of the same scene."""
        self.image, self._outline, self._contrast = image, Outline(image), image[::4].std()
        # Cloud dims what lies above the black level, which is known only if there is much sky.
        darkest, low, brightest = np.percentile(image[::4, ::4], [1, 30, 99.9])
        self._black = darkest if low - darkest < 0.05 * (brightest - darkest) else 0.0

    def find(self, frame: np.ndarray) -> tuple[np.ndarray, float] | None:
        """How far further on the scene lies in a frame, and its brightness there. None if the frame lacks it."""
        if not self.has_detail:
            return np.zeros(2), 1.0
        shift, likeness = self._outline.locate(Outline(frame))
        light = self.light_of(frame, shift)
        return (shift, light) if likeness >= self._least_likeness and light >= LEAST_LIGHT else None

    def light_of(self, frame: np.ndarray, shift: np.ndarray) -> float:
        """The brightness of a frame whose scene lies ``shift`` further on, over the scene's."""
        usual, own = (
            part[::4].mean() - self._black if part.size else 0 for part in overlap(self.image, frame, shift)
        )
        return float(own / usual) if usual > 0.02 * self._contrast else 1.0

    def undimmed(self, frame: np.ndarray, light: float, out: np.ndarray | None = None) -> np.ndarray:
        """A frame of this brightness, at the scene's."""
        undimmed = np.multiply(frame, np.float32(1 / light), out=out)
        if self._black:
            undimmed += np.float32(self._black * (1 - 1 / light))
        return undimmed
