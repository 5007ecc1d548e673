import numpy as np
import pytest

from napari_bispectrum.measurement.band import Band
from napari_bispectrum.measurement.fringes import FringeFit, Stars, fit_fringes
from napari_bispectrum.measurement.residual import ResidualMap
from napari_bispectrum.spectra import Calibration


@pytest.fixture(scope="module")
def band(pair_spectra):
    return Band(pair_spectra, Calibration(pair_spectra), use_reference=True)


def test_the_jacobian_matches_finite_differences(band):
    stars = Stars(np.array([(0, 0), (9.3, -5.6), (-3.2, 4.1)]), np.array([1, 0.3, 0.1]))
    nuisances = len(band.prior)
    start = np.concatenate([np.zeros(nuisances), stars.amplitudes, stars.places[1:].ravel()])

    def fit_at(values):
        factors, amplitudes, places = np.split(values, [nuisances, nuisances + 3])
        return FringeFit(
            band, Stars(np.append([0, 0], places).reshape(3, 2), stars.fluxes), amplitudes, factors
        )

    fit = fit_at(start)
    for row, step in zip(fit.jacobian, 0.01 * np.eye(len(start)), strict=True):
        before, after = (one.residual / one.weights for one in (fit_at(start - step), fit_at(start + step)))
        np.testing.assert_allclose((before - after) / 0.02 * fit.weights, row, atol=0.01 * np.abs(row).max())


@pytest.mark.parametrize("place", [(-3, 1), (14, 20)])
def test_the_residual_map_gives_the_flux_of_a_star_added_to_the_power(pair_spectra, place):
    band = Band(pair_spectra, Calibration(pair_spectra), use_reference=True)
    fit = fit_fringes(band, Stars(np.array([(0, 0), (9.3, -5.6)]), np.array([1, 0.25])))
    more = fit.stars.adding(np.array(place), 0.01)
    band.power = fit.single * (1 + 2 * more.amplitudes @ band.fringes(more.lags)).astype(np.float32)
    left = ResidualMap(fit_fringes(band, fit.stars, fit.factors))
    assert left.at(left.flux, np.array([place])) == pytest.approx(0.01, rel=0.05)
