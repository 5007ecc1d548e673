"""Colour at the sensor's resolution, and grey on a finer grid."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.fft
import tifffile
from astropy.io import fits
from scipy import ndimage

from napari_bispectrum import make_mosaic, read_cube, read_image, reconstruct, simulate_wide_field
from napari_bispectrum.errors import DataError, SettingError
from napari_bispectrum.io.colour import colours_of, green_response
from napari_bispectrum.io.formats.frames import RawFrames
from napari_bispectrum.io.options import with_pixels
from napari_bispectrum.mosaic import MosaicCode
from napari_bispectrum.notes import has_code
from napari_bispectrum.simulation import Tracking

pytestmark = pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")

BIAS, GAINS = 200, {"R": 0.8, "G": 1.0, "B": 0.5}


def write_raw(path, frames, pattern="RGGB", **cards):
    """Grey frames as a colour sensor stores them."""
    gains = np.tile(np.reshape([GAINS[site] for site in pattern], (2, 2)), np.add(frames.shape[1:], 1) // 2)
    raw = BIAS + (np.asarray(frames, "f") - BIAS) * gains[: frames.shape[1], : frames.shape[2]]
    fits.writeto(path, raw.astype("f"), fits.Header({"BAYERPAT": pattern, "ROWORDER": "TOP-DOWN"} | cards))
    return path


@pytest.fixture(scope="module")
def ground(burst):
    return burst("ground", frames=32, shape=128, tracking=Tracking(jitter=1))


@pytest.fixture(scope="module")
def raw(ground, tmp_path_factory):
    path = tmp_path_factory.mktemp("raw") / "raw.fits"
    return write_raw(path, ground.target, PIXSCALE=0.15, WAVELEN=550, TELDIAM=0.3)


@pytest.mark.parametrize("pattern", ["RGGB", "GRBG", "GBRG", "BGGR"])
def test_each_colour_is_interpolated_in_place(tmp_path, pattern):
    rows, columns = np.indices((21, 26))
    scene = BIAS + 500 + 3 * rows + 7 * columns + 0.2 * rows * columns
    cubes = colours_of(
        read_cube(write_raw(tmp_path / "a.fits", scene[None].repeat(2, 0), pattern)), on_sensor=True
    )
    for cube, gain in zip(cubes, GAINS.values(), strict=True):
        assert cube.shape == (2, 20, 26)
        np.testing.assert_allclose(cube[1][3:-3, 3:-3], (BIAS + gain * (scene - BIAS))[3:17, 3:-3], rtol=1e-5)


def test_the_response_of_green(tmp_path):
    rows, columns = np.indices((40, 40))
    wave = np.cos(2 * np.pi * (0.15 * rows + 0.25 * columns))
    green = colours_of(
        read_cube(write_raw(tmp_path / "a.fits", BIAS + wave[None].repeat(2, 0))), on_sensor=True
    )[1]
    kept = 2 * np.mean(((green[0] - BIAS) * wave)[10:30, 10:30])
    assert kept == pytest.approx(green_response(np.array(0.15), np.array(0.25)), abs=1e-3)


def test_raw_colour_is_nearly_as_sharp_as_a_grey_camera(ground, raw, error):
    mosaic, binned = reconstruct(raw, colour=True, drizzle=2), reconstruct(raw, colour=True)
    assert (mosaic.image.shape, binned.image.shape) == ((128, 128, 3), (64, 64, 3))
    assert (mosaic.instrument.pixel_scale, binned.instrument.pixel_scale) == pytest.approx((0.15, 0.3))
    grey = error(make_mosaic(ground.target).image, ground.truth)
    assert [error(plane, ground.truth) < 1.2 * grey for plane in np.moveaxis(mosaic.image, 2, 0)] == [
        True
    ] * 3
    light = mosaic.image.mean(axis=(0, 1)) - BIAS
    assert light / (np.mean(ground.target) - BIAS) == pytest.approx(list(GAINS.values()), rel=0.01)
    # Two of the sensor's pixels lie about the middle of a binned one.
    assert mosaic.wcs.pixel_to_world_values(20.5, 40.5) == pytest.approx(
        np.array(binned.wcs.pixel_to_world_values(10, 20))
    )
    assert not has_code(mosaic.notes, "mosaic-binned") and has_code(binned.notes, "mosaic-binned")


def test_three_colours_cost_one_reading(raw, monkeypatch):
    counts, read = [], RawFrames.read
    monkeypatch.setattr(RawFrames, "read", lambda *given: counts.append(given[2] - given[1]) or read(*given))
    make_mosaic(raw)
    grey, counts[:] = sum(counts), []
    make_mosaic(raw, colour=True, drizzle=2)
    assert sum(counts) < 1.7 * grey


def test_a_crop_a_dark_and_a_mask_suit_the_sensor_s_pixels(ground, raw, tmp_path):
    pattern = np.random.default_rng(0).uniform(0, 3000, (128, 128))
    fits.writeto(tmp_path / "lit.fits", (fits.getdata(raw) + pattern).astype("f"), fits.getheader(raw))
    fits.writeto(tmp_path / "dark.fits", (pattern + np.zeros((3, 1, 1))).astype("f"), fits.getheader(raw))
    options = {"colour": True, "drizzle": 2, "crop": (4, 8, 56, 48), "bad_pixels": np.zeros((64, 64))}
    mosaic, plain = (
        reconstruct(tmp_path / "lit.fits", dark=tmp_path / "dark.fits", **options),
        reconstruct(raw, **options),
    )
    assert (
        mosaic.image.shape == (96, 112, 3) and np.std(mosaic.image - plain.image) < 0.02 * plain.image.std()
    )
    assert np.corrcoef(plain.image[..., 1].ravel(), ground.truth[16:112, 8:120].ravel())[0, 1] > 0.9
    mosaic.write(tmp_path / "out.fits")
    assert np.array_equal(
        reconstruct(tmp_path / "lit.fits", **read_image(tmp_path / "out.fits").options).image, mosaic.image
    )
    with pytest.raises(DataError, match="BAYERPAT"):
        reconstruct(raw, drizzle=2, dark=pattern)


@pytest.mark.parametrize("drizzle", [3, 0, 1.5, 9])
def test_a_drizzle_that_cannot_be_made(raw, drizzle):
    with pytest.raises(SettingError, match="drizzle is"):
        reconstruct(raw, drizzle=drizzle)


def test_colour_in_grey_is_said_unless_a_channel_was_chosen(raw):
    assert has_code(make_mosaic(raw).notes, MosaicCode.IN_GREY)
    for options in ({"channel": "red"}, {"colour": True}):
        assert not has_code(make_mosaic(raw, **options).notes, MosaicCode.IN_GREY)


@pytest.mark.parametrize("drizzle", [2, 3])
def test_coarse_pixels_gain_from_a_finer_grid(burst, error, drizzle):
    made = burst("moon", frames=96, shape=144, tracking=Tracking(jitter=2))
    coarse = np.asarray(made.target, "f").reshape(96, 72, 2, 72, 2).mean(axis=(2, 4))
    cube = replace(made.target, source=coarse, instrument=with_pixels(made.target.instrument, 2, "binned"))
    plain, fine = make_mosaic(cube), make_mosaic(cube, drizzle=drizzle)
    assert fine.image.shape == (72 * drizzle,) * 2 and fine.header()["DRIZZLE"] == drizzle
    assert fine.image.mean() == pytest.approx(plain.image.mean(), rel=0.005)
    assert fine.seeing.value == pytest.approx(plain.seeing.value, rel=0.15)
    errors = [
        error(scipy.fft.idctn(scipy.fft.dctn(each.image), s=(144, 144)), made.truth) for each in (plain, fine)
    ]
    assert fine.finest_period > 1.5 * drizzle and errors[1] < 0.92 * errors[0]


def test_colour_noise_is_not_sharpened(burst, tmp_path):
    grey = np.asarray(burst("sun", frames=32).target, float)
    frames = grey[..., None] + np.random.default_rng(0).normal(0, 900, (*grey.shape, 3))
    tifffile.imwrite(tmp_path / "rgb.tif", frames.astype("f"), photometric="rgb")
    mosaic = reconstruct(tmp_path / "rgb.tif", colour=True, strength=2)
    stack, image = ((each[..., 0] - each[..., 1])[8:-8, 8:-8].std() for each in (mosaic.stack, mosaic.image))
    assert image < 0.6 * stack and mosaic.image[..., 1].std() > 1.2 * mosaic.stack[..., 1].std()


def test_a_real_hue_is_restored(burst, tmp_path, error):
    truths = [
        burst("moon").truth,
        burst("moon").truth * (1 + 0.4 * (np.indices((96, 96)).sum(axis=0) // 16 % 2)),
    ]
    green, red = (
        np.asarray(simulate_wide_field(each, frames=24, shape=96, d_over_r0=2, isoplanatic_angle=27).target)
        for each in truths
    )
    tifffile.imwrite(tmp_path / "rgb.tif", np.stack([red, green, green], axis=-1), photometric="rgb")
    mosaic = reconstruct(tmp_path / "rgb.tif", colour=True)
    without_hue = (mosaic.image - mosaic.hues.detail)[..., 0]
    assert error(mosaic.image[..., 0], truths[1]) < 0.8 * error(without_hue, truths[1])


def test_no_colour_gets_a_dark_ring_at_any_strength(tmp_path):
    distance = np.hypot(*np.indices((128, 128)) - 64)
    seen = simulate_wide_field(1.0 * (distance < 36), frames=24, shape=128, d_over_r0=3, isoplanatic_angle=27)
    green = np.asarray(seen.target, "f") + 3000
    # Red is sharper than green, as it is in the air.
    red = 1.5 * green - 0.5 * ndimage.gaussian_filter(green, (0, 2, 2))
    tifffile.imwrite(tmp_path / "rgb.tif", np.stack([red, green, green], axis=-1), photometric="rgb")
    mosaic = reconstruct(tmp_path / "rgb.tif", colour=True)
    for image in (mosaic.image, mosaic.with_strength(2).image):
        assert image.min() > 3000 + BIAS - 0.01 * np.ptp(green)
