"""What a header says was observed, and when."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

from astropy.io import fits

from napari_bispectrum.instrument import Observation
from napari_bispectrum.io.cards import get_text, number

MJD_ZERO = datetime(1858, 11, 17)
# Cards that count time: the key, a date, the unit in seconds, and the count at that date.
_COUNTED_TIMES = (
    ("OBSTIME", datetime(1970, 1, 1), 1, 0.0),
    ("MJD-OBS", MJD_ZERO, 86400, 0.0),
    ("JD", MJD_ZERO, 86400, 2400000.5),
)
_ROLES = {
    "dark": "dark|bias|zero|offset",  # First, because a "dark flat" is a dark.
    "flat": "flat",
    "reference": r"^ref|psf|standard|^std$|^cal$|calibrator|point.?source",
    "object": "object|light|science|target",
}
_SEXAGESIMAL = re.compile(r"([+-]?)(\d{1,3})[ :hd]+(\d\d?(?:\.\d*)?)(?:[ :m']+(\d\d?(?:\.\d*)?))?[s\"m]?")


def read_observation(header: fits.Header) -> Observation:
    found: dict[str, tuple[Any, str]] = {
        "target": (get_text(header, "OBJECT") or None, "OBJECT"),
        "time": next(_times(header), (None, "")),
        "role": read_role(header),
    }
    for ra, dec, keys in _positions(header):
        # Capture programs with no mount connected write zeros.
        is_meant = ra or dec or ("BSPCARDS" in header and keys == "RA, DEC")
        if is_meant and ra is not None and dec is not None and abs(dec) <= 90:
            found |= {"ra": (ra % 360, keys), "dec": (dec, keys)}
            break
    known = {name: pair for name, pair in found.items() if pair[0] is not None}
    sources = {name: f"header {keys}" for name, (_, keys) in known.items()}
    return Observation(**{name: pair[0] for name, pair in known.items()}, sources=sources)


def read_role(header: fits.Header) -> tuple[str | None, str]:
    """The role of the frames, and the card that gives it."""
    found = (
        (role, key)
        for key in ("OBSTYPE", "IMAGETYP", "FRAMETYP", "FRAME")
        for role, words in _ROLES.items()
        if key in header and re.search(words, get_text(header, key) or "", re.IGNORECASE)
    )
    role, key = next(found, (None, ""))
    # Gemini classes the night's standard stars as calibrations of the partner or the programme.
    if role in (None, "object") and (get_text(header, "OBSCLASS") or "").lower() in ("partnercal", "progcal"):
        return "reference", "OBSCLASS"
    return role, key


def parse_time(text: str) -> datetime | None:
    """An ISO 8601 date and time, in UTC and without a zone."""
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text)
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    return None


def _times(header: fits.Header) -> Iterator[tuple[str, str]]:
    """Yield the start of the series and its cards, from the best evidence to the worst."""
    date = (get_text(header, "DATE-OBS") or "").strip()
    if old := re.fullmatch(r"(\d\d)/(\d\d)/(\d\d)", date):
        date = f"{19 if old[3] >= '70' else 20}{old[3]}-{old[2]}-{old[1]}"
    texts = {key: get_text(header, key) or "" for key in ("DATE-OBS", "DATE-BEG", "FRAME")}
    for key in ("OBSTIME", "TIME-OBS", "UTSTART", "UT", "UTC"):
        texts[f"DATE-OBS, {key}"] = f"{date}T{(get_text(header, key) or '').strip()}"
    for keys, text in texts.items():
        if keys == "DATE-OBS, TIME-OBS":
            # Gemini's UTC and MJD-OBS are the end of the series, so OBSTIME goes first in either form.
            yield from _counted_times(header, _COUNTED_TIMES[:1])
        if ":" in text and (moment := parse_time(text)):
            yield (
                text if re.fullmatch(r"\d{4}-\d\d-\d\dT[\d:]{8}(\.\d+)?", text) else moment.isoformat(),
                keys,
            )
    if "BSPCARDS" not in header:  # Our own MJD-OBS only repeats DATE-OBS.
        yield from _counted_times(header, _COUNTED_TIMES[1:])
    if day := parse_time(date):
        yield day.date().isoformat(), "DATE-OBS"


def _counted_times(header: fits.Header, forms: tuple) -> Iterator[tuple[str, str]]:
    for key, zero, unit, offset in forms:
        with suppress(OverflowError):
            if count := number(header, key):
                moment = zero + timedelta(seconds=(count - offset) * unit)
                if 1971 <= moment.year <= 2200:
                    yield moment.isoformat(timespec="milliseconds"), key


def _positions(header: fits.Header) -> Iterator[tuple[float | None, float | None, str]]:
    for ra, dec in (("RA", "DEC"), ("OBJCTRA", "OBJCTDEC")):
        yield _degrees(header, ra, per_unit=15), _degrees(header, dec, per_unit=1), f"{ra}, {dec}"
    kinds = [(get_text(header, f"CTYPE{axis}") or "").upper().partition("-")[0] for axis in (1, 2)]
    if sorted(kinds) == ["DEC", "RA"]:
        ra, dec = (f"CRVAL{kinds.index(kind) + 1}" for kind in ("RA", "DEC"))
        yield number(header, ra), number(header, dec), f"{ra}, {dec}"


def _degrees(header: fits.Header, key: str, per_unit: float) -> float | None:
    """A number is in degrees, unless its comment says hours. A sexagesimal right ascension is in hours."""
    if (plain := number(header, key)) is not None:
        return plain * (
            per_unit if re.search(r"\[h\]|\bhours?\b", header.comments[key], re.IGNORECASE) else 1
        )
    parts = _SEXAGESIMAL.fullmatch((get_text(header, key) or "").strip())
    if parts is None:
        return None
    size = float(parts[2]) + float(parts[3]) / 60 + float(parts[4] or 0) / 3600
    return per_unit * (-size if parts[1] == "-" else size)
