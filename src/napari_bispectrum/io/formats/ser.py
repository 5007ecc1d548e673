"""SER video (version 3): a 178-byte header, raw frames from the top row down, and optional time stamps."""

import math
import struct
from datetime import datetime, timedelta
from functools import partial

import numpy as np
from astropy.io import fits

from napari_bispectrum.errors import DataError
from napari_bispectrum.io.cards import set_text
from napari_bispectrum.io.codes import FileCode
from napari_bispectrum.io.formats.depth import byte_order_of, holds_words
from napari_bispectrum.io.formats.frames import (
    Converted,
    Frames,
    RawFrames,
    Stored,
    check_size,
    cut_short,
    not_closed,
)
from napari_bispectrum.io.streams import MEGABYTE, Stream
from napari_bispectrum.notes import Note

# The signature, camera number and byte-order flag are skipped: programs disagree on all three.
_HEADER = struct.Struct("<18xi4x4i40s40s40s2q")
_MONO, _RGB, _BGR = 0, 100, 101
_MOSAICS = {8: "RGGB", 9: "GRBG", 10: "GBRG", 11: "BGGR", 16: "CYYM", 17: "YCMY", 18: "YMCY", 19: "MYYC"}
_STAMP_BYTES = 8
# Time zones differ by multiples of this.
_ZONE_STEP = timedelta(minutes=15)


def open_ser(stream: Stream, byte_order: str | None) -> Stored:
    """Open a SER file. The byte order of 16-bit pixels is found from the pixels unless it is given."""
    name, head = stream.name, stream.read(0, _HEADER.size)
    if len(head) < _HEADER.size:
        raise DataError(f"{name} ends inside its SER header. Wait until it is written, or copy it again.")
    colour, width, height, depth, promised, *texts, local, utc = _HEADER.unpack(head)
    if colour not in (_MONO, _RGB, _BGR, *_MOSAICS) or not 1 <= depth <= 16:
        raise DataError(
            f"{name} is no SER video, or is damaged: it gives colour code {colour} and {depth} bits a pixel. "
            "Copy or export it again."
        )
    check_size(name, 0, height, width)
    shape = (height, width, 3) if colour in (_RGB, _BGR) else (height, width)
    notes: tuple[Note, ...] = ()
    if (true_depth := _true_depth(stream, depth, promised, math.prod(shape), colour == _MONO)) != depth:
        message = f"{name} declares {depth} bits a pixel, but holds {true_depth}, and is read so."
        depth, notes = true_depth, (FileCode.HEADER_MENDED.note(message, "Look at a frame to make sure."),)
    stored_as = np.dtype("u1" if depth <= 8 else "<u2")
    frame_bytes = math.prod(shape) * stored_as.itemsize
    count = _count_frames(stream, promised, frame_bytes)
    check_size(name, count, height, width)

    if count < promised:
        notes += (cut_short(name, count, promised),)
    elif count > promised:
        notes += (not_closed(name, promised, count),)
    sample = _sample(stream, count, frame_bytes, stored_as)
    if stored_as.itemsize == 2:
        order = byte_order or byte_order_of(sample)
        if order is None:
            notes += (
                FileCode.BYTE_ORDER.note(
                    f"The pixels of {name} do not show their byte order, and little-endian is assumed.",
                    "If frames look like noise, give --byte-order big (byte_order='big').",
                ),
            )
        elif order == "big":
            stored_as, sample = np.dtype(">u2"), sample.byteswap()
    frames: Frames = RawFrames(stream, _HEADER.size, count, shape, stored_as)
    if colour == _BGR:
        frames = Converted(frames, partial(np.flip, axis=-1))

    header = fits.Header({"ROWORDER": "TOP-DOWN"})
    for key, text in zip(("OBSERVER", "INSTRUME", "TELESCOP"), texts, strict=True):
        if text := text.partition(b"\0")[0].decode(errors="replace").strip():
            set_text(header, key, text)
    first_stamp = _stamp_after(stream, count * frame_bytes)
    header.update(_start_cards(first_stamp, _time(local), _time(utc)))
    if colour in _MOSAICS:
        header["BAYERPAT"] = _MOSAICS[colour]
    times = _stamps(stream, count, frame_bytes) if first_stamp else None
    closed_count = promised if promised >= max(count, 1) else None
    return Stored(name, frames, header, closed_count, _ceiling(sample, depth), notes, times=times)


