"""The optics that a header states, taken at its word."""

import math
import re
from contextlib import suppress

from astropy.io import fits

from napari_bispectrum.errors import SettingError
from napari_bispectrum.instrument import RADIANS_PER_ARCSEC, Instrument
from napari_bispectrum.io.cards import get_text, number, value
from napari_bispectrum.io.headers.wcs import read_wcs
from napari_bispectrum.io.options import in_range, plain_value, with_values

# Cards for each value, best first, with the unit that each has if its comment names none.
_CARDS: dict[str, dict[str, str | None]] = {
    "pixel_scale": dict.fromkeys(("PIXSCALE", "PIXSCAL1", "SECPIX", "SECPIX1"), "arcsec") | {"SCALE": None},
    "wavelength": dict.fromkeys(("WAVELEN", "WAVELNTH", "WAVELENG", "LAMBDA", "CENWAVE", "FILTWAVE")),
    "bandwidth": {"BANDWID": "nm", "BANDWIDT": None},
    "diameter": {"TELDIAM": "m", "APTDIA": "mm", "APERTURE": None, "DIAMETER": None},
    "obstruction": {"TELOBSC": "m"},
    "exposure": {"EXPTIME": "s", "EXPOSURE": "s"},
    "north_angle": {"NORTHANG": "deg"},
}
# How comments spell units, and each unit's size in the one that Instrument keeps.
_LIGHT = {
    "nm|nanomet(er|re)s?": 1,
    "angstroms?|aa": 0.1,
    "um|microns?|micromet(er|re)s?": 1e3,
    "m|met(er|re)s?": 1e9,
}
_LENGTHS = {"mm|millimet(er|re)s?": 1e-3, "cm": 1e-2, "inch(es)?": 0.0254, "m|met(er|re)s?": 1}
_UNITS: dict[str, dict[str, float]] = {
    "pixel_scale": {
        r"arcsec\w*/mm": math.nan,
        r"mas|milli-?arcsec\w*": 1e-3,
        r"arcsec\w*": 1,
        "deg(rees?)?": 3600,
    },
    "wavelength": _LIGHT,
    "bandwidth": _LIGHT,
    "diameter": _LENGTHS,
    "obstruction": _LENGTHS,
    "exposure": {r"ms|msec|millisec\w*": 1e-3, r"us|usec|microsec\w*": 1e-6, "s": 1},
    "north_angle": {"deg": 1},
}
_FILTER_NAME = re.compile(
    r"(?:blue-|red-)?([3-9]\d\d(?:\.\d+)?) ?(?:nm)?(?: ?/ ?(\d\d?\d?(?:\.\d+)?) ?(?:nm)?)?"
)


def read_top_down(header: fits.Header) -> bool | None:
    """Whether the first row is the top of the picture, or None if the header does not say."""
    return {"TOP-DOWN": True, "BOTTOM-UP": False}.get((get_text(header, "ROWORDER") or "").strip().upper())


def read_optics(header: fits.Header) -> tuple[Instrument, list[str]]:
    """The instrument that the cards describe, and notes on pixels that are not square."""
    instrument, notes = Instrument(), []

    def take(cards: str, **values: object) -> None:
        """Set values, over any taken before."""
        nonlocal instrument
        usable = {
            name: found
            for name, found in values.items()
            if found not in (None, "") and (not isinstance(found, float) or in_range(name, found))
        }
        instrument = with_values(instrument, usable, f"header {cards}")

    take("INSTRUME", name=get_text(header, "INSTRUME"))
    take("FILTER", filter=get_text(header, "FILTER"))
    for across, down in (("HBIN", "VBIN"), ("XBINNING", "YBINNING")):
        if 1 < (binning := number(header, across) or 1) <= 64:
            take(across, binning=int(binning))
        if (number(header, down) or binning) != binning:
            notes.append(_not_square(f"{across} and {down}"))
    if "BSPCARDS" not in header and (band := _FILTER_NAME.fullmatch((instrument.filter or "").lower())):
        take("FILTER", wavelength=float(band[1]), bandwidth=band[2] and float(band[2]))
    pixel, focal_length = number(header, "XPIXSZ"), number(header, "FOCALLEN")
    if pixel and focal_length:
        take("XPIXSZ, FOCALLEN", pixel_scale=1e-3 * pixel / focal_length / RADIANS_PER_ARCSEC)
        if not math.isclose(number(header, "YPIXSZ") or pixel, pixel, rel_tol=0.01):
            notes.append(_not_square("XPIXSZ and YPIXSZ"))
    for name, cards in _CARDS.items():
        for key, unit in reversed(cards.items()):
            if key in header:
                take(key, **{name: _measure(header, key, name, unit)})
    if read_top_down(header):
        take("ROWORDER", mirrored=True)
    if isinstance(mirrored := value(header, "MIRRORED"), bool):
        take("MIRRORED", mirrored=mirrored)

    if wcs := read_wcs(header):
        # Our own cards hold the same values without the matrix's rounding, unless the WCS was changed since.
        if not math.isclose(wcs.pixel_scale, instrument.pixel_scale or 0, rel_tol=1e-9):
            take(wcs.cards, pixel_scale=wcs.pixel_scale)
        if wcs.north_angle is not None:
            stated = instrument.north_angle
            if stated is None or abs(math.remainder(wcs.north_angle - stated, 360)) > 1e-7:
                take(wcs.cards, north_angle=wcs.north_angle)
            take(wcs.cards, mirrored=wcs.mirrored)
        if wcs.stretch > 1.01:
            notes.append(_not_square(f"the {wcs.cards} cards"))
    return instrument, notes[:1]


def _not_square(cards: str) -> str:
    return f"by {cards} the pixels are not square. Separations and angles assume that they are."


def _measure(header: fits.Header, key: str, name: str, usual_unit: str | None) -> float | None:
    """A card's number in the unit that Instrument keeps, or None if its unit cannot be told."""
    amount = number(header, key)
    if amount is None:
        with suppress(SettingError):
            return plain_value(name, get_text(header, key))  # Such as '832 nm'.
        return None
    comment = header.comments[key]
    unit_card = get_text(header, "WAVEUNIT") if name == "wavelength" else None
    for text in filter(None, (*re.findall(r"\[(.*?)\]", comment), comment, unit_card, usual_unit)):
        for spellings, size in _UNITS[name].items():
            if re.search(rf"\b({spellings})\b", text, re.IGNORECASE):
                return amount if size == 1 else float(f"{amount * size:.15g}")
    if name == "wavelength":
        # Light between 300 nm and 3 µm is a different number in each of its usual units.
        return next(
            (float(f"{amount * size:.15g}") for size in _LIGHT.values() if 300 <= amount * size < 3000), None
        )
    return None
