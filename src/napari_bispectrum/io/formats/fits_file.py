"""Finding the frames in a FITS file."""

import math
import re
from collections import defaultdict
from functools import partial
from itertools import islice

import numpy as np
from astropy.io import fits

from napari_bispectrum.errors import DataError, SettingError
from napari_bispectrum.io.cards import get_text, number
from napari_bispectrum.io.codes import FileCode
from napari_bispectrum.io.formats.depth import holds_words
from napari_bispectrum.io.formats.fits_tiles import TileFrames
from napari_bispectrum.io.formats.fits_units import BLOCK, PIXEL_TYPES, Unit, read_units
from napari_bispectrum.io.formats.frames import (
    Converted,
    Frames,
    Layout,
    RawFrames,
    Stored,
    cut_short,
    deeper_than_declared,
    full_scale,
    join,
    not_closed,
)
from napari_bispectrum.io.streams import MEGABYTE, CompressedStream, Stream
from napari_bispectrum.notes import Note

_NOT_FRAMES = re.compile(
    r"(ERR|ERROR|VAR|VARIANCE|SIGMA|UNCERT|WEIGHT|WHT|DQ|MASK|BPM|FLAGS|DARK|BIAS|FLAT|PREVIEW|THUMBNAIL)[\W_\d]*"
)
_TABLE_CARDS = re.compile(
    r"T(FIELDS|HEAP|(TYPE|FORM)\d+)|Z(IMAGE|SIMPLE|TENSION|EXTEND|BITPIX|[PG]COUNT|CMPTYPE|QUANTIZ|DITHER0|BLANK"
    r"|HECKSUM|DATASUM|(NAXIS|TILE|NAME|VAL)\d*)|NAXIS\d*|BITPIX|[PG]COUNT"
)
_NOT_INHERITED = re.compile(r"SIMPLE|EXTEND|NAXIS\d*|BSCALE|BZERO|BLANK|CHECKSUM|DATASUM")


def open_fits(stream: Stream, hdu: int | str | None) -> Stored:
    """Open the frames of a FITS file, or of the HDUs with one number or name."""
    units = _survey(stream, hdu)
    if _count_is_missing(units[-1]):
        return _unfinished(units[0], units[-1])
    chosen, notes = _choose(units) if hdu is None else (_named(units, hdu), ())
    if _holds_words(chosen[-1]):
        raise deeper_than_declared(stream.name)
    if not all(unit.has_end_card for unit in units):
        message = f"{stream.name} has a header without its END card. The pixels are taken to follow its blank cards."
        notes += (FileCode.HEADER_MENDED.note(message, "Look at a frame to make sure."),)
    frames = join([_frames(unit) for unit in chosen])
    expected = sum(unit.layout.count for unit in chosen)
    promised: int | None = expected
    if chosen[-1].index > 0 and chosen[-1].layout.count == 1 and hdu is None:
        # A series of extensions can always gain another, unless NEXTEND says how many there will be.
        extensions = number(units[0].header, "NEXTEND")
        promised = expected + max(int(extensions) - units[-1].index, 0) if extensions else None
        expected = promised or expected + (stream.read(units[-1].end, 8) == b"XTENSION")
    if len(frames) < expected:
        notes += (cut_short(stream.name, len(frames), promised),)
    header = _header(units[0], chosen[0])
    notes += chosen[0].layout.notes(stream.name)
    return Stored(stream.name, frames, header, promised, full_scale(frames.dtype), notes)


def _survey(stream: Stream, hdu: int | str | None) -> list[Unit]:
    units = []
    for unit in islice(read_units(stream), hdu + 1 if isinstance(hdu, int) else None):
        units.append(unit)
        if get_text(unit.header, "BSPTYPE") == "SPECTRA":
            raise DataError(f"{stream.name} holds saved spectra, not frames. Open it with read_spectra.")
        is_cube = hdu is None and unit.holds_frames and unit.layout.count > 1
        most = (8 if unit.index == 0 else 512) * MEGABYTE
        if is_cube and isinstance(stream, CompressedStream) and unit.data_size > most:
            break  # To look past it is to decompress it all.
    return units


def _choose(units: list[Unit]) -> tuple[list[Unit], tuple[Note, ...]]:
    """The units that make the series: cubes of one name, or else the most images of one size."""
    name = units[0].stream.name
    images = [unit for unit in units if unit.holds_frames]
    if not images:
        kinds = {
            unit.kind if unit.kind not in ("image", "tiles") else "1-D data"
            for unit in units
            if unit.data_size
        }
        holds = f"only {' and '.join(sorted(kinds))}" if kinds else "no data"
        raise DataError(f"{name} holds {holds}, and no frames. Give a file of images.")
    if "BSPTYPE" in units[0].header:
        return images[:1], ()
    images = [unit for unit in images if not _NOT_FRAMES.fullmatch(unit.name)] or images
    cubes = [unit for unit in images if unit.layout.count > 1]
    groups = defaultdict(list)
    for unit in cubes or images:
        groups[unit.layout.frame, unit.name if cubes else ""].append(unit)
    first, *others = groups.values() if cubes else sorted(groups.values(), key=len, reverse=True)
    rivals = [group for group in others if cubes or len(group) == len(first)]
    if not rivals:
        return first, ()
    choice = f"Choose with --hdu (hdu=) from {_listing([group[0] for group in (first, *rivals)])}."
    if first[0].index > 0:
        raise DataError(f"{name} holds more than one series of frames. {choice}")
    message = f"{name} holds more than one series of frames, and the first is used."
    return first, (FileCode.SEVERAL_SERIES.note(message, choice),)


