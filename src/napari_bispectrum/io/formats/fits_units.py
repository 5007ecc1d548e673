"""Walking the header-data units of a FITS stream.

astropy parses the cards, but not the file: on opening a compressed cube it reads on to the next header,
which decompresses everything once more than is needed.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from astropy.io import fits

from napari_bispectrum.errors import DataError
from napari_bispectrum.io.cards import get_text, number, value
from napari_bispectrum.io.formats.frames import Layout
from napari_bispectrum.io.streams import Stream

BLOCK = 2880
PIXEL_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_LONGEST_HEADER = 1000 * BLOCK
_PRINTABLE = bytes(byte if 32 <= byte < 127 else ord("?" if byte > 127 else " ") for byte in range(256))
_TEXT = bytes(range(32, 127))
_KEYWORD = re.compile(r"[A-Z\d_-][A-Z\d_ -]{7}= |END     |COMMENT |HISTORY |CONTINUE|HIERARCH")
_VALUE = r" *('([^']|'')*'|[TF]|[+-]?(\d+\.?\d*|\.\d+)([ED][+-]?\d+)?)? *(/.*)?"
_SOUND_CARD = re.compile(rf"(?=.{{8}}= )[A-Z\d_-]+ *= {_VALUE}|(COMMENT |HISTORY | {{8}}).*")
_CONTINUATION = re.compile(r"CONTINUE +'([^']|'')*' *(/.*)?")
_HIERARCH_CARD = re.compile(rf"HIERARCH [\w .-]*\w *={_VALUE}")
_MENDABLE_CARD = re.compile(r"([\w-]{1,8}) *= *(?:'(.*)'|'?([^/]*))")


@dataclass
class Unit:
    """One HDU: its header, and where its data begin."""

    stream: Stream
    index: int
    header: fits.Header
    data_start: int
    has_end_card: bool = True

    def integer(self, key: str, default: int | None = None) -> int:
        found = number(self.header, key)
        if found is None and default is not None:
            return default
        if found is None or found != int(found) or (found < 0 and not key.endswith("BITPIX")):
            raise DataError(
                f"{self.stream.name} has a damaged header: {key} of HDU {self.index} is "
                f"{value(self.header, key)!r}. Mend that card, or copy the file again."
            )
        return int(found)

    def axes(self, prefix: str = "") -> tuple[int, ...]:
        return tuple(self.integer(f"{prefix}NAXIS{n}") for n in range(self.integer(f"{prefix}NAXIS"), 0, -1))

    @cached_property
    def name(self) -> str:
        return (get_text(self.header, "EXTNAME") or "").strip().upper()

    @cached_property
    def kind(self) -> str:
        if value(self.header, "ZIMAGE") is True:
            return "tiles"
        if value(self.header, "GROUPS") is True:
            return "random groups"
        return "image" if value(self.header, "XTENSION") in (None, "IMAGE", "IUEIMAGE") else "a table"

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return self.axes("Z" if self.kind == "tiles" else "")

    @property
    def holds_frames(self) -> bool:
        return self.kind in ("image", "tiles") and len(self.shape) > 1 and 0 not in self.shape

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.shape, self.stream.name)

    @cached_property
    def data_size(self) -> int:
        axes = self.axes()[: -1 if self.kind == "random groups" else None]
        values = (math.prod(axes) if axes else 0) + self.integer("PCOUNT", 0)
        return abs(self.integer("BITPIX")) // 8 * max(self.integer("GCOUNT", 1), 1) * values

    @property
    def end(self) -> int:
        return self.data_start + -(-self.data_size // BLOCK) * BLOCK


def read_units(stream: Stream) -> Iterator[Unit]:
    """Yield the units whose headers are whole, reading no further than is asked for."""
    start = index = 0
    while found := _read_header(stream, start):
        unit = Unit(stream, index, *found)
        yield unit
        start, index = unit.end, index + 1
        if stream.available(start + 1) <= start:
            break
    if index == 0 and stream.read(0, _LONGEST_HEADER).translate(None, _TEXT).strip(b"\0"):
        raise DataError(
            f"{stream.name} has a damaged FITS header, with no END card. Copy or export it again."
        )
    if index == 0:
        raise DataError(
            f"{stream.name} ends inside its FITS header. Wait until it is written, or copy it again."
        )


def _read_header(stream: Stream, start: int) -> tuple[fits.Header, int, bool] | None:
    cards, is_padded = list[str](), False
    for offset in range(start, start + _LONGEST_HEADER, BLOCK):
        raw = stream.read(offset, BLOCK)
        block = raw.translate(_PRINTABLE).decode()
        if not block or (offset == start and not block.startswith(("SIMPLE", "XTENSION"))):
            break
        has_cards = any(_KEYWORD.match(block, at) for at in range(0, len(block), 80))
        if (
            offset > start
            and not has_cards
            and raw.translate(None, b" ")
            and (is_padded or raw.translate(None, _TEXT))
        ):
            # These are pixels already. Without blank cards before them, part of the header may be lost.
            return (
                (fits.Header.fromstring("".join(filter(str.strip, cards))), offset, False)
                if is_padded
                else None
            )
        is_padded = not block[-80:].strip()
        for at in range(0, len(block), 80):
            card = block[at : at + 80]
            if card.startswith("END     "):
                return fits.Header.fromstring("".join(cards)), offset + BLOCK, True
            continues = cards and "&'" in cards[-1] and _CONTINUATION.fullmatch(card)
            if len(card) == 80 and (mended := card if continues else _mended(card)):
                cards.append(mended)
    return None


def _mended(card: str) -> str | None:
    """The card in a form that astropy parses in silence, with a malformed value kept as text."""
    if _SOUND_CARD.fullmatch(card) or _HIERARCH_CARD.fullmatch(card):
        return card
    parts = _MENDABLE_CARD.match(card)
    if parts is None or parts[1].upper() in ("END", "CONTINUE", "HIERARCH"):
        return None
    key, text = f"{parts[1].upper():8}= ", (parts[2] or parts[3] or "").strip()
    comment = card[parts.end() :].strip()
    quoted = "'" + text[:60].replace("'", "") + "'"
    attempts = [f"{key}{form} {comment}"[:80].ljust(80) for form in (text.upper(), quoted)]
    return next((attempt for attempt in attempts[bool(parts[2]) :] if _SOUND_CARD.fullmatch(attempt)), None)
