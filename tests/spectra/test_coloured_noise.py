import astropy.units as u
import numpy as np
import pytest
import scipy.fft
from scipy import ndimage

from napari_bispectrum import estimate_spectra, read_spectra, simulate
from napari_bispectrum.notes import has_code
from napari_bispectrum.spectra.plane import ring_means

CAMERAS = {
    "resampled": lambda photons, read: ndimage.shift(photons + read, (0, 0.4, 0.35), order=1, mode="wrap"),
    "intensified": lambda photons, read: 20 * ndimage.gaussian_filter(photons, (0, 0.9, 0.9)) + read,
}


@pytest.fixture(scope="module", params=[([(7, -4, 1.5)], 4e3), ("planet", 2e5)], ids=["pair", "planet"])
def light(request):
    scene, photons = request.param
    options = {"d_over_r0": 4.5, "pixel_scale": 5.5 * u.mas, "detector": "ccd", "reference": False}
    cube = simulate(scene, shape=128, frames=64, photons=1e9, **options).target
    frames = np.asarray(cube) - np.median(cube[:, :6, :6])
    return (frames * photons / frames.sum(axis=(1, 2)).mean()).clip(0)


def noisy(light, camera):
    rng = np.random.default_rng(0)
    return camera(rng.poisson(light).astype(float), rng.normal(0, 1.5, light.shape))


@pytest.mark.parametrize("camera", CAMERAS.values(), ids=CAMERAS)
def test_the_spectrum_of_the_noise_is_measured_without_the_optics(light, camera, tmp_path):
    frames = noisy(light, camera)
    spectra = estimate_spectra(np.float32(frames + 50), inner_radius=2)
    sums = spectra.target_sums
    noise = scipy.fft.rfft2((frames - camera(light, 0)) * sums.window / sums.flux)
    true, found = (
        ring_means(plane)[36:80] for plane in (np.mean(np.abs(noise) ** 2, axis=0), sums.noise_power)
    )
    assert true.max() > 4 * true.min()
    np.testing.assert_allclose(found, true, rtol=0.3)
    assert has_code(spectra.notes, "coloured-noise-measured")
    # The cut-off is at 33, and noise that was taken for white would put the radius at 64.
    assert spectra.supported_radius <= 38

    spectra.write(tmp_path / "spectra.fits")
    again = read_spectra(tmp_path / "spectra.fits")
    assert np.array_equal(again.target_sums.noise_power, sums.noise_power)
    assert np.array_equal(again.aligned_mean, spectra.aligned_mean)
    assert [note.to_dict() for note in again.notes] == [note.to_dict() for note in spectra.notes]


@pytest.mark.parametrize("brightness", [1, 100])
@pytest.mark.parametrize("frames", [8, 64])
def test_white_noise_is_left_white(light, brightness, frames):
    spectra = estimate_spectra(np.float32(noisy(brightness * light[:frames], np.add) + 50), radius=8)
    assert spectra.target_sums.colour is None


def test_a_compressed_planet_is_not_sought_in_the_codecs_noise(real_data):
    spectra = estimate_spectra(real_data / "jupiter", frames=(0, 60), inner_radius=2)
    # The aligned mean sinks into its noise at 60.
    assert 40 < spectra.supported_radius < 75
