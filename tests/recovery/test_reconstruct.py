import numpy as np
import pytest
from astropy.io import fits
from scipy.ndimage import center_of_mass

from napari_bispectrum import (
    BispectrumError,
    estimate_spectra,
    iterate_reconstruction,
    reconstruct,
    simulate,
)
from napari_bispectrum.recovery.settings import CHOICES, CUSTOM

COMBINATIONS = [
    (objective, method, regularizer)
    for objective, methods in CHOICES.items()
    for method, regularizers in methods.items()
    for regularizer in regularizers
    if regularizer != CUSTOM
]


def observed(scene, **options):
    seen = simulate(scene, **{"shape": 96, "frames": 100, "d_over_r0": 8} | options)
    return estimate_spectra(seen.target, seen.reference), seen.truth


def flux_at(image, dx, dy):
    row, column = np.unravel_index(np.argmax(image), image.shape)
    return image[row + dy - 2 : row + dy + 3, column + dx - 2 : column + dx + 3].sum()


@pytest.mark.slow
@pytest.mark.parametrize(("objective", "method", "regularizer"), COMBINATIONS)
def test_every_combination_descends(satellite, relative_error, objective, method, regularizer):
    spectra, truth = satellite
    result = reconstruct(
        spectra, objective=objective, method=method, regularizer=regularizer, max_iterations=8
    )
    history = result.history
    assert (result.objective, result.method, result.regularizer) == (objective, method, regularizer)
    assert list(history["iteration"]) == list(range(result.iterations + 1))
    assert np.all(np.diff(history["objective"]) < 0)
    assert (result.iterations > 0) == (method != "recursive")
    assert result.stop_reason
    assert result.image.sum() == pytest.approx(spectra.target_sums.flux, rel=0.1)
    is_bounded = (
        method in ("pgn", "pgd", "lbfgs") and regularizer != "positivity" and "phase" not in objective
    )
    assert (result.field.min() >= 0) == is_bounded
    # The recursive start has the error 0.157, which every bounded method has to better.
    limit = 0.15 if is_bounded else 0.21
    if (objective, method, regularizer) == ("joint", "pgn", "sparse"):
        limit = 0.35  # Its long steps have already begun to break the satellite into points.
    assert relative_error(result.image, truth) < limit


@pytest.mark.parametrize("method", ["lbfgs", "pgn", "pgd"])
def test_the_sparse_regularizer_cleans_a_field_of_stars(triple, relative_error, method):
    spectra, truth = triple
    sparse, plain = (
        reconstruct(spectra, method=method, regularizer=name, start="projection").field
        for name in ("sparse", "none")
    )
    assert np.count_nonzero(sparse) == 3 < np.count_nonzero(plain)
    assert relative_error(sparse, truth) < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(96, 96), (72, 100), (101, 75), (81, 81)])
