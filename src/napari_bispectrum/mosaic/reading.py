"""The one pass over all the frames."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np

from napari_bispectrum.compute.threads import in_threads
from napari_bispectrum.frames import Fate, FrameCounts, FrameLog
from napari_bispectrum.frames.burst import BATCH, Burst, Frame
from napari_bispectrum.mosaic.alignment import Aligned, align
from napari_bispectrum.mosaic.codes import MosaicCode
from napari_bispectrum.mosaic.sums import Stacks, TileSums
from napari_bispectrum.mosaic.survey import Plan
from napari_bispectrum.notes import Note

# The halves take turns of up to this many frames: long enough that a video's frames share no noise across them.
_LONGEST_TURN = 3 * BATCH
# Without a bispectrum the tiles only measure the seeing and the noise, for which this many frames are enough.
_ENOUGH = 32
# A shift of this share of the frame is a drift to speak of.
_FAR = 0.25


class Reading:
    """The sums over a burst, and what became of each frame."""

    def __init__(self, burst: Burst, plan: Plan) -> None:
        self._burst, self._plan = burst, plan
        self.stacks = Stacks(burst.scene.image)
        self.sums = TileSums(plan.tiling, plan.triplets, burst.scene.image)
        self._rows: list[tuple[int, float, float, Fate]] = []
        self._farthest = 0.0

    def run(self, keep: float) -> Generator[int, None, None]:
        """Read every frame, and yield how many have been read after each batch."""
        expected = len(self._burst.numbers) * self._burst.usable * keep
        turn = int(np.clip(expected // 4, 1, _LONGEST_TURN))
        turn = turn // BATCH * BATCH or turn
        stride = 1 if self._plan.triplets else int(np.clip(expected // _ENOUGH, 1, BATCH))
        with closing(self._burst.batches()) as batches:
            for batch in batches:
                self._add(batch, turn, stride)
                yield len(self._rows)

    def _add(self, batch: list[Frame], turn: int, stride: int) -> None:
        used = [
            aligned
            for frame, aligned in zip(batch, in_threads(self._aligned, batch), strict=True)
            if self._judge(frame, aligned) is Fate.USED and aligned
        ]
        places = enumerate(used, sum(self.stacks.counts))
        for half, group in groupby(places, key=partial(_half, turn)):
            numbered = dict(group)
            self.stacks.add(list(numbered.values()), half)
            if measured := [aligned for place, aligned in numbered.items() if place % stride == 0]:
                self.sums.add(measured, half)

    def _aligned(self, frame: Frame) -> Aligned | None:
        return align(self._plan.meter, frame) if frame.fate is Fate.USED else None

    def _judge(self, frame: Frame, aligned: Aligned | None) -> Fate:
        light = frame.light * float(frame.pixels[::4, ::4].mean(dtype=float)) * frame.pixels.size
        sharpness, fate = np.nan, frame.fate
        if aligned is not None:
            sharpness = aligned.sharpness
            fate = Fate.USED if sharpness >= self._plan.least_sharpness else Fate.BLURRED
            self._farthest = max(self._farthest, *abs(frame.shift) / self._burst.shape)
        self._rows.append((frame.number, light, sharpness, fate))
        return fate

    @property
    def log(self) -> FrameLog:
        """Sharpness is a frame's contrast in fine detail over the template's. Frames of another scene are blank."""
        return FrameLog(*map(np.array, zip(*self._rows, strict=True)))

    def notes(self) -> list[Note]:
        log, name = self.log, self._burst.cube.name
        counts = FrameCounts.of(log)
        notes = replace(counts, blank=0, saturated=counts.saturated_dropped).notes(name, log)
        left_out = f"{counts.blank} of {counts.read} were left out ({log.named(Fate.BLANK)}, counted from 0)"
        if self._farthest > _FAR:
            lost = f"Frames that have lost the scene cannot be used: {left_out}." if counts.blank else ""
            message = (
                f"the field drifts by {self._farthest:.0%} of the frame from its mean place, so the edges of the "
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


def _half(turn: int, numbered: tuple[int, Aligned]) -> int:
    return numbered[0] // turn % 2
