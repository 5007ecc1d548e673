"""The outcome of a self-check."""

from dataclasses import dataclass

from napari_bispectrum.notes import Note


@dataclass(frozen=True)
class Verdict:
    """``status`` is "passed", "fallback" or "failed"; ``summary`` says why in a line."""

    status: str
    summary: str
    note: Note | None
    agreement: float
