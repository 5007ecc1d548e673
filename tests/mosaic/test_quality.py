"""Mosaics of simulated scenes, against the truth."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

from napari_bispectrum import make_mosaic, reconstruct
from napari_bispectrum.mosaic import MosaicCode, survey
from napari_bispectrum.notes import has_code
from napari_bispectrum.simulation import Conditions, Detector, Recording, simulate_wide_field

pytestmark = pytest.mark.slow

BIAS = 200


@pytest.mark.parametrize("with_optics", [True, False])
@pytest.mark.parametrize(
    ("scene", "d_over_r0", "most"), [("sun", 2, 0.5), ("moon", 6, 0.6), ("ground", 2, 0.5)]
)
def test_the_error_is_far_below_the_aligned_mean_s(burst, error, scene, d_over_r0, most, with_optics):
    made = burst(scene, d_over_r0)
    mosaic = make_mosaic(made.target if with_optics else np.asarray(made.target))
    assert (mosaic.verdict.status, mosaic.notes) == ("passed", ())
    assert error(mosaic.image, made.truth) < most * error(mosaic.aligned_mean, made.truth)
    assert mosaic.seeing_in_pixels == pytest.approx(
        0.976 * d_over_r0 / made.target.instrument.cutoff, rel=0.25
    )


def test_the_bispectrum_beats_stacking_in_strong_seeing(burst, error, monkeypatch):
    made = burst("sun", 8, frames=40, shape=160, photons=5e4)
    both = make_mosaic(made.target)
    monkeypatch.setattr(survey, "_WEAK_SEEING", np.inf)
    assert error(both.image, made.truth) < 0.9 * error(make_mosaic(made.target).image, made.truth)


def test_brightness_contrast_and_place_are_the_scene_s(burst, sun):
    made = burst("sun")
    frames = np.asarray(made.target, float)
    truth = made.truth * (frames.mean() - BIAS) / made.truth.mean() + BIAS
    assert sun.image.mean() == pytest.approx(frames.mean(), rel=2e-3)
    assert sun.image.std() == pytest.approx(truth.std(), rel=0.06)
    pores = [ndimage.center_of_mass(np.maximum(0.6 * frames.mean() - each, 0)) for each in (sun.image, truth)]
    assert pores[0] == pytest.approx(pores[1], abs=0.7)


def test_a_limb_has_no_ring(burst):
    distance = np.hypot(*np.indices((300, 300)) - 150)
    made = simulate_wide_field(1.0 * (distance < 40), frames=24, shape=128, d_over_r0=3, isoplanatic_angle=27)
    image = make_mosaic(made.target).image - BIAS
    rings = np.hypot(*np.indices(image.shape) - np.reshape(ndimage.center_of_mass(image**2), (2, 1, 1)))
    profile = ndimage.mean(image, rings.round(), np.arange(60)) / np.median(image[rings < 25])
    assert profile[20:].max() < 1.05 and profile[42:].min() > -0.005
    assert profile[37] > 0.9 and profile[43] < 0.05


def test_compressed_noise_is_not_amplified(burst, error):
    made = burst("sun", photons=300, recording=Recording(debayer=True, jpeg=50))
    mosaic = make_mosaic(np.asarray(made.target))
    assert error(mosaic.image, made.truth) < 0.75 * error(mosaic.aligned_mean, made.truth)


def test_cloud_leaves_no_mark(burst, error):
    made = burst("sun", conditions=Conditions(scintillation=0.4))
    clear = error(make_mosaic(burst("sun").target).image, made.truth)
    assert error(make_mosaic(made.target).image, made.truth) < 1.15 * clear


def test_saturated_patches_get_no_moat(burst):
    made = burst("ground", detector=Detector(bias=0, saturation=4095), photons=6000)
    with pytest.warns(match="saturated"):
        mosaic = make_mosaic(made.target)
    is_clipped = np.asarray(made.target).min(axis=0) == 4095
    assert has_code(mosaic.notes, MosaicCode.SATURATED) and is_clipped.sum() > 20
    assert mosaic.image[is_clipped] == pytest.approx(4095, rel=0.03)


def test_optics_that_the_frames_refute_are_overruled(burst, error):
    made = burst("sun")
    with pytest.warns(match="finest period"):
        mosaic = make_mosaic(
            replace(made.target, instrument=replace(made.target.instrument, pixel_scale=0.04))
        )
    assert error(mosaic.image, made.truth) < 0.5 * error(mosaic.aligned_mean, made.truth)


@pytest.mark.skipif("BISPECTRUM_TEST_DATA" not in os.environ, reason="needs the validation data")
def test_granulation_from_another_simulator(error):
    folder = Path(os.environ["BISPECTRUM_TEST_DATA"], "granulation")
    inner = np.s_[20:-20, 20:-20]
    image, truth = (
        reconstruct(folder / "frames.fits.fz").image,
        fits.getdata(folder / "truth.fits").astype(float),
    )
    assert error(image[inner], truth[inner]) < 0.14
