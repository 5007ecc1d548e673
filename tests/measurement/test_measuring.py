from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from napari_bispectrum import BispectrumWarning, Instrument, estimate_spectra, measure, simulate
from napari_bispectrum.errors import DataError, SettingError
from napari_bispectrum.measurement.result import SETTLED
from napari_bispectrum.notes import has_code
from napari_bispectrum.simulation import Conditions, Ellipse, Recording, Tracking

pytestmark = pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")


def values(measurement, suffix=""):
    table = measurement.companions
    return np.column_stack([table[name + suffix].value for name in ("dx", "dy", "delta_mag")])


def says(measurement, code):
    return has_code(measurement.notes, code)


@pytest.mark.slow
@pytest.mark.parametrize("reference", [None, "star"])
@pytest.mark.parametrize(
    "stars",
    [
        [],
        [(9.3, -5.6, 1.5)],
        [(-9.3, 5.6, 1.5)],
        [(0, 12.5, 0.2)],
        [(1.8, 1.3, 0.8)],
        [(10.2, 4.1, 1.0), (12.7, 5.6, 1.6)],
        [(2.5, 1.2, 0.3), (-14.4, 7.3, 2.5)],
        [(6.1, 3.3, 2.4), (-11.5, 9.2, 2.8), (4.4, -15.7, 3.2)],
    ],
    ids=str,
)
def test_stars_are_found_on_their_proper_sides(observe, stars, reference):
    found = measure(observe(stars or "star", reference))
    np.testing.assert_allclose(values(found), np.reshape(stars, (-1, 3)), atol=0.15)
    assert np.all(found.companions["quadrant_probability"] > 0.99)


