"""TIFF images and stacks, BigTIFF and ImageJ's included, through tifffile."""

import json
import math
import re
from contextlib import suppress
from typing import Any

import numpy as np
import tifffile
from astropy.io import fits

from napari_bispectrum.errors import DataError
from napari_bispectrum.io.codes import FileCode
from napari_bispectrum.io.formats.frames import (
    MOST_CHANNELS,
    Frames,
    Planes,
    RawFrames,
    Stored,
    check_size,
    cut_short,
    full_scale,
    join,
    pixel_type,
    upright,
)
from napari_bispectrum.io.formats.pictures import PictureFrames
from napari_bispectrum.io.streams import Stream, decoding
from napari_bispectrum.notes import Note

# The orientation tag of a picture whose first row is its bottom.
_BOTTOM_UP = 4


class PageFrames(Frames):
    """Compressed or tiled pages, found by their offsets so that the chain of pages is walked only once."""

    def __init__(self, stream: Stream, pages: list[Any]) -> None:
        self.stream, self.offsets = stream, [page.offset for page in pages]
        self.shape, self.dtype = (len(pages), *pages[0].shape), pages[0].dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        frames = []
        with decoding(self.stream.name, "TIFF"), _open(self.stream) as tiff:
            for number in range(start, stop):
                try:
                    with decoding(self.stream.name, "TIFF"):
                        tiff.filehandle.seek(self.offsets[number])
                        frames.append(tifffile.TiffPage(tiff, number).asarray(maxworkers=1))
                except DataError as error:
                    self.report_undecodable(error, number)
        return np.array(frames, self.dtype) if frames else self.nothing()


def open_tiff(stream: Stream) -> Stored:
    """Open the pages of a TIFF file that are like its first. Thumbnails are left out."""
    name, size = stream.name, stream.size()
    with decoding(name, "TIFF"), _open(stream) as tiff:
        every, is_whole = _pages(tiff)
        first = every[0]
        dtype = pixel_type(first.dtype or object, name)
        promised, axes = _described(tiff, first)
        channels, run = _channels(name, axes, max(len(every), promised or 0), not tiff.is_imagej)
        orientation = int(first.tags.valueof("Orientation", 1))
        check_size(name, promised or 0, first.imagelength, first.imagewidth)
        if first.samplesperpixel > MOST_CHANNELS or first.imagedepth > 1:
            raise DataError(
                f"{name} packs a stack of shape {first.shape} in one page. Save it a page a frame."
            )
        alike = [page for page in every if (page.shape, page.dtype) == (first.shape, first.dtype)]
        pages = [page for page in alike if _end(page) <= size]
        stored_as = dtype.newbyteorder(tiff.byteorder)
        frames: Frames
        if all(page.is_final for page in alike):
            starts = [page.dataoffsets[0] for page in alike]
            if set(np.diff(starts)) <= {first.nbytes}:
                # Such a stack may list only its first page, or the others last, where a crash loses them.
                count = max(promised or 0, len(alike))
                frames = RawFrames(stream, starts[0], count, first.shape, stored_as)
            else:
                frames = join([RawFrames(stream, start, 1, first.shape, stored_as) for start in starts])
        elif not pages:
            raise ValueError("it ends inside its first frame")
        elif (
            first.compression in tifffile.TIFF.DECOMPRESSORS and first.predictor in tifffile.TIFF.UNPREDICTORS
        ):
            frames = PageFrames(stream, pages)
        else:
            frames = _through_pillow(stream, pages, len(alike) == len(every), orientation)

    notes: tuple[Note, ...] = ()
    if len(frames) < (promised or len(alike) + (not is_whole)):
        notes += (cut_short(name, len(frames), promised),)
    if len(alike) < len(every):
        message = f"{len(every) - len(alike)} pages of {name} are unlike its first, and are left out."
        notes += (FileCode.LEFT_OUT.note(message),)
    if orientation != _BOTTOM_UP:
        frames = upright(
            frames, orientation, 2 if frames.shape[1:] == first.shape and first.axes[0] == "S" else 1
        )
    if channels > 1:
        frames, promised = Planes(frames, channels, run), promised and promised // channels
    header = fits.Header({"ROWORDER": "BOTTOM-UP" if orientation == _BOTTOM_UP else "TOP-DOWN"})
    return Stored(name, frames, header, promised, full_scale(dtype), notes)


