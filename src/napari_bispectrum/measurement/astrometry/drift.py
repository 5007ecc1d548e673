"""A star that drifts with the drive off, as a baseline: it moves due west, at a rate that its declination sets."""

from datetime import datetime

import numpy as np

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError, warn
from napari_bispectrum.instrument import Observation, Rank
from napari_bispectrum.measurement.astrometry.baselines import Baseline
from napari_bispectrum.measurement.astrometry.trail import follow_star
from napari_bispectrum.measurement.codes import MeasureCode

# Arcseconds a second at the equator: a full circle in a sidereal day of 86164.0905 s.
SIDEREAL_RATE = 360 * 3600 / 86164.0905
# Degrees a year that precession adds to the declination of a star at right ascension 0.
PRECESSION = 20.043 / 3600
# Nearer to the pole a star moves too slowly, and its declination would have to be known too well.
HIGHEST_DECLINATION = 85
_GIVE_FRAME_TIME = "Give the time from one frame to the next, as in --frame-time 20ms."


def drift_baseline(cube: Cube, frame_time: float | None) -> tuple[Baseline, float]:
    """The baseline of one second, and the time from the first frame that it holds for."""
    declination = _declination_of_date(cube.observation, cube.name)
    trail = follow_star(cube, _times(cube, frame_time))
    error = trail.error / abs(trail.velocity)
    baseline = Baseline(
        name=cube.name,
        pixels=trail.velocity,
        arcseconds=SIDEREAL_RATE * np.cos(np.radians(declination)),
        position_angle=1.5 * np.pi,
        length_error=error,
        angle_error=error,
    )
    return baseline, trail.middle


def _declination_of_date(observation: Observation, name: str) -> float:
    if observation.dec is None:
        raise DataError(f"{name} does not give the star's declination. Give it, as in --dec 38.8deg.")
    if abs(observation.dec) > HIGHEST_DECLINATION:
        raise DataError(f"{name}: the star is too near the pole to drift well. Choose one below 70° or so.")
    if observation.ra is None or observation.time is None:
        return observation.dec
    years = datetime.fromisoformat(observation.time).year + 0.5 - 2000
    return float(observation.dec + PRECESSION * years * np.cos(np.radians(observation.ra)))


def _times(cube: Cube, frame_time: float | None) -> np.ndarray:
    if frame_time is None and cube.times is not None and np.ptp(cube.times) > 0:
        if cube.observation.rank("duration") is Rank.GUESS:
            message = f"{cube.name} gives only the rate at which to play its frames, which is taken for the camera's."
            warn(MeasureCode.FRAME_TIME_ASSUMED.note(message, _GIVE_FRAME_TIME))
        return np.asarray(cube.times, float)
    if frame_time is None:
        if cube.instrument.exposure is None:
            raise DataError(f"{cube.name} does not say when its frames were taken. {_GIVE_FRAME_TIME}")
        frame_time = cube.instrument.exposure
        warn(
            MeasureCode.FRAME_TIME_ASSUMED.note(
                f"{cube.name} does not say when its frames were taken, so they are taken to follow each other "
                "without a gap. Any gap makes the pixel scale too small.",
                _GIVE_FRAME_TIME,
            )
        )
    return frame_time * np.arange(len(cube))
