"""The number in a card, in the unit that its comment names."""

import math
import re
from contextlib import suppress

from astropy.io import fits

from napari_bispectrum.errors import SettingError
from napari_bispectrum.io.cards import get_text, number
from napari_bispectrum.io.options import plain_value

# How comments spell units, and each unit's size in the one that Instrument keeps.
_LIGHT = {
    "nm|nanomet(er|re)s?": 1,
    "angstroms?|aa": 0.1,
    r"um|microns?|micromet(er|re)s?|(?<=\?)m": 1e3,  # A header cannot hold µ, which becomes a question mark.
    "mm|millimet(er|re)s?": 1e6,
    "m|met(er|re)s?": 1e9,
}
_LENGTHS = {
    "mm|millimet(er|re)s?": 1e-3,
    "cm|centimet(er|re)s?": 1e-2,
    "inch(es)?|^in$": 0.0254,
    "m|met(er|re)s?": 1,
}
_ANGLES = {r"arcsec\w*/mm": math.nan, r"mas|milli-?arcsec\w*": 1e-3, r"arcsec\w*": 1, "deg(rees?)?": 3600}
_UNITS: dict[str, dict[str, float]] = {
    **dict.fromkeys(("pixel_scale", "pixel_scale_err"), _ANGLES),
    **dict.fromkeys(("wavelength", "bandwidth"), _LIGHT),
    **dict.fromkeys(("diameter", "obstruction"), _LENGTHS),
    **dict.fromkeys(("north_angle", "north_angle_err", "vertical_angle"), {"deg": 1}),  # noqa: RUF024
    "exposure": {r"ms|msec|millisec\w*": 1e-3, r"us|usec|microsec\w*|(?<=\?)s": 1e-6, "s": 1},
}


def card_value(header: fits.Header, key: str, like: str, usual_unit: str | None) -> float | None:
    """A card's number in the unit that Instrument keeps ``like`` in, or None if its unit cannot be told."""
    amount = number(header, key)
    if amount is None:
        with suppress(SettingError):
            return (
                float(plain_value(like, get_text(header, key))) if key in header else None
            )  # Such as '832 nm'.
        return None
    comment = header.comments[key]
    unit_card = get_text(header, "WAVEUNIT") if like == "wavelength" else None
    for text in filter(None, (*re.findall(r"[\[(](.*?)[\])]", comment), comment, unit_card, usual_unit)):
        for spellings, size in _UNITS[like].items():
            if re.search(rf"\b({spellings})\b", text, re.IGNORECASE):
                return amount if size == 1 else float(f"{amount * size:.15g}")
    if like == "wavelength":
        # Light between 300 nm and 3 µm is a different number in each of its usual units.
        return next(
            (float(f"{amount * size:.15g}") for size in _LIGHT.values() if 300 <= amount * size < 3000), None
        )
    return None
