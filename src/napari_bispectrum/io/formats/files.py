"""Telling a file's format from its first bytes, and opening it."""

import io
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from napari_bispectrum.errors import DataError, MissingFileError
from napari_bispectrum.io.cards import get_text
from napari_bispectrum.io.formats.fits_file import open_fits
from napari_bispectrum.io.formats.fits_units import read_units
from napari_bispectrum.io.formats.frames import (
    Frames,
    Layout,
    RawFrames,
    Stored,
    cut_short,
    full_scale,
    pixel_type,
)
from napari_bispectrum.io.formats.ser import open_ser
from napari_bispectrum.io.streams import CompressedStream, PathLike, Stream, decoding, open_stream

#: The endings of the files that `read_cube` takes from a folder, in lower case.
SUFFIXES = (
    *(stem + packing for stem in (".fits", ".fit", ".fts") for packing in ("", ".gz", ".bz2", ".fz")),
    *(".fz", ".ser", ".tif", ".tiff", ".gif", ".png", ".npy"),
    *(".jpg", ".jpeg", ".bmp", ".avi", ".mp4", ".m4v", ".mov"),
)
FORMAT_NAMES = "FITS, SER, AVI, MP4, MOV, TIFF, PNG, GIF, JPEG, BMP or .npy"
_LONGEST_NPY_HEADER = 2**14
_SIGNATURES = {
    "FITS": rb"SIMPLE ",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "PNG": rb"\x89PNG",
    "GIF": rb"GIF8[79]a",
    "JPEG": rb"\xff\xd8\xff",
    "BMP": rb"BM.{12}[\x0c-\x7c]\0",
    "AVI": rb"RIFF....AVI ",
    "MP4": rb"....(ftyp|moov|mdat|wide|free|skip)",
    "NPY": rb"\x93NUMPY",
    "SER": rb"LUCAM-RECORDER",
}


def open_file(
    path: Path, hdu: int | str | None = None, byte_order: str | None = None, *, may_grow: bool = False
) -> Stored:
    """Open one file of any format, in silence. It may hold no whole frame."""
    stream = open_stream(path)
    if isinstance(stream, CompressedStream):
        stream.counts_all = may_grow
    head = stream.read(0, 16)
    kind = next(
        (kind for kind, signature in _SIGNATURES.items() if re.match(signature, head, re.DOTALL)), None
    )
    if not head:
        raise DataError(
            f"{path} is empty, or cut short at its start. Wait until it is written, or copy it again."
        )
    if kind == "FITS":
        stored = open_fits(stream, hdu)
    elif kind == "NPY":
        stored = _open_npy(stream)
    elif kind == "TIFF":
        from napari_bispectrum.io.formats.tiff import open_tiff

        stored = open_tiff(stream)
    elif kind in ("PNG", "GIF", "JPEG", "BMP"):
        from napari_bispectrum.io.formats.pictures import open_picture

        stored = open_picture(stream, kind)
    elif kind in ("AVI", "MP4"):
        from napari_bispectrum.io.formats.video import open_video

        stored = open_video(stream, kind)
    elif kind == "SER" or path.suffix.lower() == ".ser":
        stored = open_ser(stream, byte_order)
    else:
        raise DataError(
            f"{path} is not a {FORMAT_NAMES} file. Export the frames to one of these, best without lossy compression."
        )
    stream.rest(keep_spool=len(stored.frames) > 1)
    stored.kind, stored.path = kind or "SER", path
    return stored


def product_type(path: PathLike) -> str | None:
    """``"SPECTRA"``, ``"IMAGE"`` or ``"MEASUREMENT"`` for one of our FITS products, or else None."""
    with suppress(DataError, MissingFileError, OSError):
        if (path := Path(path).expanduser()).is_file():
            return get_text(next(read_units(open_stream(path))).header, "BSPTYPE")
    return None


class _ColumnMajorFrames(Frames):
    """A .npy array in Fortran order, whose every frame is spread over the whole file."""

    def __init__(self, stream: Stream, layout: Layout, dtype: np.dtype) -> None:
        self.stream, self.layout = stream, layout
        self.shape, self.dtype = (layout.count, *layout.frame), dtype.newbyteorder("=")

    def read(self, start: int, stop: int) -> np.ndarray:
        with decoding(self.stream.name, ".npy"):
            array = np.load(self.stream.path, mmap_mode="r")
        return np.array(self.layout.take(array, start, stop), self.dtype, order="C")


def _open_npy(stream: Stream) -> Stored:
    name = stream.name
    with decoding(name, ".npy"), io.BytesIO(stream.read(0, _LONGEST_NPY_HEADER)) as file:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        )
        shape, is_column_major, dtype = read_header(file)
        offset = file.tell()
    layout = Layout.of(shape, name)
    frames: Frames = RawFrames(stream, offset, layout.count, layout.frame, pixel_type(dtype, name))
    notes = layout.notes(name)
    if is_column_major:
        if len(frames) < layout.count:
            raise DataError(f"{name} is cut short, and in Fortran order no frame is whole. Copy it again.")
        frames = _ColumnMajorFrames(stream, layout, dtype)
    elif len(frames) < layout.count:
        notes += (cut_short(name, len(frames), layout.count),)
    return Stored(name, frames, promised=layout.count, saturation=full_scale(dtype), notes=notes)
