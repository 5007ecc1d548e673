import os
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from napari_bispectrum import as_cube, read_cube
from napari_bispectrum.frames.extent import Extent, extent_of
from napari_bispectrum.options import Options
from napari_bispectrum.simulation import Recording, simulate, simulate_wide_field


@pytest.mark.parametrize(("scene", "shape"), [("sun", 96), ("moon", 96), ("ground", 96), ("giant", 160)])
def test_wide_scenes_are_wide(scene, shape):
    made = simulate_wide_field(scene, frames=6, shape=shape, d_over_r0=4, isoplanatic_angle=30, seed=2)
    assert extent_of(made.target) is (Extent.WIDE if scene == "giant" else Extent.FILLS_FRAME)


@pytest.mark.parametrize(
    ("scene", "options"),
    [
        ("star", {"d_over_r0": 40, "shape": 64}),
        ("star", {"d_over_r0": 25, "recording": Recording(overexposure=20)}),
        ("star", {"d_over_r0": 20, "wind": 0.01}),
        ("cluster", {"d_over_r0": 2}),
        ("satellite", {"d_over_r0": 20}),
        ("planet", {"d_over_r0": 25}),
        ("disc", {"d_over_r0": 4}),
    ],
)
def test_stars_and_small_bodies_are_not_however_far_their_halo_spreads(scene, options):
    options = {"shape": 128, "frames": 8, "photons": 1e8, "detector": "cmos", "reference": False} | options
    assert extent_of(simulate(scene, **options).target) is Extent.COMPACT


@pytest.mark.parametrize(
    "fault", ["none", "pattern", "debayered pattern", "stripes", "glow", "all equal", "NaN"]
)
def test_a_dark_is_not_wide(fault):
    rng = np.random.default_rng(1)
    pattern = rng.normal(0, 20, (200, 260)) + 3000 * (rng.random((200, 260)) < 0.001)
    faults = {
        "pattern": pattern,
        "debayered pattern": gaussian_filter(pattern, 0.7),
        "stripes": rng.normal(0, 10, 260) + rng.normal(0, 5, (200, 1)),
        "glow": 400 * np.exp(-np.hypot(*np.indices((200, 260))) / 70),
        "NaN": np.nan,
    }
    frames = 500 + faults.get(fault, 0) + rng.normal(0, 3 * (fault != "all equal"), (12, 200, 260))
    assert extent_of(as_cube(frames)) is Extent.COMPACT


def test_a_crop_is_judged_by_itself():
    frames = np.array(simulate_wide_field("sun", frames=6, shape=96, d_over_r0=3).target)
    cube = as_cube(np.concatenate([frames, np.full_like(frames, frames.mean())], axis=2))
    assert extent_of(cube).is_wide
    assert not extent_of(cube, Options(crop=(96, 0, 96, 96))).is_wide


@pytest.mark.skipif("BISPECTRUM_TEST_DATA" not in os.environ, reason="needs the validation data")
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "extent"),
    [
        ("jupiter", Extent.WIDE),
        ("sun.fits", Extent.FILLS_FRAME),
        ("house", Extent.FILLS_FRAME),
        ("satellite/object.fits.fz", Extent.COMPACT),
        ("eps_lyr.fits", Extent.COMPACT),
        ("ads15182.fits", Extent.COMPACT),
        ("hu940.gif", Extent.COMPACT),
    ],
)
def test_real_frames(name, extent):
    assert extent_of(read_cube(Path(os.environ["BISPECTRUM_TEST_DATA"], name))) is extent


def chart(reach, surround):
    y, x = np.indices((200, 200)) - 100
    bars = 0.1 + 0.8 * np.where(y < 0, x // 6 % 2, y // 4 % 2)
    return np.where(np.maximum(abs(x), abs(y)) < reach, bars, surround)


@pytest.mark.parametrize(
    ("scene", "shape"),
    [
        (0.1 + np.indices((192, 192))[1] // 6 % 2, 100),
        (0.1 + np.indices((192, 192))[0] // 16 % 2, 64),
        (0.1 + (np.indices((192, 192)) // 4).sum(axis=0) % 2, 64),
        (chart(10, 0.9), 64),
        (chart(30, 0.03), 100),
    ],
    ids=["upright bars", "wide bars", "checks", "on bright", "on dark"],
)
def test_repeating_patterns_are_wide(scene, shape):
    made = simulate_wide_field(scene, frames=12, shape=shape, d_over_r0=2, isoplanatic_angle=25, seed=1)
    assert extent_of(made.target).is_wide


@pytest.mark.parametrize("change", ["noise", "smooth noise", "bands", "hum", "flicker"])
def test_bars_that_keep_to_the_sensor_are_not(change):
    rng = np.random.default_rng(1)
    y, x = np.indices((64, 64))
    bars, noise = 20 * np.sin(x / 2), rng.normal(size=(12, 64, 64))
    changes = {
        "smooth noise": 10 * gaussian_filter(noise, (0, 1.2, 1.2)),
        "bands": rng.normal(0, 8, (12, 64, 1)),
        "hum": 10 * np.sin(y / 3 + rng.uniform(0, 7, (12, 1, 1))),
        "flicker": bars * rng.normal(0, 0.1, (12, 1, 1)),
    }
    assert extent_of(as_cube(500 + bars + noise + changes.get(change, 0))) is Extent.COMPACT
