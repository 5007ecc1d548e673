"""The choice of tiles, colour, series, and what is written."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from scipy import ndimage

from napari_bispectrum import (
    Reconstruction,
    estimate_spectra,
    make_mosaic,
    mosaic_series,
    read_cube,
    reconstruct,
    simulate,
)
from napari_bispectrum.errors import OutputExistsError, SettingError
from napari_bispectrum.mosaic import Mosaic
from napari_bispectrum.options import Options
from napari_bispectrum.reduction import reduce
from napari_bispectrum.simulation import Tracking


def pore(image):
    return np.array(ndimage.center_of_mass(np.maximum(0.6 * image.mean() - image, 0)))


def test_the_frames_and_the_options_choose(burst):
    wide, pair = burst("sun").target, simulate(frames=20, shape=64, d_over_r0=6)
    assert isinstance(reconstruct(wide, frames=(0, 16), alpha="auto"), Mosaic)

    def is_tiled(target, reference=None, **options):
        return isinstance(next(reduce(target, reference, Options(**options))), Mosaic)

    assert is_tiled(wide, dark=np.zeros((96, 96)), radius=None) and is_tiled(pair.target, tiles=32)
    for options in (
        {"tiles": "off"},
        {"reference": np.pad(pair.reference, [(0, 0), (16, 16), (16, 16)], "edge")},
        {"alpha": 0.1},
        {"inner_radius": 3},
    ):
        assert not is_tiled(wide, **options)
    direct = reconstruct(pair.target, pair.reference, radius=20, keep=0.9)
    spectra = estimate_spectra(pair.target, pair.reference, radius=20, keep=0.9)
    assert isinstance(direct, Reconstruction)
    np.testing.assert_allclose(
        direct.image, reconstruct(spectra, radius=20).image, atol=1e-3 * direct.image.max()
    )
    for target, options in [
        (wide, {"tiles": 64, "objective": "e2-phase"}),
        (spectra, {"tiles": 64}),
        (spectra, {"keep": 0.5}),
    ]:
        with pytest.raises(SettingError):
            reconstruct(target, **options)
    with pytest.raises(SettingError, match="auto, on, off"):
        reconstruct(wide, tiles="yes")
    with pytest.raises(TypeError, match="tile"):
        reconstruct(wide, tile=64)


def test_strength_needs_no_frames(burst, sun):
    assert np.array_equal(sun.with_strength(0).image, sun.stack)
    copy = pickle.loads(pickle.dumps(sun))
    assert np.array_equal(copy.with_strength(1.5).image, make_mosaic(burst("sun").target, strength=1.5).image)
    assert (
        sun.stack.std()
        < sun.with_strength(0.5).image.std()
        < sun.image.std()
        < sun.with_strength(2).image.std()
    )


def test_keep_drops_the_blurred_frames(burst):
    log = make_mosaic(burst("sun").target, keep=0.7).frame_log
    assert np.mean(log.fate == 0) == pytest.approx(0.7, abs=0.15)
    assert log.sharpness[log.fate == 0].min() > log.sharpness[log.fate != 0].max()


def test_the_maps_show_where_there_is_detail(burst):
    frames = np.asarray(burst("sun").target)
    blank = np.random.default_rng(0).normal(frames.mean(), 300, (24, 96, 160))
    mosaic = make_mosaic(np.concatenate([frames, blank], axis=2))
    assert mosaic.trust_map[:, 0].min() > 0.7 and mosaic.trust_map[:, -2:].max() < 0.3
    assert np.isnan(mosaic.seeing_map[:, -1]).all()
    assert mosaic.seeing_map[:, 0] == pytest.approx(mosaic.seeing_in_pixels, rel=0.3)


def test_colours_are_laid_on_each_other(burst, tmp_path):
    grey = np.asarray(burst("sun").target)[:16].astype(float)
    planes = [
        gain * ndimage.shift(grey, (0, *by), mode="nearest")
        for gain, by in ((1, (2.5, -1)), (0.8, (0, 0)), (0.5, (-3, 1.4)))
    ]
    tifffile.imwrite(tmp_path / "rgb.tif", np.stack(planes, axis=-1).round().astype("u2"), photometric="rgb")
    mosaic = reconstruct(tmp_path / "rgb.tif", colour=True)
    red, green, blue = np.moveaxis(mosaic.image, 2, 0)
    assert pore(red) == pytest.approx(pore(green), abs=0.15) and pore(blue) == pytest.approx(
        pore(green), abs=0.15
    )
    assert mosaic.image.mean(axis=(0, 1)) / grey.mean() == pytest.approx([1, 0.8, 0.5], rel=0.01)
    mosaic.write(tmp_path / "out.fits")
    assert np.array_equal(read_cube(tmp_path / "out.fits", channel="blue")[0], blue)
    mosaic.write(tmp_path / "out.tif")
    assert tifffile.imread(tmp_path / "out.tif") / 65535 == pytest.approx(
        mosaic.image / mosaic.image.max(), abs=1e-4
    )
    located = replace(mosaic, instrument=burst("sun").target.instrument)
    assert located.to_ccddata().shape == (3, 96, 96) and located.to_ccddata().wcs.naxis == 3


@pytest.mark.filterwarnings("ignore:.*8 frames leave")
def test_a_series_is_aligned(burst):
    cube = burst("sun", frames=26, tracking=Tracking(drift=(9, -6))).target
    done = []
    with pytest.warns(match="last 2 of its frames"):
        series = list(mosaic_series(cube, window=8, progress=lambda *counts: done.append(counts)))
    assert [list(each.frame_log.number[[0, -1]]) for each in series] == [[0, 7], [8, 15], [16, 23]]
    assert np.ptp([pore(each.image) for each in series], axis=0).max() < 0.5
    assert done == sorted(done) and done[-1] == (24, 24)
    with pytest.raises(SettingError, match="window"):
        mosaic_series(cube, window=27)


@pytest.mark.parametrize("north_up", [False, True])
def test_the_sky_stays_in_place_through_a_crop_and_a_turn(burst, tmp_path, north_up):
    cube = burst("sun").target
    cube = replace(
        cube,
        instrument=replace(cube.instrument, north_angle=90.0, mirrored=True),
        observation=replace(cube.observation, ra=10.0, dec=20.0),
    )
    places = []
    for name, crop, is_turned in (("whole.fits", None, False), ("part.fits", (6, 2, 90, 88), north_up)):
        make_mosaic(cube, crop=crop).write(tmp_path / name, north_up=is_turned)
        image, header = fits.getdata(tmp_path / name, header=True)
        places.append(WCS(header).pixel_to_world(*pore(np.where(image > 0, image, image.max()))[::-1]))
    assert places[0].separation(places[1]).arcsec < 0.5 * cube.instrument.pixel_scale


def test_the_fits_file(sun, tmp_path):
    sun.write(tmp_path / "sun.fits")
    with fits.open(tmp_path / "sun.fits") as hdus:
        hdus.verify("exception")
        assert [hdu.name for hdu in hdus] == ["PRIMARY", "MEAN", "SEEING", "TRUST", "FRAMES"]
        assert [hdus[0].header[key] for key in ("BSPTYPE", "BSPFORMT", "CHECK", "NFRAMES")] == [
            "MOSAIC",
            2,
            "passed",
            24,
        ]
        assert np.array_equal(hdus[0].data, sun.image) and np.array_equal(hdus["MEAN"].data, sun.aligned_mean)
        assert all(hdu.header["BITPIX"] != hdus[0].header["BITPIX"] for hdu in hdus[1:4])
        assert hdus[0].header["FRIED"] == pytest.approx(0.3 / 2, rel=0.2)
    with pytest.raises(OutputExistsError):
        sun.write(tmp_path / "sun.fits")
