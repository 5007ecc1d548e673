import numpy as np
import pytest

from napari_bispectrum.frames import Fate

NUMBERS = np.arange(100)


@pytest.mark.parametrize(
    "clear",
    [
        np.where(abs(NUMBERS - 49.5) < 5, 1, 0.1),
        np.exp(-NUMBERS / 18),
        np.where(NUMBERS > 40, 1, 0.02),
        np.where(NUMBERS > 70, 1, 0.02),
        np.where(NUMBERS % 9, 1, 0.02),
    ],
    ids=["gap", "fading", "dim start", "dim sample", "flicker"],
)
def test_dim_frames_pass_at_their_own_brightness(clean, light, rng, clear):
    signal, sky = light * clear[:, None, None], 500 + 3 * (1 - clear[:, None, None])
    cleaner, fields = clean(signal + rng.normal(sky, 5, light.shape), crop=(0, 0, 128, 128))
    assert cleaner.counts.used == 100 and cleaner.notes() == ()
    assert np.abs(np.mean(fields - signal, axis=(1, 2))).max() < 1


def test_a_run_of_frames_too_dim_to_show_singly_is_not_blank(clean, light, rng):
    def used(share):
        raw = light * np.where(NUMBERS < 40, 1, share)[:, None, None] + rng.normal(500, 5, light.shape)
        return clean(raw)[0].counts.used

    assert used(0.003) > 95 and used(0) == 40


@pytest.mark.parametrize(("before", "after"), [(1, 0.05), (0.03, 1)], ids=["clouding", "clearing"])
def test_the_target_is_followed_after_its_light_has_changed(clean, large, light, before, after):
    corners = [(20, 30 + 6 * max(number - 72, 0)) for number in NUMBERS]
    clear = np.where(NUMBERS < 66, before, after)[:, None, None]
    raw = large((260, 340), (corners, 0))
    for frame, speckles, (row, column) in zip(raw, light * clear, corners, strict=True):
        frame[row : row + 128, column : column + 128] += speckles
    cleaner, fields = clean(raw)
    assert cleaner.shape == (128, 128) and (cleaner.log.fate == Fate.USED).all()
    peaks = fields[66:].max(axis=1).argmax(axis=1)
    assert np.abs(peaks - 64).max() < 32


def test_a_dim_target_that_jumps_is_not_blank(clean, large, rng):
    corners = np.where(NUMBERS[:, None] < 70, 60, rng.integers(0, 130, (100, 2)))
    raw = large((260, 340), (corners, 1))
    raw[70:] = large((260, 340), (corners[70:], 0.05))
    assert clean(raw)[0].counts.used == 100


def test_cosmic_rays_do_not_pass_for_a_dim_target(clean, large, rng):
    raw = large((260, 340), ([(20, 30)] * 90, 1))
    raw[70:] = rng.normal(500, 5, (20, 260, 340))
    raw[70::3, 200, 200] = raw[71::3, 170, 290] = 8000
    assert clean(raw)[0].counts.blank == 20
