"""From known pairs and drifts to a calibrated `Instrument`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np

from napari_bispectrum.errors import DataError, SettingError, warn
from napari_bispectrum.instrument import Instrument, Rank
from napari_bispectrum.io import as_cube, with_values
from napari_bispectrum.io.options import plain_value
from napari_bispectrum.measurement.astrometry.baselines import Baseline, fit_north, fit_scale
from napari_bispectrum.measurement.astrometry.drift import drift_baseline
from napari_bispectrum.measurement.codes import MeasureCode
from napari_bispectrum.measurement.result import SETTLED, Measurement

# A parity is ruled out when some baseline misses by this many radians, and this many times the other's worst.
WRONG_PARITY, PARITY_RATIO = np.radians(4), 4
# A baseline disagrees with the others from this fraction of its length, and this many standard errors.
DISAGREEMENT, DISAGREEMENT_SIGMAS = 0.02, 4


def calibrate_instrument(
    measurement: Measurement | Sequence[Measurement] = (),
    *,
    separation: Any = None,
    position_angle: Any = None,
    mirrored: bool | None = None,
    companion: int = 0,
    separation_err: Any = None,
    position_angle_err: Any = None,
    drift: Any = None,
    frame_time: u.Quantity | str | None = None,
    alt_az: bool = False,
) -> Instrument:
    """The instrument, with the pixel scale and orientation that known pairs or drifts imply, and their errors.

    Parameters
    ----------
    measurement
        Of one known pair, or a list of several.
    separation, position_angle
        The pair's true values at the epoch of the frames, such as ``0.5 * u.arcsec`` or ``"123.4deg"``, or a list
        with one for each pair.
    mirrored
        Whether east is clockwise from north, with row 0 at the bottom. Two pairs at different angles settle it, as
        do a pair and a drift. Otherwise it stays as the instrument has it, known or not.
    companion
        The pair's row in ``measurement.companions``.
    separation_err, position_angle_err
        The errors of the true values: one for all pairs, or one for each.
    drift
        Frames of a star that crosses the field with the drive off, as a `Cube` or a path, or a list of these.
        Each must know its declination: see ``dec`` of `read_cube`.
    frame_time
        The time from one frame of a drift to the next, for files that do not record it.
    alt_az
        Whether the mount is alt-azimuth and has no derotator. The direction of the zenith is then kept, and north
        follows from it for each target whose site, time and coordinates are known.

    Notes
    -----
    If the data leave every quadrant open, north is uncertain by 180°. The choice nearer to the instrument's
    earlier north angle is then taken, if it has one, and a warning is given.
    """
    pairs = [measurement] if isinstance(measurement, Measurement) else list(measurement)
    cubes = [] if drift is None else list(map(as_cube, drift if isinstance(drift, list | tuple) else [drift]))
    if not pairs and not cubes:
        raise DataError("There is nothing to calibrate on. Give the measurement of a known pair, or a drift.")
    known = zip(
        _angles("separation", separation, len(pairs)),
        _angles("position_angle", position_angle, len(pairs)),
        _angles("separation_err", separation_err, len(pairs)),
        _angles("position_angle_err", position_angle_err, len(pairs)),
        strict=True,
    )
    # Each baseline, with its instrument and the position angle of the zenith.
    seen = [
        (_pair_baseline(pair, companion, *values), pair.instrument, pair.observation.parallactic_angle)
        for pair, values in zip(pairs, known, strict=True)
    ]
    seconds = None if frame_time is None else _seconds(frame_time)
    for cube in cubes:
        baseline, middle = drift_baseline(cube, seconds)
        seen.append((baseline, cube.instrument, cube.observation.parallactic_angle_at(middle)))

    before, zenith = seen[0][1:]
    alt_az = alt_az or before.vertical_angle is not None
    baselines = [_as_first(*each, before, alt_az) for each in seen]
    values = _solve(baselines, before, mirrored, np.radians(zenith or 0) if alt_az else None)
    names = ", ".join(each.name for each in baselines)
    return with_values(before, values, Rank.CALIBRATION.source(f"calibrated on {names}"))


def _solve(
    baselines: list[Baseline], before: Instrument, mirrored: bool | None, zenith: float | None
) -> dict[str, Any]:
    names = ", ".join(each.name for each in baselines)
    parity = _parity(baselines, before, mirrored, names)
    mirrored = bool(before.mirrored) if parity is None else parity
    scale, up = fit_scale(baselines), fit_north(baselines, mirrored)
    errors = np.array([np.hypot(each.length_error, each.angle_error) for each in baselines])
    misses = np.hypot(scale.misses, up.misses)
    if np.any(misses > np.maximum(DISAGREEMENT, DISAGREEMENT_SIGMAS * errors)):
        warn(
            MeasureCode.CALIBRATORS_DISAGREE.note(
                f"{names} disagree, by {np.ptp(scale.misses):.1%} in scale and {np.degrees(np.ptp(up.misses)):.1f}° "
                "in angle. The errors were widened to match.",
                "Check the known values, and that the camera was not moved. On an alt-azimuth mount, give alt_az.",
            )
        )
    to_north = (1 if mirrored else -1) * (zenith or 0)
    angle = up.value
    if all(each.is_open for each in baselines):
        remedy = "Check it on an unequal pair."
        if before.north_angle is not None:
            angle += np.pi * (np.cos(angle + to_north - np.radians(before.north_angle)) < 0)
            remedy = f"The choice nearer to the earlier {before.north_angle:g}° was taken."
        message = f"{names}: the pair's quadrant is not settled, so north may be wrong by 180°."
        warn(MeasureCode.NORTH_AMBIGUOUS.note(message, remedy))
    values: dict[str, Any] = {
        "pixel_scale": float(np.exp(scale.value)),
        "pixel_scale_err": float(np.exp(scale.value) * scale.error),
        "north_angle": float(np.degrees(angle + to_north) % 360),
        "north_angle_err": float(np.degrees(up.error)),
    }
    if zenith is not None:
        values["vertical_angle"] = float(np.degrees(angle) % 360)
    return values if parity is None else values | {"mirrored": parity}


def _parity(baselines: list[Baseline], before: Instrument, stated: bool | None, names: str) -> bool | None:
    """Whether the frames are mirrored, if the user, the baselines or the instrument settle it."""
    plain, turned = (np.abs(fit_north(baselines, each).misses).max() for each in (False, True))
    least = max(
        WRONG_PARITY, PARITY_RATIO * max(min(plain, turned), *(each.angle_error for each in baselines))
    )
    found = bool(turned < plain) if max(plain, turned) > least else None
    if stated is not None:
        stated = bool(plain_value("mirrored", stated))
        if found not in (None, stated):
            raise DataError(
                f"{names} agree only if the frames are {'' if found else 'not '}mirrored, but the opposite was "
                "stated. Leave mirrored out, or check the known position angles."
            )
        return stated
    if found is None and before.parity_known:
        return bool(before.mirrored)
    if found is None:
        warn(
            MeasureCode.PARITY_OPEN.note(
                f"{names}: this cannot tell whether the frames are mirrored, and they are taken "
                f"{'' if before.mirrored else 'not '}to be. If that is wrong, so is every position angle.",
                "Add a known pair that lies at another angle, or give mirrored.",
            )
        )
    return found


def _as_first(
    baseline: Baseline, own: Instrument, zenith: float | None, first: Instrument, alt_az: bool
) -> Baseline:
    """A baseline as it would lie in the first one's frames, and counted from the zenith on an alt-az mount."""
    pixels = baseline.pixels * own.binning / first.binning
    if None not in (own.top_down, first.top_down) and own.top_down != first.top_down:
        pixels = pixels.conjugate()
    if None not in (own.pier_side, first.pier_side) and own.pier_side != first.pier_side:
        pixels = -pixels
    if alt_az and zenith is None:
        raise DataError(
            f"{baseline.name}: on an alt-azimuth mount, north depends on the site, the time and the target's "
            "coordinates. Give --latitude, --longitude, --ra and --dec where the file does not."
        )
    turn = np.radians(zenith or 0) * alt_az
    return replace(baseline, pixels=pixels, position_angle=baseline.position_angle - turn)


