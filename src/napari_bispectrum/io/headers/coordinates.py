"""Places on the sky: reading them, and bringing those of another equinox to the ICRS."""

import math
import re

import numpy as np
from astropy.io import fits

from napari_bispectrum.io.cards import get_text, number, sexagesimal
from napari_bispectrum.io.headers.times import MJD_ZERO, parse_time

_MJD_OF_J2000, _DAYS_A_YEAR = 51544.5, 365.25
# The FITS standard takes an earlier equinox for one of the FK4 system.
FIRST_FK5_YEAR = 1984


def degrees(header: fits.Header, key: str, per_unit: float = 1) -> float | None:
    """A number is in degrees, unless its comment says hours. Sexagesimal text is in units of ``per_unit`` degrees."""
    if (plain := number(header, key)) is not None:
        return plain * (
            per_unit if re.search(r"\[h\]|\bhours?\b", header.comments[key], re.IGNORECASE) else 1
        )
    found = sexagesimal(get_text(header, key) or "")
    return None if found is None else per_unit * found


def equinox(header: fits.Header, time: str | None) -> float | None:
    """The year of the equinox of a header's coordinates. None if it is "of date", and the date is not known."""
    system = (get_text(header, "RADESYS") or get_text(header, "RADECSYS") or "").strip().upper()
    stated = (get_text(header, "EQUINOX") or get_text(header, "EPOCH") or "").strip().upper()
    if system == "ICRS":
        return 2000.0
    if system == "GAPPT" or re.search("NOW|DATE|APP", stated):
        start = parse_time(time or "")
        return None if start is None else 2000 + ((start - MJD_ZERO).days - _MJD_OF_J2000) / _DAYS_A_YEAR
    year = re.fullmatch(r"[JB]? *((1[89]|2[01])\d\d(\.\d*)?)", stated)
    return float(year[1]) if year else 1950.0 if system.startswith("FK4") else 2000.0


def to_icrs(ra: float, dec: float, year: float) -> tuple[float, float, float]:
    """The place in the ICRS, and the position angle there of the north of that equinox, all in degrees."""
    if year == 2000:
        return ra, dec, 0.0
    import erfa

    date = erfa.epb2jd(year) if year < FIRST_FK5_YEAR else erfa.epj2jd(year)
    back = erfa.pmat06(*date).T
    place = back @ erfa.s2c(*np.radians([ra, dec]))
    ra, dec = np.degrees(erfa.c2s(place)).tolist()
    return ra % 360, dec, math.degrees(erfa.pap(place, back[:, 2]))
