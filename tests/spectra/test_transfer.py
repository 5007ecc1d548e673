import warnings

import astropy.units as u
import numpy as np
import pytest

from napari_bispectrum import BispectrumWarning, estimate_spectra, read_cube, simulate
from napari_bispectrum.io import as_cube
from napari_bispectrum.notes import has_code
from napari_bispectrum.spectra.plane import radii
from napari_bispectrum.spectra.theory import speckle_transfer, telescope_transfer

pytestmark = pytest.mark.filterwarnings("error::napari_bispectrum.BispectrumWarning")
SMALL = {"radius": 20, "inner_radius": 2}


def observe(scene="star", **options):
    return simulate(scene, **{"shape": 96, "frames": 200, "d_over_r0": 8, "photons": 1e5} | options)


def level(spectra, low=0.25, high=0.7):
    """The mean calibrated power over a band, which is 1 for a star."""
    distance = radii(spectra.size) / spectra.transfer.cutoff
    return np.mean((spectra.target_sums.mean / spectra.transfer.values)[(distance > low) & (distance < high)])


def test_theory_meets_its_limits():
    frequency = np.linspace(0.1, 0.7, 7)
    airy = 2 / np.pi * (np.arccos(frequency) - frequency * np.sqrt(1 - frequency**2))
    np.testing.assert_allclose(telescope_transfer(frequency), airy, rtol=0.02)
    np.testing.assert_allclose(speckle_transfer(frequency, 1e-3), airy**2, rtol=0.03)
    ratios = [np.mean(speckle_transfer(frequency, x) / (0.435 / x**2 * airy)) for x in (20, 60, 200)]
    assert ratios[0] > ratios[1] > ratios[2] == pytest.approx(1.1, abs=0.15)


@pytest.mark.parametrize("d_over_r0", [5, 12])
def test_the_spectral_ratio_gives_r0_whatever_the_object(d_over_r0):
    for scene in ("star", "satellite"):
        spectra = estimate_spectra(
            observe(scene, d_over_r0=d_over_r0, photons=1e6, reference=False).target, **SMALL
        )
        assert spectra.fried_parameter.to_value(u.m) == pytest.approx(8.1 / d_over_r0, rel=0.08)
        assert spectra.seeing.to_value(u.rad) == pytest.approx(0.976 * 832e-9 * d_over_r0 / 8.1, rel=0.08)


@pytest.mark.parametrize("reference_d_over_r0", [6, 8, 11])
def test_a_faint_reference_in_other_seeing_still_calibrates(reference_d_over_r0):
    seen = observe(reference_d_over_r0=reference_d_over_r0, reference_photons=1000)
    spectra = estimate_spectra(seen.target, seen.reference, **SMALL)
    assert spectra.transfer.method == "reference"
    # Uncorrected, the level would be 0.6 and 1.9 at the ends.
    assert level(spectra) == pytest.approx(1, abs=0.2)
    # The reference's own noise must not reach the transfer function.
    row = spectra.transfer.values[0, 12:32]
    assert np.abs(np.diff(np.log(row), 2)).max() < 0.08


def test_without_a_reference_the_model_or_the_radial_mean_serves():
    frames = observe(reference=False).target
    with_optics, without = estimate_spectra(frames, **SMALL), estimate_spectra(np.asarray(frames), **SMALL)
    assert (with_optics.transfer.method, without.transfer.method) == ("model", "radial")
    assert (level(with_optics), level(without)) == pytest.approx((1, 1), abs=0.25)
    assert without.seeing is None


def test_a_reference_of_another_size_and_count():
    target = estimate_spectra(observe(reference=False).target, **SMALL)
    star = observe(shape=(70, 128), frames=90, seed=3, reference=False).target
    assert level(target.with_reference(estimate_spectra(star, **SMALL))) == pytest.approx(1, abs=0.15)
    assert level(estimate_spectra(target, star)) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("pixel_scale", [13, 17, 24])
def test_the_floor_is_found_in_undersampled_frames(pixel_scale):
    seen = observe(pixel_scale=pixel_scale * u.mas, d_over_r0=14, photons=5e3, frames=300, reference=False)
    sums = estimate_spectra(seen.target, **SMALL).target_sums
    camera, photons = seen.detector, sums.flux / seen.detector.gain
    dark = np.sum(sums.window**2) * (camera.read_noise**2 + 2 * camera.clock_induced_charge)
    assert sums.floor == pytest.approx((2 * photons + dark) / photons**2, rel=0.25)


def test_a_double_or_resolved_reference_is_noticed():
    rows, columns = np.mgrid[-48:48, -48:48]
    for scene, word in (
        ([(9, -5, 2.5)], r"double.*\(9, -5\)"),
        (1.0 * (np.hypot(rows, columns) < 2), "resolved"),
    ):
        seen = observe(reference=scene, reference_photons=1e5)
        with pytest.warns(BispectrumWarning, match=word):
            assert estimate_spectra(seen.target, seen.reference, **SMALL).notes


@pytest.mark.parametrize("stated", [5, 20])
def test_optics_that_disagree_with_the_cutoff_are_noticed(stated, tmp_path):
    frames = np.asarray(observe(pixel_scale=6 * u.mas, d_over_r0=5, reference=False).target)
    np.save(tmp_path / "star.npy", frames)
    cube = read_cube(
        tmp_path / "star.npy", pixel_scale=6 * u.mas, wavelength=832 * u.nm, diameter=stated * u.m
    )
    with pytest.warns(BispectrumWarning, match="cut-off"):
        estimate_spectra(cube, **SMALL)


def test_a_reference_through_other_optics_is_refused():
    seen = observe(frames=10)
    with pytest.raises(ValueError, match=r"wavelength is 832 and 562 nm"):
        estimate_spectra(seen.target, as_cube(seen.reference, wavelength=562 * u.nm))


def test_an_axis_that_carries_a_pattern_is_distrusted():
    clean = np.asarray(observe(photons=3000, reference=False, detector="ccd").target, float)
    # A pattern that the light itself brings, like smear, cannot be measured in the dark margins.
    smear = clean.mean(axis=1, keepdims=True) - clean.mean()
    stripes = 1.5 * np.abs(smear) * np.random.default_rng(0).normal(size=smear.shape)
    assert estimate_spectra(clean, **SMALL).trusted.all()
    with warnings.catch_warnings(action="ignore", category=BispectrumWarning):
        spoilt = estimate_spectra(clean + 20 * stripes * (np.abs(np.arange(96) - 48) < 30)[:, None], **SMALL)
    assert not has_code(spoilt.notes, "undeclared-colour-mosaic")
    spoilt = spoilt.trusted
    assert not spoilt[0, 20:].any()
    assert spoilt[3:-3].all()


def test_an_edge_along_the_pixels_is_no_pattern():
    bar = np.zeros((96, 96))
    bar[30:66, 45:51] = 1
    assert estimate_spectra(observe(bar, photons=1e8, reference=False).target, **SMALL).trusted.all()


def test_the_cutoff_is_found_without_the_optics():
    cube = observe(pixel_scale=7 * u.mas, reference=False).target
    found = estimate_spectra(np.asarray(cube), **SMALL).transfer.cutoff
    assert found == pytest.approx(96 * cube.instrument.cutoff, rel=0.06)


def test_frozen_flow_shows_as_persistence():
    independent, flowing = (
        estimate_spectra(observe(wind=wind, reference=False).target, **SMALL).target_sums.persistence
        for wind in (None, 0.03)
    )
    assert independent < 1.3
    assert flowing > 3
