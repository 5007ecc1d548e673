"""Notes in a FITS header: ``NOTEn`` holds the whole text, and other cards its code, severity and remedy."""

from collections.abc import Iterable
from itertools import count, takewhile

from astropy.io import fits

from napari_bispectrum.io.cards import get_text, set_text
from napari_bispectrum.io.products.version_1 import note_from_text
from napari_bispectrum.notes import Note, Severity, as_note

_MOST_NOTES = 999  # A keyword has eight characters.


def set_notes(header: fits.Header, notes: Iterable[str]) -> None:
    """Store notes so that `get_notes` returns them."""
    for number, note in zip(range(1, _MOST_NOTES + 1), map(as_note, notes), strict=False):
        set_text(header, f"NOTE{number}", str(note))
        set_text(header, f"NCODE{number}", note.code, "Its kind")
        header[f"NSEV{number}"] = (note.severity.name.lower(), "Its severity")
        if note.remedy:
            set_text(header, f"NFIX{number}", note.remedy)


def get_notes(header: fits.Header) -> tuple[Note, ...]:
    """The notes in the header of a product of any version."""
    return tuple(_note(header, number) for number in takewhile(lambda at: f"NOTE{at}" in header, count(1)))


def _note(header: fits.Header, number: int) -> Note:
    text, code, level, remedy = (
        get_text(header, f"{key}{number}") or "" for key in ("NOTE", "NCODE", "NSEV", "NFIX")
    )
    if not code:
        return note_from_text(text)
    severity = Severity.__members__.get(level.upper(), Severity.WARNING)
    return Note(code, severity, text.removesuffix(f" {remedy}") if remedy else text, remedy)