def _named(units: list[Unit], hdu: int | str) -> list[Unit]:
    images = [unit for unit in units if unit.holds_frames]
    chosen = [unit for unit in images if hdu == unit.index or str(hdu).upper() == (unit.name or "PRIMARY")]
    if len({unit.layout.frame for unit in chosen}) != 1:
        stream = units[0].stream
        listing = _listing([unit for unit in read_units(stream) if unit.holds_frames])
        raise SettingError(
            f"HDU {hdu!r} of {stream.name} is not one series of frames. Its images are: {listing}."
        )
    return chosen


def _listing(units: list[Unit]) -> str:
    described = [
        f"{unit.index} ({unit.name or 'unnamed'}, {'×'.join(map(str, unit.shape))})" for unit in units[:6]
    ]
    return ", ".join(described) + (", …" if len(units) > 6 else "") or "none"


def _holds_words(unit: Unit) -> bool:
    """Whether 8-bit data run on to twice their size, and look like 16-bit data."""
    stream = unit.stream
    if unit.kind != "image" or unit.integer("BITPIX") != 8 or isinstance(stream, CompressedStream):
        return False
    if not 0 <= stream.size() - unit.data_start - 2 * unit.data_size < BLOCK or stream.size() <= unit.end:
        return False
    pixels = stream.read(unit.data_start, min(unit.data_size, MEGABYTE))
    return stream.read(unit.end, 8) != b"XTENSION" and holds_words(pixels, is_likely=True)


def _count_is_missing(unit: Unit) -> bool:
    """Whether data follow a header whose frame count is still 0, as a recorder leaves it until the end."""
    is_open = unit.kind == "image" and len(unit.shape) == 3 and unit.shape[0] == 0
    return is_open and unit.stream.size() > unit.data_start


def _unfinished(primary: Unit, unit: Unit) -> Stored:
    stream, stored_as = unit.stream, _stored_as(unit)
    frame = Layout.of(unit.shape[1:], stream.name).frame
    count = (stream.size() - unit.data_start) // (math.prod(frame) * stored_as.itemsize)
    frames = _scaled(RawFrames(stream, unit.data_start, count, frame, stored_as), unit.header)
    note = not_closed(stream.name, 0, count)
    return Stored(stream.name, frames, _header(primary, unit), None, full_scale(frames.dtype), (note,))


def _stored_as(unit: Unit) -> np.dtype:
    bits = unit.integer("ZBITPIX" if unit.kind == "tiles" else "BITPIX")
    if bits not in PIXEL_TYPES:
        raise DataError(
            f"{unit.stream.name} has BITPIX = {bits}, which FITS does not define. Export it again."
        )
    return np.dtype(PIXEL_TYPES[bits])


def _frames(unit: Unit) -> Frames:
    if unit.kind == "tiles":
        return _scaled(TileFrames(unit, _stored_as(unit)), unit.header)
    raw = RawFrames(unit.stream, unit.data_start, unit.layout.count, unit.layout.frame, _stored_as(unit))
    return _scaled(raw, unit.header)


def _scaled(frames: Frames, header: fits.Header) -> Frames:
    scale, zero = number(header, "BSCALE") or 1.0, number(header, "BZERO") or 0.0
    kind, bits = frames.dtype.kind, 8 * frames.dtype.itemsize
    blank = None if kind == "f" else number(header, "BLANK")
    if scale == 1 and blank is None:
        if zero == 0:
            return frames
        if (kind, zero) in (("i", 2 ** (bits - 1)), ("u", -128)):
            return Converted(frames, _flip_sign_bit)
    return Converted(frames, partial(_rescale, scale=scale, zero=zero, blank=blank))


def _flip_sign_bit(block: np.ndarray) -> np.ndarray:
    """Add the BZERO that turns signed integers into unsigned ones, or the reverse, in place."""
    bits = block.view(f"u{block.itemsize}")
    bits ^= 1 << (8 * block.itemsize - 1)
    return bits if block.dtype.kind == "i" else bits.view(np.int8)


def _rescale(block: np.ndarray, scale: float, zero: float, blank: float | None) -> np.ndarray:
    values = block.astype(np.result_type(block.dtype, np.float32))
    values *= scale
    values += zero
    if blank is not None:
        values[block == blank] = np.nan
    return values


def _header(primary: Unit, unit: Unit) -> fits.Header:
    """The unit's own cards, and then those of the primary header that it lacks."""
    if unit is primary:
        return unit.header
    header = unit.header.copy()
    if unit.kind == "tiles":
        axes = [(f"NAXIS{n}", length) for n, length in enumerate(reversed(unit.shape), 1)]
        layout = [("XTENSION", "IMAGE"), ("BITPIX", unit.integer("ZBITPIX")), ("NAXIS", len(axes)), *axes]
        kept = [card for card in header.cards[1:] if not _TABLE_CARDS.fullmatch(card.keyword)]
        header = fits.Header([*layout, ("PCOUNT", 0), ("GCOUNT", 1), *kept])
    inherited = [card for card in primary.header.cards if not _NOT_INHERITED.fullmatch(card.keyword)]
    header.extend([card for card in inherited if card.keyword not in unit.header], strip=False)
    return header
