"""The image holds all the light of the data, with their noise."""

import numpy as np
import pytest
from scipy import ndimage

from napari_bispectrum import (
    BispectrumWarning,
    Ellipse,
    Solver,
    estimate_spectra,
    read_image,
    reconstruct,
    simulate,
)
from napari_bispectrum.notes import has_code
from napari_bispectrum.spectra.plane import frequency_axes

NIGHT = {"shape": 96, "frames": 200, "d_over_r0": 9, "photons": 2e5, "real_night": True}
Y, X = np.indices((96, 96)) - 48
RADIUS = np.hypot(X, Y)
LIGHTS = {
    "ring": np.exp(-(((RADIUS - 12) / 2) ** 2)),
    "disc": 1.0 * (np.hypot(X, 2 * Y) < 16),
    "jet": np.exp(-(((0.8 * Y - 0.6 * X) / 1.5) ** 2)) * (abs(0.8 * X + 0.6 * Y - 12) < 8),
}


def solver_of(scene, **options):
    seen = simulate(scene, **NIGHT | options)
    return Solver(estimate_spectra(seen.target, seen.reference))


def flux_near(image, dx, dy, radius=3):
    return image[np.hypot(X - dx, Y - dy) <= radius].sum()


@pytest.fixture(scope="module")
def pair():
    return solver_of([(12.5, -7.5, 0.5)], seed=1)


@pytest.mark.parametrize("name", LIGHTS)
def test_light_around_a_star_is_in_the_image_and_is_measured_as_no_companion(name):
    light = 0.4 * LIGHTS[name] / LIGHTS[name].sum()
    solver, outside = solver_of(light + 0.6 * (RADIUS == 0), seed=3), (RADIUS > 5) & (RADIUS < 32)
    with pytest.warns(BispectrumWarning, match="not in stars"):
        results, measured = (
            [solver.reconstruct(regularizer=each) for each in (None, "tv", "sparse")],
            solver.measure(),
        )
    for result in results:
        image = result.image / result.image.sum()
        seen, true = (ndimage.gaussian_filter(each * outside, 1.5)[outside] for each in (image, light))
        assert np.corrcoef(seen, true)[0, 1] > 0.85
        assert image[outside].sum() == pytest.approx(light[outside].sum(), abs=0.09)
        assert result.verdict.status == "passed"
    assert results[0].residual[outside].sum() == pytest.approx(results[0].image[outside].sum(), rel=0.01)
    assert len(measured.companions) == 0
    assert measured.to_dict()["light_left_over"] == pytest.approx(0.4, abs=0.09)
    assert solver.check(results[0].model).status == "failed"


def test_an_aperture_holds_a_stars_flux_and_the_star_has_the_beam(pair):
    result = pair.reconstruct()
    fluxes = np.array([flux_near(result.image, 0, 0), flux_near(result.image, 12.5, -7.5)])
    assert fluxes[1] / fluxes[0] == pytest.approx(10**-0.2, rel=0.06)
    assert fluxes.sum() == pytest.approx(pair.spectra.target_sums.flux, rel=0.12)
    assert result.beam == pytest.approx(832e-9 / 8.1 * 206265 / 0.01, rel=0.03)
    assert (
        result.image[48, 48]
        == result.image.max()
        == pytest.approx(fluxes[0] * 0.88 / result.beam**2, rel=0.1)
    )
    assert result.restored is result.image
    assert not has_code(result.notes, "light-left-over")


def test_without_optics_the_stars_still_hold_the_flux():
    seen = simulate([(12, -7, 0.3)], **NIGHT, reference=False)
    image = reconstruct(estimate_spectra(np.asarray(seen.target))).image
    assert flux_near(image, 0, 0, 4) + flux_near(image, 12, -7, 4) == pytest.approx(image.sum(), rel=0.12)


