from dataclasses import replace

import numpy as np
import pytest

from napari_bispectrum import BispectrumWarning, Cube, Instrument, Observation, calibrate_instrument
from napari_bispectrum.errors import DataError

SCALE, FRAMES = 0.25, 90


def drifting(north=40.0, mirrored=False, dec=30.0, *, rest=0, reach=55, **observation):
    """A star that moves west through the centre, among hot pixels. It rests for the first ``rest`` frames."""
    rng, speed = np.random.default_rng(3), 15.04107 * np.cos(np.radians(dec)) / SCALE
    times = (np.arange(FRAMES) + rng.uniform(-0.3, 0.3, FRAMES)) * 2 * reach / speed / FRAMES
    west = 1j * np.exp(1j * np.radians(north + (90 if mirrored else -90)))
    places = west * speed * (np.maximum(times, times[rest]) - times.mean()) + 48 + 48j
    places += rng.normal(0, 0.15, (FRAMES, 2)) @ (1, 1j)
    y, x = np.mgrid[:96, :96]
    frames = rng.poisson(50 + 300 * np.exp(-(np.abs(x + 1j * y - places[:, None, None]) ** 2) / 12))
    frames[:, 20, 70] = frames[40, 5, 5] = 5000
    frames[50] = 50
    return Cube(frames.astype("u2"), observation=Observation(dec=dec, **observation), times=times - times[0])


@pytest.mark.parametrize(
    ("north", "mirrored", "dec", "rest"), [(40, False, 30, 0), (200, True, -55, 0), (310, True, 5, 30)]
)
def test_a_drift_gives_north_and_the_scale(north, mirrored, dec, rest):
    found = calibrate_instrument(drift=drifting(north, mirrored, dec, rest=rest), mirrored=mirrored)
    assert abs(found.north_angle - north) < 3 * found.north_angle_err < 0.4
    assert abs(found.pixel_scale - SCALE) < 3 * found.pixel_scale_err < 0.007 * SCALE
    assert found.parity_known and found.mirrored == mirrored


def test_a_drift_leaves_the_parity_unknown():
    with pytest.warns(BispectrumWarning, match="mirrored"):
        assert not calibrate_instrument(drift=drifting()).parity_known


@pytest.mark.parametrize(("mirrored", "north", "angle"), [(False, 0, "238.95deg"), (True, 0, "121.05deg")])
def test_a_drift_and_a_pair_settle_the_parity(pair, mirrored, north, angle):
    known = {"separation": f"{10.856 * SCALE}arcsec", "position_angle": angle}
    found = calibrate_instrument(
        replace(pair, instrument=Instrument()), **known, drift=drifting(north, mirrored)
    )
    assert found.parity_known and found.mirrored == mirrored
    assert (found.north_angle + 180) % 360 == pytest.approx(180, abs=0.2)


def test_the_declination_is_precessed_to_the_date():
    plain, dated = (
        calibrate_instrument(drift=drifting(dec=60, **more), mirrored=False).pixel_scale
        for more in ({}, {"ra": 0.0, "time": "2025-07-01T00:00:00"})
    )
    assert dated / plain == pytest.approx(np.cos(np.radians(60.142)) / 0.5, abs=1e-4)


def test_on_an_alt_azimuth_mount_the_zenith_is_kept():
    site = {"ra": 120.0, "time": "2025-01-10T21:00:00", "latitude": 48.0, "longitude": 11.0}
    cube = drifting(40, **site)
    found = calibrate_instrument(drift=cube, mirrored=False, alt_az=True)
    assert found.vertical_angle == pytest.approx((40 + cube.observation.parallactic_angle) % 360, abs=0.2)
    with pytest.raises(DataError, match="--latitude"):
        calibrate_instrument(drift=drifting(), mirrored=False, alt_az=True)


def test_frames_without_times():
    timed = drifting()
    step, cube = timed.times[-1] / (FRAMES - 1), replace(timed, times=None)
    with pytest.raises(DataError, match="--frame-time"):
        calibrate_instrument(drift=cube, mirrored=False)
    stated = calibrate_instrument(drift=cube, mirrored=False, frame_time=f"{step}s")
    with pytest.warns(BispectrumWarning, match="without a gap"):
        assumed = calibrate_instrument(
            drift=replace(cube, instrument=Instrument(exposure=step)), mirrored=False
        )
    assert assumed.pixel_scale == pytest.approx(stated.pixel_scale) == pytest.approx(SCALE, rel=0.01)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda cube: replace(cube, observation=Observation()), "declination"),
        (lambda cube: replace(cube, observation=Observation(dec=89)), "pole"),
        (lambda cube: replace(cube, source=0 * cube.source), "no star crosses"),
        (lambda cube: drifting(reach=1), "no star crosses"),
    ],
)
def test_what_is_no_drift_is_refused(change, words):
    with pytest.raises(DataError, match=words):
        calibrate_instrument(drift=change(drifting()), mirrored=False)
