"""The bytes of a file, plain or compressed, by offset. No input stays open between reads."""

import bz2
import codecs
import gzip
import io
import os
import re
import sys
import tempfile
import threading
import weakref
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from napari_bispectrum.errors import BispectrumError, DataError, MissingFileError

PathLike = str | os.PathLike[str]

MEGABYTE = 2**20
_BZIP2_END_MARK = 0x177245385090
_WASTE_BEFORE_SPOOLING = 16 * MEGABYTE
_LARGEST_SPOOL = 2048 * MEGABYTE
_MOST_PADDING = 2880
# About half a second of gzip's time.
_MOST_COUNTED = 64 * MEGABYTE
_MOST_DEFLATION = 1032
_GZIP_MAGIC = b"\x1f\x8b\x08"
# UTF-32 comes first, because one of its marks begins with one of UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def marked_encoding(text: bytes) -> str:
    """The encoding that a byte-order mark announces, or else UTF-8."""
    return next((name for mark, name in _MARKS.items() if text.startswith(mark)), "utf-8-sig")


class Stream:
    """A plain file."""

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        self.path = path.absolute()

    def read_into(self, offset: int, buffer: Any) -> int:
        """Fill a byte buffer from ``offset`` on, and return how many bytes there were."""
        with self._reporting(), self.path.open("rb") as file:
            file.seek(offset)
            return file.readinto(buffer)

    def read(self, offset: int, size: int) -> bytes:
        buffer = bytearray(size)
        return bytes(buffer[: self.read_into(offset, buffer)])

    def size(self) -> int:
        with self._reporting():
            return self.path.stat().st_size

    def available(self, end: int) -> int:
        """How many of the first ``end`` bytes exist."""
        return min(end, self.size())

    def is_sound_after(self, offset: int) -> bool:
        """Whether a checksum that closely follows ``offset`` holds."""
        return True

    def rest(self, *, keep_spool: bool) -> None:
        """Free what reading has set up, since thousands of files may be open as cubes."""

    def as_file(self, *, start: int = 0, prefix: bytes = b"", size: int | None = None) -> IO[bytes]:
        """A file object of ``prefix`` and then the bytes from ``start``, padded with zeros to ``size``."""
        return io.BufferedReader(_View(self, start, prefix, size), 2**16)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError as error:
            raise MissingFileError(
                f"{self.name} is no longer there. Put it back, or open it again."
            ) from error
        except OSError as error:
            raise DataError(f"Cannot read {self.name}: {error.strerror}. Check its permissions.") from error


