import shutil

import numpy as np
import pytest
from astropy.io import fits

from napari_bispectrum import NoiseModel, estimate_spectra, read_cube, read_spectra, reconstruct


def offset_of_second_peak(image, clearance=3):
    first = np.array(np.unravel_index(image.argmax(), image.shape))
    apart = np.hypot(*(np.indices(image.shape) - first[:, None, None])) > clearance
    second = np.unravel_index((image * apart).argmax(), image.shape)
    return tuple(second - first)[::-1]


def test_the_main_job(run, pair, tmp_path):
    outputs = ("-o", "a b[red].fits.gz", "--preview", "--save-spectra", "s.fits")
    outcome = run("reconstruct", pair / "object.fits", "-r", pair / "reference.fits", *outputs)
    assert (outcome.status, outcome.err) == (0, "")
    assert {path.name for path in tmp_path.iterdir()} == {"a b[red].fits.gz", "a b[red].png", "s.fits"}
    image, header = fits.getdata("a b[red].fits.gz", header=True)
    assert offset_of_second_peak(image) == (6, -3)
    for words in (f"α = {header['ALPHA']:.3g}", header["STOPPED"], "reference star", "r₀", "a b[red].png"):
        assert words in outcome.out
    assert f"{header['SEEING']:.2f}″" in outcome.out


def test_options_reach_the_library(run, pair):
    dark, flat, mask = np.full((64, 64), 500.0), np.linspace(0.9, 1.1, 64 * 64).reshape(64, 64), np.eye(64)
    for name, image in {"dark": dark, "flat": flat, "mask": mask}.items():
        np.save(name, image)
    options = (
        "--dark dark.npy --flat flat.npy --bad-pixels mask.npy --frames 5:55 --crop 4,8,56,48 --keep 0.8 "
        "--no-repair --gain 30 --detector emccd --radius 20 --inner-radius 3 --wavelength 0.9um --mirrored "
        "--objective e2-image --method pgn --regularizer tv --alpha 0.2 --start projection --max-iterations 3"
    )
    assert run("reconstruct", pair / "object.fits", "-o", "image.fits", *options.split()).status == 0

    spectra = estimate_spectra(
        read_cube(pair / "object.fits", wavelength="900nm", mirrored=True),
        **{"dark": dark, "flat": flat, "bad_pixels": mask, "frames": (5, 55), "crop": (4, 8, 56, 48)},
        **{"keep": 0.8, "repair": False, "radius": 20, "inner_radius": 3},
        noise=NoiseModel(gain=30, detector="emccd"),
    )
    solver = {"objective": "e2-image", "method": "pgn", "regularizer": "tv", "start": "projection"}
    expected = reconstruct(spectra, **solver, alpha=0.2, radius=20, max_iterations=3).image
    image, header = fits.getdata("image.fits", header=True)
    np.testing.assert_allclose(image, expected, atol=1e-4 * expected.max())
    assert (header["WAVELEN"], header["MIRRORED"]) == (900, True)


def test_north_up_and_uncertainty(run, pair):
    outcome = run("reconstruct", pair / "spectra.fits", "-o", "up.fits", "--north-up", "--uncertainty")
    assert "Resolution" in outcome.out
    assert fits.getheader("up.fits")["NORTHANG"] == 0
    assert fits.getdata("up.fits", "ERROR").max() > 0


def test_an_earlier_image_as_the_start(run, pair):
    common = "reconstruct", pair / "spectra.fits", "--objective", "e2-image"
    run(*common, "-o", "first.fits")
    run(*common, "-o", "next.fits", "--start", "first.fits", "--max-iterations", 0)
    first, following = fits.getdata("first.fits"), fits.getdata("next.fits")
    np.testing.assert_allclose(following / following.sum(), first / first.sum(), atol=1e-5)


def test_an_image_that_was_turned_is_no_start(run, refusal, pair):
    turned = (pair / "spectra.fits", "--north-angle", "90deg")
    run("reconstruct", *turned, "-o", "up.fits", "--north-up")
    assert "without --north-up" in refusal("reconstruct", *turned, "-o", "x.fits", "--start", "up.fits")


def test_support_and_bounds(run, pair):
    mask = np.zeros((64, 64), np.uint8)
    mask[20:44, 20:44] = 255
    np.save("mask", mask)
    bounds = ("--support", "mask.npy", "--lower", 2, "--upper", 5e4)
    run("reconstruct", pair / "spectra.fits", "-o", "a.fits", *bounds)
    image = fits.getdata("a.fits")
    assert not image[mask == 0].any()
    assert image[mask > 0].min() == pytest.approx(2, rel=1e-3)
    assert image.max() == pytest.approx(5e4, rel=1e-3)


