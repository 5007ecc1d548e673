"""Frames, images and companions as napari's layer data."""

from dataclasses import dataclass, fields
from enum import Enum, auto
from typing import Any, TypeAlias

import numpy as np
from astropy.table import Table

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError
from napari_bispectrum.instrument import Instrument

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]
MARK = "#7fdbff"


class ShownCube(Cube):
    """A cube whose corrupt frames look blank, because napari cannot go on after an error in slicing."""

    def __getitem__(self, key: Any) -> np.ndarray:
        try:
            return super().__getitem__(key)
        except DataError:
            return np.broadcast_to(np.zeros((), self.dtype), self.shape)[key]


@dataclass(frozen=True, eq=False)
class Origin:
    """The Python that makes a layer's ``data`` again: an expression, and a line that must come before it."""

    data: Any
    expression: str
    setup: str = ""


@dataclass(frozen=True)
class Placement:
    """Where an image lies in the viewer: the side of a pixel, and the (y, x) of its middle."""

    scale: float = 1.0
    unit: str = "pixel"
    centre: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def of(cls, instrument: Instrument) -> "Placement":
        return cls(instrument.pixel_scale, "arcsec") if instrument.pixel_scale else cls()

    def options(self, shape: tuple[int, ...] = (0, 0)) -> dict[str, Any]:
        """A layer's options, which put its pixel ``shape // 2`` at the centre."""
        corner = np.array(self.centre) - np.array(shape[-2:]) // 2 * self.scale
        whole = {
            "scale": (1.0, self.scale, self.scale),
            "translate": (0.0, *map(float, corner)),
            "units": ("pixel", self.unit, self.unit),
            "axis_labels": ("frame", "y", "x"),
        }
        return {option: values[-len(shape) :] for option, values in whole.items()}


def cube_layer(cube: Cube, name: str, expression: str, setup: str = "") -> LayerData:
    """Frames that are read as they are shown, or the image if there is only one."""
    shown = ShownCube(**{field.name: getattr(cube, field.name) for field in fields(Cube)})
    data = shown if len(cube) > 1 else shown[0]
    metadata = {
        "header": cube.header,
        "instrument": cube.instrument,
        "observation": cube.observation,
        "notes": cube.notes,
        "paths": cube.paths,
        "origin": Origin(data, expression, setup),
    }
    # Only the first frames are cheap to reach in a compressed file.
    limits = frame_limits(shown[:4])
    options = {
        "name": name,
        "metadata": metadata,
        "contrast_limits": limits,
        "rgb": False,
        "multiscale": False,
    }
    return data, options | Placement.of(cube.instrument).options(data.shape), "image"


def instrument_of(layer: Any) -> Instrument | None:
    """The optics of one of our images, and None for any other layer."""
    instrument = None if layer is None else layer.metadata.get("instrument")
    return instrument if isinstance(instrument, Instrument) else None


def frame_limits(frames: np.ndarray) -> tuple[float, float]:
    """From the sky's level to the brightest speckles, whatever a few hot pixels or cosmic rays hold."""
    values = frames[np.isfinite(frames)].astype(float)
    if not values.size:
        return 0.0, 1.0
    darkest, low, middle, high = np.percentile(values, [0.5, 30, 50, 99.98])
    if middle - darkest > 0.2 * (high - darkest):  # A scene that fills the frame has no sky.
        low = darkest
    high = high if high > low else values.max()
    return float(low), float(high if high > low else low + max(1, abs(low)))


class Kind(Enum):
    """What an image shows."""

    STARS = auto()
    OBJECT = auto()
    WIDE = auto()


def image_look(image: np.ndarray, kind: Kind) -> dict[str, Any]:
    """The options that show an image well. Stars are stretched, to bring out faint companions."""
    if kind is Kind.WIDE:
        return {
            "colormap": "gray",
            "gamma": 1.0,
            "contrast_limits": _scene_limits(image),
            "rgb": image.ndim == 3,
        }
    return {
        "colormap": "inferno",
        "gamma": 0.4 if kind is Kind.STARS else 0.9,
        "contrast_limits": image_limits(image),
    }


def image_limits(image: np.ndarray) -> tuple[float, float]:
    peak = float(np.max(image, initial=0, where=np.isfinite(image)))
    return 0.0, peak or 1.0


def _scene_limits(image: np.ndarray) -> tuple[float, float]:
    """The range of a scene that may have no dark sky, with room for the contrast that more strength adds."""
    low, high = np.nanpercentile(image[::2, ::2], [0.05, 99.95]).tolist()
    room = 0.08 * (high - low) or 1
    return max(low - room, min(low, 0)), high + room


def companions_layer(companions: Any, placement: Placement, name: str = "companions") -> LayerData:
    """Labelled rings at the rows of a table of companions, whose primary is at the placement's centre."""
    from napari_bispectrum.measurement.result import SETTLED

    table = Table(companions).filled(np.nan)
    features = {column: np.array(table[column], float) for column in table.colnames}
    places = np.column_stack([features["dy"], features["dx"]])
    labels = [
        # Many long labels would cover one another. A question mark stands for an open quadrant.
        f"{number}{'?' * bool(probability < SETTLED)}" + f": Δm {depth:.2f}" * (len(places) <= 3)
        for number, (depth, probability) in enumerate(table["delta_mag", "quadrant_probability"], 1)
    ]
    features["label"] = np.array(labels, str)
    size = float(np.clip(0.3 * np.hypot(*places.T).max(initial=0), 4, 7))
    text = {"string": "{label}", "color": MARK, "size": 10, "translation": (size, 0)}
    options = {
        "name": name,
        "features": features,
        "text": text,
        "size": size,
        "face_color": "transparent",
        "border_color": MARK,
        "border_width": 0.03,
        "canvas_size_limits": (8, 200),
    }
    return places, options | placement.options(), "points"
