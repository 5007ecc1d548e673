import bz2
import gzip

import numpy as np
import pytest
from astropy.io import fits

from napari_bispectrum.errors import BispectrumWarning, DataError, SettingError
from napari_bispectrum.io import probe, product_type, read_cube


def with_card(content, key, value):
    at = content.index(f"{key:8}=".encode())
    return content[:at] + f"{key:8}= {value:>20}".ljust(80).encode() + content[at + 80 :]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cube.fits"


def test_two_cubes_need_a_choice(path, frames):
    units = [fits.ImageHDU(frames, name="BLUE"), fits.ImageHDU(frames[::-1], name="RED")]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(path)
    with pytest.raises(DataError, match=r"--hdu.*1 \(BLUE.*2 \(RED"):
        read_cube(path)
    for hdu in ("red", 2, "2"):
        np.testing.assert_array_equal(read_cube(path, hdu=hdu), frames[::-1])
    with pytest.raises(SettingError, match="BLUE"):
        read_cube(path, hdu=0)


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_an_extension_inherits_the_primary_cards_but_not_its_scaling(path, frames, kind):
    first = fits.PrimaryHDU(frames[0], fits.Header({"OBJECT": "Capella", "EXPTIME": 9.0}))
    fits.HDUList([first, kind(frames.astype(np.int16), fits.Header({"EXPTIME": 0.02}))]).writeto(path)
    cube = read_cube(path)
    assert (cube.observation.target, cube.instrument.exposure) == ("Capella", 0.02)
    assert (cube.header["NAXIS3"], cube.header["BITPIX"]) == (12, 16)
    np.testing.assert_array_equal(cube, frames)


def test_blank_pixels_are_nan(path):
    fits.writeto(path, np.array([[1, -7], [3, 4]], np.int16), fits.Header({"BLANK": -7}))
    np.testing.assert_array_equal(read_cube(path), [[[1, np.nan], [3, 4]]])


def test_malformed_values_are_mended(path, frames):
    fits.writeto(path, frames, fits.Header({"OBJECT": "x", "EXPTIME": 1, "TELDIAM": 1}))
    content = with_card(with_card(path.read_bytes(), "OBJECT", "M 31"), "EXPTIME", "0,06")
    path.write_bytes(with_card(content, "TELDIAM", "8.1e0"))
    cube = read_cube(path)
    assert (cube.observation.target, cube.instrument.exposure, cube.instrument.diameter) == (
        "M 31",
        0.06,
        8.1,
    )
    fits.PrimaryHDU(frames, cube.header).verify("exception")


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
@pytest.mark.parametrize(
    ("key", "value"), [("NAXIS1", 10**9), ("NAXIS3", 10**12), ("NAXIS", 10**9), ("NAXIS2", -4)]
)
def test_an_absurd_size_is_refused(path, frames, key, value, pack):
    fits.writeto(path, frames)
    path.write_bytes(pack(with_card(path.read_bytes(), key, value)))
    with pytest.raises(DataError, match=r"limit|damaged header"):
        read_cube(path)


def test_a_growing_file_is_probed_in_silence(path, frames):
    fits.writeto(path, frames)
    content = path.read_bytes()
    for size, held, promised in (
        (0, 0, None),
        (100, 0, None),
        (2880, 0, 12),
        (2890 + frames[:5].nbytes, 5, 12),
    ):
        path.write_bytes(content[:size])
        assert (probe(path).frames, probe(path).promised) == (held, promised)
    path.write_bytes(bz2.compress(content)[:-20])
    assert probe(path).frames == 0
    assert probe(path.with_name("absent.fits")).frames == 0


def test_a_count_left_at_zero_is_taken_from_the_size(path, frames):
    fits.writeto(path, frames)
    path.write_bytes(with_card(path.read_bytes(), "NAXIS3", 0))
    with pytest.warns(BispectrumWarning, match="not closed.*12 whole"):
        np.testing.assert_array_equal(read_cube(path), frames)
    assert probe(path).promised is None


def test_our_products_are_known(path, frames, tmp_path):
    fits.writeto(path, frames, fits.Header({"BSPTYPE": "SPECTRA"}))
    fits.writeto(tmp_path / "plain.fits", frames)
    assert [product_type(tmp_path / name) for name in ("cube.fits", "plain.fits", "absent", "")] == [
        "SPECTRA",
        *[None] * 3,
    ]
    with pytest.raises(DataError, match="saved spectra"):
        read_cube(path)


@pytest.mark.parametrize("name", ["arange", "blank", "comp", "scale", "test0"])
def test_real_forms_read_as_astropy_reads_them(real_data, name):
    path = real_data / "fits_forms" / f"{name}.fits"
    with fits.open(path) as units:
        expected = np.array([unit.data for unit in units if unit.data is not None])
    np.testing.assert_array_equal(read_cube(path), expected.reshape(-1, *expected.shape[-2:]))


@pytest.mark.parametrize(
    ("name", "cause"),
    [("table", "a table"), ("random_groups", "random groups"), ("compressed_float_bzero", "1-D")],
)
def test_real_forms_without_frames_are_refused(real_data, name, cause):
    with pytest.raises(DataError, match=f"{name}.fits.*{cause}"):
        read_cube(real_data / "fits_forms" / f"{name}.fits")


@pytest.mark.parametrize("name", ["ads15182.fits", "eps_lyr.fits", "satellite/object.fits.fz"])
def test_real_cubes_read_as_astropy_reads_them(real_data, name):
    blocks = list(read_cube(real_data / name).blocks(32))
    np.testing.assert_array_equal(np.concatenate(blocks), fits.getdata(real_data / name))
