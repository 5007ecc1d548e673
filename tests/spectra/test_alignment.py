import numpy as np
import pytest
import scipy.fft
from scipy import ndimage

from napari_bispectrum import estimate_spectra
from napari_bispectrum.spectra.alignment import find_shift, shift_ramp

SCENE = np.zeros((64, 64))
SCENE[[30, 33, 36], [30, 38, 29]] = 9000, 5000, 3000
SCENE = ndimage.gaussian_filter(SCENE, 1.6)


def shaken(seed, centre=(0, 0), count=48):
    rng = np.random.default_rng(seed)
    shifts = rng.normal(centre, 2, (count, 2))
    frames = [scipy.fft.irfft2(scipy.fft.rfft2(SCENE) * shift_ramp(64, shift)) for shift in shifts]
    return np.float32(np.array(frames) + rng.normal(50, 4, (count, 64, 64)))


def miss(mean):
    found, true = scipy.fft.rfft2(mean), scipy.fft.rfft2(SCENE)
    return (
        np.abs(scipy.fft.irfft2(found * shift_ramp(64, -find_shift(found, true))) - SCENE).max() / SCENE.max()
    )


def test_a_shift_is_found_to_a_hundredth_of_a_pixel():
    moved = ndimage.shift(SCENE, (3.3, -7.6), order=5)
    assert find_shift(scipy.fft.rfft2(moved), scipy.fft.rfft2(SCENE)) == pytest.approx((3.3, -7.6), abs=0.01)


def test_the_aligned_mean_of_a_shaken_scene_is_the_scene():
    spectra = estimate_spectra(shaken(0), radius=8)
    assert miss(spectra.aligned_mean) < 0.02 < 0.3 < miss(spectra.long_exposure)


def test_cubes_that_lie_apart_are_aligned_when_they_are_added():
    assert miss(estimate_spectra([shaken(1), shaken(2, (5, -4))], radius=8).aligned_mean) < 0.02


def test_the_variance_of_the_mean_is_that_of_its_noise():
    sums = estimate_spectra(shaken(3), radius=8).target_sums
    expected = 16 * np.sum(sums.window**2) / sums.flux**2 / 48
    assert sums.aligned.variance[24:40, 24:].mean() == pytest.approx(expected, rel=0.15)
