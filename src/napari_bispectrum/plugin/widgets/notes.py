"""The verdict on an image and its notes, the gravest first, each with its remedy."""

import html
from collections.abc import Iterable
from pathlib import PurePath
from typing import Any

from qtpy.QtWidgets import QFrame, QTextBrowser

from napari_bispectrum.notes import Note, Severity, as_note

# All can be read on the dark theme and on the light one.
COLOURS = {"passed": "#2f9e5b", "info": "#8a93a0", "warning": "#c9880f", "failure": "#e5484d"}
_SIGNS = {Severity.INFO: "ⓘ", Severity.WARNING: "⚠", Severity.FAILURE: "✖"}
# The share of the widget's height beyond which the notes scroll.
_SHARE = 0.2


class Notes(QTextBrowser):
    """As tall as its text, and hidden without any."""

    def __init__(self) -> None:
        super().__init__()
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setStyleSheet("QTextBrowser { background: transparent; padding: 0 }")
        self.document().setDocumentMargin(2)
        self.document().documentLayout().documentSizeChanged.connect(self._fit)
        self._html = ""
        self.hide()

    def fill(self, notes: Iterable[str], files: Iterable[str] = (), *, passed: str = "") -> None:
        """Show notes, without the folders of the ``files`` that they name, below what has ``passed``."""
        ranked = sorted(map(as_note, dict.fromkeys(notes)), key=lambda note: -note.severity)
        lines = [_line("passed", f"✔ {passed}")] * bool(passed) + [_note_line(note) for note in ranked]
        text = "".join(lines)
        for file in sorted(files, key=len, reverse=True):
            text = text.replace(html.escape(file), html.escape(PurePath(file).name))
        if text != self._html:
            self._html = text
            self.setHtml(text)
            self.setVisible(bool(text))
            self._fit()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._fit()

    def _fit(self) -> None:
        parent = self.parentWidget()
        room = max(_SHARE * parent.height(), 5 * self.fontMetrics().lineSpacing()) if parent else 0
        self.setFixedHeight(round(min(self.document().size().height() + 4, room)))


def _note_line(note: Note) -> str:
    return _line(note.severity.name.lower(), f"{_SIGNS[note.severity]} {note.message}", note.remedy)


def _line(kind: str, message: str, remedy: str = "") -> str:
    coloured = f'<span style="color: {COLOURS[kind]}">{html.escape(message)}</span>'
    return f'<p style="margin: 0 0 3px 0">{coloured} {html.escape(remedy)}</p>'
