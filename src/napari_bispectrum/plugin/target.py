"""A target, with everything that belongs to it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from napari_bispectrum.errors import SettingError
from napari_bispectrum.instrument import Instrument
from napari_bispectrum.io import with_options
from napari_bispectrum.measurement import Measurement
from napari_bispectrum.mosaic import Mosaic
from napari_bispectrum.options import Options, Stage
from napari_bispectrum.plugin.layers import Kind
from napari_bispectrum.plugin.reduction import Reduction, Request, Source
from napari_bispectrum.plugin.script import Steps
from napari_bispectrum.plugin.units import own_pixel
from napari_bispectrum.recovery import Reconstruction
from napari_bispectrum.spectra.reading import SMALLEST_FIELD

#: The members of `Target` that are layers which the user chooses.
CHOSEN_LAYERS = ("reference", "dark", "flat", "region")


@dataclass(frozen=True, eq=False)
class Outcome:
    """An image, with what it was made from and the solves that led to it."""

    result: Reconstruction | Mosaic
    reduction: Reduction
    steps: Steps

    @property
    def kind(self) -> Kind:
        if isinstance(self.result, Mosaic):
            return Kind.WIDE
        return Kind.STARS if self.result.is_stars else Kind.OBJECT

    @property
    def patch(self) -> Reconstruction | None:
        """The result, unless it was made in tiles."""
        return None if isinstance(self.result, Mosaic) else self.result

    @property
    def is_final(self) -> bool:
        return self.result.verdict is not None


@dataclass(eq=False)
class Target:
    """The layer of an object's frames, what the user has chosen for it, and what has been made of it.

    Attributes
    ----------
    options
        What the controls say. The optics, the dark, the flat and the crop are with their layers.
    asked
        What was last asked of the frames. It is None until work on the target has begun.
    image, rings, kept
        The layers of its live image, of its companions and of frozen images.
    """

    frames: Any
    reference: Any = None
    dark: Any = None
    flat: Any = None
    region: Any = None
    options: Options = field(default_factory=Options)
    limb_darkening: float = 0.0
    is_reference_automatic: bool = True

    asked: Request | None = None
    reduction: Reduction | None = None
    outcome: Outcome | None = None
    measurement: Measurement | None = None

    image: Any = None
    rings: Any = None
    kept: list[Any] = field(default_factory=list)

    def __post_init__(self) -> None:
        #: The pixel that the frames' layer came with.
        self.first_pixel = own_pixel(self.frames)

    @property
    def name(self) -> str:
        return self.frames.name

    @property
    def optics(self) -> dict[str, Any]:
        """The options of `read_cube` that the user has set. They stay with the layer, for the writer."""
        return self.frames.metadata.get("optics", {})

    @optics.setter
    def optics(self, edits: dict[str, Any]) -> None:
        self.frames.metadata["optics"] = edits

    @property
    def instrument(self) -> Instrument:
        return with_options(Source(self.frames).instrument, **self.optics)

    @property
    def is_wide(self) -> bool:
        """Whether its image is a mosaic, or the beginning of one."""
        return self.outcome is not None and self.outcome.kind is Kind.WIDE

    def shows_in(self, layer: Any) -> bool:
        """Whether a layer is this target's frames or one of its images."""
        return layer is not None and (layer is self.frames or layer is self.image or layer in self.kept)

    def suggest_name(self, ending: str) -> str:
        """A name for a product, beside the frames' file if they have one."""
        folder = next((path.parent for path in self.frames.metadata.get("paths", ())), Path())
        return str(folder / ("".join(c if c.isalnum() or c in "+-" else "_" for c in self.name) + ending))

    def request(self) -> Request:
        if self.reference is self.frames:
            raise SettingError("The object cannot be its own reference. Choose a single star, or none.")
        layers = {"target": self.frames, "reference": self.reference, "dark": self.dark, "flat": self.flat}
        sources = {role: Source(layer) for role, layer in layers.items() if layer is not None}
        options = self.options.changed(crop=self._crop(), strength=None)
        return Request(sources, options.given(Stage.FRAMES, Stage.TILES), self.optics)

    def _crop(self) -> tuple[int, ...] | None:
        """The pixels of the frames that the region's last rectangle covers, as (x0, y0, width, height)."""
        shapes, frames = self.region, self.frames
        if shapes is None or "rectangle" not in shapes.shape_type or frames.ndim < 3:
            return None
        *_, box = (
            box for box, kind in zip(shapes.data, shapes.shape_type, strict=True) if kind == "rectangle"
        )
        corners = np.array([frames.world_to_data((0, *shapes.data_to_world(at)[-2:]))[-2:] for at in box])
        shape = frames.level_shapes[0][1:3]
        low = np.clip(np.ceil(corners.min(axis=0).round(3)), 0, shape)
        high = np.clip(np.floor(corners.max(axis=0).round(3)) + 1, 0, shape)
        if (high - low).min() < SMALLEST_FIELD:
            raise SettingError(
                f"The rectangle in {shapes.name} covers under {SMALLEST_FIELD} pixels a side of {frames.name}. "
                "Draw a larger one on the frames."
            )
        return tuple(int(number) for number in (*low[::-1], *(high - low)[::-1]))
