from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

from napari_bispectrum import read_spectra


@pytest.fixture
def spectra_of(run):
    def spectra_of(*arguments):
        outcome = run("spectra", *arguments, "-o", "result.fits", "--overwrite")
        assert outcome.status == 0, outcome.err
        return read_spectra("result.fits")

    return spectra_of


def test_single_frames_in_every_spelling(spectra_of, pair):
    frames, folder = fits.getdata(pair / "object.fits")[:24], Path("звезда [1]")
    folder.mkdir()
    for number, frame in enumerate(frames):
        Image.fromarray(frame).save(folder / f"f{number}.png")
    np.save("cube", frames)
    expected = spectra_of("cube.npy", "--frames", "2:14").long_exposure
    for names in ([folder], [folder / "f*.png"], sorted(folder.iterdir())):
        np.testing.assert_allclose(spectra_of(*names, "--frames", "2:14").long_exposure, expected, rtol=1e-4)


def test_cubes_of_different_sizes_add_up(spectra_of, pair):
    frames = fits.getdata(pair / "object.fits")
    np.save("a", frames[:30])
    np.save("b", frames[30:, 2:62, 2:62])
    assert spectra_of("a.npy", "b.npy").frames == 60


def test_saved_spectra_stand_in_for_cubes(spectra_of, run, pair):
    Path("saved").mkdir()
    run("spectra", pair / "object.fits", "-o", "saved/a.fits")
    run("spectra", pair / "reference.fits", "-o", "star.fits")
    frames, header = fits.getdata(pair / "object.fits", header=True)
    fits.writeto("later.fits", frames[::-1], header)
    run("spectra", "later.fits", "-o", "saved/b.fits")
    expected = read_spectra(pair / "spectra.fits").transfer.values
    np.testing.assert_allclose(
        spectra_of("saved/a.fits", "-r", "star.fits").transfer.values, expected, rtol=1e-3
    )
    for names in (["saved"], ["saved/*.fits"], ["saved/a.fits", "later.fits"]):
        assert spectra_of(*names).frames == 120
    assert spectra_of("saved/a.fits", pair / "object.fits").frames == 60


def test_optics_and_radii_apply_to_saved_spectra(spectra_of, pair):
    spectra = spectra_of(pair / "spectra.fits", "--pixel-scale", "9mas", "--radius", 12, "--profile", "zorro")
    assert (spectra.instrument.pixel_scale, spectra.radius) == (0.009, 12)


@pytest.mark.parametrize("option", ["--keep 0.5", "--no-repair", "--gain 2", "--hdu 1", "--dark d.fits"])
def test_options_for_frames_are_refused_for_saved_spectra(refusal, pair, option):
    message = refusal("measure", pair / "spectra.fits", *option.split())
    assert f"{option.split()[0]} cannot be applied to saved spectra" in message


def test_options_for_frames_may_serve_the_reference(run, refusal, pair):
    inputs = (pair / "spectra.fits", "-r", pair / "reference.fits", "-o", "s.fits")
    assert "--crop" in refusal("spectra", *inputs, "--crop", "0,0,32,32")
    assert "reference only" in run("spectra", *inputs, "--keep", 0.5).err
    assert read_spectra("s.fits").reference_sums.frames < 40


def test_a_pattern_that_the_shell_expanded_after_r(spectra_of, refusal, pair):
    frames, header = fits.getdata(pair / "reference.fits", header=True)
    for name, step in (("star1.fits", 1), ("star2.fits", -1)):
        fits.writeto(name, frames[::step], header)
    assert "Repeat -r" in refusal("measure", pair / "object.fits", "-r", "star1.fits", "star2.fits")
    for arguments in (["-r", "star*.fits"], ["-r", "star1.fits", "-r", "star2.fits"]):
        spectra = spectra_of(*arguments, pair / "object.fits")
        assert (spectra.frames, spectra.reference_sums.used) == (60, 120)


def test_a_target_that_is_its_own_reference(run, pair):
    assert (
        "more than once"
        in run("spectra", pair / "object.fits", "-r", pair / "object.fits", "-o", "s.fits").err
    )


def test_a_dark_has_the_channel_of_the_frames(spectra_of, pair):
    frames, dark = fits.getdata(pair / "object.fits"), np.zeros((2, 64, 64, 3), np.uint16)
    dark[:, 30:34, 30:34, 0] = 400
    np.save("grey", frames)
    np.save("colour", np.repeat(frames[..., None], 3, axis=3) + dark[0])
    np.save("dark", dark)
    found = spectra_of("colour.npy", "--channel", "red", "--dark", "dark.npy").long_exposure
    np.testing.assert_allclose(found, spectra_of("grey.npy").long_exposure, atol=5)
