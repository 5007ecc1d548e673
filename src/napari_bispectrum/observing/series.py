"""One series of exposures, as its files stand at the moment."""

import hashlib
from bisect import bisect_left
from dataclasses import dataclass, field, replace
from datetime import UTC
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from napari_bispectrum.cube import Cube
from napari_bispectrum.instrument import Observation
from napari_bispectrum.io import FileCode, parse_time, probe, product_type, read_cube
from napari_bispectrum.io.cards import number
from napari_bispectrum.notes import has_code
from napari_bispectrum.recording import Recording

PACKINGS = (".gz", ".bz2", ".fz")
_STAMPED_BYTES = 2**14


@dataclass(frozen=True, kw_only=True)
class Series:
    """A cube, or a run of single frames.

    Attributes
    ----------
    name
        The path of its first file, below the night's folder.
    stamp
        Changes with its contents, but not with its name.
    frames, awaited
        How many have been written, and how many more it promises.
    extent
        Whether it holds all the frames that it promises, fewer, or promises nothing.
    is_growing
        Whether it is not known to be whole, and has changed lately.
    problem
        Why it cannot be read.
    is_wide
        Whether its frames have turned out to need tiles.
    is_planar
        Whether each file is a FITS cube of three planes, which are taken for the colours of one frame.
    """

    name: str
    paths: tuple[Path, ...] = field(compare=False, repr=False)
    stamp: str = ""
    modified: float = 0.0
    frames: int = 0
    awaited: int = 0
    extent: Literal["whole", "short", "open"] = "short"
    is_growing: bool = False
    problem: str | None = None
    recording: Recording = field(default_factory=Recording, compare=False)
    is_wide: bool = False
    is_planar: bool = False

    @property
    def observation(self) -> Observation:
        return self.recording.observation

    @cached_property
    def time(self) -> float:
        """When it began by its header, or else when it was last written, in Unix seconds."""
        return unix_time(self.observation.time) or self.modified

    @property
    def identity(self) -> tuple[str, str, int]:
        return self.name, self.stamp, self.frames

    @property
    def is_single_frame(self) -> bool:
        return self.frames == 1 and self.extent != "short"

    def without_folder(self, message: str) -> str:
        return message.replace(str(self.paths[0]), self.name)

    def open(self, reading: dict[str, Any]) -> Cube:
        if self.is_planar:
            reading = {"channel": "green"} | reading
        return replace(read_cube(self.paths, **reading), name=self.name)


def inspect_file(path: Path, name: str, reading: dict[str, Any]) -> Series | None:
    """What a file holds now, or None if it is one of our own products."""
    series = Series(name=name, paths=(path,))
    try:
        series = replace(series, stamp=file_stamp(path), modified=path.stat().st_mtime)
        if product_type(path):
            return None
        promise = probe(path)
        cube = series.open(reading)
        if len(cube) == promise.promised == 3 and "NAXIS3" in cube.header:
            series = replace(series, is_planar=True)
            cube = series.open(reading)
        frames = len(cube) if path.suffix.lower() in PACKINGS else _written_frames(cube)
        # A lone frame has no fingerprint, and need not be read to learn that.
        recording = (replace(cube, fingerprints=()) if len(cube) == 1 else cube).recording
    except Exception as error:  # Whatever is wrong with one file, the night goes on.
        return replace(series, problem=series.without_folder(str(error)))
    is_unclosed = has_code(cube.notes, FileCode.NOT_CLOSED)
    is_short = frames < len(cube) or promise.frames < (promise.promised or 1) or is_unclosed
    return replace(
        series,
        frames=frames,
        awaited=max((promise.promised or 0) - frames, 0),
        extent="short" if is_short else "whole" if promise.promised else "open",
        recording=recording,
    )


def _written_frames(cube: Cube) -> int:
    """The frames before the empty tail of a file that was given its full size in advance."""
    unwritten = number(cube.header, "BZERO") or 0

    def is_empty(frame: int) -> bool:
        return any(np.all(block == unwritten) for block in cube.blocks(1, frame, frame + 1))

    if len(cube) == 1 or not is_empty(len(cube) - 1):
        return len(cube)
    return bisect_left(range(len(cube)), True, key=is_empty)


def unix_time(text: str | None) -> float | None:
    time = parse_time(text or "")
    return time.replace(tzinfo=UTC).timestamp() if time else None


def file_stamp(path: Path) -> str:
    """The start is included because two cameras can close files of one size at one moment."""
    status = path.stat()
    with path.open("rb") as file:
        return digest(status.st_size, status.st_mtime_ns, file.read(_STAMPED_BYTES))


def digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:24]


def printable(text: str) -> str:
    """Text whose control characters, and bytes that are no text, are spelled out."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
