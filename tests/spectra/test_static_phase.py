from dataclasses import replace

import astropy.units as u
import numpy as np

from napari_bispectrum import Conditions, estimate_spectra, read_spectra, simulate
from napari_bispectrum.recovery.workspace import Workspace
from napari_bispectrum.spectra import Calibration
from napari_bispectrum.spectra.static_phase import fit_static_phase
from napari_bispectrum.spectra.sums import BispectrumSums
from napari_bispectrum.spectra.triplets import triplets_for


def star_with_phase(phase, noise):
    triplets, rng = triplets_for(64, 30, 2), np.random.default_rng(0)
    u_phase, v_phase, w_phase = (phase(*triplets.frequencies(cells)) for cells in triplets.members())
    closure = u_phase + v_phase - w_phase
    totals = np.stack([np.cos(closure), np.sin(closure)]) + rng.normal(0, noise, (8, 2, triplets.count))
    scatter = np.outer([7, 7, 0], np.full(triplets.count, noise**2))
    return BispectrumSums(triplets, np.ones(8), np.float32(totals), np.float32(scatter))


def test_the_phase_of_coma_is_found_but_for_a_shift():
    def coma(rows, columns):
        return 1.5 * (rows**2 + columns**2) * (columns + 0.5 * rows) / 30**3

    triplets = triplets_for(64, 27, 2)
    found = triplets.pick(np.exp(1j * fit_static_phase(star_with_phase(coma, 0.1), 30 / 64, 64)))
    miss, shifts = (
        np.angle(found) - coma(triplets.rows, triplets.columns),
        np.c_[triplets.rows, triplets.columns],
    )
    assert np.std(miss - shifts @ np.linalg.lstsq(shifts, miss)[0]) < 0.02


def test_noise_is_no_phase():
    assert fit_static_phase(star_with_phase(lambda rows, columns: 0.0 * rows, 0.3), 30 / 64, 64) is None


def test_a_reference_takes_the_phase_of_aberrations_out(tmp_path):
    conditions = Conditions(aberrations=0.7)
    seen = simulate(
        "star",
        shape=64,
        frames=150,
        d_over_r0=3,
        pixel_scale=7 * u.mas,
        photons=1e5,
        conditions=conditions,
        seed=1,
    )
    estimate_spectra(seen.target, seen.reference).write(tmp_path / "spectra.fits")
    spectra = read_spectra(tmp_path / "spectra.fits")

    def miss_over_noise(spectra):
        """A point has no bispectrum phase."""
        data = Workspace(spectra, Calibration(spectra)).observables(spectra.supported_radius)
        return np.sqrt(np.mean(np.arctan2(*data.phasors[::-1]) ** 2 * data.weights))

    assert miss_over_noise(spectra) < 1.4 < 3 < miss_over_noise(replace(spectra, reference_bispectrum=None))
