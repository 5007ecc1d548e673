"""Writing a calibration as a profile."""

import json
import re
from pathlib import Path
from typing import Any

from napari_bispectrum.instrument import Instrument, Observation
from napari_bispectrum.io.headers.profiles import FORMAT
from napari_bispectrum.io.options import MEASURES
from napari_bispectrum.io.products.output import atomic_write
from napari_bispectrum.io.streams import PathLike


def write_profile(
    instrument: Instrument, path: PathLike, *, overwrite: bool = False, observation: Observation | None = None
) -> None:
    """Write an instrument's optics as a calibrated profile, whose scale and orientation overrule headers.

    The wavelength is kept for frames through the same filter only, and a parity that is not known stays a guess.
    The site is taken from ``observation``, if that is given.
    """
    angle = "north_angle" if instrument.vertical_angle is None else "vertical_angle"
    entries: dict[str, Any] = {
        "format": FORMAT,
        "name": instrument.name or Path(path).stem,
        "calibrated": True,
    }
    entries |= _measures(instrument, "pixel_scale", "pixel_scale_err", per=instrument.binning)
    entries |= _measures(instrument, "diameter", "obstruction", angle, "north_angle_err")
    entries |= _measures(observation or Observation(), "latitude", "longitude")
    if angle in entries:
        entries["mirrored" if instrument.parity_known else "assumed_mirrored"] = bool(instrument.mirrored)
        if instrument.top_down is not None:
            entries["row_order"] = "top-down" if instrument.top_down else "bottom-up"
        if instrument.pier_side and angle == "north_angle":
            entries["pier_side"] = instrument.pier_side
    text = _lines(entries)
    if band := _measures(instrument, "wavelength", "bandwidth"):
        # The name is a pattern, in which | would part alternatives.
        pattern = re.sub(r"[*?[]", r"[\g<0>]", (instrument.filter or "").strip()).replace("|", "?")
        text += f"\n[[case]]\nheader = {{ {_lines({'FILTER': pattern}).strip()} }}\n{_lines(band)}"
    with atomic_write(path, overwrite=overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace")


def _measures(described: Instrument | Observation, *names: str, per: int = 1) -> dict[str, str]:
    amounts = {name: getattr(described, name) for name in names}
    return {
        name: f"{amount / per:.15g} {MEASURES[name][0]}"
        for name, amount in amounts.items()
        if amount is not None
    }


def _lines(entries: dict[str, Any]) -> str:
    # JSON's strings, integers and booleans are also TOML's, but for a raw DEL character.
    lines = (f"{key} = {json.dumps(entry, ensure_ascii=False)}\n" for key, entry in entries.items())
    return "".join(lines).replace("\x7f", "")
