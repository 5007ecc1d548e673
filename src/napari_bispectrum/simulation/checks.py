"""Checks of the simulator's options."""

import math
from numbers import Integral, Real
from typing import Any

import astropy.units as u
import numpy as np

from napari_bispectrum.errors import SettingError


def number(name: str, value: Any, *, zero: bool = False) -> float:
    """A finite number above zero, or from ``zero`` up."""
    if not isinstance(value, Real) or not math.isfinite(value) or value < 0 or (value == 0 and not zero):
        raise SettingError(f"{name} must be a number {'from 0 up' if zero else 'above 0'}, not {value!r}.")
    return float(value)


def finite(name: str, value: Any) -> float:
    """A finite number of either sign."""
    if not isinstance(value, Real) or not math.isfinite(value):
        raise SettingError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def whole(name: str, value: Any, least: int) -> int:
    """A whole number, ``least`` or more."""
    if not isinstance(value, Integral) or int(value) < least:
        raise SettingError(f"{name} must be a whole number from {least} up, not {value!r}.")
    return int(value)


def in_unit(name: str, value: Any, unit: u.UnitBase) -> float:
    """The value of a Quantity, or of text such as ``"10mas"``, in ``unit``."""
    try:
        converted = float(u.Quantity(value).to_value(unit))
    except (TypeError, ValueError):
        converted = math.nan
    if not math.isfinite(converted):
        raise SettingError(f"{name} must be one finite value with a unit such as {unit}, not {value!r}.")
    return converted


def pixel_pair(name: str, value: Any) -> np.ndarray:
    """A finite (dx, dy)."""
    try:
        pair = np.array(value, float)
    except (TypeError, ValueError):
        pair = np.empty(0)
    if pair.shape != (2,) or not np.isfinite(pair).all():
        raise SettingError(f"{name} must be (dx, dy) in pixels, not {value!r}.")
    return pair


def frame_shape(shape: Any) -> tuple[int, int]:
    """(rows, columns), from that or from the side of a square."""
    sides = tuple(shape) if np.iterable(shape) else (shape, shape)
    if len(sides) != 2:
        raise SettingError(f"shape must be one number or (rows, columns), not {shape!r}.")
    return whole("shape", sides[0], 8), whole("shape", sides[1], 8)
