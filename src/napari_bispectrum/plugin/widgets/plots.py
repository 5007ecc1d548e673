"""Plots that are painted by hand, because they are redrawn many times a second."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from napari.utils.colormaps import ensure_colormap
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QImage, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from napari_bispectrum.plugin.layers import MARK

CURVE = QColor("#3d8fd9")
Align = Qt.AlignmentFlag


class Plot(QWidget):
    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        try:
            painter.setPen(self.palette().color(self.foregroundRole()))
            painter.fillRect(self.rect(), QColor(128, 128, 128, 28))
            self.draw(painter)
        finally:
            painter.end()

    def draw(self, painter: QPainter) -> None:
        raise NotImplementedError


class Convergence(Plot):
    """The objective at each iteration, above its lowest value, on a logarithmic scale."""

    def __init__(self) -> None:
        super().__init__()
        self.values: Sequence[float] = ()
        self.setFixedHeight(40)

    def plot(self, values: Sequence[float]) -> None:
        self.values = values
        self.update()

    def draw(self, painter: QPainter) -> None:
        box, corner = QRectF(self.rect()).adjusted(6, 4, -6, -5), Align.AlignTop | Align.AlignRight
        if len(self.values) < 2:
            painter.drawText(box, corner, "Convergence")
            return
        values = np.array(self.values)
        painter.drawText(box, corner, f"Misfit {values[-1]:.4g} at iteration {len(values) - 1}")
        excess = values - values.min()
        heights = np.log1p(100 * excess / (excess.max() or 1)) / np.log1p(100)
        across = np.linspace(box.left(), box.right(), len(values))
        down = box.bottom() - heights * box.height()
        draw_curve(painter, across, down, CURVE)


class Profile(Plot):
    """The image along the ruler's line, whose ends are marked."""

    def __init__(self) -> None:
        super().__init__()
        self.title, self.length = "", 1.0
        self.distances = self.values = np.empty(0)

    def plot(self, title: str, distances: Any = (), values: Any = (), length: float = 1.0) -> None:
        known = np.isfinite(values)
        self.title, self.length = title, length
        self.distances, self.values = np.asarray(distances)[known], np.asarray(values)[known]
        self.update()

    def draw(self, painter: QPainter) -> None:
        whole = QRectF(self.rect()).adjusted(6, 4, -6, -5)
        painter.drawText(whole, Align.AlignTop | Align.AlignHCenter, self.title)
        if len(self.values) < 2:
            return
        line, (low, high) = (
            painter.fontMetrics().lineSpacing(),
            (min(self.values.min(), 0), self.values.max()),
        )
        if low == 0 and self.values.min() > high / 2:  # Faint detail on a bright ground.
            low = self.values.min()
        labels = f"{high:.4g}", f"{low:.4g}"
        box = whole.adjusted(0, line + 4, 0, 0)
        painter.drawText(box, Align.AlignTop, labels[0])
        painter.drawText(box, Align.AlignBottom, labels[1])
        box.setLeft(box.left() + max(map(painter.fontMetrics().horizontalAdvance, labels)) + 6)
        span = self.distances[[0, -1]], (box.left(), box.right())
        painter.setPen(QPen(QColor(MARK).darker(140), 1, Qt.PenStyle.DashLine))
        for end in np.interp([0, self.length], *span):
            painter.drawLine(QPointF(end, box.top()), QPointF(end, box.bottom()))
        down = box.bottom() - (self.values - low) / (high - low or 1) * box.height()
        draw_curve(painter, np.interp(self.distances, *span), down, CURVE)


class Map(NamedTuple):
    """Levels from 0 to 1, of which NaN is black, and the labels of the colour bar's foot and head."""

    levels: np.ndarray
    colormap: str
    labels: tuple[str, str]


class Picture(Plot):
    """A `Map` with its colour bar, and perhaps a circle about its pixel ``shape // 2``."""

    clicked = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.map: Map | None = None
        self.radius: float | None = None
        self._image, self._bar, self._top_down = QImage(), QImage(), False

    def put(self, shown: Map | None, *, top_down: bool = False) -> None:
        self.map, self._top_down = shown, top_down
        if shown is not None:
            self._image = _coloured(shown.levels if top_down else shown.levels[::-1], shown.colormap)
            self._bar = _coloured(np.linspace(1, 0, 64)[:, None], shown.colormap)
        self.update()

    def circle(self, radius: float | None) -> None:
        if radius != self.radius:
            self.radius = radius
            self.update()

    def mousePressEvent(self, event: Any) -> None:
        self.clicked.emit()

    def draw(self, painter: QPainter) -> None:
        if self.map is None:
            return
        painter.fillRect(self.rect(), Qt.GlobalColor.black)
        painter.setPen(Qt.GlobalColor.white)
        margin = max(map(painter.fontMetrics().horizontalAdvance, self.map.labels)) + 24
        key = QRectF(self.width() - margin + 4, 6, margin - 8, self.height() - 12)
        painter.drawImage(QRectF(key.left(), key.top(), 9, key.height()), self._bar)
        for label, place in zip(self.map.labels, (Align.AlignBottom, Align.AlignTop), strict=True):
            painter.drawText(key.adjusted(13, 0, 4, 0), place, label)
        room = QRectF(0, 0, self.width() - margin, self.height())
        columns, rows = self._image.width(), self._image.height()
        zoom = min(room.width() / columns, room.height() / rows)
        box = QRectF(0, 0, zoom * columns, zoom * rows)
        box.moveCenter(room.center())
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform, zoom < 2)
        painter.drawImage(box, self._image)
        if self.radius is not None:
            row = rows // 2 if self._top_down else rows - 1 - rows // 2
            centre = box.topLeft() + QPointF(columns // 2 + 0.5, row + 0.5) * zoom
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(QColor(MARK), 1.4))
            painter.drawEllipse(centre, zoom * self.radius, zoom * self.radius)


def points(across: np.ndarray, down: np.ndarray) -> QPolygonF:
    return QPolygonF(list(map(QPointF, across.tolist(), down.tolist())))


def draw_curve(
    painter: QPainter, across: np.ndarray, down: np.ndarray, colour: QColor, width: float = 1.6
) -> None:
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setPen(QPen(colour, width))
    painter.drawPolyline(points(across, down))


def _coloured(levels: np.ndarray, colormap: str) -> QImage:
    colours = (255 * ensure_colormap(colormap).map(np.linspace(0, 1, 256))).astype(np.uint8)
    colours = np.vstack([colours, np.array([0, 0, 0, 255], np.uint8)])
    pixels = colours[np.nan_to_num(255 * np.clip(levels, 0, 1), nan=256).astype(int)]
    rows, columns = levels.shape
    return QImage(pixels.tobytes(), columns, rows, 4 * columns, QImage.Format.Format_RGBA8888).copy()
