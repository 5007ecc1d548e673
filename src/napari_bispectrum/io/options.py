"""Values with units, checked once and turned into the plain floats of an `Instrument`."""

import math
import re
from dataclasses import replace
from typing import Any, TypeVar

import astropy.units as u
import numpy as np

from napari_bispectrum.errors import SettingError
from napari_bispectrum.instrument import ASSUMED, Instrument, Observation, Rank, Source
from napari_bispectrum.io.cards import sexagesimal

# The unit that Instrument keeps, and an example for messages.
UNITS = {
    "pixel_scale": (u.arcsec, "10mas"),
    "wavelength": (u.nm, "832nm"),
    "bandwidth": (u.nm, "40nm"),
    "diameter": (u.m, "8.1m"),
    "obstruction": (u.m, "1.024m"),
    "exposure": (u.s, "60ms"),
    "north_angle": (u.deg, "30deg"),
}
#: The values that go with the observation.
PLACES = {
    "ra": (u.deg, "18:44:20.3 or 281.08deg"),
    "dec": (u.deg, "+39:40:12 or 39.67deg"),
    "latitude": (u.deg, "48.2deg"),
    "longitude": (u.deg, "-70.7deg"),
}
#: The error of a calibrated value, which goes when the value does.
ERRORS = {"pixel_scale": "pixel_scale_err", "north_angle": "north_angle_err"}
MEASURES = (
    UNITS
    | PLACES
    | {
        "pixel_scale_err": (u.arcsec, "0.02mas"),
        "north_angle_err": (u.deg, "0.1deg"),
        "vertical_angle": (u.deg, "30deg"),
    }
)
_SPELLINGS = {"μ": "u", "µ": "u", "″": "arcsec", '"': "arcsec", "°": "deg", "−": "-", "/px": "/pix"}
_INCHES = re.compile(r"\s*(\d+\.?\d*|\.\d+)[\s-]*(inch(es)?|in\.?|[\"″”]|'')\s*", re.IGNORECASE)

Described = TypeVar("Described", Instrument, Observation)


def in_range(name: str, value: float) -> bool:
    """Whether a value, in the unit that Instrument keeps, can be true."""
    if name in ("dec", "latitude"):
        return abs(value) <= 90
    if name in ("north_angle", "vertical_angle", "ra", "longitude"):
        return math.isfinite(value)
    return 1e-12 < value < 1e12 or (
        value == 0 and name in ("obstruction", "bandwidth", "gain", *ERRORS.values())
    )


def plain_value(name: str, given: Any) -> Any:
    """Convert one option, a Quantity or a string such as ``"10mas"``, to the unit that Instrument keeps."""
    if name == "mirrored":
        if not isinstance(given, bool | np.bool_):
            raise SettingError(f"mirrored must be true or false, not {given!r}.")
        return bool(given)
    if name == "pier_side":
        if str(given).lower() not in ("east", "west"):
            raise SettingError(f"pier_side must be east or west, not {given!r}.")
        return str(given).lower()
    if name not in MEASURES:
        raise SettingError(
            f"There is no option {name!r}. Choose from {', '.join(UNITS | PLACES)} and mirrored."
        )
    unit, example = MEASURES[name]
    spelled = _respelled(name, given) if isinstance(given, str) else given
    try:
        quantity = u.Quantity(spelled, dtype=float)
        if name.startswith("pixel_scale") and quantity.unit.is_equivalent(unit / u.pix):
            quantity = quantity * u.pix
        # Rounding undoes the conversion's own error, so that 832 nm given in µm is still 832.
        value = float(f"{float(quantity.to_value(unit)):.15g}")
    except (TypeError, ValueError, OverflowError) as error:
        raise SettingError(
            f"{name} needs one number and a unit of {unit.physical_type}, such as {example}, not '{given}'."
        ) from error
    if not in_range(name, value):
        kind = (
            "within ±90°"
            if name in ("dec", "latitude")
            else "finite"
            if unit == u.deg
            else "positive and finite"
        )
        raise SettingError(f"{name} must be {kind}, such as {example}, not '{given}'.")
    return value % 360 if name == "ra" else value


def _respelled(name: str, text: str) -> str:
    """Text as people write it, in the spelling that astropy reads."""
    if name in PLACES and (angle := sexagesimal(text)) is not None:
        return f"{angle * (15 if name == 'ra' and not re.search('[d°]', text) else 1)} deg"
    if name in ("diameter", "obstruction") and (inches := _INCHES.fullmatch(text)):
        return f"{float(inches[1]) * 25.4} mm"
    for spelling, standard in _SPELLINGS.items():
        text = text.replace(spelling, standard)
    return text


def plain_values(options: dict[str, Any]) -> dict[str, Any]:
    """Convert the options that are not None."""
    return {name: plain_value(name, given) for name, given in options.items() if given is not None}


def with_pixels(instrument: Instrument, side: float, how: str) -> Instrument:
    """The instrument of pixels that have this ``side`` in its own. ``how`` says so in the source of the scale."""
    if side == 1:
        return instrument
    binning = max(round(side * instrument.binning), 1)
    if binning != instrument.binning:
        instrument = with_values(instrument, {"binning": binning}, Rank.HEADER.source("Bayer cell"))
    if not instrument.pixel_scale:
        return instrument
    source, error = Source.of(instrument.sources.get("pixel_scale", "option")), instrument.pixel_scale_err
    values = {"pixel_scale": side * instrument.pixel_scale, "pixel_scale_err": error and side * error}
    return with_values(instrument, values, source.rank.source(f"{source}, {how}"))


def with_values(described: Described, values: dict[str, Any], source: str) -> Described:
    """Return an instrument or an observation with plain values set, and credited to ``source``, a `Source`."""
    sources = {**described.sources, **dict.fromkeys(values, source)}
    stale = {error: None for name, error in ERRORS.items() if name in values and error not in values}
    if (
        isinstance(described, Instrument)
        and values.keys() & {"north_angle", "vertical_angle"}
        and not described.parity_known
    ):
        sources.setdefault("mirrored", ASSUMED)
    changes: dict[str, Any] = stale | values
    kept = {name: words for name, words in sources.items() if changes.get(name, True) is not None}
    return replace(described, **changes, sources=kept)


def with_options(instrument: Instrument, **options: Any) -> Instrument:
    """Return the instrument with the options of `read_cube` that are not None put in place of its values."""
    values = plain_values(options)
    if misplaced := values.keys() & PLACES:
        raise SettingError(f"{min(misplaced)} describes the observation. Give it to read_cube.")
    instrument = with_values(instrument, values, Rank.OPTION.source("option"))
    diameter, obstruction = instrument.diameter or math.inf, instrument.obstruction or 0
    if obstruction >= diameter and values.keys() & {"diameter", "obstruction"}:
        raise SettingError(
            f"The obstruction, {obstruction:g} m, must be smaller than the diameter, {diameter:g} m. "
            "Give both --diameter and --obstruction (diameter=, obstruction=)."
        )
    return instrument
