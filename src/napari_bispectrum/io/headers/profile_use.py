"""Applying a profile to one file: for its filter, its side of the pier and its order of rows."""

import math
from typing import Any

from astropy.io import fits

from napari_bispectrum.instrument import Flip, Instrument, Observation, Rank
from napari_bispectrum.io.codes import HeaderCode, MatchCode
from napari_bispectrum.io.headers.profiles import Profile
from napari_bispectrum.io.options import ERRORS, PLACES, with_values
from napari_bispectrum.notes import Note

_ASTROMETRY = ("pixel_scale", "north_angle", "vertical_angle", "mirrored")

#: Notes by the value that they concern, since an option for that value makes them needless.
Remarks = dict[str, Note]


def apply_profile(
    profile: Profile, instrument: Instrument, observation: Observation, header: fits.Header, remarks: Remarks
) -> tuple[Instrument, Observation]:
    """Take the profile's values where they outrank those held, and add to ``remarks``."""
    values = profile.values(header)
    site = {name: values.pop(name) for name in PLACES if name in values}
    unknown = {name: angle for name, angle in site.items() if getattr(observation, name) is None}
    observation = with_values(observation, unknown, Rank.PROFILE.source(f"profile {profile.name}"))
    values = _for_this_filter(values, profile, instrument, header, remarks)
    values = _for_this_side(values, profile, instrument, remarks)
    return _by_rank(values, profile, instrument, remarks), observation


def _for_this_filter(
    values: dict[str, Any], profile: Profile, instrument: Instrument, header: fits.Header, remarks: Remarks
) -> dict[str, Any]:
    """Leave out the profile's filter if the frames were taken through another."""
    offered, stated = values.get("wavelength"), instrument.wavelength
    is_for_any = not any("wavelength" in case.values and case.applies_to(header) for case in profile.cases)
    if offered and stated and _differ("wavelength", stated, offered, 0.05):
        if is_for_any or (instrument.rank("wavelength") or Rank.HEADER) > Rank.PROFILE:
            if not profile.calibrated:
                remarks["wavelength"] = _disagreement("wavelength", instrument, offered, profile)
            return {name: each for name, each in values.items() if name not in ("wavelength", "bandwidth")}
    elif offered and not stated and instrument.filter and is_for_any and profile.calibrated:
        remarks["wavelength"] = HeaderCode.PROFILE_DISAGREES.note(
            f"the filter {instrument.filter!r} is taken to pass {offered:g} nm, as the one that profile "
            f"{profile.name} was calibrated through did.",
            "If it is another, give --wavelength (wavelength=).",
        )
    return values


def _for_this_side(
    values: dict[str, Any], profile: Profile, instrument: Instrument, remarks: Remarks
) -> dict[str, Any]:
    """Turn the profile's orientation to the side of the pier, and the order of rows, of these frames."""
    side, top_down, guess = (values.pop(name, None) for name in ("pier_side", "top_down", "assumed_mirrored"))
    angles = [name for name in ("north_angle", "vertical_angle") if name in values]
    flip, doubt = Flip.NONE, None
    if {top_down, instrument.top_down} == {True, False}:
        flip ^= Flip.ROWS
    elif top_down and instrument.top_down is None:
        doubt = "is for rows that run top-down, which this file does not say of its own, so angles may be mirrored"
    if "north_angle" in values and {side, instrument.pier_side} == {"east", "west"}:
        flip ^= Flip.HALF_TURN
    elif "north_angle" in values and side and not instrument.pier_side:
        doubt = f"is for the {side} side of the pier. On the other, north is wrong by 180°"
    elif "north_angle" in values and instrument.pier_side and not side and profile.calibrated:
        doubt = "does not say on which side of the pier it was made. On the other, north is wrong by 180°"
    if doubt and angles:
        remedy = "Give --pier-side (pier_side=) or --north-angle (north_angle=), or calibrate on frames like these."
        remarks["north_angle"] = MatchCode.ORIENTATION.note(f"profile {profile.name} {doubt}.", remedy)

    lie = Instrument(
        **{name: values[name] for name in angles}, mirrored=values.get("mirrored", bool(guess))
    ).flipped(flip)
    values |= {name: getattr(lie, name) for name in (*angles, "mirrored") if name in values}
    if guess is None or "mirrored" in values:
        return values
    if not instrument.parity_known:
        return values | {"assumed_mirrored": lie.mirrored}
    if instrument.mirrored == lie.mirrored:
        return values
    remarks["north_angle"] = HeaderCode.PROFILE_DISAGREES.note(
        f"profile {profile.name} was calibrated with the other parity, so its north is wrong and is not used.",
        "Calibrate again, with --mirrored or --no-mirrored (mirrored=).",
    )
    return {name: each for name, each in values.items() if name not in angles}


