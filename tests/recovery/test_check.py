"""`check_image` passes what is right, fails what is wrong, and says when it cannot tell."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.fft
from astropy.nddata import CCDData
from scipy import ndimage

from napari_bispectrum import BispectrumError, Solver, check_image, estimate_spectra, simulate
from napari_bispectrum.recovery.check.closure import Closure
from napari_bispectrum.recovery.objectives import JOINT
from napari_bispectrum.spectra.plane import radii

NIGHT = {"shape": 96, "frames": 160, "d_over_r0": 8, "real_night": True}
FAINT = 10 ** (-0.4 * 3.5)


def stars(*companions):
    image = np.zeros((96, 96))
    for dx, dy, flux in ((0, 0, 1), *companions):
        image[48 + dy, 48 + dx] = flux
    return image


def solved(scene, **options):
    seen = simulate(scene, **NIGHT | options)
    solver = Solver(estimate_spectra(seen.target, seen.reference))
    return solver, solver.reconstruct(), seen.truth


@pytest.fixture(scope="module")
def pair():
    return solved([(13, -8, 3.5)], photons=1e5, seed=4)


@pytest.fixture(scope="module")
def body():
    return solved("satellite", seed=2)


def scrambled(image):
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random((96, 49)))
    return scipy.fft.irfft2(scipy.fft.rfft2(image) * np.where(radii(96) > 8, turns, 1))


def noisy(image):
    return image + np.random.default_rng(0).normal(0, 0.15 * image.max(), image.shape)


@pytest.mark.parametrize("scene", ["pair", "body"])
def test_the_truth_and_our_image_pass_wherever_they_lie_and_in_any_unit(request, scene):
    solver, result, truth = request.getfixturevalue(scene)
    assert solver.check(result) == result.verdict
    in_beam = ndimage.gaussian_filter(truth, result.beam / 2.355)
    for image in (result.image, truth, in_beam, 7 + 1e9 * np.roll(truth, (9, -6), (0, 1)), np.pad(truth, 20)):
        verdict = solver.check(image)
        assert (verdict.status, verdict.note) == ("passed", None)
        assert 96 / result.radius <= verdict.period < 4
        assert f"{verdict.period:.1f} pixels" in verdict.summary


@pytest.mark.parametrize("scene", ["pair", "body"])
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (scrambled, "phases"),
        (lambda image: ndimage.gaussian_filter(image, 2), "less detail"),
        (lambda image: 5 * image - 4 * ndimage.gaussian_filter(image, 2.5), "more detail"),
        (noisy, "more detail|aligned mean"),
        (lambda image: image + 0.05 * image.max() * (np.indices(image.shape).sum(axis=0) % 2), "pattern"),
        (lambda image: image[::-1, ::-1], "bispectrum|aligned mean"),
        (lambda image: image * np.nan, "not numbers"),
        (np.zeros_like, "blank"),
    ],
    ids=["scrambled", "blurred", "sharpened", "noisy", "grid", "turned", "NaN", "blank"],
)
def test_a_spoilt_image_fails_and_is_told_why(request, scene, spoil, words):
    solver, result, _ = request.getfixturevalue(scene)
    verdict = solver.check(spoil(result.image))
    assert (verdict.status, verdict.period) == ("failed", None)
    assert verdict.agreement < 0.5
    assert any(word in verdict.note for word in words.split("|"))


@pytest.mark.parametrize(
    "companions",
    [[], [(-13, 8, FAINT)], [(13, -8, FAINT), (6, 15, FAINT)]],
    ids=["deleted", "flipped", "invented"],
)
def test_a_wrong_companion_fails(pair, companions):
    assert pair[0].check(stars((13, -8, FAINT))).status == "passed"
    assert pair[0].check(stars(*companions)).status == "failed"


def test_false_stars_on_opposite_sides_turn_no_phase_and_fail_by_the_power(pair):
    verdict = pair[0].check(stars((13, -8, FAINT), (6, 15, FAINT / 2), (-6, -15, FAINT / 2)))
    assert verdict.status == "failed"
    assert "power spectrum shows" in verdict.note


@pytest.mark.parametrize("companion", [(7.5, -4.5, 0.05), (11.4, -6.3, 1)])
def test_a_true_star_that_is_shared_between_pixels_passes(companion):
    solver, result, truth = solved([companion], photons=1e6)
    assert result.verdict.agreement > 0.7
    assert solver.check(truth).status == solver.check(result.model).status == "passed"


def test_an_honestly_noisy_image_of_other_frames_passes(pair):
    other = solved([(13, -8, 3.5)], photons=1e5, seed=5)[1]
    assert pair[0].check(other.image).status == "passed"


def test_an_image_of_a_small_radius_is_confirmed_no_further(body):
    coarse = body[0].reconstruct(radius=14)
    assert (coarse.verdict.status, coarse.verdict.period) == ("passed", pytest.approx(96 / 14))
    assert body[0].check(coarse.image).status == "failed"
    assert body[0].check(coarse.image, radius=14) == coarse.verdict


@pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")
@pytest.mark.parametrize("options", [{"regularizer": "none"}, {"objective": "e2-phase"}, {}])
def test_phases_that_were_fitted_to_noise_are_not_confirmed(body, options):
    """Each group's triplets get random phases, so there is nothing to find, however well the solver fits them."""
    spectra = body[0].spectra
    sums = spectra.bispectrum_sums
    noise = (
        np.random.default_rng(0).normal(size=sums.totals.shape) * np.sqrt(sums.variance * 8) * sums.counts[0]
    )
    empty = replace(spectra, bispectrum_sums=replace(sums, totals=noise.astype(np.float32)))
    solver = Solver(empty)
    fitted = solver.reconstruct(max_iterations=60, **options)
    data = solver._workspace.observables(fitted.radius)
    values = data.triplets.pick(scipy.fft.rfft2(fitted.field))
    closure = Closure(data, solver._workspace.misfit(JOINT, fitted.radius), empty.bispectrum_sums, values)
    assert closure.by_band()[1] is None
    assert fitted.verdict.status != "passed"


