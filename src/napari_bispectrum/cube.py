"""A series of short exposures, read on demand."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from types import EllipsisType
from typing import Any, Protocol
from uuid import uuid4

import numpy as np
from astropy.io import fits

from napari_bispectrum.errors import DataError
from napari_bispectrum.instrument import Flip, Instrument, Observation
from napari_bispectrum.recording import Recording, fingerprint


class FrameSource(Protocol):
    """Anything that gives (frame, row, column) arrays for a slice of frames. An ndarray is one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, frames: slice, /) -> Any: ...


@dataclass(frozen=True, eq=False)
class Cube:
    """Frames with what is known about them. ``np.asarray(cube)`` gives (frame, row, column) as stored.

    Indexing reads only the frames asked for. A cube holds no file open, can be pickled, and can be read
    from several threads at once.

    Attributes
    ----------
    name
        What messages call it.
    header
        The cards of its first file, as they were found.
    top_down
        Whether row 0 is the top of the picture, or None if the file does not say.
    notes
        The warnings issued on opening it.
    saturation
        The value of a saturated pixel, where the format tells it.
    channel
        What colour frames were reduced to, or None if they were grey.
    paths
        The files that its frames come from.
    times
        Seconds from the first frame to each, or None if the file does not tell.
    flip
        How the frames were flipped after reading, to lie like others. None if some were turned and others not.
    options
        The options of `read_cube` that it was opened with.
    """

    source: FrameSource
    name: str = "array"
    instrument: Instrument = field(default_factory=Instrument)
    observation: Observation = field(default_factory=Observation)
    header: fits.Header = field(default_factory=fits.Header, repr=False)
    top_down: bool | None = None
    notes: tuple[str, ...] = ()
    saturation: float | None = None
    channel: str | None = None
    paths: tuple[Path, ...] = field(default=(), repr=False)
    times: np.ndarray | None = field(default=None, repr=False)
    flip: Flip | None = field(default=Flip.NONE, repr=False)
    #: Those of the cubes that it was made from, if it was.
    fingerprints: tuple[str, ...] | None = field(default=None, repr=False)
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        # Results carry the instrument, and with it the order of the rows.
        if self.top_down is None:
            object.__setattr__(self, "top_down", self.instrument.top_down)
        elif self.top_down != self.instrument.top_down:
            object.__setattr__(self, "instrument", replace(self.instrument, top_down=self.top_down))

    @cached_property
    def recording(self) -> Recording:
        """What decides whether these frames go with others. The first use reads a few frames."""
        prints = fingerprint(self.source) if self.fingerprints is None else self.fingerprints
        return Recording(self.name, self.shape[1:], self.instrument, self.observation, prints, self.flip)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.source.shape)

    @property
    def dtype(self) -> np.dtype:
        return self.source.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def damage(self) -> tuple[str, ...]:
        """The warnings issued so far about frames that turned out, on reading, to be missing or corrupt."""
        return getattr(self.source, "damage", ())

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.source[0 : len(self)], dtype=dtype, copy=copy)

    def __getitem__(self, key: Any) -> np.ndarray:
        frames, *within = key if isinstance(key, tuple) and key else (key,)
        if frames is Ellipsis and len(within) < self.ndim:
            frames, within = slice(None), [Ellipsis, *within]
        elif frames is Ellipsis:
            frames, *within = within
        if isinstance(frames, slice) and frames.step in (None, 1):
            start, stop, _ = frames.indices(len(self))
            return np.asarray(self.source[start:stop])[:, *within]
        if isinstance(frames, int | np.integer):
            return self._frame(range(len(self))[frames])[*within]
        is_plain = all(isinstance(index, slice | int | EllipsisType | None) for index in within)
        if not is_plain or not (isinstance(frames, slice) or np.ndim(frames) == 1):
            return np.asarray(self)[key]
        numbers = np.arange(len(self))[frames]
        picked = np.empty((numbers.size, *self.shape[1:]), self.dtype)
        for at in np.argsort(numbers):  # In order, for the sake of compressed files.
            picked[at] = self._frame(int(numbers[at]))
        return picked[:, *within]

    def blocks(self, size: int, start: int = 0, stop: int | None = None) -> Iterator[np.ndarray]:
        """Yield frames ``start`` to ``stop`` in order, at most ``size`` at a time.

        Frames that turn out to be missing or corrupt are left out, with a warning that `damage` keeps.
        """
        stop = len(self) if stop is None else min(stop, len(self))
        for first in range(start, stop, size):
            if len(block := np.asarray(self.source[first : min(first + size, stop)])):
                yield block

    def to_dask(self, frames_per_chunk: int = 1) -> Any:
        """The frames as a dask array. Those that turn out to be missing or corrupt are blank."""
        import dask.array as da

        chunks = da.core.normalize_chunks((frames_per_chunk, -1, -1), self.shape)
        return da.map_blocks(
            partial(_chunk, self.source),
            chunks=chunks,
            meta=np.empty((0, 0, 0), self.dtype),
            name=f"cube-{uuid4()}",
        )

    def _frame(self, number: int) -> np.ndarray:
        block = np.asarray(self.source[number : number + 1])
        if len(block) == 0:
            raise DataError(f"Frame {number} of {self.name} is missing or corrupt. Copy the file again.")
        return block[0]


def _chunk(source: FrameSource, block_info: Any = None) -> np.ndarray:
    start, stop = block_info[None]["array-location"][0]
    block = np.asarray(source[start:stop])
    return np.pad(block, ((0, stop - start - len(block)), (0, 0), (0, 0)))
