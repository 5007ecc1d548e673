"""One unit of length for all layers.

napari drops its scale bar and keeps warning if any two layers, even hidden ones, have units that cannot be
converted. So a layer whose unit disagrees with that of the image on top borrows it for the time being.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

#: In a layer's metadata: its own units, and the factor by which its lengths are multiplied meanwhile.
BORROWED = "borrowed units"


def own_pixel(layer: Any) -> tuple[float, str]:
    """The side of a layer's pixel, and its unit, apart from what is borrowed."""
    units, factor = layer.metadata.get(BORROWED, (layer.units, 1.0))
    return _tidy(layer.scale[-1] / factor), str(units[-1])


def set_pixel(layer: Any, side: float, unit: str) -> None:
    """Give a layer another pixel of its own. It grows or shrinks about the origin."""
    give_back(layer)
    if own_pixel(layer) != (side, unit):
        _stretch(layer, side / layer.scale[-1], (*layer.units[:-2], unit, unit))


def give_back(layer: Any) -> None:
    if BORROWED in layer.metadata:
        units, factor = layer.metadata.pop(BORROWED)
        _stretch(layer, 1 / factor, units)


def unify(layers: Sequence[Any], top: Any) -> None:
    """Make all units convertible to those of ``top``. Layers that shared a unit stay in register."""
    give_back(top)
    deepest = _own_units(max([top, *layers], key=lambda layer: layer.ndim))
    wanted = (*deepest[: -top.ndim], *top.units)
    # The pixel of the topmost layer in each other unit becomes as large as that of the top image.
    sides = {unit: side for side, unit in map(own_pixel, layers)}
    for layer in layers:
        own, (_, unit) = _own_units(layer), own_pixel(layer)
        units = tuple(
            mine if mine.dimensionality == theirs.dimensionality else theirs
            for mine, theirs in zip(own, wanted[-layer.ndim :], strict=True)
        )
        factor = 1.0 if units[-1] == own[-1] else abs(top.scale[-1] / sides[unit])
        if units == own:
            give_back(layer)
        elif layer.metadata.get(BORROWED) != (own, factor) or tuple(layer.units) != units:
            give_back(layer)
            layer.metadata[BORROWED] = own, factor
            _stretch(layer, factor, units)


def _own_units(layer: Any) -> tuple[Any, ...]:
    return tuple(layer.metadata.get(BORROWED, (layer.units,))[0])


def _stretch(layer: Any, factor: float, units: Sequence[Any]) -> None:
    factors = np.append(np.ones(layer.ndim - 2), [factor, factor])
    layer.scale = [_tidy(side) for side in layer.scale * factors]
    layer.translate = [_tidy(offset) for offset in layer.translate * factors]
    layer.units = tuple(map(str, units))


def _tidy(length: float) -> float:
    """Rounded, so that a length comes back from a loan as it was."""
    return float(f"{length:.13g}")
