import numpy as np
import pytest

from napari_bispectrum.errors import SettingError
from napari_bispectrum.frames import FrameCode


def codes(cleaner):
    return [note.code for note in cleaner.notes()]


@pytest.mark.parametrize("stored", ["i2", ">i2", "f4"])
def test_unsigned_counts_stored_as_signed_are_unwrapped(clean, frames, stored):
    counts = (frames * (65000 / frames.max())).astype(np.uint16)
    cleaner, fields = clean(counts.view(np.int16).astype(stored))
    assert codes(cleaner) == [FrameCode.WRAPPED]
    np.testing.assert_array_equal(fields, clean(counts)[1])


def test_counts_that_wrap_only_late_keep_their_saturation(clean, frames, light):
    frames[80:] = np.minimum(frames[80:] + 50 * light[80:], 65535)
    counts = frames.astype(np.uint16)
    (cleaner, fields), (right, expected) = clean(counts.view(np.int16)), clean(counts)
    assert cleaner.counts == right.counts and right.counts.saturated > 0
    np.testing.assert_array_equal(fields, expected)


def test_lone_photons_that_wrap_are_restored(clean, faint_emccd):
    counts = np.clip((faint_emccd[:64] - (np.median(faint_emccd) - 20)) * 110, 0, 60000).astype(np.uint16)
    assert counts.max() > 40000
    np.testing.assert_array_equal(clean(counts.view(np.int16))[1], clean(counts)[1])


def test_a_dark_subtracted_in_an_unsigned_type_is_unwrapped(clean, frames):
    signed = np.rint(frames - 500).astype(np.int16)
    cleaner, fields = clean(signed.view(np.uint16))
    assert codes(cleaner) == [FrameCode.WRAPPED]
    np.testing.assert_array_equal(fields, clean(signed)[1])


@pytest.mark.parametrize("bias", [0, -500, -32768])
def test_signed_counts_and_markers_of_bad_pixels_are_not_unwrapped(clean, frames, bias):
    raw = (frames + bias).astype(np.int16)
    raw[:, 9, 9], raw[:, 100, 20] = -32768, -9999 if bias > -9999 else -32768
    assert codes(clean(raw)[0]) == []


@pytest.fixture
def photons(light, rng):
    return 200 + 4 * rng.poisson(light / 2) + rng.normal(0, 6, light.shape)


def curved(counts):
    return np.rint(65535 * (np.maximum(counts, 0) / 65535) ** 0.5).astype(np.uint16)


@pytest.mark.parametrize("black", [0, 200])
def test_the_noise_betrays_a_gamma_curve(clean, photons, black):
    assert codes(clean(np.maximum(photons - black, 0))[0]) == []
    assert codes(clean(curved(photons - black))[0]) == [FrameCode.NONLINEAR]


def test_a_stated_gamma_is_undone_in_the_frames_and_the_dark(clean, photons, rng):
    pattern = rng.exponential(50, (128, 128))
    cleaner, fields = clean(curved(photons + pattern), dark=curved(200 + pattern), gamma=0.5)
    assert codes(cleaner) == []
    np.testing.assert_allclose(fields, clean(photons)[1], atol=1.5)


def test_a_stated_gamma_keeps_saturation(clean, photons):
    assert clean(curved(np.minimum(photons * 30, 65535)), gamma=0.5)[0].counts.saturated == 100


@pytest.mark.parametrize("gamma", [0, -1, 100, np.nan])
def test_an_absurd_gamma_is_refused(clean, frames, gamma):
    with pytest.raises(SettingError, match="gamma"):
        clean(frames, gamma=gamma)
