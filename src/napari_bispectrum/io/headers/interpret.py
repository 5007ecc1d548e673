"""Settling each value among the header, the profiles and the options, by the rank of its source."""

import math
from dataclasses import replace
from typing import Any

from astropy.io import fits

from napari_bispectrum.instrument import ASSUMED, Instrument, Observation, Rank, Source
from napari_bispectrum.io.codes import HeaderCode
from napari_bispectrum.io.headers.profile_use import Remarks, apply_profile
from napari_bispectrum.io.headers.profiles import Profile, shipped_profile
from napari_bispectrum.io.headers.translators import OwnFiles, translator_for
from napari_bispectrum.io.options import PLACES, plain_values, with_options, with_values
from napari_bispectrum.notes import Note

# A profile's filter and orientation depend on these options.
_BEFORE_PROFILES = ("wavelength", "mirrored", "pier_side")
_SETTLE_PARITY = "Give --mirrored or --no-mirrored (mirrored=) to settle it."
# Field rotation that moves a companion 60 pixels out by one.
_MOST_ROTATION = 1.0


def interpret_header(
    header: fits.Header, *, profile: Profile | None = None, **options: Any
) -> tuple[Instrument, Observation, tuple[Note, ...]]:
    """Work out the instrument and the observation from a header.

    Parameters
    ----------
    header
        Cards that cannot be understood are passed over.
    profile
        Consulted before the shipped profile, if any, of the instrument that the header names.
    **options
        The optics options of `read_cube`, which overrule everything.

    Returns
    -------
    instrument, observation, notes
        The notes say what was overruled or assumed. They have not been issued as warnings.
    """
    return interpret_series(header, None, profile, options)


def interpret_series(
    header: fits.Header,
    duration: tuple[float, Source] | None,
    profile: Profile | None,
    options: dict[str, Any],
) -> tuple[Instrument, Observation, tuple[Note, ...]]:
    """`interpret_header`, for frames whose duration may be known from another source."""
    translator = translator_for(header)
    instrument, observation, notes = translator.translate()
    if duration:
        observation = with_values(observation, {"duration": duration[0]}, duration[1])
    shipped = None if isinstance(translator, OwnFiles) else shipped_profile(header, translator.profile)
    profiles = [each for each in (shipped, profile) if each]
    instrument, observation, more = settle(instrument, observation, header, profiles, options)
    if instrument.pixel_scale and instrument.diameter:  # What was ignored has been made good.
        notes = [note for note in notes if note.code != HeaderCode.IMPLAUSIBLE]
    return instrument, observation, (*notes, *more)


def settle(
    instrument: Instrument,
    observation: Observation,
    header: fits.Header,
    profiles: list[Profile],
    options: dict[str, Any],
) -> tuple[Instrument, Observation, list[Note]]:
    """Apply profiles, each over the last, and then options."""
    given, remarks = plain_values(options), Remarks()
    optics = {name: option for name, option in options.items() if name not in PLACES}
    early = {name: each for name, each in given.items() if name in _BEFORE_PROFILES}
    instrument = with_values(instrument, early, Rank.OPTION.source("option"))
    for profile in profiles:
        instrument, observation = apply_profile(profile, instrument, observation, header, remarks)
    instrument = with_options(instrument, **optics)
    place = {name: angle for name, angle in given.items() if name in PLACES}
    observation = with_values(observation, place, Rank.OPTION.source("option"))
    instrument = _following_the_zenith(instrument, observation, remarks)

    notes = [remark for name, remark in remarks.items() if instrument.rank(name) is not Rank.OPTION]
    if (
        instrument.north_angle is not None
        and not instrument.parity_known
        and instrument.sources["mirrored"] != ASSUMED
    ):
        notes.append(_parity_unknown(instrument))
    if instrument.diameter and (instrument.obstruction or 0) >= instrument.diameter:
        message = "the obstruction is no smaller than the aperture, and is ignored."
        notes.append(HeaderCode.IMPLAUSIBLE.note(message, "Give --obstruction."))
        sources = {name: source for name, source in instrument.sources.items() if name != "obstruction"}
        instrument = replace(instrument, obstruction=None, sources=sources)
    return instrument, observation, notes


def _parity_unknown(instrument: Instrument) -> Note:
    if instrument.sources["mirrored"] == "header ROWORDER":
        message = "its rows run top-down, so the sky is taken to be mirrored, with east clockwise from north."
        return HeaderCode.PARITY_UNKNOWN.note(message, _SETTLE_PARITY)
    return HeaderCode.PARITY_UNKNOWN.note(
        f"the sky is taken {'' if instrument.mirrored else 'not '}to be mirrored, but the calibration did not "
        f"settle that ({instrument.sources['mirrored']}), so position angles may be mirrored.",
        "Calibrate on two pairs, on a drift, or with --mirrored or --no-mirrored (mirrored=).",
    )


def _following_the_zenith(instrument: Instrument, observation: Observation, remarks: Remarks) -> Instrument:
    """On an alt-azimuth mount without a derotator, north lies the parallactic angle from the vertical."""
    vertical, rank = instrument.vertical_angle, instrument.rank("vertical_angle") or Rank.HEADER
    if vertical is None or (
        instrument.north_angle is not None and (instrument.rank("north_angle") or rank) >= rank
    ):
        return instrument
    start, middle, end = (
        observation.parallactic_angle_at((observation.duration or 0) * part) for part in (0, 0.5, 1)
    )
    if start is None or middle is None or end is None or not instrument.parity_known:
        if instrument.north_angle is None:
            remarks["north_angle"] = HeaderCode.NORTH_UNKNOWN.note(
                "on an alt-azimuth mount, north follows from the parity, the site, the target and the time in UTC.",
                "Give what is missing with --mirrored, --latitude, --longitude, --ra and --dec.",
            )
        return instrument
    if (rotation := abs(math.remainder(end - start, 360))) > _MOST_ROTATION:
        remarks["vertical_angle"] = HeaderCode.FIELD_ROTATION.note(
            f"the field turns by {rotation:.1f}° during these frames, which smears companions.",
            "Record shorter series, or farther from the zenith.",
        )
    north = (vertical + (middle if instrument.mirrored else -middle)) % 360
    values = {"north_angle": north, "north_angle_err": instrument.north_angle_err}
    return with_values(instrument, values, rank.source("vertical angle and parallactic angle"))
