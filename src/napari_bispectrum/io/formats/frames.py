"""Lazy series of frames: what every format is read into, and the limits that they all share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from napari_bispectrum.errors import DataError, warn
from napari_bispectrum.io.codes import FileCode
from napari_bispectrum.io.streams import Stream
from napari_bispectrum.notes import Note

MOST_PIXELS = 2**27
LONGEST_SIDE = 2**15
MOST_FRAMES = 10**7
MOST_CHANNELS = 4


class Frames(ABC):
    """Frames in native byte order. A slice leaves out those that turn out to be damaged, with a warning."""

    shape: tuple[int, ...]
    dtype: np.dtype
    damage: tuple[Note, ...] = ()

    @abstractmethod
    def read(self, start: int, stop: int) -> np.ndarray:
        """Frames ``start`` to ``stop``: at least one, and all within the series."""

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, frames: slice, /) -> np.ndarray:
        start, stop, _ = frames.indices(len(self))
        return self.read(start, stop) if start < stop else self.nothing()

    def nothing(self) -> np.ndarray:
        return np.empty((0, *self.shape[1:]), self.dtype)

    def in_colours(self, on_sensor: bool) -> "list[Frames]":
        """These frames in red, green and blue, or none if they were not made from frames in colour.

        A Bayer mosaic is binned, unless the colours are wanted ``on_sensor``, at each of its pixels.
        """
        return []

    def report(self, note: Note) -> None:
        """Warn of the first damage met while reading."""
        if not self.damage:
            self.damage = (warn(note),)

    def report_undecodable(self, error: DataError, frame: int) -> None:
        message = f"{error} Frames that cannot be decoded are left out, starting with frame {frame}."
        self.report(FileCode.UNDECODABLE.note(message))


@dataclass
class Stored:
    """One file's whole frames, with what its format says of them. Its notes have not been issued yet.

    ``times`` are the seconds from its first frame to each.
    """

    name: str
    frames: Frames
    header: fits.Header = field(default_factory=fits.Header)
    promised: int | None = None
    saturation: float | None = None
    notes: tuple[Note, ...] = ()
    kind: str = "array"
    path: Path | None = None
    times: np.ndarray | None = None


class RawFrames(Frames):
    """Uncompressed frames, one after another in a stream. ``count`` is cut to those that it holds."""

    def __init__(
        self, stream: Stream, offset: int, count: int, frame_shape: tuple[int, ...], stored_as: np.dtype
    ) -> None:
        self.stream, self.offset, self.stored_as = stream, offset, stored_as
        self.frame_bytes = math.prod(frame_shape) * stored_as.itemsize
        held = stream.available(offset + count * self.frame_bytes) - offset
        self.shape = (max(held, 0) // self.frame_bytes, *frame_shape)
        self.dtype, self.is_whole = stored_as.newbyteorder("="), len(self) == count

    def read(self, start: int, stop: int) -> np.ndarray:
        begin, end = (self.offset + number * self.frame_bytes for number in (start, stop))
        buffer = np.empty(end - begin, np.uint8)
        whole = self.stream.read_into(begin, buffer) // self.frame_bytes
        if whole < stop - start:
            held = max(self.stream.size() - self.offset, 0) // self.frame_bytes
            self.report(cut_short(self.stream.name, held, len(self)))
        elif self.is_whole and stop == len(self) > 1 and not self.stream.is_sound_after(end):
            message = f"{self.stream.name} has no valid checksum, so frames may be corrupt."
            self.report(FileCode.CHECKSUM.note(message, "Copy it again."))
        block = buffer[: whole * self.frame_bytes].view(self.stored_as)
        if self.stored_as != self.dtype:
            # A flat cast onto itself swaps the bytes several times faster than ndarray.byteswap does.
            np.copyto(block.view(self.dtype), block)
        return block.view(self.dtype).reshape(whole, *self.shape[1:])


class Converted(Frames):
    """Frames passed through a picklable function."""

    def __init__(self, source: Frames, convert: Callable[[np.ndarray], np.ndarray]) -> None:
        self.source, self.convert = source, convert
        sample = convert(source.nothing())
        self.shape, self.dtype = (len(source), *sample.shape[1:]), sample.dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        block = self.convert(self.source.read(start, stop))
        self.damage = self.source.damage
        return block

    def in_colours(self, on_sensor: bool) -> list[Frames]:
        return [Converted(source, self.convert) for source in self.source.in_colours(on_sensor)]


class Joined(Frames):
    """Several series of one frame size, end to end."""

    def __init__(self, parts: Sequence[Any]) -> None:
        self.parts = list(parts)
        self.edges = np.cumsum([0, *(part.shape[0] for part in parts)])
        self.shape = (int(self.edges[-1]), *parts[0].shape[1:])
        self.dtype = np.result_type(*{part.dtype for part in parts})

    def read(self, start: int, stop: int) -> np.ndarray:
        blocks = []
        for index in range(
            np.searchsorted(self.edges, start, "right") - 1, np.searchsorted(self.edges, stop)
        ):
            part, first = self.parts[index], int(self.edges[index])
            blocks.append(np.asarray(part[max(start - first, 0) : stop - first], self.dtype))
            self.damage += tuple(note for note in getattr(part, "damage", ()) if note not in self.damage)
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def in_colours(self, on_sensor: bool) -> list[Frames]:
        parts = [part.in_colours(on_sensor) if isinstance(part, Frames) else [] for part in self.parts]
        if not all(parts) or len({colours[0].shape[1:] for colours in parts}) > 1:
            return []
        return [Joined(colour) for colour in zip(*parts, strict=True)]


def join(parts: Sequence[Any]) -> Any:
    return parts[0] if len(parts) == 1 else Joined(parts)


class Planes(Frames):
    """Frames of several planes each, from a series that has ``run`` frames of each plane in turn."""

    def __init__(self, source: Frames, channels: int, run: int = 1) -> None:
        self.source, self.run, self.dtype = source, run, source.dtype
        rounds, rest = divmod(len(source), channels * run)
        self.shape = (rounds * run + max(rest - (channels - 1) * run, 0), channels, *source.shape[1:])

    def read(self, start: int, stop: int) -> np.ndarray:
        frames, channels = [], self.shape[1]
        for rounds, within in (divmod(number, self.run) for number in range(start, stop)):
            places = ((rounds * channels + channel) * self.run + within for channel in range(channels))
            if len(planes := np.concatenate([self.source.read(at, at + 1) for at in places])) == channels:
                frames.append(planes)
        self.damage = self.source.damage
        return np.array(frames) if frames else self.nothing()


def upright(frames: Frames, orientation: int, rows_axis: int = 1) -> Frames:
    """Frames as a viewer shows them, given the orientation tag of TIFF and Exif."""
    if not 1 < orientation <= 8:
        return frames
    return Converted(frames, partial(_upright, orientation=orientation, rows=rows_axis))


def _upright(block: np.ndarray, orientation: int, rows: int) -> np.ndarray:
    if orientation > 4:
        block = block.swapaxes(rows, rows + 1)
    return np.flip(block, ((), (rows + 1,), (rows, rows + 1), (rows,))[(orientation - 1) % 4])


@dataclass(frozen=True)
class Layout:
    """An array's axes, split into those that count frames and those of one frame, channels included."""

    series: tuple[int, ...]
    frame: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], name: str) -> "Layout":
        """Ignore axes of length 1, and take a very short last axis, or second of four, for channels."""
        shape = tuple(shape)
        if len(shape) < 2 or not all(length > 0 for length in shape):
            raise DataError(f"{name} has shape {shape}, which is no image. Give frames of rows and columns.")
        axes = [axis for axis, length in enumerate(shape) if length > 1]
        if len(axes) < 2:
            axes = [len(shape) - 2, len(shape) - 1]
        lengths = [shape[axis] for axis in axes]
        interleaved = len(axes) > 2 and lengths[-1] <= MOST_CHANNELS < lengths[-2]
        planar = len(axes) > 3 and lengths[-3] <= MOST_CHANNELS
        depth = 3 if interleaved or planar else 2
        layout = cls(shape[: axes[-depth]], tuple(lengths[-depth:]))
        check_size(name, layout.count, *(lengths[-3:-1] if interleaved else lengths[-2:]))
        return layout

    @property
    def count(self) -> int:
        return math.prod(self.series)

    @property
    def is_nested(self) -> bool:
        return self.count not in (1, *self.series)

    def notes(self, name: str) -> tuple[Note, ...]:
        if not self.is_nested:
            return ()
        sets = " × ".join(str(length) for length in self.series if length > 1)
        message = f"{name} holds {sets} frames, read as one series."
        return (FileCode.SEVERAL_SERIES.note(message, "If the sets differ, give a frame range."),)

    def take(self, array: Any, start: int, stop: int) -> np.ndarray:
        """Frames ``start`` to ``stop`` of an array with this layout."""
        if self.is_nested:
            indices = (tuple(map(int, np.unravel_index(at, self.series))) for at in range(start, stop))
            block = [array[index] for index in indices]
        else:
            block = array[tuple(slice(start, stop) if n > 1 else 0 for n in self.series) or slice(None)]
        return np.asarray(block).reshape(-1, *self.frame)


