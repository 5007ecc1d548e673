"""The view, which follows the image on top: its way up, its compass, its scale and its frames."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari.layers import Image
from psygnal import Signal

from napari_bispectrum.plugin import units
from napari_bispectrum.plugin.compass import Compass
from napari_bispectrum.plugin.layers import instrument_of
from napari_bispectrum.plugin.per_viewer import Later, PerViewer


class Canvas(PerViewer):
    """Keeps the view true while any of our images is in the viewer, and then leaves it as it was found.

    Attributes
    ----------
    top
        The topmost visible image that is no mark, or None.
    """

    #: Another image is on top.
    changed = Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.top: Any = None
        self._compass = Compass(viewer)
        self._marks: dict[Any, Callable[[Any], bool]] = {}
        self._put_away: set[Any] = set()
        self._arrivals: list[Any] = []
        self._framed: Any = None
        self._found: tuple[Any, bool] | None = None
        self._is_acting = False
        self._later = Later(self.refresh)
        events = viewer.layers.events
        events.inserting.connect(self._inserting)
        events.inserted.connect(self._inserted)
        for event in (events.removed, events.reordered, viewer.dims.events.range):
            event.connect(self._notice)
        for layer in viewer.layers:
            self._listen(layer)
        self.refresh()

    def present(self, layer: Any, *, beneath: Collection[Any] = ()) -> None:
        """Bring an image to the top, and hide all others but those that may stay ``beneath`` it."""
        layers = self.viewer.layers
        with self._acting():
            images = self._images()
            for image in images:
                if image.visible != (image is layer) and image not in beneath:
                    image.visible = image is layer
            if images[-1] is not layer:
                self._orient()  # napari checks the units as it moves a layer.
                layers.move(layers.index(layer), layers.index(images[-1]) + 1)
            self._arrivals.clear()
        self.refresh()
        self.select(layer)

    def select(self, layer: Any) -> None:
        if self.viewer.layers.selection.active is not layer:
            self.viewer.layers.selection.active = layer

    def add_mark(self, layer: Any, suits: Callable[[Any], bool]) -> None:
        """Keep a layer above the image on top while that ``suits`` it, and hide it otherwise."""
        self._marks[layer] = suits
        if layer in self.viewer.layers:
            self._later.request()
            return
        selected = self.viewer.layers.selection.active
        self.viewer.add_layer(layer)
        self.select(selected)
        self.refresh()

    def remove(self, layer: Any) -> None:
        """Take a layer away, if it is there."""
        if layer in self.viewer.layers:
            selected = self.viewer.layers.selection.active
            self.viewer.layers.remove(layer)
            if selected in self.viewer.layers:
                self.select(selected)

    def look_at(self, layer: Any, reach: float | None = None, centre: Any = None) -> None:
        """Show ``reach`` of an image's pixels around its (row, column) ``centre``. By default, its object."""
        shape = np.array(layer.level_shapes[0][layer.ndim - 2 : layer.ndim])
        reach = reach or layer.metadata.get("reach")
        if centre is None:
            centre = shape // 2 if reach else (shape - 1) / 2
        spans = (2 * reach if reach else 1.02 * shape) * np.abs(layer.scale[-2:])
        camera = self.viewer.scene.camera
        camera.center = (0, *layer.data_to_world((0, *centre)[-layer.ndim :])[-2:])
        camera.zoom = np.min(np.array(self.viewer.canvas.size) / spans)
        self._framed = _footprint(layer)

    def caption(self, text: str) -> None:
        overlay = self.viewer.canvas.overlays.text
        overlay.update({"text": text, "visible": bool(text), "position": "top_center", "font_size": 11})

    def flush(self) -> None:
        """Catch up now with any change of the layers."""
        self._later.flush()

    def refresh(self) -> None:
        """Make the view suit the image on top."""
        with self._acting():
            before, top = self.top, self._orient()
            self.top = top
            is_ours = instrument_of(top) is not None
            if is_ours and top in self._arrivals:
                self._hide_what_peeks_out(top)
            self._arrivals.clear()
            if top is not None and self._found is not None and _footprint(top) != self._framed:
                self.look_at(top)
            self._arrange_marks(top)
            self._compass.draw(top, instrument_of(top))
            if is_ours and top.ndim == 3:
                self._limit_frames(top)
        if top is not before:
            self.changed.emit()

    def _images(self) -> list[Any]:
        return [
            layer for layer in self.viewer.layers if isinstance(layer, Image) and layer not in self._marks
        ]

    def _orient(self) -> Any:
        """Set the way up and the unit from the image on top, and return it."""
        images, camera = self._images(), self.viewer.scene.camera
        bar = self.viewer.canvas.overlays.scale_bar
        top = next((image for image in reversed(images) if image.visible), None)
        layers = [layer for layer in self.viewer.layers if layer is not self._compass.layer]
        if not any(map(instrument_of, images)):
            if self._found is not None:
                (camera.orientation2d, bar.visible), self._found, self._framed = self._found, None, None
                for layer in layers:
                    units.give_back(layer)
            return top
        if self._found is None:
            self._found, bar.visible = (camera.orientation2d, bar.visible), True
        units.unify(layers, top or (self.top if self.top in images else images[-1]))
        self._compass.take_units(layers[-1])
        if (instrument := instrument_of(top)) is not None:
            camera.orientation2d = ("down" if instrument.top_down else "up", "right")
        elif top is not None:
            camera.orientation2d = self._found[0]
        return top

    def _hide_what_peeks_out(self, top: Any) -> None:
        """An earlier image that shows around a new one would lie under the wrong compass."""
        low, high = top.extent.world[:, -2:]
        for image in self._images():
            corners = image.extent.world[:, -2:]
            if instrument_of(image) and ((corners[0] < low).any() or (corners[1] > high).any()):
                image.visible = False

    def _limit_frames(self, cube: Any) -> None:
        """The slider spans the longest cube in the viewer, and beyond this one's end the canvas is black."""
        dims = self.viewer.dims
        span = (*cube.extent.world[:, 0], cube.extent.step[0])
        if tuple(dims.range[-3]) != span:
            dims.set_range(dims.ndim - 3, span)

    def _arrange_marks(self, top: Any) -> None:
        layers = self.viewer.layers
        self._marks = {mark: suits for mark, suits in self._marks.items() if mark in layers}
        self._put_away &= self._marks.keys()
        # Images first, so that they do not cover rings and lines.
        floor = top
        for mark in sorted(self._marks, key=lambda mark: not isinstance(mark, Image)):
            if top is None or not self._marks[mark](top):
                if mark.visible:
                    mark.visible = False
                    self._put_away.add(mark)
                continue
            if mark in self._put_away:
                mark.visible = True
                self._put_away.remove(mark)
            if layers.index(mark) < layers.index(floor):
                layers.move(layers.index(mark), layers.index(floor) + 1)
            floor = mark if isinstance(mark, Image) else floor

    @contextmanager
    def _acting(self) -> Iterator[None]:
        """The changes made in the block are our own, and need no answer."""
        before, self._is_acting = self._is_acting, True
        try:
            yield
        finally:
            self._is_acting = before

    def _listen(self, layer: Any) -> None:
        if isinstance(layer, Image):
            for event in (layer.events.visible, layer.events.units, layer.events.scale):
                event.connect(self._notice)

    def _inserting(self) -> None:
        # napari warns of units before it tells plugins of a new layer, but just after its axes have lost theirs.
        self.viewer.dims.events.units.connect(self._orient_at_once)

    def _inserted(self, event: Any) -> None:
        self.viewer.dims.events.units.disconnect(self._orient_at_once)
        self._listen(event.value)
        self._orient_at_once()
        if not self._is_acting:
            self._arrivals.append(event.value)
            self._later.request()

    def _orient_at_once(self) -> None:
        """The rest must wait, because the list of layers may not change within its own event."""
        if not self._is_acting:
            with self._acting():
                self._orient()

    def _notice(self) -> None:
        if not self._is_acting:
            self._later.request()


def _footprint(layer: Any) -> tuple[Any, ...]:
    return str(layer.units[-1]), *(f"{edge:.6g}" for edge in layer.extent.world[:, -2:].flat)