def test_spectra_are_saved(run, pair):
    assert run("spectra", pair / "object.fits", "-o", "s.fits", "--radius", 20).status == 0
    saved = read_spectra("s.fits")
    assert (saved.frames, saved.radius) == (60, 20)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("gone[bold].fits", "does not exist"),
        ("text.fits", "not a FITS"),
        ("one.fits", "single"),
        ("blank.fits", "blank"),
    ],
)
def test_bad_files(refusal, tmp_path, name, words):
    folder = tmp_path / ("a long name " * 12 + "[red]")
    folder.mkdir()
    (folder / "text.fits").write_text("no frames")
    fits.writeto(folder / "one.fits", np.ones((64, 64)))
    fits.writeto(folder / "blank.fits", np.zeros((9, 64, 64)))
    message = refusal("reconstruct", folder / name, "-o", "x.fits", "--preview")
    assert str(folder / name) in message
    assert words in message.replace(name, "")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--radius 500", "out of range"),
        ("--radius wide", "--radius"),
        ("--alpha much", "auto or a number"),
        ("--objective e1-phase --method pgn", "do not go together"),
        ("--start middle", "error-reduction"),
        ("--pixel-scale 10", "10mas"),
        ("--frames 5", "START:STOP"),
        ("--crop 1,2,3", "four whole numbers"),
        ("--detector emccd", "--gain"),
        ("--save-spectra x.fits", "two outputs"),
        ("--save-spectra s.png", "End its name in .fits"),
        ("--save-spectra nowhere/s.fits", "no folder"),
        ("--support small.npy", "64×64"),
        ("--radus 3", "--radius"),
    ],
)
def test_bad_options(refusal, pair, options, words):
    np.save("small", np.ones((32, 32)))
    assert words in refusal("reconstruct", pair / "object.fits", "-o", "x.fits", *options.split())


@pytest.mark.parametrize("options", ["--preview", "--north-up", "--method newton"])
def test_refusals_come_before_the_frames_are_read(refusal, tmp_path, options):
    np.save("blank", np.zeros((9, 64, 64)))
    (tmp_path / "x.png").touch()
    message = refusal("reconstruct", "blank.npy", "-o", "x.fits", *options.split())
    assert message
    assert "frames are blank" not in message


def test_nothing_is_replaced_without_leave(run, refusal, pair, tmp_path):
    (tmp_path / "x.fits").write_text("earlier")
    assert "--overwrite" in refusal("reconstruct", pair / "spectra.fits", "-o", "x.fits")
    assert (tmp_path / "x.fits").read_text() == "earlier"
    run("reconstruct", pair / "spectra.fits", "-o", "x.fits", "--overwrite")
    assert fits.getdata("x.fits").shape == (64, 64)


@pytest.mark.parametrize("option", ["", "-r", "--dark", "--flat", "--bad-pixels", "--start", "--support"])
def test_an_input_is_never_replaced(refusal, pair, option):
    shutil.copy(pair / ("object.fits" if option in ("", "-r") else "truth.fits"), "input.fits")
    arguments = (pair / "object.fits", *option.split(), "./input.fits", "-o", "input.fits", "--overwrite")
    assert "is an input" in refusal("reconstruct", *arguments)


def test_nor_is_the_cube_behind_saved_spectra(run, refusal, pair):
    shutil.copy(pair / "object.fits", "cube.fits")
    run("spectra", "cube.fits", "-o", "saved.fits")
    assert "is an input" in refusal("measure", "saved.fits", "-o", "cube.fits", "--overwrite")


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), MemoryError(), OSError(28, "No space left")])
def test_a_late_failure_takes_back_the_other_outputs(run, pair, tmp_path, monkeypatch, failure):
    def fail(*_, **__):
        assert (tmp_path / "s.fits").exists()
        raise failure

    monkeypatch.setattr("napari_bispectrum.recovery.Reconstruction.write", fail)
    outcome = run("reconstruct", pair / "spectra.fits", "-o", "x.fits", "--save-spectra", "s.fits")
    assert outcome.status == (130 if isinstance(failure, KeyboardInterrupt) else 1)
    assert outcome.out == ""
    assert not list(tmp_path.iterdir())


def test_epsilon_lyrae(run, real_data):
    outcome = run("reconstruct", real_data / "eps_lyr.fits", "-o", "out.fits")
    assert outcome.err.count("saturated") == 1
    dx, dy = offset_of_second_peak(fits.getdata("out.fits", "RESTORED"), 10)
    assert (abs(dx), dy * -np.sign(dx)) == pytest.approx((34.8, 7.5), abs=1)
