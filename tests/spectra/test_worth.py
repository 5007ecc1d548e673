"""More frames must never give less."""

import numpy as np
import pytest

from napari_bispectrum import estimate_spectra, simulate
from napari_bispectrum.spectra.plane import radii, ring_means, rings

RADII = {"radius": 24, "inner_radius": 2, "crop": (0, 0, 64, 64)}


def light(d_over_r0, seed, frames):
    seen = simulate(
        "star",
        shape=64,
        frames=frames,
        d_over_r0=d_over_r0,
        photons=1e8,
        detector="ccd",
        seed=seed,
        reference=False,
    )
    frames = np.asarray(seen.target) - np.median(seen.target[:, :3, :3])
    return (frames / frames.sum(axis=(1, 2)).mean()).clip(0)


@pytest.fixture(scope="module")
def steady():
    return light(5, 0, 120)


def recorded(photons):
    rng = np.random.default_rng(len(photons))
    return (100 + rng.poisson(photons) + rng.normal(0, 2, photons.shape)).astype(np.float32)


def speckle_power(frames):
    return ring_means(estimate_spectra(frames, **RADII).target_sums.mean)[12:26].mean()


def clarity(frames):
    """A single star's power is round and smooth, so this is its signal-to-noise ratio."""
    power = estimate_spectra(frames, **RADII).target_sums.mean
    smooth, band = ring_means(power)[rings(64)], (radii(64) > 12) & (radii(64) < 26)
    return smooth[band].mean() / (power - smooth)[band].std()


@pytest.mark.parametrize("clear", [np.s_[:20], np.s_[50:70], np.s_[100:]], ids=["first", "middle", "last"])
@pytest.mark.parametrize(("photons", "gain"), [(1500, 0.85), (3e4, 1.5)], ids=["faint", "bright"])
def test_frames_in_cloud_add_what_they_are_worth(steady, clear, photons, gain):
    """Equal weights give at most 0.77 when faint, and 1.08 when bright."""
    transmission = np.full((120, 1, 1), 0.1)
    transmission[clear] = 1
    frames = recorded(photons * steady * transmission)
    assert clarity(frames) > gain * clarity(frames[clear])


def test_a_cube_in_cloud_does_not_spoil_a_clear_one(steady):
    clear, dim = recorded(3000 * steady[:40]), recorded(400 * steady[40:])
    assert min(clarity([clear, dim]), clarity([dim, clear])) > 0.95 * clarity(clear)


def test_good_seeing_counts_for_more_in_faint_light():
    good, bad = recorded(700 * light(3.5, 1, 20)), recorded(700 * light(10, 2, 100))
    levels = [speckle_power(frames) for frames in (bad, np.concatenate([good, bad]), good)]
    # With equal weights the good frames would have a sixth of the say.
    assert (levels[1] - levels[0]) / (levels[2] - levels[0]) > 0.2


def test_bright_frames_count_alike_however_they_flicker(steady):
    flicker = np.exp(np.random.default_rng(0).normal(0, 0.5, (120, 1, 1)))
    spectra = estimate_spectra(recorded(3e6 * steady * flicker), **RADII)
    assert spectra.target_sums.frames > 110
    assert spectra.target_sums.mean[0, 0] == pytest.approx(1, abs=0.06)
    assert spectra.long_exposure.sum() == pytest.approx(3e6 * flicker.mean(), rel=0.05)
