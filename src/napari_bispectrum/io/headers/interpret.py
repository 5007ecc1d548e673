"""Settling each value: from the options first, then the header, then a profile."""

import math
from dataclasses import replace
from typing import Any

from astropy.io import fits

from napari_bispectrum.instrument import Instrument, Observation
from napari_bispectrum.io.headers.observation import read_observation
from napari_bispectrum.io.headers.optics import read_optics
from napari_bispectrum.io.headers.profiles import Profile, shipped_profile
from napari_bispectrum.io.options import with_options, with_values

_ASTROMETRY = ("pixel_scale", "north_angle", "mirrored")
# Sources that only suggest a value, and give way to a profile.
_HINTS = ("header FILTER", "header ROWORDER")


def interpret_header(
    header: fits.Header, *, profile: Profile | None = None, **options: Any
) -> tuple[Instrument, Observation, tuple[str, ...]]:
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
    instrument, notes = read_optics(header)
    shipped = None if "BSPCARDS" in header else shipped_profile(header)
    instrument, more = settle(instrument, header, [each for each in (shipped, profile) if each], options)
    return instrument, read_observation(header), (*notes, *more)


def settle(
    instrument: Instrument, header: fits.Header, profiles: list[Profile], options: dict[str, Any]
) -> tuple[Instrument, list[str]]:
    """Apply profiles, each over the last, and then options."""
    remarks: dict[str, str] = {}
    for profile in profiles:
        instrument = _apply(profile, instrument, header, remarks)
    instrument = with_options(instrument, **options)
    notes = [remark for name, remark in remarks.items() if instrument.sources.get(name) != "option"]
    if instrument.north_angle is not None and instrument.sources.get("mirrored") == "header ROWORDER":
        notes.append(
            "its rows run top-down, so the sky is taken to be mirrored, with east clockwise from north. "
            "Give --mirrored or --no-mirrored (mirrored=) to settle it."
        )
    if instrument.diameter and (instrument.obstruction or 0) >= instrument.diameter:
        notes.append("the obstruction is no smaller than the aperture, and is ignored. Give --obstruction.")
        sources = {name: source for name, source in instrument.sources.items() if name != "obstruction"}
        instrument = replace(instrument, obstruction=None, sources=sources)
    return instrument, notes


def _apply(
    profile: Profile, instrument: Instrument, header: fits.Header, remarks: dict[str, str]
) -> Instrument:
    values, source = profile.values(header), f"profile {profile.name}"
    wrong_scale = values.pop("wrong_pixel_scale", math.nan)
    doubt = values.pop("orientation_doubt", None)
    if doubt and instrument.north_angle is not None:
        remarks["mirrored"] = (
            f"{doubt}. Check angles on a known pair, or give --mirrored or --no-mirrored (mirrored=)."
        )
    if "pixel_scale" in values:
        values["pixel_scale"] *= instrument.binning
    taken = {}
    for name, offered in values.items():
        stated, origin = getattr(instrument, name), instrument.sources.get(name, "")
        is_unstated = stated is None or (name == "mirrored" and not origin)
        if is_unstated or origin in _HINTS or origin.startswith("profile"):
            taken[name] = offered
            continue
        if origin.startswith("option"):
            continue
        is_wrong = name == "pixel_scale" and any(
            math.isclose(stated, wrong_scale * binning, rel_tol=0.02) for binning in (1, instrument.binning)
        )
        conflict = f"{origin or 'the cube'} gives {_show(name, stated)}"
        if is_wrong or (profile.calibrated and name in _ASTROMETRY):
            taken[name] = offered
            remarks.pop(name, None)
            if _differ(name, stated, offered, 1e-6):
                why = "is known to be wrong in this mode" if is_wrong else "gives way to a calibration"
                remarks[name] = f"{conflict}, which {why}. Using {_show(name, offered)} from {source}."
        elif name != "exposure" and _differ(name, stated, offered, 0.05):
            remarks[name] = (
                f"{conflict}, which is used, but {source} has {_show(name, offered)}. "
                f"Give --{name.replace('_', '-')} ({name}=) to choose."
            )
    if instrument.name is None:
        taken["name"] = profile.name
    return with_values(instrument, taken, source)


def _differ(name: str, first: float, second: float, tolerance: float) -> bool:
    if name == "north_angle":
        return abs(math.remainder(first - second, 360)) > 20 * tolerance
    return not math.isclose(first, second, rel_tol=tolerance)


def _show(name: str, amount: float) -> str:
    if name == "mirrored":
        return "a mirrored sky" if amount else "an unmirrored sky"
    if name == "pixel_scale":
        return f"a scale of {1000 * amount:.5g} mas a pixel"
    unit = {"north_angle": "°", "diameter": " m", "obstruction": " m"}.get(name, " nm")
    return f"{name.replace('_', ' ')} {amount:.5g}{unit}"
