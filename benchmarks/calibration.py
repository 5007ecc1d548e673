"""The scale and orientation from simulated drifts. Usage: python benchmarks/calibration.py"""

from dataclasses import replace
from itertools import product

import astropy.units as u
import numpy as np
from real_nights import share, show

from napari_bispectrum import Instrument, Observation, calibrate_instrument
from napari_bispectrum.simulation import Conditions, PointSpread, Tracking, expose

SIDE, FRAMES = 320, 150
# A 28 cm telescope, on which the star takes about three seconds to cross the frame.
OPTICS = Instrument(diameter=0.28, wavelength=650.0, pixel_scale=0.15)


def drift(declination, mirrored, seed):
    """The errors of north in degrees and of the scale as a fraction, and their error bars."""
    rng = np.random.default_rng(seed)
    exposure = 0.9 * SIDE * OPTICS.pixel_scale / (15.04 * np.cos(np.radians(declination)) * FRAMES)
    true = replace(OPTICS, north_angle=rng.uniform(0, 360), mirrored=mirrored, exposure=exposure)
    air = PointSpread(
        true,
        frames=FRAMES,
        shape=SIDE,
        d_over_r0=4,
        conditions=Conditions.typical(),
        reach=SIDE / 2,
        seed=seed,
        keep=False,
    )
    tracking = Tracking.drive_off(true, declination=declination * u.deg, frames=FRAMES)
    cube = expose(air, tracking=tracking, detector="cmos", photons=5e4, seed=seed)
    cube = replace(cube, instrument=Instrument(), observation=Observation(dec=declination))
    found = calibrate_instrument(drift=cube, frame_time=exposure * u.s, mirrored=mirrored)
    turn = (found.north_angle - true.north_angle + 180) % 360 - 180
    return (
        turn,
        found.pixel_scale / true.pixel_scale - 1,
        found.north_angle_err,
        found.pixel_scale_err / true.pixel_scale,
    )


def main():
    cases = product((-60, -25, 10, 45), (False, True), range(2))
    results = np.array(
        [drift(declination, mirrored, seed) for seed, (declination, mirrored, _) in enumerate(cases)]
    )
    turns, scales = np.abs(results[:, :2]).T
    print(
        f"{len(results)} drifts of {FRAMES} frames across {SIDE} px, in both parities, at declinations from −60° to 45°"
    )
    show("North: RMS and worst error", f"{np.sqrt(np.mean(turns**2)):.3f}°, {turns.max():.3f}°", "≤ 0.1°")
    show("Scale: RMS and worst error", f"{np.sqrt(np.mean(scales**2)):.2%}, {scales.max():.2%}", "≤ 0.3 %")
    show("Within one standard error", share(np.abs(results[:, :2]) < results[:, 2:]), "about 68 %")


if __name__ == "__main__":
    main()