def _true_depth(stream: Stream, depth: int, promised: int, values: int, is_grey: bool) -> int:
    """The declared depth, unless the file's size and its pixels show the other of 8 and 16 bits."""
    other, payload = 16 if depth <= 8 else 8, stream.size() - _HEADER.size
    other_bytes = values * other // 8
    suits_other = promised > 0 and payload in (
        promised * other_bytes,
        promised * (other_bytes + _STAMP_BYTES),
    )
    # A recording that was cut short or never closed has any size, so that only the pixels can tell.
    is_explained = promised > 0 and payload in (promised * values, promised * (values + _STAMP_BYTES))
    if not (suits_other or (other == 16 and is_grey and not is_explained)):
        return depth
    is_deep = holds_words(
        stream.read(_HEADER.size + payload // 4 * 2, min(2 * values, MEGABYTE)), is_likely=suits_other
    )
    return other if is_deep == (other == 16) else depth


def _start_cards(stamp: datetime | None, local: datetime | None, utc: datetime | None) -> dict[str, str]:
    """The start of the series. Stamps should be in UTC, but some programs keep them in local time."""
    start, is_utc = stamp or utc or local, bool(utc) or not local
    if stamp and local and utc:
        if abs(stamp - local) < abs(stamp - utc):
            start = stamp - round((local - utc) / _ZONE_STEP) * _ZONE_STEP
    elif stamp and local:
        is_utc = abs(stamp - local) > _ZONE_STEP / 2
    return {"DATE-OBS" if is_utc else "DATE-LOC": start.isoformat(timespec="milliseconds")} if start else {}


def _stamps(stream: Stream, count: int, frame_bytes: int) -> np.ndarray:
    """Seconds from the first frame to each that has a stamp."""
    trailer = stream.read(_HEADER.size + count * frame_bytes, count * _STAMP_BYTES)
    ticks = (np.frombuffer(trailer, "<u8", len(trailer) // _STAMP_BYTES) % 2**62).astype(np.int64)
    return (ticks - ticks[:1]) / 1e7


def _count_frames(stream: Stream, promised: int, frame_bytes: int) -> int:
    """The header's count if the file bears it out, and otherwise the whole frames before any time stamps."""
    payload = stream.size() - _HEADER.size
    spare = payload - promised * frame_bytes
    if promised > 0 and spare >= 0:
        is_trailer = spare < frame_bytes or _stamp_after(stream, promised * frame_bytes)
        if is_trailer or spare == promised * _STAMP_BYTES:
            return promised
    stamped, remainder = divmod(payload, frame_bytes + _STAMP_BYTES)
    return (
        stamped if not remainder and _stamp_after(stream, stamped * frame_bytes) else payload // frame_bytes
    )


def _stamp_after(stream: Stream, pixel_bytes: int) -> datetime | None:
    return _time(int.from_bytes(stream.read(_HEADER.size + pixel_bytes, _STAMP_BYTES), "little"))


def _time(ticks: int) -> datetime | None:
    """Read a count of 100 ns since the year 1, whose top two bits are flags, if it is a likely date."""
    elapsed = timedelta(microseconds=ticks % 2**62 // 10)
    likely = datetime(1990, 1, 1) - datetime.min < elapsed < datetime(2100, 1, 1) - datetime.min
    return datetime.min + elapsed if likely else None


def _sample(stream: Stream, count: int, frame_bytes: int, stored_as: np.dtype) -> np.ndarray:
    """Pixels from the middle of a few frames throughout the file, since the first may be blank."""
    size = min(frame_bytes, MEGABYTE)
    middle = _HEADER.size + (frame_bytes - size) // 4 * 2
    numbers = sorted({count * eighth // 8 for eighth in range(8)}) if count else []
    return np.frombuffer(b"".join(stream.read(middle + at * frame_bytes, size) for at in numbers), stored_as)


def _ceiling(sample: np.ndarray, depth: int) -> float:
    """The value of a saturated pixel, whether a camera's bits fill the word from the top or the bottom."""
    word, used = 8 * sample.itemsize, int(np.bitwise_or.reduce(sample))
    if depth < word and used < 2**depth:
        return 2.0**depth - 1
    step = used & -used  # The lowest bit that any pixel uses.
    return 2.0**word - (step if 0 < step <= 256 and used > 4 * step else 1)
