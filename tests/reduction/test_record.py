"""A saved image says how it was made, and that makes it again."""

from dataclasses import fields
from inspect import signature

import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

from napari_bispectrum import (
    BispectrumError,
    NoiseModel,
    Result,
    Solver,
    Spectra,
    estimate_spectra,
    read_cube,
    read_image,
    read_spectra,
    reconstruct,
)
from napari_bispectrum.errors import SettingError
from napari_bispectrum.options import READING, Options, names

pytestmark = pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")

CARDS = {"OBSERVER": "The night crew", "TELESCOP": "0.6 m", "AIRMASS": 1.23, "FOCUSPOS": 4711}
CLEANING = {"frames": (2, 22), "keep": 0.8, "gamma": 0.95, "pixel_scale": "12mas", "repair": False}


@pytest.fixture(scope="module")
def folder(pair, moon, tmp_path_factory):
    folder = tmp_path_factory.mktemp("record")
    for name, seen in (("patch", pair), ("mosaic", moon)):
        header = fits.Header(CARDS | {"DATE": "2001-01-01", "CRPIX1": 3.0, "RADIUS": "mine"})
        fits.writeto(folder / f"{name}.fits", np.asarray(seen.target), header)
        dark = np.random.default_rng(0).normal(seen.detector.bias, 1, (3, *seen.truth.shape))
        fits.writeto(folder / f"{name} dark é.fits", dark)
    return folder


def unusual(kind, folder):
    if kind == "mosaic":
        own = {"crop": (4, 8, 88, 80), "tiles": 48, "strength": 0.7}
    else:
        own = {"crop": np.s_[2:62, 4:60], "radius": 22, "inner_radius": 4, "regularizer": "tv", "alpha": 0.03}
        own |= {
            "upper": 900.0,
            "start": "projection",
            "max_iterations": 6,
            "noise": NoiseModel(gain=2.0),
        }
    return CLEANING | own | {"dark": folder / f"{kind} dark é.fits"}


@pytest.fixture(scope="module", params=["patch", "mosaic"])
def made(request, folder):
    """The frames' file, the options, and the result."""
    frames, options = folder / f"{request.param}.fits", unusual(request.param, folder)
    return frames, options, reconstruct(frames, **options)


def test_the_options_of_a_file_make_its_image_again(made, tmp_path, monkeypatch):
    frames, options, result = made
    result.write(tmp_path / "image.fits")
    monkeypatch.chdir(tmp_path)
    saved = read_image("image.fits")
    assert saved.options.keys() >= options.keys()
    np.testing.assert_array_equal(saved.image, result.image.astype("f4"))
    np.testing.assert_array_equal(reconstruct(frames, **saved.options).image.astype("f4"), saved.image)
    assert not np.array_equal(
        reconstruct(frames, **saved.options | {"keep": 1}).image.astype("f4"), saved.image
    )


def test_both_kinds_read_back_with_their_verdict_notes_and_wcs(made, tmp_path):
    frames, _, result = made
    result.write(tmp_path / "image.fits")
    saved = read_image(tmp_path / "image.fits")
    assert isinstance(result, Result) and saved.inputs == result.inputs == (str(frames),)
    assert (saved.verdict.status, saved.notes, saved.frames) == (
        result.verdict.status,
        result.notes,
        result.frames,
    )
    np.testing.assert_allclose(saved.wcs.all_pix2world([[3, 5]], 0), result.wcs.all_pix2world([[3, 5]], 0))
    np.testing.assert_allclose(saved.aligned_mean, result.aligned_mean, rtol=1e-6)
    np.testing.assert_array_equal(saved.to_ccddata().data, saved.image)


def test_the_observer_s_cards_are_kept_but_pass_for_none_of_ours(made, tmp_path):
    made[2].write(tmp_path / "image.fits")
    header = fits.getheader(tmp_path / "image.fits")
    assert {key: header[key] for key in CARDS} == CARDS
    assert header["DATE"] > "2026" and header["CRPIX1"] > 20 and header.get("RADIUS") != "mine"


@pytest.mark.parametrize(("name", "kind"), [("x.tif", "TIFF"), ("x.PNG", "PNG")])
def test_a_picture_is_one_and_has_the_record_too(made, tmp_path, name, kind):
    _, options, result = made
    result.write(tmp_path / name)
    with Image.open(tmp_path / name) as picture:
        assert (picture.format, picture.size) == (kind, result.image.shape[::-1])
    saved = read_image(tmp_path / name)
    np.testing.assert_allclose(saved.image, result.restored.clip(0), atol=saved.cards["WHITE"] / 6e4)
    assert saved.options.keys() >= options.keys() and saved.cards["OBSERVER"] == CARDS["OBSERVER"]


def test_options_that_are_arrays_are_stored_whole(pair, tmp_path):
    frames, rng = np.asarray(pair.target), np.random.default_rng(1)
    first = reconstruct(frames, max_iterations=2)
    options = {"dark": rng.normal(200, 1, (4, 64, 64)), "flat": rng.uniform(0.9, 1.1, (64, 64))}
    options |= {"start": first, "support": np.hypot(*np.indices((64, 64)) - 32) < 20, "max_iterations": 3}
    result = reconstruct(frames, **options)
    result.write(tmp_path / "image.fits")
    again = reconstruct(frames, **read_image(tmp_path / "image.fits").options)
    np.testing.assert_allclose(again.image, result.image, atol=1e-5 * result.image.max())


def test_the_record_passes_through_saved_spectra(folder, tmp_path):
    frames = folder / "patch.fits"
    estimate_spectra(frames, radius=24, **CLEANING).write(tmp_path / "spectra.fits")
    result = reconstruct(read_spectra(tmp_path / "spectra.fits"), radius=18)
    assert result.header()["OBSERVER"] == CARDS["OBSERVER"]
    for source in (frames, tmp_path / "spectra.fits"):
        again = reconstruct(source, **result.options)
        np.testing.assert_allclose(again.image, result.image, atol=1e-3 * result.image.max())


def test_spectra_take_the_options_of_reading(pair):
    assert estimate_spectra(
        np.asarray(pair.target), pixel_scale="7mas"
    ).instrument.pixel_scale == pytest.approx(0.007)


def test_an_option_in_the_wrong_place_is_named(pair):
    spectra = estimate_spectra(pair.target)
    with pytest.raises(SettingError, match=r"no option 'inner_radius'\. Give it to reconstruct"):
        Solver(spectra).reconstruct(inner_radius=3)
    with pytest.raises(SettingError, match=r"no option 'colur'\. Choose from"):
        reconstruct(spectra, colur=True)
    with pytest.raises(BispectrumError, match="--keep cannot be applied to saved spectra"):
        reconstruct(spectra, keep=0.5)


def test_the_calls_spell_out_no_keyword_that_the_options_lack():
    def keywords(call):
        return {name for name, each in signature(call).parameters.items() if each.kind is each.KEYWORD_ONLY}

    assert keywords(read_cube) == set(names(*READING))
    assert keywords(reconstruct) | keywords(estimate_spectra) <= {*vars(Options()), "progress", "callback"}


def test_spectra_are_plain_data(pair):
    spectra = estimate_spectra(pair.target, pair.reference)
    reconstruct(spectra, max_iterations=1)
    assert spectra.seeing is not None and vars(spectra).keys() == {each.name for each in fields(Spectra)}
