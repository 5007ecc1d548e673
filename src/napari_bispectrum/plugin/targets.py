"""The targets of a viewer, of which one is current: the one whose image is on top."""

from functools import partial
from typing import Any
from weakref import WeakSet

from napari.layers import Image, Shapes
from psygnal import Signal

from napari_bispectrum.plugin import results
from napari_bispectrum.plugin.canvas import Canvas
from napari_bispectrum.plugin.pairing import objection, role_of
from napari_bispectrum.plugin.per_viewer import Later
from napari_bispectrum.plugin.target import CHOSEN_LAYERS, Target


class Targets:
    """Makes a target of each layer of frames, and finds it a reference.

    Attributes
    ----------
    remark
        Why the last reference on offer was passed over, or nothing.
    """

    #: Another target is current, or none.
    switched = Signal()
    #: The current target's inputs may have changed. Emitted once for a turn of the event loop.
    edited = Signal()
    #: The layers on offer, or those that the current target has chosen, are different.
    listed = Signal()

    def __init__(self, canvas: Canvas) -> None:
        self._canvas, self._layers = canvas, canvas.viewer.layers
        self._all: dict[Any, Target] = {}
        # References that have served a target, even one that has since been deleted.
        self._served: WeakSet[Any] = WeakSet()
        self.current: Target | None = None
        self.remark = ""
        self._edit = Later(self.edited.emit)
        self._return = Later(self.present)
        events = self._layers.events
        events.inserted.connect(self._inserted)
        events.removed.connect(self._removed)
        for event in (events.renamed, events.reordered):
            event.connect(self._relist)
        canvas.changed.connect(self._follow)
        for layer in list(self._layers):
            self._adopt(layer)

    def flush(self) -> None:
        """Catch up now with what has happened to the layers."""
        self._return.flush()
        self._canvas.flush()
        self._edit.flush()

    def choose(self, frames: Any) -> None:
        """Make the target of a layer current, and show it as it was left."""
        self._switch(None if frames is None else self._target_of(frames))
        self.present()
        if frames is not None:
            self._canvas.look_at(self._canvas.top)

    def present(self) -> None:
        """Bring the current target's image to the top, or its frames if it has none."""
        if target := self.current:
            self._canvas.present(target.image or target.frames, beneath=target.kept if target.image else ())

    def assign(self, role: str, layer: Any) -> None:
        """Give the current target a reference, dark, flat or region, or take it away."""
        target = self.current
        if target is None or getattr(target, role) is layer:
            return
        setattr(target, role, layer)
        if role == "reference":
            target.is_reference_automatic, self.remark = False, ""
        if role == "region" and layer is not None:
            self._canvas.add_mark(layer, partial(self._is_region_of, layer))
        self.listed.emit()
        self.touch()

    def set_optics(self, edits: dict[str, Any]) -> None:
        if target := self.current:
            target.optics = edits
            results.place_frames(self._canvas, target)
            self.listed.emit()
            self.touch()

    def set_option(self, name: str, value: Any) -> None:
        """Set a keyword of the pass over the frames. None leaves it to the data."""
        if target := self.current:
            target.options = target.options.changed(**{name: value})
            self.listed.emit()
            self.touch()

    def touch(self) -> None:
        self._edit.request()

    def _is_region_of(self, region: Any, image: Any) -> bool:
        owners = [target for target in self._all.values() if target.region is region]
        return not owners or any(owner.shows_in(image) for owner in owners)

    def _target_of(self, frames: Any) -> Target:
        if frames not in self._all:
            self._all[frames] = target = Target(frames)
            target.reference = self._find_reference(target)
        return self._all[frames]

    def _find_reference(self, target: Target) -> Any:
        """Its own if it is a sample; else the newest that suits of those opened, or the last target's."""
        cubes = [layer for layer in self._layers if is_frames(layer) and layer is not target.frames]
        self.remark = ""
        if (own := target.frames.metadata.get("reference")) is not None:
            return next((layer for layer in cubes if layer.data is own), None)
        if "spectra" in target.frames.metadata:  # They hold their own.
            return None
        last = self.current and self.current.reference
        used = {*self._served, last}
        stars = [layer for layer in reversed(cubes) if role_of(layer) == "reference" or layer is last]
        for star in sorted(stars, key=lambda star: (star in used, star is not last and star in used)):
            if self._suits(star, target, is_strict=star in used):
                return star
        return None

    def _suits(self, star: Any, target: Target, *, is_strict: bool) -> bool:
        if star.metadata.get("is_sample"):
            return False
        reason = objection(star, target, is_strict=is_strict)
        self.remark = reason and f"{star.name} is not taken as the reference. {reason}"
        return not reason

    def _switch(self, target: Target | None) -> None:
        if target is self.current:
            return
        if self.current:
            results.park(self.current)
            self._served.update(filter(None, [self.current.reference]))
        self.current = target
        if target:
            results.resume(target)
        self.switched.emit()
        self.listed.emit()
        self.touch()

    def _follow(self) -> None:
        top, current = self._canvas.top, self.current
        if current and any(top is getattr(current, role) for role in CHOSEN_LAYERS):
            return
        if owner := next((target for target in self._all.values() if target.shows_in(top)), None):
            self._switch(owner)

    def _inserted(self, event: Any) -> None:
        self._adopt(event.value)
        self.listed.emit()

    def _adopt(self, layer: Any) -> None:
        """Listen to a layer, and put it where it evidently belongs."""
        current = self.current
        if is_region(layer):
            layer.events.data.connect(self._data_changed)
            if current and current.region is None:
                self.assign("region", layer)
        elif is_picture(layer):
            layer.events.data.connect(self._data_changed)
        if not is_frames(layer):
            return
        role = role_of(layer)
        if role == "object":
            self._switch(self._target_of(layer))
        elif role == "reference" and current:
            is_free = current.is_reference_automatic and not (current.reference and current.outcome)
            if is_free and self._suits(layer, current, is_strict=current.outcome is not None):
                current.reference = layer
                self._return.request()
                self.touch()

    def _removed(self, event: Any) -> None:
        gone = event.value
        for target in self._all.values():
            if gone is target.image:
                target.outcome = target.measurement = None
            target.kept = [layer for layer in target.kept if layer is not gone]
            for role in (*CHOSEN_LAYERS, "image", "rings"):
                if getattr(target, role) is gone:
                    setattr(target, role, None)
        if (lost := self._all.pop(gone, None)) and lost is self.current:
            self._switch(None)
        self.listed.emit()
        self.touch()

    def _relist(self) -> None:
        self.listed.emit()

    def _data_changed(self, event: Any) -> None:
        if not str(getattr(event, "action", "")).endswith("ing"):  # Not while a rectangle is being dragged.
            self.listed.emit()
            self.touch()


def is_picture(layer: Any) -> bool:
    """Whether a layer is an image or a cube that was not made by the widgets."""
    return isinstance(layer, Image) and layer.ndim <= 3 and "role" not in layer.metadata


def is_frames(layer: Any) -> bool:
    return is_picture(layer) and (layer.ndim == 3 or "spectra" in layer.metadata)


def is_region(layer: Any) -> bool:
    return isinstance(layer, Shapes)