def check_size(name: str, count: int, height: int, width: int) -> None:
    """Refuse a size that cannot be true, before anything is allocated."""
    if not (0 < height <= LONGEST_SIDE and 0 < width <= LONGEST_SIDE and height * width <= MOST_PIXELS):
        raise DataError(
            f"{name} claims frames of {width}×{height} pixels; the limit is {LONGEST_SIDE:,} a side and "
            f"{MOST_PIXELS:,} in all. If the header is not damaged, crop the frames."
        )
    if count > MOST_FRAMES:
        raise DataError(
            f"{name} claims {count:,} frames; the limit is {MOST_FRAMES:,}. "
            "If the header is not damaged, split the series."
        )


def pixel_type(dtype: Any, name: str) -> np.dtype:
    dtype = np.dtype(dtype)
    if dtype.kind not in "buif":
        raise DataError(f"{name} holds values of type {dtype}. Give frames of real numbers.")
    return dtype


def full_scale(dtype: np.dtype) -> float | None:
    """The largest value of a camera's integer type. Wider types say nothing of the camera."""
    return float(np.iinfo(dtype).max) if dtype.kind in "ui" and dtype.itemsize <= 2 else None


def cut_short(name: str, held: int, promised: int | None) -> Note:
    of = f" of the {promised} in its header" if promised else ""
    return FileCode.CUT_SHORT.note(
        f"{name} is cut short: using its {held} whole frames{of}.",
        "If it was still being written, try again.",
    )


def deeper_than_declared(name: str) -> DataError:
    return DataError(
        f"{name} declares 8 bits a pixel, but holds 16. Record or export it again as 16-bit SER or FITS."
    )


def not_closed(name: str, counted: int, held: int) -> Note:
    return FileCode.NOT_CLOSED.note(
        f"{name} was not closed: its header counts {counted or 'no'} frames. Using the {held} whole frames it holds."
    )
