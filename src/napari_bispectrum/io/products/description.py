"""The cards that our own files carry."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import timedelta
from itertools import count, takewhile
from typing import Any

from astropy.io import fits

from napari_bispectrum import __version__
from napari_bispectrum.instrument import BEFORE_THE_FRAMES, BETWEEN_STARTS, Instrument, Observation, Rank
from napari_bispectrum.io.cards import get_text, set_number, set_text
from napari_bispectrum.io.headers.times import MJD_ZERO, moment_of, parse_time
from napari_bispectrum.io.headers.wcs import image_wcs
from napari_bispectrum.io.products.note_cards import set_notes

_NUMBER_CARDS = {
    "pixel_scale": ("PIXSCALE", "[arcsec] Pixel scale"),
    "wavelength": ("WAVELEN", "[nm] Centre of the filter"),
    "bandwidth": ("BANDWID", "[nm] Width of the filter"),
    "diameter": ("TELDIAM", "[m] Diameter of the aperture"),
    "obstruction": ("TELOBSC", "[m] Diameter of the central obstruction"),
    "exposure": ("EXPTIME", "[s] Exposure of one frame"),
    "north_angle": ("NORTHANG", "[deg] From +y to north, counter-clockwise"),
    "pixel_scale_err": ("PIXSCERR", "[arcsec] Error of the calibrated scale"),
    "north_angle_err": ("NORTHERR", "[deg] Error of the calibrated north"),
    "vertical_angle": ("VERTANG", "[deg] From +y to the zenith"),
    "gain": ("GAIN", "The camera's setting"),
    "latitude": ("SITELAT", "[deg] Latitude of the site"),
    "longitude": ("SITELONG", "[deg] Longitude of the site, eastward"),
    "ra": ("RA", "[deg] Right ascension of the target, ICRS"),
    "dec": ("DEC", "[deg] Declination of the target, ICRS"),
}
_TEXT_CARDS = {
    "name": ("INSTRUME", "Instrument"),
    "filter": ("FILTER", "Filter"),
    "serial_number": ("SERNO", "Serial number of the camera"),
    "target": ("OBJECT", "Target"),
}


def product_cards(
    kind: str, format_version: int, made: Any, fitted: Any, notes: Iterable[str]
) -> fits.Header:
    """The cards that every product begins with: its kind and format, its inputs, their seeing and all warnings.

    ``made`` has the ``frames``, ``inputs`` and ``reference_inputs``; ``fitted`` the ``seeing`` and ``fried_parameter``.
    """
    header = fits.Header()
    header["BSPTYPE"] = (kind, "Kind of napari-bispectrum product")
    header["BSPFORMT"] = (format_version, "Version of its format")
    header["CREATOR"] = f"napari-bispectrum {__version__}"
    header["BSPVERS"] = (__version__, "Version of napari-bispectrum")
    header["NFRAMES"] = (made.frames, "Frames that were used")
    if fitted.seeing is not None:
        header["SEEING"] = (round(fitted.seeing.value, 4), "[arcsec] From the spectral ratio")
    if fitted.fried_parameter is not None:
        header["FRIED"] = (round(fitted.fried_parameter.value, 4), "[m] r0 at the observed wavelength")
    for key, texts in (("INPUT", made.inputs), ("REFER", made.reference_inputs)):
        for number, text in enumerate(texts[:999], start=1):
            set_text(header, f"{key}{number}", text)
    set_notes(header, notes)
    return header


def texts_of(header: fits.Header, stem: str) -> tuple[str, ...]:
    """The texts of the cards that are numbered from 1 after a ``stem``."""
    return tuple(takewhile(bool, (get_text(header, f"{stem}{number}") or "" for number in count(1))))


def time_cards(observation: Observation) -> fits.Header:
    """The start, middle and end of a series, as far as they are known."""
    header, start = fits.Header(), parse_time(observation.time or "")
    if start and observation.sources.get("time") == BEFORE_THE_FRAMES:
        header["DATE-OBS"] = (start.date().isoformat(), "The frames' time of day is not known")
        header["RECSTART"] = (start.isoformat(), "Start of the whole recording, UTC")
        return header
    if observation.time is not None:
        set_text(header, "DATE-OBS", observation.time, "Start of the series, UTC")
    if start:
        if not re.fullmatch(r"[\d-]{10}(T[\d:]{8}(\.\d+)?)?", observation.time or ""):
            header["DATE-OBS"] = start.isoformat()  # FITS allows no time zone.
        header["MJD-OBS"] = ((start - MJD_ZERO) / timedelta(days=1), "[d] Start of the series, UTC")
    if observation.duration is None or observation.sources.get("duration") == BETWEEN_STARTS:
        return header
    set_number(header, "TELAPSE", observation.duration, "[s] From the first frame to the last")
    if start := moment_of(observation.time):
        for key, share, words in (
            ("BEG", 0, "First frame"),
            ("AVG", 0.5, "Midway"),
            ("END", 1, "Last frame"),
        ):
            with suppress(OverflowError):  # A damaged file's stamps may run past the year 9999.
                moment = start + timedelta(seconds=share * observation.duration)
                header[f"DATE-{key}"] = (moment.isoformat(), f"{words}, UTC")
                header[f"MJD-{key}"] = ((moment - MJD_ZERO) / timedelta(days=1), f"[d] {words}, UTC")
    return header


def describe(
    instrument: Instrument, observation: Observation, *, shape: tuple[int, ...] | None = None
) -> fits.Header:
    """The cards that `interpret_header` reads back as this instrument and observation.

    With the ``shape`` of an image or a cube they include its WCS, with the target at ``shape // 2``.
    """
    known = {
        name: found for name, found in (vars(instrument) | vars(observation)).items() if found is not None
    }
    header = fits.Header()
    header["BSPCARDS"] = (2, "Version of napari-bispectrum's optics cards")
    for name, (key, comment) in _TEXT_CARDS.items():
        if name in known:
            set_text(header, key, known[name], comment)
    header.extend(time_cards(observation))
    if observation.role:
        header["OBSTYPE"] = (observation.role.upper(), "Role of the frames")
    for name, (key, comment) in _NUMBER_CARDS.items():
        if name in known:
            set_number(header, key, known[name], comment)
    if instrument.top_down is not None:
        header["ROWORDER"] = ("TOP-DOWN" if instrument.top_down else "BOTTOM-UP", "Order of the rows")
    if instrument.pier_side:
        header["PIERSIDE"] = (instrument.pier_side.upper(), "Side of the pier")
    guesses = {
        name: words
        for part in (instrument, observation)
        for name, words in part.sources.items()
        if part.rank(name) is Rank.GUESS and name in known
    }
    if guesses:
        set_text(header, "GUESSED", json.dumps(guesses), "Values that are guesses")
    if instrument.mirrored or instrument.north_angle is not None or "mirrored" in instrument.sources:
        header["MIRRORED"] = (bool(instrument.mirrored), "Whether east is clockwise from north")
    if instrument.binning > 1:
        header["XBINNING"] = header["YBINNING"] = (instrument.binning, "Sensor pixels along a pixel")
    if shape is not None:
        header.extend(image_wcs(instrument, observation, (shape[-1] // 2, shape[-2] // 2)))
    return header