@pytest.mark.parametrize("frames", [3, 10])
def test_a_few_frames_confirm_nothing(frames):
    seen = simulate([(13, -8, 1)], **NIGHT | {"frames": frames})
    verdict = check_image(seen.truth, seen.target)
    assert (verdict.status, verdict.period) == ("unknown", None)
    assert np.isnan(verdict.agreement)
    assert "AGREE" not in verdict.cards()


def test_the_closure_is_this_sum(body):
    solver, result, _ = body
    data, sums = solver._workspace.observables(12), solver.spectra.bispectrum_sums
    triplets, misfit = data.triplets, solver._workspace.misfit(JOINT, 12)
    values = triplets.pick(scipy.fft.rfft2(result.field))
    model = values / np.abs(values) * np.sqrt(misfit.compressed(np.abs(values))[0])
    if data.calibration.static_phase is not None:
        model = model * triplets.pick(np.exp(1j * data.calibration.static_phase))
    plane, (u, v, w) = np.dot([1, 1j], triplets.planes(model)), triplets.members()
    measured = np.dot([1, 1j], sums.triplets.select(sums.mean, triplets))
    terms = misfit.raw_weights * measured * (plane[u] * plane[v] * plane[w].conj()).conj()
    along, across = (
        sum(np.bincount(side, part * sign, len(plane)) for side, sign in zip((u, v, w), signs, strict=True))
        for part, signs in ((terms.real, (1, 1, 1)), (terms.imag, (1, 1, -1)))
    )
    closure = Closure(data, misfit, sums, values)
    np.testing.assert_allclose(closure.along, triplets.fold(along), rtol=1e-3)
    np.testing.assert_allclose(closure.across, triplets.fold(across, odd=True), atol=1e-4 * along.max())


def test_any_form_of_image_is_taken_and_others_are_refused(pair, tmp_path):
    solver, result, _ = pair
    result.write(tmp_path / "image.fits")
    for image in (tmp_path / "image.fits", CCDData(result.image, unit="adu"), result.image.tolist()):
        assert check_image(image, solver.spectra).period == result.verdict.period
    with pytest.raises(BispectrumError, match="rows and columns"):
        solver.check(np.ones((3, 96, 96)))
    with pytest.raises(BispectrumError, match="no image"):
        solver.check({"image": 1})
