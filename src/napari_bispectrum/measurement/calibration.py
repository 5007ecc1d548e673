"""The pixel scale and orientation, from a pair whose separation and position angle are known."""

from typing import Any

import astropy.units as u
import numpy as np

from napari_bispectrum.errors import DataError, SettingError, warn
from napari_bispectrum.instrument import Instrument
from napari_bispectrum.io.options import plain_value, with_values
from napari_bispectrum.measurement.codes import MeasureCode
from napari_bispectrum.measurement.result import SETTLED, Measurement


def calibrate_instrument(
    measurement: Measurement,
    *,
    separation: u.Quantity | str,
    position_angle: u.Quantity | str,
    mirrored: bool | None = None,
    companion: int = 0,
) -> Instrument:
    """The measurement's instrument, with the pixel scale and north angle that a known pair implies.

    Parameters
    ----------
    separation, position_angle
        The pair's true values at the epoch of the frames, such as ``0.5 * u.arcsec`` or ``"123.4deg"``.
    mirrored
        Whether east is clockwise from north, with row 0 at the bottom. One pair cannot tell, so by default it
        stays as the instrument has it.
    companion
        The pair's row in ``measurement.companions``.

    Notes
    -----
    If the data leave the quadrant open, north is uncertain by 180°. The choice nearer to the instrument's
    earlier north angle is then taken, if it has one, and a warning is given.
    """
    table, before = measurement.companions, measurement.instrument
    name = ", ".join(table.meta.get("inputs", ())) or "the measurement"
    if not len(table):
        raise DataError(f"No companion was found in {name}. Calibrate on a well resolved pair.")
    if companion not in range(len(table)):
        raise SettingError(f"companion is {companion!r}. Give a row from 0 to {len(table) - 1}.")
    arcseconds, degrees = (
        _angle("separation", separation, u.arcsec),
        _angle("position_angle", position_angle, u.deg),
    )
    if arcseconds <= 0:
        raise SettingError(f"separation must be positive, not {separation}.")
    if mirrored is None and before.north_angle is None and not before.mirrored:
        warn(
            MeasureCode.PARITY_OPEN.note(
                f"{name}: one pair cannot tell whether the frames are mirrored, and they are taken not to be.",
                "Check on a second pair at another angle, and give mirrored if it comes out wrong.",
            )
        )
    mirrored = before.mirrored if mirrored is None else bool(plain_value("mirrored", mirrored))

    row = table[companion]
    dx, dy = row["dx"].value, row["dy"].value
    north = np.degrees(np.arctan2(-dx, dy)) + (degrees if mirrored else -degrees)
    if row["quadrant_probability"] < SETTLED:
        remedy = "Check it on an unequal pair."
        if before.north_angle is not None:
            north += 180 * (np.cos(np.radians(north - before.north_angle)) < 0)
            remedy = f"The choice nearer to the earlier {before.north_angle:g}° was taken."
        warn(
            MeasureCode.NORTH_AMBIGUOUS.note(
                f"{name}: the pair's quadrant is not settled, so north may be wrong by 180°.", remedy
            )
        )
    values = {
        "pixel_scale": float(arcseconds / np.hypot(dx, dy)),
        "north_angle": float(north % 360),
        "mirrored": mirrored,
    }
    return with_values(before, values, f"calibrated on {name}")


def _angle(name: str, given: Any, unit: u.Unit) -> float:
    try:
        return float((plain_value("north_angle", given) * u.deg).to_value(unit))
    except SettingError:
        raise SettingError(
            f"{name} must be an angle with its unit, such as 1.5{unit}, not '{given}'."
        ) from None
