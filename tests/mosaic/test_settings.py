"""Radius, regularizer, α and method act on tiles, and read no frame again."""

import numpy as np
import pytest
from astropy.io import fits
from scipy.fft import dctn

from napari_bispectrum import Reconstruction, make_mosaic, mosaic_series, read_image, reconstruct
from napari_bispectrum.errors import BispectrumError
from napari_bispectrum.mosaic import Mosaic
from napari_bispectrum.mosaic.misfit import Misfit, Point
from napari_bispectrum.recovery.penalties import total_variation
from napari_bispectrum.recovery.settings import CHOICES

pytestmark = pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")

COMBINATIONS = [
    (method, name)
    for method, names in CHOICES["joint"].items()
    for name in names
    if name not in ("custom", "sparse")
]


def roughness(mosaic):
    return np.diff(mosaic.image[8:-8, 8:-8], 2).std()


@pytest.mark.parametrize(("method", "regularizer"), COMBINATIONS)
def test_every_combination_gives_a_sound_image(burst, sun, error, method, regularizer):
    mosaic = sun.with_settings(method=method, regularizer=regularizer)
    assert (mosaic.settings.method, mosaic.settings.regularizer) == (method, regularizer)
    assert mosaic.verdict.status == "passed" and mosaic.image.mean() == pytest.approx(
        sun.stack.mean(), rel=0.01
    )
    assert error(mosaic.image, burst("sun").truth) < 0.6 * error(sun.stack, burst("sun").truth)


@pytest.mark.parametrize("regularizer", ["tv", "gradient"])
def test_alpha_smooths(sun, regularizer):
    steps = [
        roughness(sun.with_settings(regularizer=regularizer, alpha=alpha)) for alpha in (0.01, 0.1, 1, 10)
    ]
    assert (np.diff(np.log(steps)) < -0.03).all()


def test_the_automatic_settings_are_the_usual_ones(sun):
    assert (sun.settings.method, sun.settings.regularizer, sun.settings.alpha) == ("lbfgs", "tv", 0.1)
    assert np.array_equal(sun.with_settings(alpha=0.1).image, sun.image)
    assert np.array_equal(sun.with_settings(radius=10).with_settings(radius=None).image, sun.image)


def test_the_radius_is_in_cycles_across_the_field(sun):
    cycles, window = np.hypot(*np.indices((96, 96))) / 2, np.outer(*[np.hanning(96)] * 2)
    limited, whole = (dctn(each.image * window) for each in (sun.with_settings(radius=12), sun))
    inside, outside = (
        np.linalg.norm(limited[band]) / np.linalg.norm(whole[band])
        for band in (abs(cycles - 6) < 2, abs(cycles - 16) < 2)
    )
    assert inside == pytest.approx(1, abs=0.05) and outside < 0.2


def test_methods_reach_one_image_at_their_own_pace(sun):
    best = sun.with_settings(alpha=1, method="pgn", max_iterations=30).image
    lbfgs, pgd = (
        sun.with_settings(alpha=1, method=name, max_iterations=8).image for name in ("lbfgs", "pgd")
    )
    start = sun.with_settings(method="recursive").image
    assert 2 * np.std(lbfgs - best) < np.std(pgd - best) < np.std(start - best) / 2


def test_a_regularizer_of_one_s_own(sun):
    def toward_grey(image):
        return np.sum((image - image.mean()) ** 2), 2 * (image - image.mean())

    assert sun.with_settings(regularizer=toward_grey, alpha=1e9).image.std() < 0.95 * sun.image.std()


@pytest.mark.parametrize("shape", [(96, 96), (75, 90)])
def test_the_objective_s_derivatives(burst, shape):
    blurred = make_mosaic(np.asarray(burst("sun").target)[:, : shape[0], : shape[1]]).blurred
    fit = Misfit(blurred, np.inf)
    penalty = total_variation(fit.typical, 0.1, fit.edges.least)
    step = (0.002 * fit.typical.std() * np.random.default_rng(0).normal(size=fit.typical.shape)).astype("f")
    image = fit.typical + 3 * step
    images = [image + way * step for way in (-1, 0, 1)]
    before, here, after = (Point(fit, each, penalty(each)) for each in images)
    assert (after.value - before.value) / 2 == pytest.approx(np.vdot(here.gradient, step), rel=0.01)
    change = np.vdot(after.gradient - before.gradient, step) / 2
    assert change == pytest.approx(np.vdot(here.curvature(step), step), rel=0.1)


def test_every_way_to_ask_gives_the_same_image_and_the_file_tells_how(burst, sun, tmp_path):
    cube, settings = (
        burst("sun").target,
        {"radius": 18, "regularizer": "gradient", "alpha": 0.5, "method": "pgn"},
    )
    later = sun.with_settings(**settings)
    later.write(tmp_path / "a.fits")
    saved = read_image(tmp_path / "a.fits")
    assert [
        fits.getval(tmp_path / "a.fits", key) for key in ("RADIUS", "REGULARI", "ALPHA", "METHOD")
    ] == list(settings.values())
    for same in (
        reconstruct(sun, **settings),
        reconstruct(cube, tiles="on", **settings),
        reconstruct(cube, **saved.options),
        make_mosaic(cube, **settings),
        next(mosaic_series(cube, window=24, **settings)),
    ):
        assert isinstance(same, Mosaic) and np.array_equal(same.image, later.image)
    assert np.array_equal(reconstruct(later).image, sun.image)
    assert later.with_strength(0.5).with_settings(alpha=1).strength == 0.5
    assert isinstance(reconstruct(cube, alpha=0.5, max_iterations=1), Reconstruction)


def test_a_window_that_was_laid_on_another_stays_there(burst):
    frames = np.asarray(burst("sun").target)
    second = list(mosaic_series(np.concatenate([frames[:12, 4:], frames[12:, :-4]]), window=12))[1]
    again = second.with_settings(alpha=0.1)
    assert np.std((again.image - second.image)[10:-10, 10:-10]) < 0.03 * second.image.std()


@pytest.mark.parametrize(
    "settings",
    [
        {"radius": 1},
        {"radius": "x"},
        {"alpha": -1},
        {"method": "gn", "regularizer": "sparse"},
        {"keep": 0.5},
        {"lower": 0},
    ],
)
def test_bad_settings(sun, settings):
    for call in (sun.with_settings, lambda **given: reconstruct(sun, **given)):
        with pytest.raises(BispectrumError, match=next(iter(settings))):
            call(**settings)
