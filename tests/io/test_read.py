import subprocess
import sys

import astropy.units as u
import dask.array as da
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, NDData
from astropy.wcs import WCS
from PIL import Image

from napari_bispectrum.errors import BispectrumWarning, DataError, MissingFileError, SettingError
from napari_bispectrum.instrument import Instrument, Observation
from napari_bispectrum.io import as_cube, describe, image_wcs, probe, read_cube, with_options


@pytest.fixture
def write(tmp_path):
    def write(name, data, **cards):
        fits.writeto(tmp_path / name, data, fits.Header(cards))
        return tmp_path / name

    return write


@pytest.fixture
def folder(tmp_path, write, frames):
    for number, frame in enumerate(frames):
        write(f"frame{number}.fits", frame)
    return tmp_path


@pytest.mark.parametrize(
    "scale", [10 * u.mas, "10mas", "0.01 arcsec", '0.01"', "10 mas/px", 10 * u.mas / u.pix]
)
def test_options_take_quantities_and_text(scale):
    instrument = with_options(Instrument(), pixel_scale=scale, wavelength="0.832 µm", diameter=None)
    assert instrument == Instrument(pixel_scale=0.01, wavelength=832)
    assert instrument.sources == {"pixel_scale": "option", "wavelength": "option"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pixel_scale": 0.01}, "unit of angle, such as 10mas"),
        ({"wavelength": "832"}, "such as 832nm"),
        ({"diameter": 8 * u.s}, "unit of length"),
        ({"diameter": "-8m"}, "positive"),
        ({"exposure": [1, 2] * u.s}, "one number"),
        ({"north_angle": np.nan * u.deg}, "finite"),
        ({"diameter": "1m", "obstruction": "2m"}, "smaller than the diameter"),
        ({"mirrored": "no"}, "true or false"),
        ({"channel": "pink"}, "channel must be"),
        ({"hdu": -1}, "hdu must be"),
        ({"byte_order": "<"}, "'little' or 'big'"),
        ({"scale": "1mas"}, "no option 'scale'"),
    ],
)
def test_bad_options_are_refused(frames, options, message):
    with pytest.raises(SettingError, match=message):
        as_cube(frames, **options)


@pytest.mark.parametrize("name", ["absent.fits", "none*.png", "no/such/folder", "long" * 100])
def test_a_missing_input_is_named(tmp_path, name):
    with pytest.raises(MissingFileError, match=r"Check the path"):
        read_cube(tmp_path / name)


def test_nothing_is_refused(tmp_path):
    for nothing in ([], tmp_path, None, 5, np.zeros((0, 8, 8)), [np.ones((8, 8)), np.ones((9, 9))]):
        with pytest.raises(DataError):
            as_cube(nothing)


def test_strays_are_left_out_of_a_folder_and_named(folder, write, frames):
    write("stack.fits", frames[0])
    write("frame99.fits", frames[0], IMAGETYP="Dark Frame")
    write("frame100.fits", frames[0], BSPTYPE="IMAGE")
    Image.fromarray(frames[0]).save(folder / "frame0.png")
    (folder / "frame12.fits").write_bytes((folder / "frame0.fits").read_bytes()[:3000])
    with pytest.warns(BispectrumWarning):
        cube = read_cube(folder)
    np.testing.assert_array_equal(cube, frames)
    assert "frame12.fits is cut short" in cube.notes[0]
    assert "frame0.png, frame99.fits, stack.fits" in cube.notes[1]
    assert [path.name for path in cube.paths] == [f"frame{number}.fits" for number in range(12)]
    assert (probe(folder).frames, probe(folder).promised) == (12, None)


def test_a_folder_does_not_mix_targets(tmp_path, write, frames):
    write("a.fits", frames[:5], OBJECT="Capella")
    write("b.fits", frames, OBJECT="Star", OBSTYPE="REFERENCE")
    with pytest.warns(BispectrumWarning, match=r"Left out.*b\.fits"):
        assert len(read_cube(tmp_path)) == 5
    write("c.fits", frames, OBJECT="Castor")
    with pytest.raises(DataError, match="'Capella' and of 'Castor'"):
        read_cube(tmp_path)


def test_globs_and_lists(folder, frames, monkeypatch):
    monkeypatch.chdir(folder)
    np.testing.assert_array_equal(read_cube("frame1*"), frames[[1, 10, 11]])
    cube = read_cube([folder / "frame[2-3].fits", "frame0.fits"])
    monkeypatch.chdir(folder.parent)
    np.testing.assert_array_equal(cube, frames[[2, 3, 0]])


def test_a_folder_of_two_series_needs_a_choice(tmp_path, write, frames):
    write("a.fits", frames)
    write("b.fits", frames[:, :20])
    with pytest.raises(DataError, match=r"more than one series.*a\.fits, b\.fits"):
        read_cube(tmp_path)


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ({"FILTER": "Blue-562"}, {"FILTER": "Red-832"}, "562 and 832 nm"),
        ({"FILTER": "R"}, {"FILTER": "I"}, "'R' and 'I'"),
        ({"PIXSCALE": 0.01}, {"PIXSCALE": 0.02}, "pixel scale"),
    ],
)
def test_unlike_cubes_are_not_combined(write, frames, first, second, cause):
    with pytest.raises(DataError, match=cause):
        read_cube([write("a.fits", frames, **first), write("b.fits", frames, **second)])


