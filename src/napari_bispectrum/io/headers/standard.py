"""The translator of cards that mean the same whoever wrote them. Those for one program build on it."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any, ClassVar

import numpy as np
from astropy.io import fits

from napari_bispectrum.instrument import RADIANS_PER_ARCSEC, Instrument, Observation, Rank, Source
from napari_bispectrum.io.cards import get_text, number, value
from napari_bispectrum.io.codes import HeaderCode
from napari_bispectrum.io.headers.coordinates import degrees, equinox, to_icrs
from napari_bispectrum.io.headers.times import MJD_ZERO, is_ambiguous, iso_time
from napari_bispectrum.io.headers.units import card_value
from napari_bispectrum.io.headers.wcs import Projection, read_wcs
from napari_bispectrum.io.options import in_range
from napari_bispectrum.notes import Note

#: The cards that make frames count as colour. A header for frames reduced to grey must not keep them.
COLOUR_CARDS = ("BAYERPAT", "COLORTYP", "XBAYROFF", "YBAYROFF", "CTYPE3", "COLORSPC", "CSPACE")

# Cards for each value, best first, with the unit that each has if its comment names none.
_MEASURES: dict[str, dict[str, str | None]] = {
    "pixel_scale": dict.fromkeys(("PIXSCALE", "PIXSCAL1", "SECPIX", "SECPIX1"), "arcsec") | {"SCALE": None},
    "wavelength": dict.fromkeys(("WAVELEN", "WAVELNTH", "WAVELENG", "LAMBDA", "CENWAVE", "FILTWAVE")),
    "bandwidth": {"BANDWID": "nm", "BANDWIDT": None},
    "diameter": {"TELDIAM": "m", "APTDIA": "mm", "APERTURE": None, "DIAMETER": None},
    "obstruction": {"TELOBSC": "m"},
    "exposure": {"EXPTIME": "s", "EXPOSURE": "s"},
    "north_angle": {"NORTHANG": "deg"},
}
_FILTER_NAME = re.compile(
    r"(?:blue-|red-)?([3-9]\d\d(?:\.\d+)?) ?(?:nm)?(?: ?/ ?(\d\d?\d?(?:\.\d+)?) ?(?:nm)?)?"
)
_ROLES = {
    "dark": "dark|bias|zero|offset",  # First, because a "dark flat" is a dark.
    "flat": "flat",
    "reference": r"^ref|psf|standard|^std$|^cal$|calibrator|point.?source",
    "object": "object|light|science|target",
}
_SITES = (
    ("SITELAT", "SITELONG"),
    ("OBSGEO-B", "OBSGEO-L"),
    ("LAT-OBS", "LONG-OBS"),
    ("LATITUDE", "LONGITUD"),
)
# In metres. Drivers offer this much for the aperture and the focal length until they are told better.
_SMALLEST_TELESCOPE = 0.01


class Translator:
    """Reads one header. A subclass says which headers are its own, and overrides what its program does otherwise."""

    #: The name of the shipped profile that suits, where ``INSTRUME`` does not tell.
    profile: str | None = None
    #: The cards of the camera's gain setting, best first.
    gain_cards: ClassVar[tuple[str, ...]] = ("EMGAIN", "GAIN")

    def __init__(self, header: fits.Header) -> None:
        self.header = header
        self.notes: list[Note] = []
        self.found: dict[str, Any] = {}
        self.sources: dict[str, Source] = {}

    @classmethod
    def recognises(cls, header: fits.Header) -> bool:
        return True

    def translate(self) -> tuple[Instrument, Observation, list[Note]]:
        """What the cards say, and notes that lack the name of the file."""
        self.read_observation()
        self.read_camera()
        self.read_optics()
        self.read_orientation()
        self.mend()
        notes = list({note.code: note for note in reversed(self.notes)}.values())[::-1]
        return self.made(Instrument), self.made(Observation), notes

    def mend(self) -> None:
        """Put right what this program does unlike the others, with `take` and `forget`."""

    def take(self, cards: str, rank: Rank = Rank.HEADER, **values: Any) -> None:
        """Set the values that are usable, over any taken before, and credit them to ``cards``."""
        for name, found in values.items():
            if found not in (None, "") and (not isinstance(found, float) or in_range(name, found)):
                self.found[name], self.sources[name] = found, rank.source(f"header {cards}")

    def forget(self, name: str) -> None:
        self.found.pop(name, None)
        self.sources.pop(name, None)

    def text(self, key: str) -> str:
        return (get_text(self.header, key) or "").strip()

    def made(self, kind: Any) -> Any:
        names = self.found.keys() & kind.__dataclass_fields__
        sources = {name: source for name, source in self.sources.items() if name in names}
        return kind(**{name: self.found[name] for name in names}, sources=sources)

    def role(self) -> tuple[str | None, str]:
        """The role of the frames, and the card that gives it."""
        found = (
            (role, key)
            for key in ("OBSTYPE", "IMAGETYP", "FRAMETYP", "FRAME")
            for role, words in _ROLES.items()
            if key in self.header and re.search(words, self.text(key), re.IGNORECASE)
        )
        return next(found, (None, ""))

    def frame_interval(self) -> tuple[float | None, str]:
        """Seconds from one frame of a cube to the next, and the card that gives them."""
        per_second = {"s": 1, "ms": 1000}.get(self.text("CUNIT3"))
        if per_second and (step := number(self.header, "CDELT3")):
            return step / per_second, "CDELT3"
        return card_value(self.header, "CADENCE", "exposure", "s"), "CADENCE"

    def top_down(self) -> bool | None:
        return {"TOP-DOWN": True, "BOTTOM-UP": False}.get(self.text("ROWORDER").upper())

    def has_colour_planes(self) -> bool:
        """Whether three planes are the colours of one frame."""
        return any(self.text(key).upper() in ("RGB", "SRGB") for key in COLOUR_CARDS)

    def mosaic(self, height: int) -> str | None:
        """The colours of the first two pixels of the first two stored rows, or None for a monochrome camera."""
        pattern = (self.text("BAYERPAT") or self.text("COLORTYP")).upper()
        if pattern in ("TRUE", "VALID"):  # Some programs say only that there is one.
            return "????"
        if len(pattern) != 4 or not set(pattern) <= set("RGBCMY"):
            return None
        across, down = (int(number(self.header, f"{axis}BAYROFF") or 0) for axis in "XY")
        if self.top_down() is False:
            down += height - 1  # The pattern is stated from the top of the picture.
        return "".join(np.roll(np.reshape(list(pattern), (2, 2)), (down % 2, across % 2), (0, 1)).flat)

    def read_observation(self) -> None:
        self.take("OBJECT", target=get_text(self.header, "OBJECT"))
        role, key = self.role()
        self.take(key, role=role)
        self._read_time()
        self._read_position()
        for north, east in reversed(_SITES):
            latitude, longitude = degrees(self.header, north), degrees(self.header, east)
            if (
                latitude is not None
                and longitude is not None
                and (latitude or longitude)
                and abs(latitude) <= 90
            ):
                self.take(f"{north}, {east}", latitude=latitude, longitude=longitude)

    def read_camera(self) -> None:
        self.take("INSTRUME", name=get_text(self.header, "INSTRUME"))
        self.take("FILTER", filter=get_text(self.header, "FILTER"))
        self.take("SERNO", serial_number=self.text("SERNO"))
        for key in reversed(self.gain_cards):
            self.take(key, gain=number(self.header, key))
        for across, down in (("HBIN", "VBIN"), ("XBINNING", "YBINNING")):
            if 1 <= (binning := number(self.header, across) or 0) <= 64 and binning >= self.found.get(
                "binning", 1
            ):
                self.take(across, binning=int(binning))
            if (number(self.header, down) or binning or 1) != (binning or 1):
                self._not_square(f"{across} and {down}")

    def read_optics(self) -> None:
        if band := _FILTER_NAME.fullmatch(self.text("FILTER").lower()):
            self.take("FILTER", Rank.GUESS, wavelength=float(band[1]), bandwidth=band[2] and float(band[2]))
        self.take("XPIXSZ, FOCALLEN", pixel_scale=self._scale_of_focal_length())
        for name, cards in _MEASURES.items():
            for key, unit in reversed(cards.items()):
                self.take(key, Rank.HEADER, **{name: card_value(self.header, key, name, unit)})
        if wcs := self.projection():
            self._take_projection(wcs)
        self._drop_defaults()

    def read_orientation(self) -> None:
        self.take("ROWORDER", top_down=self.top_down())
        if side := re.fullmatch("(?:pier_?)?(e|w)(?:ast|est)?", self.text("PIERSIDE").lower()):
            self.take("PIERSIDE", pier_side="east" if side[1] == "e" else "west")
        if "mirrored" in self.found:
            return
        if isinstance(mirrored := value(self.header, "MIRRORED"), bool):
            self.take("MIRRORED", mirrored=mirrored)
        elif self.top_down():
            self.take("ROWORDER", Rank.GUESS, mirrored=True)

    def projection(self) -> Projection | None:
        return read_wcs(self.header, equinox(self.header, self.found.get("time")) or 2000)

    def start_times(self) -> Iterator[tuple[str | None, str]]:
        """Yield the start of the series, if these cards give it, from the best evidence to the worst."""
        for key in ("DATE-OBS", "DATE-BEG"):
            yield _with_clock(self.text(key)), key
        for key in ("OBSTIME", "TIME-OBS", "UTSTART", "UT", "UTC"):
            yield _with_clock(f"{self.text('DATE-OBS')}T{self.text(key)}"), f"DATE-OBS, {key}"
            if key == "OBSTIME":  # It may be in Unix seconds.
                yield self._counted_time(key, datetime(1970, 1, 1), 1), key
        yield self._counted_time("MJD-OBS", MJD_ZERO, 86400), "MJD-OBS"
        yield self._counted_time("JD", MJD_ZERO, 86400, 2400000.5), "JD"

    def is_meant(self, ra: float, dec: float) -> bool:
        """Capture programs with no mount connected write zeros."""
        return bool(ra or dec)

    def _read_time(self) -> None:
        date = self.text("DATE-OBS")
        time, cards = next(((time, cards) for time, cards in self.start_times() if time), (None, ""))
        doubt = None
        if time:
            self.take(cards, time=time)
        elif local := _with_clock(self.text("DATE-LOC")):
            self.take("DATE-LOC", Rank.GUESS, time=local)
            doubt = "it gives local time only, which is used as if it were UTC"
        else:
            self.take("DATE-OBS", time=iso_time(date))
            clocks = [key for key in ("TIME-OBS", "UTSTART", "UT", "UTC") if self.text(key)]
            if (
                unread := "DATE-OBS"
                if date and "time" not in self.found
                else date and next(iter(clocks), None)
            ):
                doubt = f"{unread} = {self.text(unread)!r} cannot be read as a time"
        if "DATE-OBS" in self.sources.get("time", "") and is_ambiguous(date):
            self.sources["time"] = Rank.GUESS.source(self.sources["time"])
            doubt = f"DATE-OBS = {date!r} is taken to begin with the day, not the month"
        if doubt:
            remedy = (
                "Check the epoch before you publish it, or write DATE-OBS as 2024-03-05T21:14:07, in UTC."
            )
            self.notes.append(HeaderCode.TIME_UNCLEAR.note(f"{doubt}.", remedy))

    def _counted_time(self, key: str, zero: datetime, unit: float, offset: float = 0) -> str | None:
        with suppress(OverflowError):
            if count := number(self.header, key):
                moment = zero + timedelta(seconds=(count - offset) * unit)
                return moment.isoformat(timespec="milliseconds") if 1971 <= moment.year <= 2200 else None
        return None

    def _read_position(self) -> None:
        pairs = [("RA", "DEC", 15), ("OBJCTRA", "OBJCTDEC", 15)]
        kinds = [self.text(f"CTYPE{axis}").upper().partition("-")[0] for axis in (1, 2)]
        if sorted(kinds) == ["DEC", "RA"]:
            pairs.append((f"CRVAL{kinds.index('RA') + 1}", f"CRVAL{kinds.index('DEC') + 1}", 1))
        for across, up, per_unit in pairs:
            ra, dec = degrees(self.header, across, per_unit), degrees(self.header, up)
            if ra is None or dec is None or abs(dec) > 90 or not self.is_meant(ra, dec):
                continue
            is_j2000 = re.search("J2000|ICRS", self.header.comments[across], re.IGNORECASE)
            year = 2000 if is_j2000 else equinox(self.header, self.found.get("time"))
            if year is None:
                message = (
                    f"{across} and {up} are for the equinox of a date that is not given, and are ignored."
                )
                self.notes.append(HeaderCode.TIME_UNCLEAR.note(message, "Give --ra and --dec (ra=, dec=)."))
                return
            ra, dec, _ = to_icrs(ra % 360, dec, year)
            self.take(
                f"{across}, {up}" + ("" if year == 2000 else f", precessed from {year:.1f}"), ra=ra, dec=dec
            )
            return

    def _scale_of_focal_length(self) -> float | None:
        focal_length = card_value(self.header, "FOCALLEN", "diameter", "mm")
        across, down = (
            card_value(self.header, key, "bandwidth", "um") for key in ("XPIXSZ", "YPIXSZ")
        )  # In nm.
        if not (across and focal_length):
            return None
        if not math.isclose(down or across, across, rel_tol=0.01):
            self._not_square("XPIXSZ and YPIXSZ")
        return 1e-9 * across / focal_length / RADIANS_PER_ARCSEC

    def _drop_defaults(self) -> None:
        """Forget a telescope that cannot exist, and the scale that follows from it, whichever card repeats that."""
        focal_length = card_value(self.header, "FOCALLEN", "diameter", "mm") or math.inf
        diameter, cards, options = self.found.get("diameter", math.inf), [], []
        if 0 < focal_length <= max(_SMALLEST_TELESCOPE, diameter if diameter < math.inf else 0):
            implied = self._scale_of_focal_length()
            if implied and math.isclose(self.found.get("pixel_scale", 0), implied, rel_tol=0.01):
                self.forget("pixel_scale")
                cards.append("FOCALLEN")
                options.append("pixel_scale")
        if diameter <= _SMALLEST_TELESCOPE and self.sources["diameter"] == "header APTDIA":
            self.forget("diameter")
            cards.append("APTDIA")
            options.append("diameter")
        if cards:
            stated = " and ".join(f"{key} = {self.text(key)}" for key in cards)
            flags = " and ".join(f"--{name.replace('_', '-')} ({name}=)" for name in options)
            message = (
                f"no telescope has {stated} mm. That is a driver's default or another unit, and is ignored."
            )
            self.notes.append(HeaderCode.IMPLAUSIBLE.note(message, f"Give {flags}."))

    def _take_projection(self, wcs: Projection) -> None:
        self.take(wcs.cards, pixel_scale=wcs.pixel_scale)
        if wcs.north_angle is not None:
            self.take(wcs.cards, north_angle=wcs.north_angle, mirrored=wcs.mirrored)
        if wcs.stretch > 1.01:
            self._not_square(f"the {wcs.cards} cards")

    def _not_square(self, cards: str) -> None:
        message = f"by {cards} the pixels are not square. Separations and angles assume that they are."
        self.notes.append(HeaderCode.NOT_SQUARE.note(message))


def _with_clock(text: str) -> str | None:
    time = iso_time(text)
    return time if time and "T" in time else None