def _by_rank(
    values: dict[str, Any], profile: Profile, instrument: Instrument, remarks: Remarks
) -> Instrument:
    words = f"profile {profile.name}"
    wrong_scale = values.pop("wrong_pixel_scale", math.nan)
    errors = {name: values.pop(error) for name, error in ERRORS.items() if error in values}
    if (doubt := values.pop("orientation_doubt", None)) and instrument.north_angle is not None:
        remedy = "Check angles on a known pair, or give --mirrored or --no-mirrored (mirrored=)."
        remarks["mirrored"] = HeaderCode.PARITY_UNKNOWN.note(f"{doubt}.", remedy)
    if (guess := values.pop("assumed_mirrored", None)) is not None:
        instrument = with_values(instrument, {"mirrored": guess}, Rank.GUESS.source(f"assumed by {words}"))
    for name, offered in values.items():
        rank = Rank.CALIBRATION if profile.calibrated and name in _ASTROMETRY else Rank.PROFILE
        stated, factor = getattr(instrument, name), instrument.binning if name == "pixel_scale" else 1
        is_stated = instrument.parity_known if name == "mirrored" else stated is not None
        held = (instrument.rank(name) or Rank.HEADER) if is_stated else Rank.GUESS
        offered = offered if factor == 1 else offered * factor
        is_wrong = (
            name == "pixel_scale"
            and held is Rank.HEADER
            and any(math.isclose(stated, wrong_scale * binning, rel_tol=0.02) for binning in (1, factor))
        )
        if rank < held and not is_wrong:
            if name != "exposure" and _differ(name, stated, offered, 0.05):
                remarks[name] = _disagreement(name, instrument, offered, profile)
            continue
        if held is Rank.HEADER:
            if name in remarks and remarks[name].code != MatchCode.ORIENTATION:
                del remarks[name]  # An earlier profile spoke of the value that is now replaced.
            if _differ(name, stated, offered, 1e-6):
                why = "is known to be wrong in this mode" if is_wrong else "gives way to a calibration"
                message = (
                    f"{_claim(name, instrument)}, which {why}. Using {_show(name, offered)} from {words}."
                )
                remarks.setdefault(name, HeaderCode.OVERRULED.note(message))
        error = errors.get("north_angle" if name == "vertical_angle" else name)
        taken = {name: offered} | (
            {} if error is None else {ERRORS.get(name, "north_angle_err"): error * factor}
        )
        instrument = with_values(instrument, taken, rank.source(words))
    name_given = {"name": profile.name} if instrument.name is None else {}
    return with_values(instrument, name_given, Rank.PROFILE.source(words))


def _disagreement(name: str, instrument: Instrument, offered: float, profile: Profile) -> Note:
    return HeaderCode.PROFILE_DISAGREES.note(
        f"{_claim(name, instrument)}, which is used, but profile {profile.name} has {_show(name, offered)}.",
        f"Give --{name.replace('_', '-')} ({name}=) to choose.",
    )


def _claim(name: str, instrument: Instrument) -> str:
    return f"{instrument.sources.get(name, 'the cube')} gives {_show(name, getattr(instrument, name))}"


def _differ(name: str, first: float, second: float, tolerance: float) -> bool:
    if name.endswith("angle"):
        return abs(math.remainder(first - second, 360)) > 20 * tolerance
    return not math.isclose(first, second, rel_tol=tolerance)


def _show(name: str, amount: float) -> str:
    if name == "mirrored":
        return "a mirrored sky" if amount else "an unmirrored sky"
    if name == "pixel_scale":
        return f"a scale of {1000 * amount:.5g} mas a pixel"
    unit = "°" if name.endswith("angle") else " m" if name in ("diameter", "obstruction") else " nm"
    return f"{name.replace('_', ' ')} {amount:.5g}{unit}"
