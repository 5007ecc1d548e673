"""The blur that is undone is the blur that is there."""

import os
import re
from dataclasses import replace
from pathlib import Path
from runpy import run_path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from napari_bispectrum import make_mosaic, read_cube, reconstruct, simulate_wide_field
from napari_bispectrum.mosaic import MosaicCode
from napari_bispectrum.notes import has_code
from napari_bispectrum.simulation import Conditions

pytestmark = pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")

DISTANCE = np.hypot(*np.indices((128, 128)) - 64)
PLAIN = "the stated telescope's and the air's"


@pytest.fixture(scope="module")
def disc():
    scene = ndimage.gaussian_filter((42.5 - DISTANCE).clip(0, 1), 0.4) + 0.1
    return simulate_wide_field(scene, frames=24, shape=128, d_over_r0=3, isoplanatic_angle=27, seed=1)


def limb(image):
    """The disc's profile, from 1 inside to 0 on the sky."""
    centre = ndimage.center_of_mass(image > (image.max() + image.min()) / 2)
    rings = np.hypot(*np.indices(image.shape) - np.reshape(centre, (2, 1, 1)))
    profile = ndimage.mean(image, rings.round(), np.arange(10, 58))
    return (profile - profile[-1]) / (np.median(profile[:15]) - profile[-1])


def filtered(seen, kernel):
    frames = ndimage.convolve(np.asarray(seen.target, float), (kernel / kernel.sum())[None])
    return replace(seen.target, source=frames + np.random.default_rng(0).normal(0, 50, frames.shape))


def test_a_perfect_telescope_is_undone_and_no_more(disc):
    mosaic = make_mosaic(disc.target)
    assert mosaic.undone == PLAIN == mosaic.header()["UNDONE"]


@pytest.mark.parametrize("with_optics", [True, False])
@pytest.mark.parametrize("radius", [3, 5])
def test_a_limb_shows_the_defocus(disc, radius, with_optics):
    cube = filtered(disc, (radius + 0.5 - DISTANCE[58:71, 58:71]).clip(0, 1))
    mosaic = make_mosaic(cube if with_optics else np.asarray(cube))
    assert float(re.search(r"defocus of (\S+)", mosaic.undone)[1]) == pytest.approx(radius, abs=0.5)
    restored, stacked = limb(mosaic.image), limb(mosaic.stack)
    assert mosaic.verdict.status == "passed" and restored.max() < 1.1 and restored.min() > -0.1
    assert abs(np.diff(restored)).max() > 1.7 * abs(np.diff(stacked)).max()


def test_a_camera_s_sharpening_is_not_done_twice(disc):
    unsharp = 2.5 * (DISTANCE == 0) - 1.5 * ndimage.gaussian_filter(1.0 * (DISTANCE == 0), 1.5)
    mosaic = make_mosaic(filtered(disc, unsharp[58:71, 58:71]))
    assert "% of" in mosaic.undone and limb(mosaic.image).max() < 1.06


def test_wind_and_aberrations_are_undone_beyond_the_stated_optics(burst, error):
    made = burst("moon", 4, frames=40, shape=160, conditions=Conditions(wind_blur=2, aberrations=0.6), seed=8)
    mosaic = make_mosaic(made.target)
    assert "edges show" in mosaic.undone
    assert error(mosaic.image, made.truth) < 0.9 * error(mosaic.with_strength(0.75).image, made.truth)


@pytest.mark.parametrize("seed", range(1, 5))
def test_a_soft_spot_is_no_sign_of_more_blur(burst, seed):
    assert make_mosaic(burst("sun", seed=seed).target).undone == PLAIN


@pytest.mark.parametrize("seed", [1, 2])
def test_nor_is_a_limb_that_is_a_little_soft(burst, seed):
    assert make_mosaic(burst("giant", seed=seed, shape=128).target).undone == PLAIN


def test_a_telescope_that_nothing_shows_is_left_and_the_note_says_what_it_costs():
    texture = np.exp(2 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(200, 200)), 1))
    cube = simulate_wide_field(texture, frames=24, shape=96, d_over_r0=2, isoplanatic_angle=5).target
    guessed, stated = make_mosaic(np.asarray(cube)), make_mosaic(cube)
    (note,) = (note for note in guessed.notes if note.code == MosaicCode.TELESCOPE_LEFT)
    assert not has_code(stated.notes, MosaicCode.TELESCOPE_LEFT)
    period, percent = map(int, re.search(r"(\d+) pixels would gain about (\d+)%", note).groups())
    frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(96)] * 2))
    own, other = (
        np.linalg.norm(
            np.fft.fft2(each.image * np.outer(*[np.hanning(96)] * 2))[abs(frequency * period - 1) < 0.1]
        )
        for each in (guessed, stated)
    )
    assert other / own == pytest.approx(1 + percent / 100, rel=0.15)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_moon_keeps_its_light(seed):
    rows, columns = np.indices((160, 160))
    planet, moon = np.hypot(columns - 60, rows - 95), np.hypot(columns - 125, rows - 35)
    scene = (planet < 36) * (1 + 0.2 * np.sin(rows / 3)) + (moon <= 2)
    seen = simulate_wide_field(scene, frames=40, shape=160, d_over_r0=5, seed=seed)
    image = make_mosaic(np.asarray(seen.target, float) - 200).image
    own, true = (
        (each - np.median(each[(moon > 18) & (moon < 26)]))[moon < 14].sum() / each[planet < 55].sum()
        for each in (image, scene)
    )
    assert own == pytest.approx(true, rel=0.08)


@pytest.mark.slow
@pytest.mark.skipif("BISPECTRUM_TEST_DATA" not in os.environ, reason="needs the validation data")
def test_real_charts():
    folder, errors = Path(os.environ["BISPECTRUM_TEST_DATA"]), []
    chart_error = run_path(str(folder.parent / "chart_error.py"))["chart_error"]
    for path in sorted(folder.glob("charts/*.fits.fz")):
        truth = np.array(Image.open(str(path).replace(".fits.fz", "_truth.png")), float)
        mosaic = reconstruct(cube := read_cube(path))
        errors.append(chart_error(mosaic.image, truth))
        assert mosaic.verdict.status == "passed"
        assert errors[-1] < 1.15 * chart_error(np.mean(cube, axis=0), truth)
    assert len(errors) >= 5 and np.mean(errors) < 0.38
