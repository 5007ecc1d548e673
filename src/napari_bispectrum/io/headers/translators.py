"""One translator for each capture program or instrument, with its quirks and nothing else."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import ClassVar

from astropy.io import fits

from napari_bispectrum.instrument import BEFORE_THE_FRAMES, Instrument, Observation, Rank
from napari_bispectrum.io.cards import get_text, number, value
from napari_bispectrum.io.codes import HeaderCode
from napari_bispectrum.io.headers.standard import Translator
from napari_bispectrum.io.headers.times import iso_time
from napari_bispectrum.io.headers.units import card_value
from napari_bispectrum.io.headers.wcs import Projection, image_wcs


def _says(header: fits.Header, pattern: str, *keys: str) -> bool:
    return any(re.search(pattern, get_text(header, key) or "", re.IGNORECASE) for key in keys)


class OwnFiles(Translator):
    """Our own cards, which hold values that were settled once already."""

    _has_other_wcs = False

    @classmethod
    def recognises(cls, header: fits.Header) -> bool:
        return "BSPCARDS" in header

    def is_meant(self, ra: float, dec: float) -> bool:
        return "RA" in self.header or super().is_meant(ra, dec)

    def start_times(self) -> Iterator[tuple[str | None, str]]:
        # MJD-OBS only repeats DATE-OBS, which may be a date alone.
        return (pair for pair in super().start_times() if pair[1] not in ("MJD-OBS", "JD"))

    def has_colour_planes(self) -> bool:
        return self.text("CTYPE3").upper() == "RGB"

    def mosaic(self, height: int) -> str | None:
        # Release 0.1.0 left COLORTYP in the header of a mosaic that it had binned.
        return super().mosaic(height) if "BAYERPAT" in self.header else None

    def projection(self) -> Projection | None:
        """Nothing, unless the WCS was changed since: the other cards hold its values without rounding."""
        mirrored = value(self.header, "MIRRORED") is True
        stated = Instrument(
            pixel_scale=self.found.get("pixel_scale"),
            north_angle=self.found.get("north_angle"),
            mirrored=mirrored,
        )
        ours = image_wcs(stated, Observation(), (0, 0))
        keys = {
            key
            for each in (ours, self.header)
            for key in each
            if re.match(r"(CD|PC)\d_|CDELT|CROTA|LONPOLE", key)
        }
        if all(abs((number(ours, key) or 0) - (number(self.header, key) or 0)) < 1e-13 for key in keys):
            if "PC1_1" in ours:
                self.take("PC, CDELT", mirrored=mirrored)
            return None
        self._has_other_wcs = True
        return super().projection()

    def mend(self) -> None:
        for name in ("wavelength", "bandwidth"):
            if self.sources.get(name) == "header FILTER":
                self.forget(name)
        self.take("TELAPSE", duration=number(self.header, "TELAPSE"))
        if start := iso_time(self.text("RECSTART")):
            self.found["time"], self.sources["time"] = start, BEFORE_THE_FRAMES
        self.take("VERTANG", vertical_angle=number(self.header, "VERTANG"))
        if not self._has_other_wcs:
            self.take(
                "PIXSCERR", pixel_scale_err=card_value(self.header, "PIXSCERR", "pixel_scale_err", "arcsec")
            )
            self.take("NORTHERR", north_angle_err=number(self.header, "NORTHERR"))
        with suppress(ValueError, AttributeError):
            for name, words in json.loads(self.text("GUESSED") or "{}").items():
                if name in self.found and not (self._has_other_wcs and name == "mirrored"):
                    self.sources[name] = Rank.GUESS.source(str(words))


class AndorSolis(Translator):
    """``EXPOSURE`` is one frame, whatever its comment says. ``DTNWLGTH`` and ``RAYWAVE`` are only defaults."""

    gain_cards: ClassVar = ("EMGAIN", "EMGGAIN", "GAIN")

    @classmethod
    def recognises(cls, header: fits.Header) -> bool:
        return "KCT" in header or "ACQMODE" in header or iso_time(get_text(header, "FRAME") or "") is not None

    def start_times(self) -> Iterator[tuple[str | None, str]]:
        standard = super().start_times()
        yield next(standard)
        yield iso_time(self.text("FRAME")), "FRAME"
        yield from standard

    def frame_interval(self) -> tuple[float | None, str]:
        return number(self.header, "KCT"), "KCT"


class Gemini(AndorSolis):
    """'Alopeke and Zorro. Their optics, and the faults of their WCS, are in their profiles."""

    @classmethod
    def recognises(cls, header: fits.Header) -> bool:
        is_named = _says(header, "alopeke|zorro|gemini", "INSTRUME", "TELESCOP", "OBSERVAT")
        return is_named or "OBSCLASS" in header or "GEMPRGID" in header

    def role(self) -> tuple[str | None, str]:
        role, key = super().role()
        # The night's standard stars are classed as calibrations of the partner or of the programme.
        if role in (None, "object") and self.text("OBSCLASS").lower() in ("partnercal", "progcal"):
            return "reference", "OBSCLASS"
        return role, key

    def mend(self) -> None:
        is_speckle_camera = "FLDZABER" in self.header or _says(
            self.header, "andor|^(blue|red)-", "CREATOR", "HEAD", "FILTER"
        )
        if not is_speckle_camera:
            return
        if self.sources.get("exposure") == "header EXPOSURE":  # That is the whole series.
            total, count = (
                self.found["exposure"],
                number(self.header, "NUMKIN") or number(self.header, "NAXIS3"),
            )
            self.forget("exposure")
            self.take("EXPOSURE, NUMKIN", exposure=count and total / count)
        if "name" not in self.found:  # Each of the two telescopes has one speckle camera.
            for profile, site in (("zorro", "south|^GS-"), ("alopeke", "north|^GN-")):
                if _says(self.header, site, "TELESCOP", "OBSERVAT", "OBSID", "GEMPRGID"):
                    self.profile = profile