def test_optics_are_not_needed(pair_spectra):
    found = measure(replace(pair_spectra.with_reference(None), instrument=Instrument()))
    np.testing.assert_allclose(values(found), [(9.3, -5.6, 1.5)], atol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("wind", [None, 0.1])
def test_error_bars_match_the_errors(wind):
    rng, scores = np.random.default_rng(5), []
    for seed in range(8):
        star = (*rng.uniform(4, 8, 2), rng.uniform(0.7, 1.5))
        cube = simulate(
            [star], frames=128, shape=48, d_over_r0=6, wind=wind, reference=False, seed=seed
        ).target
        found = measure(estimate_spectra(cube))
        scores.append((values(found)[0] - star) / values(found, "_err")[0])
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_a_bispectrum_too_small_to_help_leaves_the_quadrant_open(pair_spectra):
    found = measure(pair_spectra.with_radius(3, 1))
    assert found.companions["quadrant_probability"][0] == pytest.approx(0.5)


def test_equal_stars_are_found_and_their_quadrant_is_left_open(observe):
    with pytest.warns(BispectrumWarning, match="do not settle the quadrant"):
        found = measure(observe([(0, 0, 0), (11, 0, 0)]))
    np.testing.assert_allclose(np.abs(values(found)), [(11, 0, 0)], atol=0.05)
    assert 0.5 <= found.companions["quadrant_probability"][0] < SETTLED


def test_a_companion_whose_halo_runs_off_the_frame_is_not_too_faint(observe):
    # Its fringes are dimmed by about a quarter of a magnitude.
    found = measure(observe([(22, 3, 1.5)], tracking=Tracking(offset=(4, 0))))
    np.testing.assert_allclose(values(found), [(22, 3, 1.5)], atol=0.08)


def test_a_pair_wider_than_half_the_frame_is_not_folded_back(observe):
    np.testing.assert_allclose(values(measure(observe([(-19, 2, 0), (19, -3, 1)]))), [(38, -5, 1)], atol=0.08)


def test_undersampled_frames():
    star = (9.4, -6.3, 1.2)
    cube = simulate(
        [star], frames=200, shape=64, d_over_r0=12, pixel_scale=15 * u.mas, reference=False
    ).target
    np.testing.assert_allclose(values(measure(estimate_spectra(cube))), [star], atol=0.04)


def test_coloured_noise_makes_no_companions_and_spares_the_flux():
    cube = simulate([(8, 5, 0.8)], frames=120, shape=64, d_over_r0=8, reference=False, detector="ccd").target
    noise = np.random.default_rng(0).normal(0, 50, cube.shape)
    found = measure(replace(cube, source=cube.source + gaussian_filter(noise, (0, 0.6, 0.6))))
    np.testing.assert_allclose(values(found), [(8, 5, 0.8)], atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "camera", [{"recording": Recording(jpeg=85)}, {"detector": "iccd"}], ids=["jpeg", "iccd"]
)
def test_compression_and_intensifiers(observe, camera):
    for stars in ([(7.3, 6.5, 1.7)], []):
        spectra = observe(stars or "star", **camera)
        for found in map(measure, (spectra, replace(spectra, instrument=Instrument()))):
            np.testing.assert_allclose(values(found), np.reshape(stars, (-1, 3)), atol=0.2)
            assert found.shape is None


def test_a_star_without_fringes_is_found_in_the_mean_and_bounds_the_curve():
    def frames(stars, seed):
        return simulate(stars, frames=60, shape=96, d_over_r0=4, reference=False, seed=seed).target

    primary, other = frames([(-14, 0, 0)], 1), frames([(22, 5, 0)], 2)
    found = measure(replace(primary, source=primary.source + 0.2 * np.asarray(other, float)))
    np.testing.assert_allclose(values(found)[:, :2], [(36, 5)], atol=0.8)
    assert values(found)[0, 2] == pytest.approx(1.75, abs=0.3) and says(found, "found-in-mean")
    assert found.forecast.limit(1000, "36px") < 2.1 < found.forecast.limit(60, "8px")


def test_the_lobes_of_fixed_aberrations_are_no_companions():
    conditions = Conditions(aberrations=0.7, telescope_seed=3)
    seen = simulate("star", frames=48, shape=64, d_over_r0=2, conditions=conditions, reference=False)
    assert not len(measure(seen.target).companions)


def test_stars_that_do_not_share_their_speckles_are_weighed_in_the_long_exposure():
    def frames(stars, seed):
        return simulate(stars, shape=64, d_over_r0=4, reference=False, seed=seed).target

    shared, own = frames([(-12, 0, 0), (12, 3, 1.5)], 1), frames([(12, 3, 0)], 2)
    # The companion gets a quarter of the primary's light through the same air, and as much through other air.
    found = measure(estimate_spectra(replace(shared, source=shared.source + 0.3 * np.asarray(own, float))))
    assert says(found, "flux-from-mean")
    np.testing.assert_allclose(values(found)[0], (24, 3, -2.5 * np.log10(0.251 + 0.3 * 1.251)), atol=0.1)


@pytest.mark.parametrize("length", [2, 5])
def test_dispersion_is_a_warning_and_no_companion(observe, length):
    found = measure(observe("star", "star", dispersion=(0.8 * length, 0.6 * length)))
    assert not len(found.companions) and says(found, "streak")


def test_a_double_reference_is_set_aside(observe):
    found = measure(observe("star", [(4, 3, 1.5)]))
    assert not len(found.companions) and says(found, "reference-set-aside")


def test_a_star_too_narrow_for_a_diameter_is_reported(observe):
    found = measure(observe(Ellipse(1.5), "star"))
    assert not len(found.companions) and found.shape is None and says(found, "broad-speckles")
    assert found.diameter_limit > 15 * u.mas


def test_evenly_spaced_stars_are_reported(observe):
    assert says(measure(observe([(7, 3, 1), (14, 6, 2)])), "regular-stars")


@pytest.mark.parametrize("scene", ["satellite", "ring"])
def test_an_extended_object_has_no_companions_or_contrast(observe, scene):
    found = measure(observe(scene, photons=1e6))
    assert not len(found.companions) and not len(found.contrast) and says(found, "extended")


@pytest.mark.parametrize("scene", ["disc", "planet"])
def test_markings_on_a_disc_are_no_companions(observe, scene):
    found = measure(observe(scene, photons=1e6))
    assert not len(found.companions) and (says(found, "extended") or says(found, "not-an-ellipse"))


def test_no_limits_are_given_if_the_mean_shows_more_than_the_stars(observe):
    # Two broad clouds beside the stars have no fine detail, so the fringes know nothing of them.
    y, x = np.mgrid[-30:31, -30:31]
    scene = sum(np.exp(-((x - side) ** 2 + y**2) / 50) for side in (-17, 17)) / 200
    scene[30, 30] = 1
    assert not len(measure(observe(scene, photons=3e5)).contrast)
    scene[35, 33] = 0.5
    found = measure(observe(scene, photons=3e5))
    assert not len(found.contrast) and found.diameter_limit is None and says(found, "mean-shows-more")


@pytest.mark.slow
def test_the_curve_divides_what_is_found_from_what_is_not(observe):
    curve = measure(observe("star")).contrast
    for seed, place in enumerate([(3, -4), (-12, 5), (7, 19)]):
        limit = np.interp(np.hypot(*place), curve["separation_px"].value, curve["delta_mag"].value)
        above, below = (measure(observe([(*place, limit + step)], seed=seed)) for step in (-0.7, 0.8))
        np.testing.assert_allclose(np.abs(values(above)[:, :2]), np.abs([place]), atol=0.6)
        assert not len(below.companions)


def test_a_companion_is_removed_before_the_curve_is_taken(observe):
    alone, with_one = (measure(observe(scene)).contrast for scene in ("star", [(9, 5, 2.5)]))
    limits = [
        np.interp(10.3, one["separation_px"].value, one["delta_mag"].value) for one in (alone, with_one)
    ]
    assert limits[1] == pytest.approx(limits[0], abs=0.3)


def test_options_limit_the_search(observe):
    spectra = observe([(10, 4, 1), (-5, 13, 3)])
    first = measure(spectra, max_companions=1)
    assert len(first.companions) == 1 and says(first, "search-ended")
    assert len(measure(spectra, threshold=50).companions) == 1
    assert len(measure(spectra).companions) == 2


@pytest.mark.parametrize("option", [{"threshold": 0}, {"threshold": "5"}, {"max_companions": 0.5}])
def test_bad_options_are_refused(pair_spectra, option):
    with pytest.raises(SettingError, match=next(iter(option))):
        measure(pair_spectra, **option)


def test_a_single_group_is_refused(pair_spectra):
    with pytest.raises(DataError, match="one group"):
        measure(pair_spectra.subset([0]))


def test_frames_are_measured_as_their_spectra_are():
    seen = simulate([(6, -3, 1)], frames=48, shape=48, d_over_r0=6)
    direct = measure(seen.target, seen.reference, frames=(8, 48))
    spectra = estimate_spectra(seen.target, seen.reference, frames=(8, 48))
    assert direct.to_dict() == measure(spectra).to_dict()
    assert len(direct.companions) == 1


@pytest.mark.parametrize("frames", [None, (10, 30)])
def test_epsilon_lyrae(real_data, frames):
    ((dx, dy, delta_mag),) = values(measure(estimate_spectra(real_data / "eps_lyr.fits", frames=frames)))
    assert (dx, dy) == pytest.approx((-34.8, 7.5), abs=0.5)
    assert delta_mag < 0.5


@pytest.mark.parametrize("crop", [None, (0, 0, 128, 128)])
def test_hu_940(real_data, crop):
    # With the noise of the whole sky, only the aligned mean shows the pair.
    found = measure(real_data / "hu940.gif", crop=crop)
    ((dx, dy, delta_mag),) = values(found)
    assert (np.sign(dy) * dx, abs(dy)) == pytest.approx((0.9, 4.0), abs=0.8)
    assert delta_mag < 1 and says(found, "found-in-mean") == bool(crop)


def test_ads_15182(real_data):
    found = measure(estimate_spectra(real_data / "ads15182.fits"))
    ((dx, dy, _),) = values(found)
    assert (-abs(dx), -np.sign(dx) * dy) == pytest.approx((-13.8, 2.7), abs=0.5)
    assert says(found, "quadrant-open") and says(found, "streak")
