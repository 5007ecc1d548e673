import numpy as np
import pytest


def levels_removed(raw, fields):
    return np.mean(raw - fields.astype(float), axis=(1, 2))


def test_a_steady_level_adds_no_noise(clean, light, rng):
    raw = light / 20 + rng.normal(500, 5, light.shape)
    levels = levels_removed(raw, clean(raw, crop=(0, 0, 128, 128))[1])
    assert levels.mean() == pytest.approx(500, abs=0.05)
    assert levels.std() < 0.3 * 5 / 128  # well under the noise of a frame's own mean


@pytest.mark.parametrize("kind", ["jitter", "slope", "late step"])
def test_a_wandering_level_is_followed(clean, frames, rng, kind):
    wander = {
        "jitter": rng.normal(0, 3, 100),
        "slope": np.linspace(0, 40, 100),
        "late step": 30.0 * (np.arange(100) > 80),
    }
    raw = frames + wander[kind][:, None, None]
    assert np.abs(levels_removed(frames, clean(raw)[1]) - 500).max() < 0.7


def test_the_level_is_a_mean_not_a_median(clean, light, rng):
    pulses = rng.exponential(40, light.shape) * (rng.random(light.shape) < 0.05)
    clipped = np.maximum(rng.normal(-2, 5, light.shape), 0)
    for background in (pulses, clipped):
        raw = light / 10 + background
        assert np.median(background) == 0
        assert levels_removed(raw, clean(raw)[1]).mean() == pytest.approx(background.mean(), abs=0.08)


@pytest.mark.parametrize(
    "shape",
    [(1, 1, 128), (1, 128, 1), (100, 128, 1), (100, 1, 128)],
    ids=["columns", "rows", "row noise", "column noise"],
)
def test_line_patterns_are_removed(clean, frames, rng, shape):
    left = clean(frames + rng.normal(0, 5, shape))[1] - clean(frames)[1]
    power = np.mean(np.abs(np.fft.rfft(left.mean(axis=2 if shape[2] == 1 else 1))[:, 12:]) ** 2) / 128
    assert power < 0.05 * 5**2


def test_a_periodic_pattern_is_not_repaired_as_hot_pixels(clean, frames):
    cleaner, fields = clean(frames + 30 * (np.arange(128) % 8 == 0))
    assert cleaner.counts.hot_pixels == 0
    assert np.std(fields - clean(frames)[1]) < 1.5


def test_a_slope_does_not_hide_a_faint_star_in_a_large_frame(clean, large):
    raw = large((400, 500), ([(200, 40)] * 20, 0.05)) + np.linspace(0, 60, 500)
    cleaner, fields = clean(raw)
    assert cleaner.shape == (128, 128)
    assert fields.sum(axis=(1, 2)).mean() == pytest.approx(1e4, rel=0.25)