@pytest.mark.parametrize("options", [{}, {"objective": "e2-image"}], ids=["default", "paper"])
def test_the_image_is_neither_mirrored_nor_turned(relative_error, shape, options):
    spectra, truth = observed("satellite", shape=shape, seed=shape[0])
    image = reconstruct(spectra, **options).image
    assert image.shape == shape
    assert center_of_mass(image) == pytest.approx(np.array(shape) // 2, abs=1.5)
    wrong = min(relative_error(other, truth) for other in (image[::-1], image[:, ::-1], image[::-1, ::-1]))
    assert relative_error(image, truth) < min(0.25, wrong / 2)


@pytest.mark.parametrize("scene", ["ring", "disc", [(9, -5, 0.01)]], ids=["ring", "disc", "equal pair"])
def test_the_default_beats_the_paper_where_the_spectrum_has_zeros(relative_error, scene):
    spectra, truth = observed(scene, seed=5)
    paper = min(
        relative_error(reconstruct(spectra, objective="e2-image", alpha=alpha).image, truth)
        for alpha in (0.02, 0.1, 0.5)
    )
    assert relative_error(reconstruct(spectra, start="projection").field, truth) < 0.8 * paper


def test_stars_keep_their_ratios():
    stars = [(11.5, 4.5, 1), (-6, 13, 2), (-14.3, -9, 3)]
    result = reconstruct(observed(stars, frames=200)[0])
    for dx, dy, delta_mag in stars:
        ratio = flux_at(result.image, round(dx), round(dy)) / flux_at(result.image, 0, 0)
        assert ratio == pytest.approx(10 ** (-0.4 * delta_mag), rel=0.1)


def test_a_faint_pair_has_no_ghost():
    image = reconstruct(observed([(12, 7, 1)], photons=400, frames=600, d_over_r0=10)[0]).image
    assert flux_at(image, 12, 7) / flux_at(image, 0, 0) == pytest.approx(0.398, rel=0.15)
    assert flux_at(image, -12, -7) < 0.1 * flux_at(image, 12, 7)


@pytest.mark.parametrize("options", [{}, {"objective": "e2-image"}], ids=["default", "paper"])
def test_alpha_means_the_same_at_any_flux(options):
    seen = simulate("disc", shape=64, frames=60, d_over_r0=6)
    dim, bright = (
        reconstruct(
            estimate_spectra(np.asarray(seen.target) * scale, seen.reference), alpha=0.1, **options
        ).image
        / scale
        for scale in (2.0**-12, 2.0**12)
    )
    assert np.linalg.norm(dim - bright) < 0.01 * np.linalg.norm(dim)


def test_automatic_alpha_is_near_the_best_and_is_reported(satellite, relative_error):
    spectra, truth = satellite
    result = reconstruct(spectra)
    errors = [
        relative_error(reconstruct(spectra, alpha=alpha).image, truth) for alpha in (0.003, 0.03, 0.1, 0.3, 3)
    ]
    assert relative_error(result.image, truth) < 1.15 * min(errors) < min(errors[0], errors[-1])
    assert np.array_equal(reconstruct(spectra, alpha=result.alpha).image, result.image)


@pytest.mark.parametrize("scene", ["satellite", "triple"])
def test_a_projected_method_leaves_no_negative_pixel(request, scene):
    spectra, _ = request.getfixturevalue(scene)
    assert reconstruct(spectra).image.min() < 0 <= reconstruct(spectra, method="pgn").image.min()


def test_bounds_and_a_support_mask_hold(satellite):
    spectra, _ = satellite
    rows, columns = np.mgrid[-32:32, -32:32]
    mask, ceiling = np.hypot(rows, columns) < 18, 0.6 * reconstruct(spectra).image.max()
    for method in ("lbfgs", "pgn", "pgd"):
        image = reconstruct(spectra, method=method, lower=1.0 * mask, upper=ceiling * mask).image
        assert not image[~mask].any()
        assert (image[mask].min(), image.max()) == pytest.approx((1, ceiling), rel=1e-5)


def test_a_regularizer_of_ones_own_is_felt(satellite):
    def no_light_on_the_left(image):
        left = image * (np.arange(64) < 30)
        return np.sum(left**2), 2 * left

    weak, strong = (
        reconstruct(satellite[0], method="pgn", regularizer=no_light_on_the_left, alpha=alpha)
        for alpha in (1, 1e5)
    )
    assert strong.regularizer == "custom"
    assert strong.image[:, :30].sum() < 0.7 * weak.image[:, :30].sum()


@pytest.mark.parametrize("objective", ["joint", "e2-image", "e2-phase"])
def test_an_earlier_result_is_a_start(satellite, objective):
    first = reconstruct(satellite[0], objective=objective, max_iterations=4)
    second = reconstruct(satellite[0], objective=objective, start=first)
    assert second.history["objective"][0] == pytest.approx(first.history["objective"][-1], rel=0.01)


def test_a_start_that_was_smoothed_to_death_comes_back(satellite, relative_error):
    spectra, truth = satellite
    for objective in ("joint", "e2-image"):
        ruined = reconstruct(spectra, objective=objective, alpha=10, radius=8)
        warm, cold = (
            reconstruct(spectra, objective=objective, start=start).image for start in (ruined, None)
        )
        assert relative_error(warm, truth) < 1.15 * relative_error(cold, truth)


def test_the_named_starts(satellite):
    plain, projected, reduced = (
        reconstruct(satellite[0], method="recursive", start=start).image
        for start in ("recursive", "projection", "error-reduction")
    )
    assert plain.min() < 0 < min(projected.min(), reduced.min())
    assert (projected.sum(), reduced.sum()) == pytest.approx((plain.sum(),) * 2, rel=1e-3)


def test_only_the_last_iterate_has_stopped(satellite):
    iterates = list(iterate_reconstruction(satellite[0]))
    assert [result.stop_reason is None for result in iterates] == [True] * (len(iterates) - 1) + [False]
    assert np.array_equal(iterates[-1].image, reconstruct(satellite[0]).image)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"objective": "e2-phase", "regularizer": "tv"}, "do not go together(.|\n)*e2-image.*pgn"),
        ({"objective": "e1-phase", "method": "pgn"}, "do not go together"),
        ({"method": "pgn", "regularizer": "positivity"}, "do not go together"),
        ({"method": "recursive", "alpha": 1}, "there is none here"),
        ({"method": "newton"}, "no method 'newton'. Choose from lbfgs"),
        ({"regularizer": ["tv"]}, "no regularizer"),
        ({"regularizer": "custom"}, "the function itself"),
        ({"objective": "e2-phase", "regularizer": np.sum}, "regularizer custom do not go together"),
        ({"alpha": -1}, "alpha is -1"),
        ({"alpha": np.nan}, "alpha is nan"),
        ({"radius": 29}, "3 to 28"),
        ({"start": "zero"}, "no start"),
        ({"start": np.ones((3, 3))}, "3×3 pixels.*64×64"),
        ({"method": "gn", "upper": 5}, "Bounds need"),
        ({"lower": 2, "upper": 1}, "at most upper"),
        ({"regularizer": np.sum}, "gradient"),
        ({"max_iterations": -1}, "max_iterations"),
    ],
)
def test_what_makes_no_sense_is_refused(satellite, options, words):
    with pytest.raises(BispectrumError, match=words):
        reconstruct(satellite[0], **options)


def test_errors_and_resolution_follow_the_light():
    bright, faint = (
        reconstruct(observed("satellite", photons=photons)[0], uncertainty=True) for photons in (1e7, 3e4)
    )
    assert 0.02 < bright.resolution.value < 0.7 * faint.resolution.value
    again = reconstruct(observed(observed("satellite")[1], photons=3e4, seed=1)[0])
    scatter = np.linalg.norm(again.image - faint.image) / np.sqrt(2)
    assert np.linalg.norm(faint.error) == pytest.approx(scatter, rel=0.5)


def test_the_papers_problem(real_data, relative_error):
    folder = real_data / "satellite"
    truth = fits.getdata(folder / "truth.fits")
    spectra = estimate_spectra(folder / "object.fits.fz", folder / "reference.fits.fz")
    assert relative_error(reconstruct(spectra).image, truth) <= 0.185
    paper = reconstruct(
        spectra.with_radius(96, 5), objective="e2-image", method="pgn", regularizer="tv", radius=96
    )
    assert relative_error(paper.image, truth) <= 0.256