def _open(stream: Stream) -> tifffile.TiffFile:
    return tifffile.TiffFile(stream.as_file(), name=stream.path.name)


def _pages(tiff: tifffile.TiffFile) -> tuple[list[Any], bool]:
    """The full-size pages, and whether their chain ends properly."""
    pages: list[Any] = []
    try:
        for page in tiff.pages:
            pages.append(page)
        tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
        is_whole = tiff.filehandle.read(tiff.tiff.offsetsize) == bytes(tiff.tiff.offsetsize)
    except (tifffile.TiffFileError, ValueError):
        is_whole = False
    return [page for page in pages if not page.is_reduced] or pages, is_whole


def _end(page: Any) -> float:
    return max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)), default=math.inf)


def _described(tiff: tifffile.TiffFile, first: Any) -> tuple[int | None, dict[str, int]]:
    """The number of pages, and the lengths of the axes that count them, slowest first, where they were noted."""
    if described := tiff.imagej_metadata:
        count, channels = int(described.get("images", 1)), int(described.get("channels", 1))
        return count, {"T": count // channels, "C": channels}
    if first.is_ome and (pixels := re.search(r"<(\w+:)?Pixels\s[^>]*>", first.description)):
        stated = dict(re.findall(r"""(\w+)=["']([^"']*)""", pixels[0]))
        axes = {
            axis: int(stated.get(f"Size{axis}", 1)) for axis in stated.get("DimensionOrder", "XYCZT")[:1:-1]
        }
        # A set of files shares one description, so the count of pages may be that of them all.
        return None, axes | {"C": max(axes["C"] // first.samplesperpixel, 1)}
    with suppress(ValueError, KeyError, TypeError):
        described = json.loads(first.description)
        shape = list(map(int, described["shape"]))
        count = math.prod(shape) // first.size
        lengths = shape[: -len(first.shape)]
        # Unnamed axes are taken as those of an array are.
        names = described.get("axes") or ("TC" if len(lengths) == 2 and lengths[1] <= MOST_CHANNELS else "")
        return (count, dict(zip(names, lengths, strict=False))) if count >= len(tiff.pages) else (None, {})
    return None, {}


def _channels(name: str, axes: dict[str, int], held: int, is_named: bool) -> tuple[int, int]:
    """How many channels the pages hold, and how many pages of one follow each other."""
    channels, total = axes.get("C", 1), math.prod(axes.values())
    # Programs that are not told what a stack holds call it channels.
    if (
        channels == 1
        or held < channels
        or (channels == total and not (is_named and channels <= MOST_CHANNELS))
    ):
        return 1, 1
    if channels > MOST_CHANNELS:
        raise DataError(f"{name} has {channels} channels. Save the one to reduce in a file of its own.")
    return channels, math.prod(list(axes.values())[list(axes).index("C") + 1 :])


def _through_pillow(stream: Stream, pages: list[Any], all_alike: bool, orientation: int) -> Frames:
    """Leave LZW and the like, for which tifffile needs an optional package, to Pillow."""
    first = pages[0]
    is_colour = first.samplesperpixel > 2
    in_order = all_alike and pages[-1].index == len(pages) - 1
    if not in_order or (is_colour and first.dtype != np.uint8):
        raise DataError(
            f"{stream.name} has a compression that needs another package: pip install imagecodecs"
        )
    # Pillow gives the pages as they are shown, which is undone so that all pages come as they are stored.
    size = (first.imagelength, first.imagewidth)[:: -1 if 4 < orientation <= 8 else 1]
    shown = PictureFrames(stream, "TIFF", (len(pages), *size, *((3,) if is_colour else ())), first.dtype)
    return upright(shown, {6: 8, 8: 6}.get(orientation, orientation))
