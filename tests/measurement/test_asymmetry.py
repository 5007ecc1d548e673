import numpy as np

from napari_bispectrum.measurement.asymmetry import Asymmetry, _project
from napari_bispectrum.measurement.band import Band
from napari_bispectrum.measurement.halo import LongExposure
from napari_bispectrum.measurement.search import find_stars
from napari_bispectrum.spectra import Calibration
from napari_bispectrum.spectra.triplets import Triplets


def test_the_kernel_matches_plain_numpy():
    triplets, rng = Triplets(32, 12, 3), np.random.default_rng(0)
    totals = rng.normal(size=(4, triplets.count)).astype(np.float32)
    planes = rng.normal(size=(3, len(triplets.owner))).astype(np.float32)
    cells, slots = np.unique(triplets.runs[:, 0], return_inverse=True)
    u, v, _ = triplets.members()
    expected = [totals[:, v == cell] @ planes[:, u[v == cell]].T for cell in cells]
    _project(totals, planes, triplets.runs, slots, sums := np.zeros(np.shape(expected)))
    np.testing.assert_allclose(sums, expected, atol=1e-3)


def test_the_measured_asymmetry_is_the_predicted_one(pair_spectra):
    fit = find_stars(Band(pair_spectra, Calibration(pair_spectra), use_reference=True), 5.5, 1).fit
    stars = fit.stars if fit.stars.places[1, 0] > 0 else fit.stars.turned()
    asymmetry = Asymmetry(pair_spectra, fit)
    predicted = asymmetry.predicted(stars, LongExposure(pair_spectra.target_sums).halo(stars))
    assert 0.9 < asymmetry.along(predicted, asymmetry.measured) < 1.1
