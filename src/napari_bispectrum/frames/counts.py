"""What became of the frames."""

from dataclasses import dataclass

import numpy as np

from napari_bispectrum.frames.codes import FrameCode
from napari_bispectrum.frames.log import Fate, FrameLog
from napari_bispectrum.notes import Note


@dataclass(frozen=True, kw_only=True)
class FrameCounts:
    """Tallies over the frames of a cube. Those of several cubes add up.

    ``read`` is the sum of ``used``, ``blank``, ``corrupt``, ``saturated_dropped`` and ``blurred``.
    """

    read: int = 0
    used: int = 0
    blank: int = 0
    #: Frames left out because they hold garbage.
    corrupt: int = 0
    #: Frames in which the target reaches the top of the detector's range, used or not.
    saturated: int = 0
    saturated_dropped: int = 0
    #: Frames left out by ``keep``.
    blurred: int = 0
    cosmic_rays: int = 0
    #: Pixels of the detector that were found faulty and are repaired in every frame.
    hot_pixels: int = 0
    #: Used frames in which the target is in the taper or close to it.
    near_edge: int = 0

    @classmethod
    def of(cls, log: FrameLog) -> "FrameCounts":
        """The tallies of the frames' fates."""
        fates = np.bincount(log.fate, minlength=len(Fate)).tolist()
        return cls(
            read=len(log),
            used=fates[Fate.USED],
            blank=fates[Fate.BLANK],
            corrupt=fates[Fate.CORRUPT],
            saturated_dropped=fates[Fate.SATURATED],
            blurred=fates[Fate.BLURRED],
        )

    def __add__(self, other: "FrameCounts") -> "FrameCounts":
        return FrameCounts(**{name: count + getattr(other, name) for name, count in vars(self).items()})

    def notes(self, name: str, log: FrameLog | None = None) -> list[Note]:
        """What an observer should hear of the cube called ``name``. With its log, the frames are named."""

        def which(fate: Fate) -> str:
            return f" ({log.named(fate)}, counted from 0)" if log else ""

        def left_out(count: int, state: str, fate: Fate) -> str:
            verb = "was" if count == 1 else "were"
            return f"{count} of {self.read} frames {verb} {state} and {verb} left out{which(fate)}."

        notes = []
        if self.blank:
            notes.append(FrameCode.BLANK.note(left_out(self.blank, "blank", Fate.BLANK)))
        if self.corrupt:
            notes.append(
                FrameCode.CORRUPT.note(
                    left_out(self.corrupt, "corrupt", Fate.CORRUPT),
                    "If that happens often, check the camera's cable and lower its transfer rate.",
                )
            )
        if self.saturated:
            fate, remedy = "they were kept", "Lower the gain or shorten the exposure."
            if self.saturated_dropped:
                fate = f"{self.saturated_dropped} of them were left out{which(Fate.SATURATED)}"
            if self.saturated > self.saturated_dropped:
                remedy = f"Saturation makes companions look too bright: {remedy.lower()}"
            message = f"{self.saturated} of {self.read} frames are saturated; {fate}."
            notes.append(FrameCode.SATURATED.note(message, remedy))
        if self.near_edge > self.used / 10:
            notes.append(
                FrameCode.NEAR_EDGE.note(
                    f"the target is near the edge in {self.near_edge} of {self.used} frames, "
                    "so some of its light is lost.",
                    "Centre it.",
                )
            )
        return [note.about(name) for note in notes]