class CompressedStream(Stream):
    """A gzip or bzip2 file, decompressed once if it is read in order.

    Jumping about means starting again from the first byte. Once that has wasted some work, what is
    decompressed is kept in a nameless temporary file, which goes when the stream does.
    """

    #: Whether to count the bytes of a file that may be unfinished, however long that takes.
    counts_all = False

    def __init__(self, path: Path, is_bzip2: bool) -> None:
        super().__init__(path)
        self.is_bzip2 = is_bzip2
        self._packed = Stream(path)
        self._size: int | None = None
        self._forget()

    def _forget(self) -> None:
        self._lock = threading.Lock()
        self._file: Any = None
        self._spool: IO[bytes] | None = None
        self._position = self._spooled = self._wasted = 0
        self._broken = False

    def __getstate__(self) -> dict[str, Any]:
        return {key: vars(self)[key] for key in ("name", "path", "is_bzip2", "_packed", "_size")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._forget()

    def read_into(self, offset: int, buffer: Any) -> int:
        view, filled = memoryview(buffer), 0
        with self._lock:
            if self._spool and offset < self._spooled:
                self._spool.seek(offset)
                filled = self._spool.readinto(view[: self._spooled - offset])  # type: ignore[attr-defined]
            if filled < len(view) and self._go_to(offset + filled):
                while filled < len(view) and (piece := self._next(len(view) - filled)):
                    view[filled : filled + len(piece)] = piece
                    filled += len(piece)
            if self._size is not None and self._size - self._position < _MOST_PADDING:
                self._file = None  # A bzip2 decompressor holds megabytes.
        return filled

    def size(self) -> int:
        with self._lock:
            self._go_to(sys.maxsize)
            return self._size or 0

    def available(self, end: int) -> int:
        """Counting means decompressing, so a file that was closed properly is trusted, and so is a very long one."""
        is_large = self._packed.size() > MEGABYTE // 4 or end > _MOST_COUNTED
        if self._size is None and is_large and (self.bzip2_is_closed() or self._gzip_is_closed(end)):
            return end
        if self._size is None and end > _MOST_COUNTED and not self.counts_all and self.read(_MOST_COUNTED, 1):
            return end
        return min(end, self.size())

    def is_sound_after(self, offset: int) -> bool:
        self.read(offset, MEGABYTE)
        return not self._broken

    def rest(self, *, keep_spool: bool) -> None:
        self._file, self._position, self._wasted = None, 0, 0
        if self._spool and not keep_spool:
            self._spool.close()
            self._forget()

    def bzip2_is_closed(self) -> bool:
        """Whether the file ends with bzip2's end mark, a 32-bit checksum, and up to 7 bits of padding."""
        tail = int.from_bytes(self._tail(11))
        return any((tail >> (32 + padding)) % 2**48 == _BZIP2_END_MARK for padding in range(8))

    def _gzip_is_closed(self, end: int) -> bool:
        """A gzip file ends with its decompressed length, modulo 2³², or else with that of its last member."""
        if self.is_bzip2 or end > _MOST_DEFLATION * self._packed.size():
            return False
        if (int.from_bytes(self._tail(4), "little") - end) % 2**32 < MEGABYTE:
            return True
        tail = self._tail(min(2 * MEGABYTE, self._packed.size() - 1))
        starts = [found.start() for found in re.finditer(_GZIP_MAGIC, tail)]
        return end > _MOST_COUNTED and any(_is_one_member(tail[start:]) for start in starts[:-4:-1])

    def _tail(self, size: int) -> bytes:
        return self._packed.read(max(self._packed.size() - size, 0), size)

    def _go_to(self, offset: int) -> bool:
        if self._size is not None and offset >= self._size:
            return False
        self._wasted += self._position if offset < self._position else offset - self._position
        start_again = self._file is None or offset < self._position
        if self._spool is None and self._wasted > _WASTE_BEFORE_SPOOLING:
            with suppress(OSError):
                self._spool = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._spool.close)
                start_again = True
        if start_again:
            self._file = (bz2.open if self.is_bzip2 else gzip.open)(self._packed.as_file())
            self._position = 0
        while self._position < offset:
            if not self._next(offset - self._position):
                return False
        return True

    def _next(self, size: int) -> bytes:
        try:
            piece = self._file.read1(min(size, MEGABYTE))
        except BispectrumError:
            self._file = None
            raise
        except (EOFError, OSError, zlib.error):
            piece, self._broken = b"", True
        except BaseException:  # After Ctrl-C the decompressor may be ahead of our count.
            self._file = None
            raise
        if not piece:
            self._size = self._position
        elif self._spool and self._position == self._spooled < _LARGEST_SPOOL:
            with suppress(OSError):  # A full disk costs only speed.
                self._spool.seek(self._spooled)
                self._spooled += self._spool.write(piece)
        self._position += len(piece)
        return piece


def _is_one_member(packed: bytes) -> bool:
    member = zlib.decompressobj(zlib.MAX_WBITS + 16)
    with suppress(zlib.error):
        for _ in range(_MOST_COUNTED // MEGABYTE + 1):
            member.decompress(packed, MEGABYTE)
            packed = member.unconsumed_tail
            if member.eof:
                return not member.unused_data
    return False


def open_stream(path: Path) -> Stream:
    """The stream of a file, told compressed or plain by its first bytes and not by its name."""
    plain = Stream(path)
    magic = plain.read(0, 3)
    return CompressedStream(path, magic == b"BZh") if magic in (b"BZh", _GZIP_MAGIC) else plain


@contextmanager
def decoding(name: str, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a DataError."""
    try:
        yield
    except BispectrumError:
        raise
    except Exception as error:
        raise DataError(f"{name} is a damaged {kind} file ({error}). Copy or export it again.") from error


class _View(io.RawIOBase):
    def __init__(self, stream: Stream, start: int, prefix: bytes, size: int | None) -> None:
        self.stream, self.start, self.prefix, self.size = stream, start, prefix, size
        self.position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            offset += self.size or len(self.prefix) + self.stream.size() - self.start
        self.position = offset + (self.position if whence == io.SEEK_CUR else 0)
        return self.position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer)[: max(self.size - self.position, 0) if self.size else None]
        if piece := self.prefix[self.position : self.position + len(view)]:
            count = len(piece)
            view[:count] = piece
        else:
            count = self.stream.read_into(self.start + self.position - len(self.prefix), view)
            if self.size:
                view[count:] = bytes(len(view) - count)
                count = len(view)
        self.position += count
        return count