def test_doubtful_cubes_are_combined_with_a_warning(write, frames):
    paths = [
        write(f"{name}.fits", frames, OBJECT=name, NORTHANG=angle) for name, angle in (("a", 359), ("b", 2))
    ]
    with pytest.warns(BispectrumWarning):
        cube = read_cube(paths)
    assert len(cube) == 24
    assert "targets differ" in cube.notes[0] and "3.0°" in cube.notes[1]


@pytest.mark.parametrize(
    ("cards", "channel", "expected"),
    [
        ({}, None, 2.5),
        ({}, "red", 1),
        ({}, "green", 2.5),
        ({"XBAYROFF": 1}, "red", 2),
        ({"ROWORDER": "BOTTOM-UP"}, "blue", 2),
    ],
)
def test_a_mosaic_is_binned_and_its_scale_doubles(write, cards, channel, expected):
    cells = np.tile(np.array([[1, 2], [3, 4]], np.uint8), (2, 5, 6))[:, :, :11]
    path = write("bayer.fits", cells, BAYERPAT="RGGB", **cards)
    with pytest.warns(BispectrumWarning, match="scale doubles"):
        cube = read_cube(path, pixel_scale="50mas", channel=channel)
    np.testing.assert_array_equal(cube, np.full((2, 5, 5), expected))
    assert (cube.instrument.pixel_scale, cube.instrument.binning, cube.channel) == (0.1, 2, channel or "mean")
    np.testing.assert_array_equal(read_cube(path, channel="raw"), cells)


def test_one_saturated_site_saturates_its_cell(write, quietly):
    cells = np.ones((8, 8), np.uint8)
    cells[2, 3] = 255
    cube = read_cube(write("bayer.fits", cells, BAYERPAT="RGGB"))
    assert cube[0, 1, 1] == cube.saturation == 255


def test_three_planes_are_frames_unless_called_colours(write, frames):
    path = write("three.fits", frames[:3])
    assert len(read_cube(path)) == 3
    np.testing.assert_array_equal(read_cube(path, channel="blue"), frames[2:3])


def test_two_channels_need_a_choice(frames):
    both = np.stack([frames, frames // 2], 1)
    with pytest.raises(SettingError, match=r"--channel.*0, 1, mean"):
        as_cube(both)
    np.testing.assert_array_equal(as_cube(both, channel=1), frames // 2)


@pytest.mark.parametrize(
    "wrap",
    [
        *(np.array, list, np.ndarray.tolist, da.from_array, NDData, fits.PrimaryHDU, as_cube),
        lambda f: f * u.adu,
        lambda f: f.astype(">u2"),
        lambda f: [as_cube(f[:5]), f[5:]],
        lambda f: NDData(da.from_array(f)),
    ],
)
def test_anything_like_an_array_becomes_a_cube(frames, wrap):
    cube = as_cube(wrap(frames.copy()), diameter="1m")
    np.testing.assert_array_equal(cube, frames)
    assert cube.instrument.diameter == 1 and cube.dtype.isnative


def test_a_lazy_array_is_not_computed(frames):
    def fail(block):
        raise AssertionError

    assert as_cube(da.from_array(frames).map_blocks(fail, meta=frames[:0])).shape == frames.shape


def test_ccddata_brings_its_meta_wcs_and_mask(frames):
    wcs = WCS(image_wcs(Instrument(pixel_scale=0.02, north_angle=30, mirrored=True), Observation(), (0, 0)))
    meta = {"object": "ε Lyr", "EXPTIME": 20 * u.ms, "too long a key": 1, "LIST": [1]}
    cube = as_cube(CCDData(frames, unit="adu", meta=meta, wcs=wcs, mask=frames > 2000))
    instrument = cube.instrument
    assert (instrument.pixel_scale, instrument.north_angle) == pytest.approx((0.02, 30))
    assert (instrument.mirrored, instrument.exposure, cube.observation.target) == (True, 0.02, "ε Lyr")
    np.testing.assert_array_equal(np.isnan(cube), frames > 2000)


def test_a_cube_passes_through_without_repeating_its_warnings(write, frames):
    with pytest.warns(BispectrumWarning):
        cube = read_cube(write("bayer.fits", frames, BAYERPAT="RGGB"))
    assert as_cube(cube) is cube
    assert as_cube(cube, pixel_scale="1mas").instrument.pixel_scale == 0.001


def test_the_real_png_folder_is_the_real_cube(real_data):
    np.testing.assert_array_equal(read_cube(real_data / "eps_lyr"), read_cube(real_data / "eps_lyr.fits"))


def test_reading_our_own_fits_file_imports_nothing_slow(write, frames):
    cards = describe(
        Instrument(pixel_scale=0.02, north_angle=30.0), Observation(ra=1.0, dec=2.0), shape=frames.shape
    )
    script = "import sys; from napari_bispectrum.io import read_cube; read_cube(sys.argv[1])[0]; print(*sys.modules)"
    command = [sys.executable, "-c", script, write("a.fits", frames, **cards)]
    modules = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    assert not modules & {"av", "tifffile", "PIL", "dask", "scipy", "astropy.wcs", "astropy.coordinates"}
