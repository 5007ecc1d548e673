import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

from napari_bispectrum import make_mosaic
from napari_bispectrum.simulation import simulate_wide_field


@pytest.fixture(scope="module")
def sun(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sun")
    return simulate_wide_field(frames=32, shape=(80, 96), d_over_r0=2, isoplanatic_angle=27).write(folder)[0]


def test_a_wide_field_needs_no_option(run, sun):
    outcome = run("reconstruct", sun, "-o", "sun.fits", "--mean", "mean.fits")
    assert (outcome.status, outcome.err) == (0, "")
    assert (
        "tiles of 64 px" in outcome.out
        and "Self-check   passed" in outcome.out
        and "Blur undone  the stated telescope's" in outcome.out
    )
    expected = make_mosaic(sun)
    assert np.array_equal(fits.getdata("sun.fits"), expected.image)
    assert np.array_equal(fits.getdata("mean.fits"), expected.aligned_mean)


def test_pictures_and_their_preview(run, sun):
    outcome = run("reconstruct", sun, "-o", "sun.png", "--preview", "--tiles", 48, "--strength", 0.5)
    assert "tiles of 48 px, strength 0.5" in outcome.out
    with Image.open("sun.png") as picture, Image.open("sun-preview.png") as preview:
        assert (picture.size, np.asarray(picture).max()) == ((96, 80), 65535)
        assert preview.width > 1000


def test_windows(run, sun, tmp_path):
    assert run("reconstruct", sun, "-o", "sun.fits.gz", "--window", 16, "--mean", "m.tif").status == 0
    names = {"sun-001.fits.gz", "sun-002.fits.gz", "m-001.tif", "m-002.tif"}
    assert {path.name for path in tmp_path.iterdir()} == names
    assert fits.getdata("sun-002.fits.gz", "FRAMES")["number"][0] == 16


def test_one_patch_writes_its_mean_and_pictures_too(run, pair):
    outcome = run("reconstruct", pair / "spectra.fits", "-o", "pair.tif", "--mean", "mean.fits")
    assert "Self-check" in outcome.out
    with Image.open("pair.tif") as picture:
        assert picture.size == fits.getdata("mean.fits").shape == (64, 64)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--tiles 64 --objective e2-phase", "one patch"),
        ("--tiles off --window 8", "one patch"),
        ("--tiles 64 --save-spectra s.fits", "no spectra"),
        ("--tiles 5", "from 32"),
        ("--window 0", "window"),
        ("--window 99", "window"),
        ("--colour", "grey"),
    ],
)
def test_refusals(refusal, sun, options, words):
    assert words in refusal("reconstruct", sun, "-o", "a.fits", *options.split())
