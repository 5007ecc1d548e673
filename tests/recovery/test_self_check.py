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
from napari_bispectrum.spectra.agreement import agreement_with_mean


@pytest.fixture(scope="module")
def seen():
    return simulate("satellite", shape=96, frames=60, d_over_r0=5, reference=False, seed=2)


@pytest.fixture(scope="module")
def spectra(seen):
    return estimate_spectra(seen.target)


def with_knot(image):
    image = 0.8 * image
    image[48, 48] += 0.2
    return image


@pytest.mark.parametrize(
    ("spoil", "passes"),
    [
        (lambda image: image, True),
        (lambda image: np.roll(image, (9, -6), (0, 1)), True),
        (lambda image: ndimage.gaussian_filter(image, 2), True),
        (np.transpose, False),
        (with_knot, False),
        (lambda image: with_knot(0 * image) * 5, False),
        (lambda image: image / 3, False),
        (lambda image: image * np.nan, False),
    ],
    ids=["truth", "moved", "soft", "mirrored", "knot", "one star", "dim", "NaN"],
)
def test_only_the_right_shape_and_flux_agree_with_the_mean(seen, spectra, spoil, passes):
    field = np.float32(spoil(seen.truth))
    assert agreement_with_mean(field, spectra.target_sums, spectra.transfer.seeing_radius).passes == passes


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
    with pytest.warns(BispectrumWarning, match="aligned mean instead"):
        result = reconstruct(replace(spectra, target_sums=replace(sums, aligned=other.target_sums.aligned)))
    np.testing.assert_allclose(result.image, result.aligned_mean, atol=0.02 * result.image.max())
    result.write(tmp_path / "image.fits")
    header = fits.getheader(tmp_path / "image.fits")
    assert (header["CHECK"], header["CONTENT"], header["NCODE1"]) == ("fallback", "mean", "fell-back-to-mean")


def test_spectra_of_a_scene_that_fills_the_frame_say_what_to_use():
    result = reconstruct(estimate_spectra(simulate_wide_field("sun", frames=8, shape=96).target))
    assert has_code(result.notes, "fills-frame")
    assert result.verdict.status == "fallback"
    assert "tiles" in result.verdict.note.remedy


@pytest.mark.slow
@pytest.mark.parametrize(
    "stars", [[], [(14.3, 7, 5)], [(12, 7, 2), (-20, 15, 4)]], ids=["one", "faint", "three"]
)
def test_the_image_of_stars_holds_what_is_measured_and_nothing_else(stars):
    seen = simulate(stars or "star", shape=128, frames=200, d_over_r0=10, photons=1e5, seed=3)
    spectra = estimate_spectra(seen.target, seen.reference)
    result, table = reconstruct(spectra), measure(spectra).companions
    patches, count = ndimage.label(result.image > 0, np.ones((3, 3)))
    fluxes = np.sort(ndimage.sum_labels(result.image, patches, range(1, count + 1)))[::-1]
    assert len(table) == len(stars) == count - 1
    np.testing.assert_allclose(-2.5 * np.log10(fluxes[1:] / fluxes[0]), table["delta_mag"].value, atol=0.01)
    for dx, dy, _ in stars:
        assert result.image[64 + round(dy), 64 + round(dx)] > 0
    assert np.array_equal(reconstruct(spectra, alpha=result.alpha).image, result.image)


@pytest.mark.parametrize(("scene", "scale"), [(Ellipse(7), 8), ("ring", 4)], ids=["disc", "ring"])
def test_a_barely_resolved_body_does_not_break_into_stars(relative_error, scene, scale):
    seen = simulate(scene, shape=96, d_over_r0=4, pixel_scale=scale * u.mas, photons=3e5, reference=False)
    result = reconstruct(estimate_spectra(np.asarray(seen.target)))
    assert result.beam is None
    assert relative_error(*(ndimage.gaussian_filter(each, 1) for each in (result.image, seen.truth))) < 0.3


def test_a_solver_measures_as_measure_does():
    spectra = estimate_spectra(simulate("binary", shape=64, d_over_r0=6, reference=False).target)
    assert Solver(spectra).measure().to_dict() == measure(spectra).to_dict()
