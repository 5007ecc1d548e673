import numpy as np
import pytest
from scipy.ndimage import center_of_mass

from napari_bispectrum.errors import DataError, SettingError
from napari_bispectrum.simulation import Detector, Tracking, simulate_wide_field
from napari_bispectrum.spectra.theory import telescope_transfer

CLEAN = Detector(bias=0, photon_noise=False)


def test_calm_air_leaves_the_telescope_and_the_pixels():
    wave = np.cos(2 * np.pi * 0.125 * np.arange(256)) * np.ones((256, 1))
    made = simulate_wide_field(2 + wave, frames=1, shape=64, d_over_r0=0, detector=CLEAN)
    frame, cutoff = made.target[0], made.target.instrument.cutoff
    expected = telescope_transfer(0.125 / cutoff, 0.126) * np.sinc(0.125)
    assert (frame.std() / frame.mean()) / (made.truth.std() / made.truth.mean()) == pytest.approx(
        expected, rel=0.03
    )


def test_an_even_scene_stays_even():
    frame = simulate_wide_field(
        np.ones((8, 8)), frames=1, shape=(40, 70), detector=CLEAN, photons=1000
    ).target[0]
    assert frame == pytest.approx(1000, abs=1)


def test_neighbours_move_together_and_distant_points_less_so():
    scene = np.full((300, 300), 1e-3)
    scene[150, [60, 92, 240]] = 30
    made = simulate_wide_field(scene, frames=60, shape=(32, 224), d_over_r0=2, photons=1, detector=CLEAN)
    frames = np.asarray(made.target) - 1.0
    places = np.array(
        [[center_of_mass(f[:, at - 12 : at + 13] ** 2) for at in (22, 54, 202)] for f in frames]
    )
    near, far = (np.var(places[:, 0] - places[:, other], axis=0).sum() for other in (1, 2))
    assert 0.02 < near < 0.6 * far


def test_tracking_moves_the_scene():
    options = {"frames": 2, "shape": 48, "d_over_r0": 0, "detector": CLEAN}
    frames = np.asarray(
        simulate_wide_field("moon", tracking=Tracking(drift=(5, -3)), **options).target, float
    )
    assert frames[1, :-3, 5:] == pytest.approx(frames[0, 3:, :-5], abs=0.02 * frames.max())


@pytest.mark.parametrize(
    "options", [{"scene": "mars"}, {"scene": [1, 2]}, {"isoplanatic_angle": 0.5}, {"d_over_r0": 99}]
)
def test_bad_options_are_refused(options):
    with pytest.raises((SettingError, DataError)):
        simulate_wide_field(**options)