def test_the_model_is_a_drawing_and_the_image_is_not(pair, tmp_path):
    result = pair.reconstruct(uncertainty=True)
    assert np.count_nonzero(result.model) == 5
    assert result.model[48, 48] == result.model.max()
    sky = (RADIUS > 5) & (RADIUS < 25) & (np.hypot(X - 12.5, Y + 7.5) > 5)
    assert 0.3 < np.mean(result.image[sky] < 0) < 0.7
    assert np.linalg.norm(result.error[sky]) == pytest.approx(np.linalg.norm(result.image[sky]), rel=0.4)
    assert np.abs(result.residual).max() < 0.08 * result.image.max()
    result.write(tmp_path / "image.fits")
    saved = read_image(tmp_path / "image.fits")
    np.testing.assert_array_equal(saved.model, result.model)
    assert (saved.beam, saved.verdict.period) == pytest.approx((result.beam, result.verdict.period), abs=1e-3)
    assert (saved.cards["CONTENT"], saved.cards["NITER"]) == ("solution", result.iterations)


@pytest.mark.slow
def test_companions_under_the_limit_keep_their_light_and_no_speck_is_far_over_it():
    lone = solver_of("star", seed=6)
    result, curve = lone.reconstruct(), lone.measure().contrast

    def limit(separation):
        return np.interp(separation, curve["separation_px"].value, curve["delta_mag"].value)

    assert np.all(
        (result.image / result.image.max() < 2 * 10 ** (-0.4 * limit(RADIUS)))[2 * result.beam < RADIUS]
    )
    places = np.linspace(9, 22, 8) * np.exp(0.75j * np.arange(8))
    faint = np.column_stack([places.real, places.imag, limit(abs(places)) + 0.7])
    kept = [
        flux_near(image, dx, dy, 2) / flux_near(image, 0, 0, 2) * 10 ** (0.4 * delta_mag)
        for image in (solver_of(faint.tolist(), seed=seed).reconstruct().image for seed in (6, 7))
        for dx, dy, delta_mag in faint
    ]
    assert np.mean(kept) == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize("knob", [{"alpha": 0.1001}, {"alpha": 0.11}, {"radius": 42.9}])
def test_a_small_turn_of_a_knob_changes_the_image_a_little(pair, knob):
    before, after = pair.reconstruct(radius=43).image, pair.reconstruct(**{"radius": 43} | knob).image
    assert np.linalg.norm(after - before) < 0.03 * np.linalg.norm(before)


def test_frequencies_that_the_detector_has_spoilt_put_no_waves_in_the_image():
    seen = simulate([(12, -7, 1)], **NIGHT)
    solver = Solver(estimate_spectra(seen.target, seen.reference))
    rows, columns = frequency_axes(96)
    solver._calibration.trusted = (np.minimum(abs(rows), columns) > 1) | (np.hypot(rows, columns) < 3)
    result = solver.reconstruct()
    image = result.image
    assert result.verdict.status == "passed"
    assert np.abs(image[RADIUS > 30]).max() < 0.005 * image.max()


def test_the_beam_fades_as_a_disc_grows():
    shares = []
    for diameter in (1, 2.4, 2.7, 3, 6):
        result = solver_of(Ellipse(diameter), frames=60, real_night=False).reconstruct(max_iterations=0)
        shares.append(result.spread.smoothing / result.beam)
    assert shares == sorted(shares, reverse=True)
    assert (shares[0], shares[-1]) == (1, 0)
    assert any(0 < share < 1 for share in shares)


def test_a_weak_alpha_on_a_body_brings_a_warning(satellite):
    with pytest.warns(BispectrumWarning, match="may be noise"):
        weak = reconstruct(satellite[0], alpha=0.1 / 3)
    assert has_code(weak.notes, "weak-alpha")
    assert not reconstruct(satellite[0], alpha=0.08).notes


@pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")
@pytest.mark.parametrize(
    ("name", "place"),
    [("eps_lyr.fits", (-34.8, 7.5)), ("ads15182.fits", (-13.8, 2.7)), ("hu940.gif", (0.9, 4.0))],
)
def test_a_real_pair_is_two_stars_in_real_noise(real_data, name, place):
    solver = Solver(estimate_spectra(real_data / name))
    image, nudged = (solver.reconstruct(alpha=alpha).image for alpha in ("auto", 0.1001))
    peaks = np.argwhere((image == ndimage.maximum_filter(image, 3)) & (image > 0.2 * image.max()))
    assert len(peaks) == 2
    assert np.abs(peaks[1] - peaks[0])[::-1] == pytest.approx(np.abs(place), abs=1)
    assert np.mean(image < 0) > 0.3
    assert np.linalg.norm(nudged - image) < 0.05 * np.linalg.norm(image)
