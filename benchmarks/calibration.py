"""The scale and orientation from simulated drifts. Usage: python benchmarks/calibration.py"""

from dataclasses import replace
from itertools import product

import astropy.units as u
import numpy as np
from pointings import share, show

from napari_bispectrum import Cube, Instrument, Observation, calibrate_instrument
from napari_bispectrum.simulation import Conditions, PointSpread, Tracking, expose

SIDE, PATCH, FRAMES = 960, 64, 600
# A 28 cm telescope, on which a star at the equator takes about eight seconds to cross the frame.
OPTICS = Instrument(diameter=0.28, wavelength=650.0, pixel_scale=0.15)


class Sensor:
    """Large frames, made as they are read: noise, with a small simulated frame at the star's place."""

    shape, dtype = (FRAMES, SIDE, SIDE), np.dtype("u2")

    def __init__(self, patches, places, rng):
        self.patches, self.corners = patches, np.rint(places + (SIDE - PATCH) / 2).astype(int)
        self.sky = rng.choice(patches[:, 0, [0, -1]].ravel(), (SIDE + FRAMES, SIDE))

    def __getitem__(self, frames):
        numbers = range(FRAMES)[frames]
        block = np.array([self.sky[number : number + SIDE] for number in numbers])
        for frame, number in zip(block, numbers, strict=True):
            x, y = self.corners[number]
            frame[y : y + PATCH, x : x + PATCH] = self.patches[number]
        return block


def drift(declination, mirrored, seed):
    """The errors of north in degrees and of the scale as a fraction, and their error bars."""
    rng = np.random.default_rng(seed)
    exposure = 0.9 * SIDE * OPTICS.pixel_scale / (15.04 * np.cos(np.radians(declination)) * FRAMES)
    true = replace(OPTICS, north_angle=rng.uniform(0, 360), mirrored=mirrored, exposure=exposure)
    air = PointSpread(
        true, frames=FRAMES, shape=PATCH, d_over_r0=4, conditions=Conditions.typical(), seed=seed
    )
    places = Tracking.drive_off(true, declination=declination * u.deg, frames=FRAMES).shifts(FRAMES, rng)
    patches = np.asarray(expose(air, detector="cmos", photons=5e4, seed=seed))
    cube = Cube(Sensor(patches, places, rng), observation=Observation(dec=declination))
    found = calibrate_instrument(drift=cube, frame_time=exposure * u.s, mirrored=mirrored)
    turn = (found.north_angle - true.north_angle + 180) % 360 - 180
    return (
        turn,
        found.pixel_scale / true.pixel_scale - 1,
        found.north_angle_err,
        found.pixel_scale_err / true.pixel_scale,
    )


def main():
    cases = product((-60, -25, 10, 45), (False, True))
    results = np.array([drift(*case, seed) for seed, case in enumerate(cases)])
    turns, scales = np.abs(results[:, :2]).T
    print(
        f"{len(results)} drifts of {FRAMES} frames of {SIDE}², in both parities, at declinations from −60° to 45°"
    )
    show("North: RMS and worst error", f"{np.sqrt(np.mean(turns**2)):.3f}°, {turns.max():.3f}°", "≤ 0.1°")
    show("Scale: RMS and worst error", f"{np.sqrt(np.mean(scales**2)):.2%}, {scales.max():.2%}", "≤ 0.3 %")
    show("Within one standard error", share(np.abs(results[:, :2]) < results[:, 2:]), "about 68 %")


if __name__ == "__main__":
    main()
