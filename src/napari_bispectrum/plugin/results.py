"""The layers that show what has been made of a target: its live image, kept images and companions."""

from typing import Any

import numpy as np
from napari.layers import Points

from napari_bispectrum.instrument import Instrument
from napari_bispectrum.plugin import units
from napari_bispectrum.plugin.canvas import Canvas
from napari_bispectrum.plugin.layers import Kind, Placement, companions_layer, image_limits, image_look
from napari_bispectrum.plugin.reduction import Request
from napari_bispectrum.plugin.target import Outcome, Target
from napari_bispectrum.report.images import primary_place, view_reach

# The current target's layers have these names. Those of other targets begin with the target's.
_NAMES = {"image": "reconstruction", "rings": "companions"}


def show(canvas: Canvas, target: Target, outcome: Outcome) -> None:
    """Put an iterate in the live layer. Its contrast follows the image until the user sets it."""
    result, before, reduction = outcome.result, target.outcome, outcome.reduction
    # The self-check may put an image of another kind in the place of the solver's.
    is_new_kind = before is None or before.kind is not outcome.kind
    # Each stack on the way to a mosaic is a reduction of its own, which need not move the layer again.
    is_growing = (
        before and not before.is_final and before.reduction.request is reduction.request and target.is_wide
    )
    if (
        before is None
        or is_new_kind
        or (before.reduction is not reduction and (outcome.is_final or not is_growing))
    ):
        _begin(canvas, target, reduction.request, result.instrument, result.restored, outcome.kind)
    if is_new_kind:
        canvas.look_at(target.image)
    live, target.outcome = target.image, outcome
    live.data = result.restored
    live.metadata["reconstruction"] = result
    if outcome.kind is not Kind.WIDE:  # A stretch that followed the strength would hide what that does.
        _follow_contrast(live)
    if outcome.is_final and target.rings is not None:  # Another solve may put the object elsewhere.
        target.rings.translate = live.data_to_world(_primary(target))


def keep(canvas: Canvas, target: Target) -> Any:
    """Freeze a copy of the live image, just below it."""
    live, layers = target.image, canvas.viewer.layers
    image, options, _ = live.as_layer_data_tuple()
    name = f"{target.name}: {live.metadata['reconstruction'].summary}"
    kept = type(live)(image.copy(), **options | {"name": name, "metadata": live.metadata | {"role": "kept"}})
    target.kept.append(kept)
    layers.insert(layers.index(live), kept)
    canvas.select(live)
    return kept


def mark(canvas: Canvas, target: Target) -> None:
    """Ring the measured companions in the live image."""
    canvas.remove(target.rings)
    if target.measurement is None or not len(companions := target.measurement.companions):
        return
    live = target.image
    primary = _primary(target)
    placement = Placement(*units.own_pixel(live), tuple(live.data_to_world(primary)))
    places, options, _ = companions_layer(companions, placement, _NAMES["rings"])
    target.rings = Points(
        places, **options, metadata={"role": "companions", "measurement": target.measurement}
    )
    canvas.add_mark(target.rings, lambda top: top is target.image)
    target.rings.editable = False
    canvas.look_at(live, view_reach(live.data, companions), primary)


def park(target: Target) -> None:
    """Put the target's name to its layers, unless the user has named them."""
    for role, name in _NAMES.items():
        if (layer := getattr(target, role)) is not None and layer.name == name:
            layer.name = f"{target.name} {name}"
            layer.metadata["parked as"] = layer.name


def resume(target: Target) -> None:
    """Undo `park`."""
    for role, name in _NAMES.items():
        layer = getattr(target, role)
        if layer is not None and layer.metadata.pop("parked as", None) == layer.name:
            layer.name = name


def place_frames(canvas: Canvas, target: Target) -> None:
    """Give the frames, and the region drawn on them, the optics in use."""
    instrument, (before, _) = target.instrument, units.own_pixel(target.frames)
    side, unit = (instrument.pixel_scale, "arcsecond") if instrument.pixel_scale else target.first_pixel
    target.frames.metadata = target.frames.metadata | {"instrument": instrument}
    units.set_pixel(target.frames, side, unit)
    if target.region is not None:
        units.set_pixel(target.region, units.own_pixel(target.region)[0] * side / before, unit)
    canvas.refresh()


def _primary(target: Target) -> np.ndarray:
    assert target.measurement is not None
    return primary_place(target.image.data, target.measurement.companions)


def _follow_contrast(live: Any) -> None:
    limits, former = image_limits(live.data), live.metadata["limits"]
    is_following = np.allclose(live.contrast_limits, former, atol=0)
    # Small changes are not worth redrawing the layer's controls for.
    if is_following and not np.allclose(limits, former, rtol=0.05, atol=0):
        live.contrast_limits_range = (0, 1.25 * limits[1])
        live.contrast_limits = live.metadata["limits"] = limits


def _begin(
    canvas: Canvas, target: Target, request: Request, instrument: Instrument, image: np.ndarray, kind: Kind
) -> None:
    """Make the live layer, or move it, for another pass over the frames."""
    frames = target.frames
    canvas.remove(target.rings)
    place_frames(canvas, target)
    units.give_back(frames)
    height, width = frames.level_shapes[0][frames.ndim - 2 : frames.ndim]
    left, bottom, width, height = request.options.get("crop", (0, 0, width, height))
    y, x = frames.data_to_world((0, bottom + height // 2, left + width // 2)[-frames.ndim :])[-2:]

    look = image_look(image, kind)
    metadata = {
        "role": "live",
        "instrument": instrument,
        "paths": request.paths,
        "limits": look["contrast_limits"],
        "has_stars": kind is Kind.STARS,
        "is_bright": kind is Kind.WIDE,
        "reach": None if kind is Kind.WIDE else view_reach(image),
    }
    options = (
        look | Placement(*units.own_pixel(frames), (y, x)).options(image.shape[:2]) | {"metadata": metadata}
    )
    target.image = put_image(canvas, target.image, image, options, _NAMES["image"])
    canvas.present(target.image, beneath=target.kept)


def put_image(canvas: Canvas, layer: Any, image: np.ndarray, options: dict[str, Any], name: str) -> Any:
    """Give an image layer other contents, or make one of this ``name`` if it is gone or cannot take them."""
    if layer not in canvas.viewer.layers or layer.rgb != options.get("rgb", False):
        made = canvas.viewer.add_image(image, **options | {"name": name})
        canvas.remove(layer)
        made.name = name
        return made
    layer.data, layer.contrast_limits_range = image, options["contrast_limits"]
    for option in options.keys() - {"rgb", "multiscale"}:
        setattr(layer, option, options[option])
    return layer