def _pair_baseline(
    pair: Measurement, companion: int, length: float, angle: float, length_error: float, angle_error: float
) -> Baseline:
    """The known values are in radians."""
    table = pair.companions
    name = ", ".join(table.meta.get("inputs", ())) or "the measurement"
    if not len(table):
        raise DataError(f"No companion was found in {name}. Calibrate on a well resolved pair.")
    if companion not in range(len(table)):
        raise SettingError(f"companion is {companion!r}. Give a row from 0 to {len(table) - 1}.")
    if length <= 0:
        raise SettingError(f"The separation of {name} must be positive.")
    dx, dy, dx_err, dy_err = (table[key][companion].value for key in ("dx", "dy", "dx_err", "dy_err"))
    square = dx**2 + dy**2
    return Baseline(
        name=name,
        pixels=complex(dx, dy),
        arcseconds=3600 * np.degrees(length),
        position_angle=angle,
        length_error=np.hypot(np.hypot(dx * dx_err, dy * dy_err) / square, length_error / length),
        angle_error=np.hypot(np.hypot(dy * dx_err, dx * dy_err) / square, angle_error),
        is_open=bool(table["quadrant_probability"][companion] < SETTLED),
    )


def _angles(name: str, given: Any, pairs: int) -> list[float]:
    """One angle for each pair, in radians. An error may be left out, or be one for all."""
    is_error = name.endswith("_err")
    values = (
        [] if given is None else list(given) if isinstance(given, list | tuple) or np.ndim(given) else [given]
    )
    if is_error and len(values) < 2:
        values = (values or ["0deg"]) * pairs
    if len(values) != pairs:
        raise SettingError(
            f"There are {pairs} measured pairs and {len(values)} values of {name}. Give one for each."
        )
    try:
        return [float(np.radians(plain_value("north_angle", value))) for value in values]
    except SettingError:
        raise SettingError(
            f"{name} must be an angle with its unit, such as 1.5arcsec or 120deg, not '{given}'."
        ) from None


def _seconds(frame_time: Any) -> float:
    try:
        return float(plain_value("exposure", frame_time))
    except SettingError:
        raise SettingError(
            f"frame_time must be a time with its unit, such as 20ms, not '{frame_time}'."
        ) from None
