"""The one pass over all the frames."""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from napari_bispectrum.frames import Fate, FrameCounts, FrameLog
from napari_bispectrum.frames.burst import BATCH, Burst, Frame
from napari_bispectrum.mosaic.alignment import Aligned, align, drizzled
from napari_bispectrum.mosaic.codes import MosaicCode
from napari_bispectrum.mosaic.flow import FlowMeter
from napari_bispectrum.mosaic.stacks import Stacks
from napari_bispectrum.mosaic.sums import TileSums
from napari_bispectrum.mosaic.survey import Plan
from napari_bispectrum.notes import Note

# The halves take turns of up to this many frames: long enough that a video's frames share no noise across them.
_LONGEST_TURN = 3 * BATCH
# Without a bispectrum the tiles only measure the seeing and the noise, for which so many frames and pixels are enough.
_ENOUGH_FRAMES, _ENOUGH_PIXELS = 12, 12e6
# A shift of this share of the frame is a drift to speak of.
_FAR = 0.25
# The template gives way to the stack each time that has this many times as many frames.
_RENEWAL = 3


class _Judged(NamedTuple):
    #: Its row in the log.
    row: tuple[int, float, float, Fate]
    #: If it is to be used: the frame, and its weights.
    used: tuple[Aligned, np.ndarray] | None = None


class Reading:
    """The sums over a burst, and what became of each frame."""

    def __init__(self, burst: Burst, plan: Plan, drizzle: int) -> None:
        self._burst, self._plan, self._drizzle, self._meter = burst, plan, drizzle, plan.meter
        self.stacks = Stacks(plan.templates, plan.meter.cell)
        self.sums = TileSums(plan.tiling, plan.binning, plan.triplets, plan.templates[0], plan.is_lit)
        self._rows: list[tuple[int, float, float, Fate]] = []

    def run(self, keep: float) -> Generator[int, None, None]:
        """Read every frame, and yield how many have been read after each batch."""
        expected = len(self._burst.numbers) * self._burst.usable * keep
        turn = int(np.clip(expected // 4, 1, _LONGEST_TURN))
        turn = turn // BATCH * BATCH or turn
        enough = max(_ENOUGH_FRAMES, _ENOUGH_PIXELS / math.prod(self.sums.tiling.shape))
        stride = 1 if self._plan.triplets else int(np.clip(expected // enough, 1, turn))
        renewal = _RENEWAL * len(self._plan.weigher.contrasts)
        with closing(self._burst.batches(self._judged)) as batches:
            for batch in batches:
                self._rows += [each.row for each in batch]
                self._add([each.used for each in batch if each.used], turn, stride)
                if sum(self.stacks.counts) >= renewal:
                    self._meter = FlowMeter(self.stacks.image(1), self._meter.window, self._meter.binning)
                    renewal *= _RENEWAL
                yield len(self._rows)

    def _add(self, used: list[tuple[Aligned, np.ndarray]], turn: int, stride: int) -> None:
        for half, group in groupby(enumerate(used, sum(self.stacks.counts)), key=partial(_half, turn)):
            numbered = dict(group)
            self.stacks.add(
                [one for one, _ in numbered.values()], [own for _, own in numbered.values()], half
            )
            if measured := [aligned for place, (aligned, _) in numbered.items() if place % stride == 0]:
                self.sums.add(measured, half)

    def _judged(self, frame: Frame) -> _Judged:
        light = frame.light * float(frame.pixels[::8, ::4].mean(dtype=float)) * frame.pixels.size
        if frame.fate is not Fate.USED:
            return _Judged((frame.number, light, np.nan, frame.fate))
        aligned = align(self._meter, self._plan.templates, drizzled(frame, self._drizzle))
        contrast = self._plan.weigher.contrast(aligned.pixels)
        if (sharpness := float(contrast.mean())) < self._plan.least_sharpness:
            return _Judged((frame.number, light, sharpness, Fate.BLURRED))
        return _Judged(
            (frame.number, light, sharpness, Fate.USED), (aligned, self._plan.weigher.weights(contrast))
        )

    @property
    def log(self) -> FrameLog:
        """Sharpness is a frame's contrast in fine detail over the template's. Frames of another scene are blank."""
        return FrameLog(*map(np.array, zip(*self._rows, strict=True)))

    def notes(self) -> list[Note]:
        log, name = self.log, self._burst.cube.name
        counts = FrameCounts.of(log)
        notes = replace(counts, blank=0, saturated=counts.saturated_dropped).notes(name, log)
        left_out = f"{counts.blank} of {counts.read} were left out ({log.named(Fate.BLANK)}, counted from 0)"
        farthest = np.max(np.abs(list(self.stacks.shifts)) / self._plan.tiling.shape)
        if farthest > _FAR:
            lost = f"Frames that have lost the scene cannot be used: {left_out}." if counts.blank else ""
            message = (
                f"the field drifts by {farthest:.0%} of the frame from its mean place, so the edges of the "
                f"image rest on few frames. {lost}"
            )
            remedy = "Track the target, or cut the burst into shorter ones with --window (mosaic_series)."
            notes.append(MosaicCode.DRIFTED.note(message.strip(), remedy).about(name))
        elif counts.blank:
            message = (
                f"some frames do not show the same scene as most, as after a cut or in cloud. {left_out}."
            )
            remedy = "To reduce those instead, choose them with --frames (frames=)."
            notes.append(MosaicCode.OTHER_SCENE.note(message, remedy).about(name))
        return notes


def _half(turn: int, numbered: tuple[int, object]) -> int:
    return numbered[0] // turn % 2
