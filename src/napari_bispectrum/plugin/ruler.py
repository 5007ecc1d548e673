"""A line between two clicks on the image: its length, its position angle and the profile along it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Vectors
from psygnal import Signal
from scipy.ndimage import map_coordinates

from napari_bispectrum.instrument import Instrument
from napari_bispectrum.plugin.canvas import Canvas
from napari_bispectrum.plugin.layers import MARK, instrument_of

# In screen pixels: how far the mouse may move within a click, and the line's width.
_SLIP, _WIDTH = 4, 1.5
# A click this many of the image's pixels from a star's peak means that star.
_SNAP = 2
# The profile runs on beyond each end by this share of the line, to show the stars there whole.
_OVERRUN = 0.25


@dataclass(frozen=True, eq=False)
class Line:
    """A line between two (row, column) ``ends`` in an image."""

    ends: np.ndarray
    instrument: Instrument

    @property
    def length(self) -> float:
        """In pixels."""
        return float(np.hypot(*(self.ends[1] - self.ends[0])))

    @property
    def position_angle(self) -> float | None:
        """Of the second end from the first, in degrees east of north."""
        if self.instrument.sky_axes is None:
            return None
        east, north = self.instrument.sky_axes @ (self.ends[1] - self.ends[0])[::-1]
        return float(np.degrees(np.arctan2(east, north)) % 360)

    @property
    def summary(self) -> str:
        scale, angle = self.instrument.pixel_scale, self.position_angle
        length = f"{self.length * scale:.4g}″ ({self.length:.1f} px)" if scale else f"{self.length:.1f} px"
        return f"{length}, north unknown" if angle is None else f"{length} at PA {angle:.1f}°"

    def profile(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Distances from the first end in pixels, and the image there. It is NaN outside."""
        shares = np.linspace(-_OVERRUN, 1 + _OVERRUN, 301)
        places = self.ends[0][:, None] + np.outer(self.ends[1] - self.ends[0], shares)
        return shares * self.length, map_coordinates(image, places, float, order=1, cval=np.nan)


class Ruler:
    """Once armed, it takes clicks on the canvas in pairs. A drag still moves the view."""

    #: There is another line or none, or the image under it has changed.
    changed = Signal()

    def __init__(self, canvas: Canvas) -> None:
        self._canvas = canvas
        self.line: Line | None = None
        self.start: np.ndarray | None = None
        self._layer: Any = None
        self._image: Any = None

    def arm(self, is_armed: bool) -> None:
        callbacks = self._canvas.viewer.mouse_drag_callbacks
        if self._pressed in callbacks:
            callbacks.remove(self._pressed)
        if is_armed:
            callbacks.append(self._pressed)
        self.clear()

    def click(self, position: Any) -> None:
        """Take a place in the viewer's coordinates as the next end."""
        image = self._canvas.top
        if image is None:
            return
        if self.start is None:
            self.clear()
            self._image = image
            image.events.set_data.connect(self._renew)
            image.events.metadata.connect(self.clear)  # It has other optics, or another field.
        place = np.array(image.world_to_data((0, *position[-2:])[-image.ndim :])[-2:])
        if image.metadata.get("has_stars"):
            place = _nearest_star(self.pixels, place)
        if self.start is None:
            self.start = place
        elif not np.array_equal(place, self.start):
            self.line, self.start = (
                Line(np.array([self.start, place]), instrument_of(image) or Instrument()),
                None,
            )
        self._draw()
        self.changed.emit()

    @property
    def pixels(self) -> np.ndarray:
        """The image under the line, or the frame of it that is showing."""
        image = self._image
        data = image.data[0] if image.multiscale else image.data
        leading = np.round(image.world_to_data(self._canvas.viewer.dims.point)[:-2]).astype(int)
        plane = np.asarray(
            data[tuple(np.clip(leading, 0, np.array(data.shape[: len(leading)], int) - 1))], float
        )
        return plane[..., :3].mean(axis=-1) if image.rgb else plane

    def clear(self) -> None:
        if self._image is not None:
            self._image.events.set_data.disconnect(self._renew)
            self._image.events.metadata.disconnect(self.clear)
        self._canvas.remove(self._layer)
        self.line = self.start = self._layer = self._image = None
        self.changed.emit()

    def _renew(self) -> None:
        if self.line is not None:
            self.changed.emit()

    def _pressed(self, _viewer: Any, event: Any) -> Iterator[None]:
        position, pressed_at = event.position, np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        if np.hypot(*(np.array(event.pos) - pressed_at)) <= _SLIP:
            self.click(position)

    def _draw(self) -> None:
        """A cross at the first end, and the line from it."""
        image = self._image
        pixel = 1 / (self._canvas.viewer.scene.camera.zoom * image.scale[-1])
        first = self.start if self.line is None else self.line.ends[0]
        strokes = [(first - arm, 2 * arm) for arm in 5 * pixel * np.eye(2)]
        if self.line is not None:
            strokes.append((first, self.line.ends[1] - first))
        if self._layer in self._canvas.viewer.layers:
            self._layer.data = np.array(strokes)
            return
        place = {
            name: tuple(getattr(image, name))[-2:] for name in ("scale", "translate", "units", "axis_labels")
        }
        look = {"edge_color": MARK, "edge_width": _WIDTH * pixel, "vector_style": "line", "opacity": 0.9}
        self._layer = Vectors(
            np.array(strokes), name="ruler", blending="translucent_no_depth", **look, **place
        )
        self._canvas.add_mark(self._layer, lambda top: top is image)


def _nearest_star(image: np.ndarray, place: np.ndarray) -> np.ndarray:
    """The centre of a peak close to ``place``, to a fraction of a pixel, or else ``place`` itself."""
    low = np.round(place).astype(int) - _SNAP - 1
    side = 2 * _SNAP + 3
    patch = image[max(low[0], 0) : low[0] + side, max(low[1], 0) : low[1] + side]
    if patch.shape != (side, side):
        return place
    row, column = np.unravel_index(patch.argmax(), patch.shape)
    if not (0 < row < side - 1 and 0 < column < side - 1):
        return place
    cuts = np.array([patch[row - 1 : row + 2, column], patch[row, column - 1 : column + 2]])
    # A Gaussian's logarithm is a parabola.
    before, peak, after = np.log(np.maximum(cuts, 1e-6 * abs(patch.max()) + 1e-30)).T
    return (
        low + np.array([row, column]) + (after - before) / np.maximum(2 * (2 * peak - before - after), 1e-9)
    )
