from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

from napari_bispectrum import (
    BispectrumWarning,
    Ellipse,
    Severity,
    Solver,
    estimate_spectra,
    measure,
    reconstruct,
    simulate,
    simulate_wide_field,
)
from napari_bispectrum.notes import has_code


@pytest.fixture(scope="module")
def seen():
    return simulate("satellite", shape=96, frames=60, d_over_r0=5, reference=False, seed=2)


@pytest.fixture(scope="module")
def spectra(seen):
    return estimate_spectra(seen.target)


def test_a_good_image_passes_and_lies_on_its_mean(spectra):
    result = reconstruct(spectra)
    assert (result.verdict.status, result.notes, result.header()["CHECK"]) == ("passed", (), "passed")
    cores = (ndimage.gaussian_filter(each, 6) ** 3 for each in (result.image, result.aligned_mean))
    assert np.hypot(*np.subtract(*map(ndimage.center_of_mass, cores))) < 0.7
    assert result.aligned_mean.sum() == pytest.approx(result.image.sum(), rel=0.05)


def test_settings_that_give_rubbish_are_shown_and_called_so(spectra):
    mask = np.zeros(spectra.shape)
    mask[46:50, 46:50] = np.inf
    with pytest.warns(BispectrumWarning, match="reconstruction failed"):
        result = reconstruct(spectra, upper=mask)
    assert (result.verdict.status, result.verdict.note.severity) == ("failed", Severity.FAILURE)
    assert not result.image[mask == 0].any()


def test_a_default_that_contradicts_the_mean_gives_way_to_it(spectra, tmp_path):
    sums = spectra.target_sums
    other = estimate_spectra(
        simulate([(25, 9, 0.1)], shape=96, frames=60, d_over_r0=5, reference=False).target
    )
    mixed = replace(spectra, target_sums=replace(sums, aligned=other.target_sums.aligned))
    with pytest.warns(BispectrumWarning, match="aligned mean instead"):
        result = reconstruct(mixed, uncertainty=True)
    assert (result.model, result.beam) == (None, None)
    assert 0 < result.error.max() < 0.2 * result.image.max()
    np.testing.assert_allclose(result.image, result.aligned_mean, atol=0.02 * result.image.max())
    result.write(tmp_path / "image.fits")
    header = fits.getheader(tmp_path / "image.fits")
    assert (header["CHECK"], header["CONTENT"], header["NCODE1"]) == ("fallback", "mean", "fell-back-to-mean")


def test_spectra_of_a_scene_that_fills_the_frame_say_what_to_use():
    result = reconstruct(estimate_spectra(simulate_wide_field("sun", frames=8, shape=96).target))
    assert has_code(result.notes, "fills-frame")
    assert result.verdict.status == "fallback"
    assert "tiles" in result.verdict.note.remedy


@pytest.mark.parametrize(("scene", "scale"), [(Ellipse(7), 8), ("ring", 4)], ids=["disc", "ring"])
def test_a_barely_resolved_body_does_not_break_into_stars(relative_error, scene, scale):
    seen = simulate(scene, shape=96, d_over_r0=4, pixel_scale=scale * u.mas, photons=3e5, reference=False)
    result = reconstruct(estimate_spectra(np.asarray(seen.target)))
    assert not result.is_smoothed
    assert relative_error(*(ndimage.gaussian_filter(each, 1) for each in (result.image, seen.truth))) < 0.3


def test_a_solver_measures_as_measure_does():
    spectra = estimate_spectra(simulate("binary", shape=64, d_over_r0=6, reference=False).target)
    assert Solver(spectra).measure().to_dict() == measure(spectra).to_dict()
