"""What became of each frame."""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np

_RECORD = np.dtype([("number", "i4"), ("light", "f4"), ("sharpness", "f4"), ("fate", "u1")])
# The most runs of frames that a message lists.
_NAMED = 6


class Fate(IntEnum):
    """Whether a frame was used, or why it was left out. The values are stored in files."""

    USED = 0
    #: It holds none of the target's light.
    BLANK = 1
    #: Too much of the target is at the top of the detector's range.
    SATURATED = 2
    #: It is not among the sharpest, and ``keep`` asks only for those.
    BLURRED = 3
    #: It holds garbage.
    CORRUPT = 4


@dataclass(frozen=True, eq=False)
class FrameLog:
    """Arrays with an entry for each frame that was read, in order. Adding logs puts them end to end.

    Attributes
    ----------
    number
        The frame's place in its own cube, counted from 0. Frames that a damaged file has lost are not counted.
    light
        The target's counts above the background. NaN if they could not be measured.
    sharpness
        One over the number of pixels that the light is spread over. NaN for blank and corrupt frames.
    fate
        A value of `Fate`.
    """

    number: np.ndarray = field(default_factory=partial(np.empty, 0))
    light: np.ndarray = field(default_factory=partial(np.empty, 0))
    sharpness: np.ndarray = field(default_factory=partial(np.empty, 0))
    fate: np.ndarray = field(default_factory=partial(np.empty, 0))

    def __post_init__(self) -> None:
        for name, values in vars(self).items():
            object.__setattr__(self, name, np.asarray(values, _RECORD[name]))

    def __len__(self) -> int:
        return len(self.number)

    def __add__(self, other: "FrameLog") -> "FrameLog":
        return FrameLog.joined([self, other])

    @classmethod
    def joined(cls, logs: list["FrameLog"]) -> "FrameLog":
        """Several logs, end to end."""
        return cls(*map(np.concatenate, zip(*(vars(log).values() for log in logs), strict=True)))

    def to_records(self) -> np.ndarray:
        """A structured array, as ``astropy.table.Table`` and ``fits.BinTableHDU`` take."""
        return np.rec.fromarrays(list(vars(self).values()), _RECORD).view(_RECORD, np.ndarray)

    @classmethod
    def from_records(cls, records: Any) -> "FrameLog":
        """The inverse of `to_records`. The arrays are copies."""
        return cls(*(np.array(records[name]) for name in vars(cls())))

    def named(self, fate: Fate) -> str:
        """The frames with this fate in words, such as "frames 3, 7–9 and 20"."""
        numbers = self.number[self.fate == fate]
        if not len(numbers):
            return "no frames"
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
        names = [f"{run[0]}–{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:_NAMED]]
        if len(runs) > _NAMED:
            names.append(f"{sum(map(len, runs[_NAMED:]))} more")
        listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
        return f"frame{'s' * (len(numbers) > 1)} {listed}"
