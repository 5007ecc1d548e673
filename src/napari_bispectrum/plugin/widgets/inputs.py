"""The controls for what a target is made from: its layers, optics, field and frames."""

from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, FloatSpinBox, SpinBox
from napari.layers import Shapes
from qtpy.QtWidgets import QFileDialog

from napari_bispectrum.instrument import Instrument
from napari_bispectrum.io import SUFFIXES
from napari_bispectrum.options import Options
from napari_bispectrum.plugin.jobs import Job
from napari_bispectrum.plugin.layers import MARK
from napari_bispectrum.plugin.pipeline import Pipeline
from napari_bispectrum.plugin.reduction import Source
from napari_bispectrum.plugin.target import CHOSEN_LAYERS
from napari_bispectrum.plugin.targets import is_frames, is_picture, is_region
from napari_bispectrum.plugin.widgets.optics import Optics
from napari_bispectrum.plugin.widgets.parts import Box, Choice, Page, button, field, spin_box, tip


class Inputs(Box):
    """Object and reference. `pages` hold the rest, for the owner to fold away."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._targets = pipeline, pipeline.targets
        self.target = self._choice(
            is_frames, "The short exposures of the object. Each object keeps its own settings and results."
        )
        self.reference = self._choice(
            is_frames, "Frames of a single star, taken close in time. Without them the seeing is modelled."
        )
        self.dark = self._choice(is_picture, "A dark or bias frame, or a cube of them, to subtract.")
        self.flat = self._choice(is_picture, "A flat field, or a cube of them, to divide by.")
        self.region = self._choice(
            is_region, "A shapes layer. Its last rectangle limits the field.", nothing="automatic"
        )
        self.keep = spin_box(
            SpinBox, "Use only this share of the sharpest frames.", value=100, min=1, max=100
        )
        about_gamma = (
            "The gamma that the camera recorded with, to be undone. 1 is linear; video has about 0.45."
        )
        self.gamma = spin_box(FloatSpinBox, about_gamma, value=1, min=0.2, max=5, step=0.05)
        self.tiles = Choice(
            lambda: [
                ("off: one patch", "off"),
                *((f"{side} pixels", side) for side in (32, 48, 64, 96, 128, 256)),
            ],
            "Whether to restore the scene in tiles, and how large. A wide field needs them.",
            nothing="auto",
        )
        self.colour = CheckBox(text="Colour", tooltip=tip("Restore red, green and blue of a wide field."))
        self.optics = Optics()
        draw = button("Draw", "Show the frames, and drag a rectangle around the object.", self.draw_region)
        self.more = Box(
            field("Field", self.region, draw),
            self._with_open("Dark", "dark"),
            self._with_open("Flat", "flat"),
            field("Sharpest %", self.keep),
            field("Gamma", self.gamma),
            field("Tiles", self.tiles, self.colour),
        )
        self.pages = [
            self.optics.page,
            Page("More", "The field, calibration frames and frame selection.", self.more),
        ]
        super().__init__(self._with_open("Object", "target"), self._with_open("Reference", "reference"))
        self.fill()

        self.target.changed.connect(self._targets.choose)
        for role in CHOSEN_LAYERS:
            getattr(self, role).changed.connect(partial(self._targets.assign, role))
        self.keep.changed.connect(lambda share: self._targets.set_option("keep", share / 100))
        self.gamma.changed.connect(lambda gamma: self._targets.set_option("gamma", round(gamma, 2)))
        self.tiles.changed.connect(partial(self._targets.set_option, "tiles"))
        self.colour.changed.connect(lambda is_on: self._targets.set_option("colour", is_on))
        self.optics.edited.connect(self._targets.set_optics)
        self.optics.refused.connect(pipeline.activity.fail)

    def fill(self) -> None:
        """Show what the current target has."""
        target = self._targets.current
        self.target.display(target and target.frames)
        for role in CHOSEN_LAYERS:
            getattr(self, role).display(target and getattr(target, role))
        options = target.options if target else Options()
        self.tiles.display(None if options.tiles == "auto" else options.tiles)
        with self.keep.changed.blocked(), self.gamma.changed.blocked(), self.colour.changed.blocked():
            self.colour.value = options.colour
            self.keep.value, self.gamma.value = round(100 * options.keep), options.gamma
        self.optics.fill(
            *((Source(target.frames).instrument, target.optics) if target else (Instrument(), {}))
        )
        self.optics.enabled = self.more.enabled = self.reference.enabled = target is not None

    def draw_region(self) -> None:
        """Show the frames alone, ready for a rectangle to be dragged on them."""

        def prepare(job: Job) -> None:
            # napari compiles for many seconds for its first shapes layer. Here that freezes nothing.
            Shapes()
            job.send(self._begin_drawing)

        self._targets.flush()
        if self._targets.current is not None:
            self._pipeline.activity.run("Getting ready to draw…", prepare)

    def _begin_drawing(self) -> None:
        target, canvas = self._targets.current, self._pipeline.canvas
        assert target is not None
        canvas.present(target.frames)
        if target.region is None:
            place = {
                name: tuple(getattr(target.frames, name))[-2:] for name in ("scale", "translate", "units")
            }
            look = {"face_color": "transparent", "edge_color": MARK, "ndim": 2}
            canvas.viewer.add_shapes(name=f"{target.name} field", **look, **place)
        target.region.visible = True
        self._targets.flush()
        canvas.look_at(target.frames)
        canvas.select(target.region)
        target.region.mode = "add_rectangle"
        self._pipeline.activity.stop("Drag a rectangle around the object and its halo.")

    def _choice(self, suits: Callable[[Any], bool], tooltip: str, nothing: str = "none") -> Choice:
        layers = self._pipeline.viewer.layers
        return Choice(
            lambda: [(layer.name, layer) for layer in layers if suits(layer)], tooltip, nothing=nothing
        )

    def _with_open(self, name: str, role: str) -> Box:
        opener = button("Open…", "Open files. Several make one cube.", partial(self._pick, role))
        return field(name, getattr(self, role), opener)

    def _pick(self, role: str) -> None:
        kinds = f"Frames ({' '.join(f'*{suffix}' for suffix in SUFFIXES)});;All files (*)"
        if paths := QFileDialog.getOpenFileNames(self.native, "Open frames", "", kinds)[0]:
            self._pipeline.open(paths, role)
