"""Close pairs and discs, on a night whose reference has other seeing, wind and dispersion."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.fft

from napari_bispectrum import Instrument, estimate_spectra, measure
from napari_bispectrum.errors import SettingError
from napari_bispectrum.measurement import fit_object
from napari_bispectrum.measurement.core.speckle_shift import _sum_sides
from napari_bispectrum.measurement.models import Disc, Pair
from napari_bispectrum.notes import has_code
from napari_bispectrum.simulation import Conditions, Ellipse, PointSpread, expose
from napari_bispectrum.spectra import Calibration
from napari_bispectrum.spectra.triplets import Triplets

pytestmark = pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")

OPTICS = Instrument(diameter=2.0, wavelength=832.0, bandwidth=40.0, pixel_scale=0.036, north_angle=30.0)
BEAM = 1 / OPTICS.cutoff


@pytest.fixture(scope="module")
def night():
    def air(strength, blur, seed):
        conditions = Conditions.typical(wind_blur=blur)
        return PointSpread(OPTICS, frames=200, shape=64, d_over_r0=strength, conditions=conditions, seed=seed)

    ours = air(7, 1.0, 1)
    star = estimate_spectra(expose(air(8.5, 0.7, 2), photons=1e5, dispersion=(0.9, 0.6), seed=9))

    def observe(scene, dispersion=(1.0, 0.5)):
        return estimate_spectra(expose(ours, scene, photons=1e5, dispersion=dispersion), star)

    return observe


def test_the_kernel_matches_plain_numpy():
    triplets, rng = Triplets(32, 12, 3), np.random.default_rng(0)
    totals = rng.normal(size=(2, 2, triplets.count)).astype(np.float32)
    factors = rng.normal(size=(len(triplets.runs), 3)).astype(np.float32)
    _sum_sides(totals, triplets.runs, factors, planes := np.zeros((5, len(triplets.owner)), np.float32))
    u, _, w = triplets.members()
    x, y, both = np.repeat(factors, triplets.runs[:, 4].astype(int), axis=0).T
    terms = [factor * group[1] for group in totals for factor in (x, y)] + [both * totals[:, 0].sum(axis=0)]
    expected = [sum(np.bincount(cells, term, planes.shape[1]) for cells in (u, w)) for term in terms]
    np.testing.assert_allclose(planes, expected, atol=1e-4)


def test_a_disc_has_the_transform_of_its_picture():
    picture = Ellipse(31, 19, angle=25, limb_darkening=0.7).image()
    disc = Disc((np.log(31 * 19) / 2, *np.log(31 / 19) / 2 * np.array([0.6428, 0.766])), 0.7)
    fy, fx = scipy.fft.fftfreq(len(picture))[:6, None], scipy.fft.fftfreq(len(picture))[:6]
    expected = scipy.fft.fft2(scipy.fft.ifftshift(picture / picture.sum()))[:6, :6].real
    np.testing.assert_allclose(disc.transform(fx, fy), expected, atol=2e-3)


def test_a_pair_has_the_transform_of_two_points_about_their_centre_of_light():
    fx, fy = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 9))
    pair, phase = Pair((1.2, -0.5, 0.5**2)), 2 * np.pi * (1.2 * fx - 0.5 * fy)
    expected = 0.75 * np.exp(0.25j * phase) + 0.25 * np.exp(-0.75j * phase)
    np.testing.assert_allclose(pair.transform(fx, fy), expected)
    np.testing.assert_allclose(pair.power(fx, fy), np.abs(expected) ** 2)


@pytest.mark.parametrize(
    ("beams", "angle", "delta_mag"), [(0.52, 2.0, 0.8), (0.64, 5.1, 0.3), (0.95, 0.4, 1)]
)
def test_a_pair_below_the_diffraction_limit(night, beams, angle, delta_mag):
    place = beams * BEAM * np.array([np.cos(angle), np.sin(angle)])
    (row,) = measure(night([(*place, delta_mag)])).to_dict()["companions"]
    assert np.hypot(*(place - (row["dx"], row["dy"]))) < 0.04 * BEAM
    assert row["delta_mag"] == pytest.approx(delta_mag, abs=min(0.2, 4 * row["delta_mag_err"]))


def test_a_close_pair_with_a_third_star(night):
    stars = [(1.2, -1.1, 0.6), (-9.4, -6.2, 2.0)]
    rows = measure(night(stars)).to_dict()["companions"]
    np.testing.assert_allclose([(row["dx"], row["dy"], row["delta_mag"]) for row in rows], stars, atol=0.12)


def test_a_single_star_gets_limits_that_hold(night):
    found = measure(night("star"))
    assert not len(found.companions) and found.shape is None and not found.notes
    width = found.diameter_limit.value / OPTICS.pixel_scale
    assert 0.3 * BEAM < width < 0.8 * BEAM
    assert measure(night(Ellipse(2 * width))).shape["major"].value == pytest.approx(2 * width, rel=0.1)
    limit = found.forecast.limit(200, f"{0.65 * BEAM}px")
    assert 1 < limit < 3
    assert len(measure(night([(0, 0.65 * BEAM, limit - 0.5)])).companions) == 1


@pytest.mark.parametrize("dispersion", [(0, 0), (3.0, 1.5), (-1.5, 3.5)])
def test_other_dispersion_than_the_reference_had_is_no_pair(night, dispersion):
    found = measure(night("star", dispersion))
    assert not len(found.companions) and found.shape is None


def test_a_star_under_dispersion_from_another_simulator_is_no_pair(real_data):
    found = measure(*(real_data / "stars" / f"dispersed_{name}.fits.fz" for name in ("single", "reference")))
    assert not len(found.companions)
    assert any("dispersion" in note for note in found.notes)


@pytest.mark.parametrize("has_reference", [True, False])
def test_a_pair_stands_out_of_the_streak_that_aberrations_leave(real_data, has_reference):
    names = ("pair", "reference")[: 1 + has_reference]
    (row,) = measure(*(real_data / "stars" / f"aberrated_{name}.fits.fz" for name in names)).companions
    assert [row[name].value for name in ("dx", "dy", "delta_mag")] == pytest.approx(
        (4.2, -3.1, 2.0), abs=0.25
    )


def test_a_pair_that_dispersion_could_imitate_says_so(night):
    # An equal pair at 0.46 λ/D and a smear fit alike, so either may win, but never in silence.
    found = measure(night([(0.4 * BEAM, 0.22 * BEAM, 0.01)]))
    assert has_code(found.notes, "may-be-dispersion" if len(found.companions) else "may-be-pair")


@pytest.mark.parametrize(("major", "minor", "darkening"), [(1.5, 1.5, 0), (3, 2.2, 0.6), (9.5, 6, 0)])
def test_the_axes_and_angle_of_a_body(night, major, minor, darkening):
    body = Ellipse(major * BEAM, minor * BEAM, angle=70, limb_darkening=darkening)
    record = measure(night(body), limb_darkening=darkening).to_dict()
    shape = record["shape"]
    assert (shape["major"], shape["minor"]) == pytest.approx((body.major, body.minor), rel=0.02)
    assert shape["minor_sky"] == pytest.approx(shape["minor"] * OPTICS.pixel_scale)
    # North is 120° from +x, so the major axis lies 50° west of it.
    angles = (None, None) if major == minor else pytest.approx((70, 130), abs=1.5)
    assert (shape["angle"], shape["position_angle"]) == angles
    assert not record["companions"] and record["diameter_limit"] is None and not record["notes"]


def test_a_disc_is_no_stars_even_without_a_reference_or_optics(night):
    spectra = replace(night(Ellipse(3 * BEAM)).with_reference(None), instrument=Instrument())
    found = fit_object(spectra, Calibration(spectra))
    assert not found.is_points and len(found.places) == 1
    assert found.transform(np.array([0, 1.22 / (3 * BEAM)]), np.zeros(2)) == pytest.approx([1, 0], abs=0.01)


@pytest.mark.parametrize("side", [1, -1])
def test_a_moon_beside_a_body(night, side):
    moon = (side * 13.2, side * -6.4, 3.5)
    record = measure(night(Ellipse(9, 7, angle=20, companions=[moon]))).to_dict()
    (row,) = record["companions"]
    assert (row["dx"], row["dy"], row["delta_mag"]) == pytest.approx(moon, abs=0.15)
    assert (record["shape"]["major"], record["shape"]["minor"]) == pytest.approx((9, 7), rel=0.02)
    assert record["contrast"][0]["separation_px"] > 4.5


def test_a_lumpy_body_gets_its_outline_and_a_warning(night):
    y, x = np.mgrid[-8:9, -8:9]
    lumpy = np.hypot(x, y) < 5 * (1 + 0.15 * np.cos(3 * np.arctan2(y, x)))
    found = measure(night(lumpy))
    assert found.shape["major"].value == pytest.approx(10, rel=0.1)
    assert not len(found.companions) and has_code(found.notes, "not-an-ellipse")


@pytest.mark.parametrize("scene", ["star", [(1.4, 0.7, 0.5)], [(8, -5, 1)], Ellipse(8, 6)], ids=str)
def test_the_model_runs_through_the_visibilities(night, scene):
    table = measure(night(scene)).visibilities
    assert np.median(np.abs(table["squared_visibility"] - table["model"])) < 0.03
    assert np.ptp(table["model"]) == 0 if scene == "star" else table["model"].min() < 0.25


def test_limb_darkening_is_checked(pair_spectra):
    with pytest.raises(SettingError, match="limb_darkening"):
        measure(pair_spectra, limb_darkening=1.5)
