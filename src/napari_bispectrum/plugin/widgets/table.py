"""A table that fits a dock and cuts no number short."""

from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import QAbstractItemView, QApplication, QTableWidget, QTableWidgetItem

from napari_bispectrum.plugin.widgets.parts import tip

# napari's style sheet pads cells by more than Qt allows for when it sizes a column to its contents.
_PADDING = 18
_MOST_LINES = 11


class TextTable(QTableWidget):
    """Text that can be selected and copied, but not edited."""

    def __init__(self, tooltip: str) -> None:
        super().__init__()
        self.setToolTip(tip(tooltip))
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setWordWrap(False)
        self.setTextElideMode(Qt.TextElideMode.ElideNone)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.horizontalHeader().setStretchLastSection(True)
        self.horizontalHeader().setHighlightSections(False)

    def fill(
        self, headings: Sequence[str], lines: Sequence[Sequence[str]], names: Sequence[str] = ()
    ) -> None:
        """``names`` head the lines."""
        self.setColumnCount(len(headings))
        self.setRowCount(len(lines))
        self.setHorizontalHeaderLabels(list(headings))
        self.setVerticalHeaderLabels(list(names))
        self.verticalHeader().setVisible(bool(names))
        self.verticalHeader().setMinimumSectionSize(1)
        metrics = self.fontMetrics()
        for number, line in enumerate(lines):
            depth = 1 + max(text.count("\n") for text in line)
            self.setRowHeight(number, depth * (metrics.lineSpacing() + 2) + 4)
            for column, text in enumerate(line):
                item = QTableWidgetItem(text)
                item.setToolTip(tip(text))
                self.setItem(number, column, item)
        for column, texts in enumerate(zip(headings, *lines, strict=True)):
            self.setColumnWidth(column, max(metrics.size(0, text).width() for text in texts) + _PADDING)

    def fit_height(self) -> None:
        """Be as tall as the lines, or scroll if there are many."""
        lines = min(self.verticalHeader().length(), _MOST_LINES * self.fontMetrics().lineSpacing())
        self.setFixedHeight(lines + self.horizontalHeader().sizeHint().height() + 2 * self.frameWidth())

    def keyPressEvent(self, event: Any) -> None:
        if not event.matches(QKeySequence.StandardKey.Copy):
            super().keyPressEvent(event)
            return
        lines: dict[int, list[str]] = {}
        for item in sorted(self.selectedItems(), key=lambda item: (item.row(), item.column())):
            lines.setdefault(item.row(), []).append(item.text().replace("\n", " "))
        QApplication.clipboard().setText("\n".join(map("\t".join, lines.values())))
