import numpy as np
import pytest
from scipy.ndimage import gaussian_filter


def test_the_sharpest_frames_are_kept_however_faint(clean, light, rng):
    sharp = np.arange(100) % 2 == 0
    images = np.where(sharp[:, None, None], light, gaussian_filter(light, (0, 5, 5)))
    raw = images * rng.uniform(0.03, 0.08, (100, 1, 1)) + rng.normal(500, 5, light.shape)
    cleaner, fields = clean(raw, keep=0.4)
    kept = np.isin(clean(raw)[1][:, 64, 64], fields[:, 64, 64])
    assert cleaner.counts.used == kept.sum() == pytest.approx(40, abs=4)
    assert cleaner.counts.blurred == 100 - kept.sum()
    assert sharp[kept].mean() > 0.95


@pytest.mark.parametrize("smoothing", [0, 1], ids=["white", "coloured"])
def test_noise_adds_nothing_to_the_sharpness(clean, light, rng, smoothing):
    noise = gaussian_filter(rng.normal(size=light.shape), (0, smoothing, smoothing))
    sharpness = clean(light / 20 + 500 + noise * (5 / noise.std()), crop=(0, 0, 128, 128))[0].log.sharpness
    pairs = light[:, :-1, :-1] * (light[:, 1:, :-1] + light[:, :-1, 1:]) / 2
    assert np.median(sharpness / (pairs.sum(axis=(1, 2)) / light.sum(axis=(1, 2)) ** 2)) == pytest.approx(
        1, abs=0.1
    )


def test_frames_in_thick_cloud_do_not_pass_for_sharp_ones(clean, light, rng):
    is_dim = np.arange(100) % 2 == 0
    log = clean(
        light * np.where(is_dim, 0.01, 1)[:, None, None] + rng.normal(500, 5, light.shape), keep=0.25
    )[0].log
    assert np.mean(is_dim[log.fate == 0]) < 0.15
