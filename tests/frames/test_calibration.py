import numpy as np
import pytest
from astropy.io import fits

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError
from napari_bispectrum.frames import FrameCode
from napari_bispectrum.instrument import Flip
from napari_bispectrum.io import flipped, master_frame


@pytest.fixture
def dark(rng):
    return rng.normal(500, 30, (128, 128))


@pytest.fixture
def flat(rng):
    return rng.normal(1, 0.05, (128, 128))


def misfit(fields, light):
    return np.std((fields - light).mean(axis=0))


def test_dark_and_flat_as_frames_cubes_and_files(clean, light, dark, flat, rng, tmp_path):
    raw = (light + 200) * flat + dark + rng.normal(0, 1, light.shape)
    fits.writeto(tmp_path / "dark.fits", np.array([dark - 1, dark + 1]))
    for given in (
        {"dark": dark, "flat": flat},
        {"dark": tmp_path / "dark.fits", "flat": np.array([dark + 900 * flat, dark + 1100 * flat])},
    ):
        assert misfit(clean(raw, **given)[1], light) < 0.2


def test_a_flat_without_a_dark_is_not_printed_on_the_bias(clean, light, flat, rng):
    assert misfit(clean(light * flat + rng.normal(500, 1, light.shape), flat=flat)[1], light) < 0.2


@pytest.mark.parametrize(
    ("ours", "theirs", "is_flipped"),
    [(True, False, True), (True, True, False), (True, None, True), (True, None, False), (None, True, True)],
)
def test_row_order_is_matched(clean, frames, light, dark, ours, theirs, is_flipped):
    stored = Cube((dark[::-1] if is_flipped else dark)[None], top_down=theirs)
    fields = clean(Cube(frames + dark, top_down=ours), dark=stored, crop=(4, 10, 120, 100))[1]
    assert misfit(fields, light[:, 10:110, 4:124]) < 0.7


def test_masked_and_insensitive_pixels_take_their_neighbours_mean(clean, frames):
    mask, flat = np.zeros((128, 128), bool), np.ones((128, 128))
    mask[64, 64], flat[60, 70] = True, 0
    fields = clean(frames, bad_pixels=mask, flat=flat, repair=False)[1]
    for y, x in (64, 64), (60, 70):
        around = fields[:, [y - 1, y + 1, y, y], [x, x, x - 1, x + 1]]
        np.testing.assert_allclose(fields[:, y, x], around.mean(axis=1), rtol=1e-5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"dark": np.zeros((64, 128))}, "dark is 128×64 pixels.*star.fits"),
        ({"flat": np.zeros((128, 128))}, "holds no light"),
        ({"bad_pixels": np.ones((128, 128))}, "0 where pixels are good"),
    ],
)
def test_unusable_calibrations_are_refused(clean, frames, given, message):
    with pytest.raises(DataError, match=message):
        clean(frames, **given)


@pytest.mark.parametrize(
    ("of_frames", "of_dark"), [(1, 1 / 65535), (1 / 65535, 1), (1, 1 / 4095), (16, 1), (1, 16)]
)
@pytest.mark.parametrize("sky", [0, 2000])
def test_a_dark_on_another_scale_is_rescaled(clean, frames, light, dark, of_frames, of_dark, sky):
    cleaner, fields = clean((frames[:20] - 500 + sky + dark) * of_frames, dark=dark * of_dark)
    assert [note.code for note in cleaner.notes()] == [FrameCode.DARK_RESCALED]
    assert misfit(fields / of_frames, light[:20]) < 1.3


@pytest.mark.parametrize("kind", ["one noisy frame", "constant", "no bias", "more bias", "warmer"])
def test_an_ordinary_dark_is_not_rescaled(clean, frames, dark, rng, kind):
    pattern = dark - 500
    raw, given = {
        "one noisy frame": (frames + 1500, rng.normal(500, 5, dark.shape)),
        "constant": (frames, np.full(dark.shape, 125.0)),
        "no bias": (frames + pattern, pattern),
        "more bias": (frames + pattern, pattern + 2000),
        "warmer": (frames + pattern, 1.6 * pattern + 500),
    }[kind]
    assert clean(raw[:20], dark=given)[0].notes() == ()


def test_a_dark_that_no_scale_fits_is_named(clean, frames, dark):
    (note,) = clean(frames[:20] + dark, dark=dark / 8)[0].notes()
    assert note.code == FrameCode.DARK_MISMATCH
    with pytest.raises(DataError, match="far stronger pattern"):
        clean(frames[:20], dark=(dark - 500) * 10 + 500)


def test_a_dark_follows_a_cube_that_was_turned(clean, frames, light, dark):
    fields = clean(flipped(Cube(frames + dark), Flip.HALF_TURN), dark=dark)[1]
    assert misfit(fields, light[:, ::-1, ::-1]) < 0.7


def test_darks_are_averaged_over_their_written_and_finite_values(dark):
    first, second = np.array([dark, dark + 3, 0 * dark]), np.array([dark + 6])[:, ::-1]
    first[0, 5, 5] = np.nan
    master = master_frame([Cube(first, top_down=True), Cube(second, top_down=False)], [2, 1])
    dark[5, 5] += 1.5
    np.testing.assert_allclose(np.asarray(master), [dark + 3], rtol=1e-6)
    with pytest.raises(DataError, match="differ in size"):
        master_frame([Cube(first), Cube(first[:, 1:])])
