"""TIFF images and stacks, BigTIFF and ImageJ's included, through tifffile."""

import json
import math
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
    RawFrames,
    Stored,
    as_planes,
    check_size,
    cut_short,
    full_scale,
    join,
    pixel_type,
)
from napari_bispectrum.io.formats.pictures import PictureFrames
from napari_bispectrum.io.streams import Stream, decoding
from napari_bispectrum.notes import Note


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
        promised, channels = _described(tiff, first)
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
            frames = _through_pillow(stream, pages, len(alike) == len(every))

    notes: tuple[Note, ...] = ()
    if len(frames) < (promised or len(alike) + (not is_whole)):
        notes += (cut_short(name, len(frames), promised),)
    if len(alike) < len(every):
        message = f"{len(every) - len(alike)} pages of {name} are unlike its first, and are left out."
        notes += (FileCode.LEFT_OUT.note(message),)
    if channels > 1:
        frames, promised = as_planes(frames, channels), promised and promised // channels
    header = fits.Header({"ROWORDER": "TOP-DOWN"})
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


def _described(tiff: tifffile.TiffFile, first: Any) -> tuple[int | None, int]:
    """The number of pages and of interleaved channels, where ImageJ or tifffile noted them."""
    if described := tiff.imagej_metadata:
        count, channels = int(described.get("images", 1)), int(described.get("channels", 1))
        return count, channels if channels < count and channels <= MOST_CHANNELS else 1
    with suppress(ValueError, KeyError, TypeError):
        count = math.prod(map(int, json.loads(first.description)["shape"])) // first.size
        return count if count >= len(tiff.pages) else None, 1
    return None, 1


def _through_pillow(stream: Stream, pages: list[Any], all_alike: bool) -> Frames:
    """Leave LZW and the like, for which tifffile needs an optional package, to Pillow."""
    first = pages[0]
    is_colour = first.samplesperpixel > 2
    in_order = all_alike and pages[-1].index == len(pages) - 1
    if not in_order or (is_colour and first.dtype != np.uint8):
        raise DataError(
            f"{stream.name} has a compression that needs another package: pip install imagecodecs"
        )
    shape = (len(pages), first.imagelength, first.imagewidth, *((3,) if is_colour else ()))
    return PictureFrames(stream, "TIFF", shape, first.dtype)
