"""The record by which series of frames are compared. Cubes and spectra both carry one."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, Self

import numpy as np

from napari_bispectrum.instrument import Flip, Instrument, Observation

_FRAMES_SEARCHED = 32


@dataclass(frozen=True)
class Recording:
    """How a series of frames was recorded. It holds no pixels.

    Attributes
    ----------
    name
        What messages call it.
    shape
        Rows and columns of a frame, or None if they are not known.
    instrument
        The optics, filter, camera, binning, row order, side of the pier and orientation.
    fingerprints
        One for each cube in it, by which a copy is noticed.
    flip
        How the frames were flipped after reading. None if some were turned and others not.
    """

    name: str = "array"
    shape: tuple[int, ...] | None = None
    instrument: Instrument = field(default_factory=Instrument)
    observation: Observation = field(default_factory=Observation)
    fingerprints: tuple[str, ...] = ()
    flip: Flip | None = Flip.NONE

    def flip_on_sensor(self, other: "Recording") -> Flip | None:
        """What puts each pixel of ``other`` where the same pixel of the camera is in these frames, if anything."""
        if self.flip is None or other.flip is None:
            return None
        # A flip that mirrors has already changed `top_down`.
        orders = {
            each.instrument.top_down != flip.mirrors
            for each, flip in ((self, self.flip), (other, other.flip))
            if each.instrument.top_down is not None
        }
        return self.flip ^ other.flip ^ (Flip.ROWS if len(orders) == 2 else Flip.NONE)

    def repeats(self, other: "Recording", *, if_flipped: bool = False) -> bool:
        """Whether some cube is in both, as it is or, with ``if_flipped``, also flipped."""
        end = -1 if if_flipped else None
        return not {each[:end] for each in self.fingerprints}.isdisjoint(
            each[:end] for each in other.fingerprints
        )

    def __add__(self, other: "Recording") -> Self:
        """The record of both series together, once ``other`` has been flipped to lie like this one."""
        return replace(
            self,
            fingerprints=tuple(dict.fromkeys(self.fingerprints + other.fingerprints)),
            flip=self.flip if self.flip_on_sensor(other) is Flip.NONE else None,
        )

    def to_dict(self) -> dict[str, Any]:
        """The record for JSON."""
        return {
            "name": self.name,
            "shape": self.shape and list(map(int, self.shape)),
            "instrument": self.instrument.to_dict(),
            "observation": self.observation.to_dict(),
            "fingerprints": list(self.fingerprints),
            "flip": None if self.flip is None else self.flip.value,
        }

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        return cls(
            record["name"],
            record["shape"] and tuple(record["shape"]),
            Instrument.from_dict(record["instrument"]),
            Observation.from_dict(record["observation"]),
            tuple(record["fingerprints"]),
            None if record["flip"] is None else Flip(record["flip"]),
        )


def fingerprint(source: Any, frames: slice | None = None) -> tuple[str, ...]:
    """A digest of the first two frames that are not blank, among ``frames``, or nothing if there are not two.

    Only the values count, so a copy matches even if it is compressed, converted or not yet complete.
    """
    numbers = range(source.shape[0])[frames or slice(None)][:_FRAMES_SEARCHED]
    if len(numbers) < 2:
        return ()
    read = (frame for at in numbers for frame in np.asarray(source[at : at + 1]))
    telling = list(
        islice((frame for frame in read if np.fmin.reduce(frame, None) < np.fmax.reduce(frame, None)), 2)
    )
    if len(telling) < 2:
        return ()
    pixels = np.array(telling, "<f4")
    digests = [hashlib.sha256(Flip(value).apply(pixels).tobytes()).hexdigest()[:24] for value in range(4)]
    # All but the last character are the same in a copy that was flipped.
    return (f"{min(digests)}{digests.index(min(digests))}",)
