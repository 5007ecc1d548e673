"""The arrows to north and east, which keep to a corner of the view."""

from typing import Any

import numpy as np
from magicgui import use_app
from napari.layers import Points
from qtpy.QtCore import QTimer

from napari_bispectrum.instrument import Instrument
from napari_bispectrum.plugin.layers import MARK

# On the screen, in pixels: an arm, and the room that arms and letters take around their common foot.
_ARM, _ROOM = 38, 66
_REST_MILLISECONDS = 120


class Compass:
    """Lines of dots in a points layer, which catches up when the camera rests.

    napari has no overlay that can be turned, and its first shapes layer freezes the window while it compiles.
    """

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.layer: Any = None
        self._bounds = np.zeros((2, 2))
        self._timer = QTimer(use_app().native)
        self._timer.setSingleShot(True)
        self._timer.setInterval(_REST_MILLISECONDS)
        self._timer.timeout.connect(self._follow)
        camera = viewer.scene.camera.events
        for event in (camera.zoom, camera.center, viewer.canvas.events.size):
            event.connect(self._wait)

    def draw(self, image: Any, instrument: Instrument | None) -> None:
        """Turn the compass to suit an image layer, or remove it if north is not known."""
        layers = self._viewer.layers
        selected = layers.selection.active
        if instrument is None or instrument.sky_axes is None:
            if self.layer in layers:
                layers.remove(self.layer)
        else:
            east, north = instrument.sky_axes[:, ::-1]
            steps = np.arange(0, _ARM, 0.5)
            ends = np.array([north, east]) * (_ARM + 12)
            self._put(
                np.vstack([ends.sum(axis=0) / 3, np.outer(steps, north), np.outer(steps, east), ends]), image
            )
        if selected in layers and layers.selection.active is not selected:
            layers.selection.active = selected

    def take_units(self, layer: Any) -> None:
        if self.layer is not None and self.layer.units != layer.units[-2:]:
            self.layer.units = tuple(map(str, layer.units[-2:]))

    def _put(self, dots: np.ndarray, image: Any) -> None:
        layers = self._viewer.layers
        if self.layer not in layers:
            self.layer = Points(dots, axis_labels=image.axis_labels[-2:], **_look(len(dots)))
        elif not np.array_equal(self.layer.data, dots):
            self.layer.data = dots
        # On a scene without dark sky the arms need a dark ground.
        if self.layer.shown[0] != (is_bright := bool(image.metadata.get("is_bright"))):
            self.layer.shown = np.arange(len(dots)) >= (not is_bright)
        self.take_units(image)
        self._bounds = image.extent.world[:, -2:]
        self._place()
        if self.layer not in layers:
            layers.append(self.layer)
        elif layers[-1] is not self.layer:
            layers.move(layers.index(self.layer), len(layers))
        self.layer.editable = False

    def _wait(self) -> None:
        if self.layer in self._viewer.layers:
            self._timer.start()

    def _follow(self) -> None:
        if self.layer in self._viewer.layers:
            self._place()

    def _place(self) -> None:
        """In the lower left corner of the view, whichever way up that is."""
        camera, (low, high) = self._viewer.scene.camera, self._bounds
        # Inside the image, or fitting the view to all layers would chase the compass.
        scale = min(1 / camera.zoom, (high - low).min() / (4 * _ROOM))
        outward = np.array([1 if str(camera.orientation2d[0]) == "down" else -1, -1])
        half = np.array(self._viewer.canvas.size) / (2 * camera.zoom) - _ROOM * scale
        foot = np.clip(camera.center[-2:] + outward * half, low + _ROOM * scale, high - _ROOM * scale)
        if scale != self.layer.scale[-1] or not np.array_equal(foot, self.layer.translate):
            self.layer.scale, self.layer.translate = (scale, scale), foot


def _look(count: int) -> dict[str, Any]:
    """The first point is the ground. The last two are unseen, and carry the letters."""
    colours = ["#00000090", *[MARK] * (count - 3), "transparent", "transparent"]
    return {
        "name": "compass",
        "size": [2.6 * _ARM, *[2] * (count - 1)],
        "canvas_size_limits": (2, 3 * _ARM),
        "border_width": 0,
        "antialiasing": 0,
        "face_color": colours,
        "border_color": colours,
        "blending": "translucent_no_depth",
        "text": {"string": [""] * (count - 2) + ["N", "E"], "color": MARK, "size": 10},
        "metadata": {"role": "compass"},
    }