class FireCapture(Translator):
    """It packs its settings into a SER file's names: ``ASI=ZWO ASI174MMtemp=46.5``, ``fps=92.17gain=160exp=1.50``."""

    @classmethod
    def recognises(cls, header: fits.Header) -> bool:
        return _says(header, r"^\s*\w+=|temp=", "INSTRUME") or _says(header, r"(fps|gain|exp)=\d", "TELESCOP")

    def frame_interval(self) -> tuple[float | None, str]:
        rate = self._setting("fps")
        return rate and 1 / rate, "TELESCOP fps"

    def mend(self) -> None:
        self.forget("name")
        camera = re.sub(r"\s*temp=.*", "", self.text("INSTRUME"))
        self.take("INSTRUME", name=re.sub(r"^\w+=", "", camera).strip())
        self.take("TELESCOP gain", gain=self._setting("gain"))
        if milliseconds := self._setting("exp"):
            self.take("TELESCOP exp", exposure=float(f"{milliseconds / 1000:.15g}"))

    def _setting(self, name: str) -> float | None:
        found = re.search(rf"{name}=(\d+(?:[.,]\d+)?)", self.text("TELESCOP"))
        return float(found[1].replace(",", ".")) if found else None


class MaximDL(Translator):
    """It can turn the frames from one side of the pier itself, and then says so in ``FLIPSTAT``."""

    @classmethod
    def recognises(cls, header: fits.Header) -> bool:
        return _says(header, "maxim", "SWCREATE") or "FLIPSTAT" in header

    def mend(self) -> None:
        if self.text("FLIPSTAT").lower() == "flip/mirror" and (side := self.found.get("pier_side")):
            other = "west" if side == "east" else "east"
            self.take("PIERSIDE, FLIPSTAT", Rank.GUESS, pier_side=other)
            message = (
                f"FLIPSTAT says that the frames were turned, so they count as taken {other} of the pier."
            )
            self.notes.append(
                HeaderCode.OVERRULED.note(message, "If they do not, give --pier-side (pier_side=).")
            )


#: The first that recognises a header translates it.
TRANSLATORS = (OwnFiles, Gemini, AndorSolis, FireCapture, MaximDL, Translator)


def translator_for(header: fits.Header) -> Translator:
    return next(kind for kind in TRANSLATORS if kind.recognises(header))(header)
