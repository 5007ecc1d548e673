"""The graph of each frame's sharpness and light."""

from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QPainter, QPen

from napari_bispectrum.frames import Fate, FrameLog
from napari_bispectrum.plugin.layers import MARK
from napari_bispectrum.plugin.widgets.plots import CURVE, Align, Plot, draw_curve, points

_COLOURS = {
    Fate.USED: CURVE,
    Fate.BLURRED: QColor("#8a93a0"),
    Fate.BLANK: QColor("#b07ce8"),
    Fate.SATURATED: QColor("#e08a1e"),
    Fate.CORRUPT: QColor("#e5484d"),
}
_LIGHT = QColor("#c9a80f")
# Screen pixels within which the mouse takes hold of the line.
_GRIP = 5


class FrameGraph(Plot):
    """Sharpness above, in dots coloured by the frame's fate, with a line at the least that is kept. Light below."""

    #: The number of the frame that was clicked.
    picked = Signal(int)
    #: The percentage of the frames that the line was left below.
    cut = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.log, self.percentage = FrameLog(), 100
        self._is_dragging = False
        self._shown: int | None = None
        self.setMouseTracking(True)

    def plot(self, log: FrameLog, percentage: int) -> None:
        if log is not self.log:
            self._shown = None
        self.log, self.percentage = log, percentage
        self.update()

    def place_of(self, entry: Any) -> Any:
        """The x of an entry of the log."""
        box = self._boxes[0]
        return box.left() + (entry + 0.5) / len(self.log) * box.width()

    def height_of(self, percentage: float) -> float:
        """The y of the line that keeps this share."""
        return float(self._heights(np.quantile(self._ranked, 1 - percentage / 100)))

    def describe(self, number: int) -> str:
        entry = int(np.flatnonzero(self.log.number == number)[0])
        fate, sharpness = Fate(self.log.fate[entry]), self.log.sharpness[entry]
        state = "was used" if fate == Fate.USED else f"was left out as {fate.name.lower()}"
        rank = f" It is sharper than {np.mean(self._ranked < sharpness):.0%} of the frames." * bool(
            sharpness > 0
        )
        return f"Frame {number} {state}.{rank}"

    def draw(self, painter: QPainter) -> None:
        log, text = self.log, painter.pen()
        if not len(self._ranked):
            painter.drawText(self.rect(), Align.AlignCenter, "No frames have been read.")
            return
        upper, lower = self._boxes
        across = self.place_of(np.arange(len(log)))
        if self._shown is not None:
            painter.drawLine(
                QPointF(across[self._shown], upper.top()), QPointF(across[self._shown], lower.bottom())
            )
        light = np.nan_to_num(log.light).clip(0)
        draw_curve(painter, across, lower.bottom() - light / (light.max() or 1) * lower.height(), _LIGHT, 1)
        down = np.nan_to_num(self._heights(log.sharpness), nan=upper.bottom())
        key = QRectF(self.rect()).adjusted(6, 2, -6, 0)
        for fate, colour in _COLOURS.items():
            if count := np.count_nonzero(chosen := log.fate == fate):
                size = 4 if len(log) < 400 or fate not in (Fate.USED, Fate.BLURRED) else 2
                painter.setPen(QPen(colour, size, Qt.PenStyle.SolidLine, Qt.PenCapStyle.RoundCap))
                painter.drawPoints(points(across[chosen], down[chosen]))
                label = f"{count} {fate.name.lower()}  "
                painter.drawText(key, Align.AlignTop, label)
                key.setLeft(key.left() + painter.fontMetrics().horizontalAdvance(label))
        level = self.height_of(self.percentage)
        painter.setPen(QPen(QColor(MARK).darker(120), 1.4, Qt.PenStyle.DashLine))
        painter.drawLine(QPointF(upper.left(), level), QPointF(upper.right(), level))
        painter.setPen(text)
        painter.drawText(QPointF(upper.right() + 4, level + 4), f"{self.percentage}%")
        painter.rotate(-90)
        for name, box in (("sharpness", upper), ("light", lower)):
            painter.drawText(QRectF(-box.center().y() - 50, 2, 100, box.left()), Align.AlignHCenter, name)

    def mousePressEvent(self, event: Any) -> None:
        if not len(self._ranked):
            return
        self._is_dragging = self._is_on_line(event)
        if not self._is_dragging:
            self._shown = int(np.argmin(np.abs(self.place_of(np.arange(len(self.log))) - event.pos().x())))
            self.update()
            self.picked.emit(int(self.log.number[self._shown]))

    def mouseMoveEvent(self, event: Any) -> None:
        if self._is_dragging:
            above = np.mean(self._heights(self._ranked) <= event.pos().y())
            self.percentage = max(round(100 * above), int(np.ceil(200 / len(self._ranked))))
            self.percentage = min(self.percentage, 100)
            self.update()
        elif len(self._ranked):
            is_on_line = self._is_on_line(event)
            self.setCursor(Qt.CursorShape.SizeVerCursor if is_on_line else Qt.CursorShape.PointingHandCursor)

    def mouseReleaseEvent(self, event: Any) -> None:
        if self._is_dragging:
            self._is_dragging = False
            self.cut.emit(self.percentage)

    @property
    def _ranked(self) -> np.ndarray:
        """The sharpness of the frames that could be kept."""
        return self.log.sharpness[
            np.isin(self.log.fate, (Fate.USED, Fate.BLURRED)) & (self.log.sharpness > 0)
        ]

    @property
    def _boxes(self) -> tuple[QRectF, QRectF]:
        metrics = self.fontMetrics()
        line = metrics.lineSpacing()
        whole = QRectF(self.rect()).adjusted(line + 6, line + 8, -metrics.horizontalAdvance("100%") - 8, -5)
        return whole.adjusted(0, 0, 0, -0.32 * whole.height()), whole.adjusted(0, 0.78 * whole.height(), 0, 0)

    def _heights(self, sharpness: Any) -> Any:
        box, low, high = self._boxes[0], self._ranked.min(), self._ranked.max()
        return box.bottom() - np.clip((sharpness - low) / (high - low or 1), 0, 1) * box.height()

    def _is_on_line(self, event: Any) -> bool:
        return abs(event.pos().y() - self.height_of(self.percentage)) <= _GRIP
