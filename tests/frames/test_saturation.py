import numpy as np
import pytest

from napari_bispectrum.cube import Cube


@pytest.mark.parametrize("stated", [True, False])
def test_a_few_badly_saturated_frames_are_dropped(clean, frames, light, stated):
    frames[[5, 50, 90]] += 9 * light[[5, 50, 90]]
    top = np.sort(frames.max(axis=(1, 2)))[-4].round() + 10
    raw = np.minimum(frames, top).astype(np.uint16)
    cleaner, _ = clean(Cube(raw, saturation=top if stated else None))
    assert (cleaner.counts.saturated, cleaner.counts.saturated_dropped, cleaner.counts.used) == (3, 3, 97)
    assert "3 of 100 frames are saturated; 3 of them were left out" in cleaner.notes()[0]


def test_frames_are_kept_if_all_are_saturated(clean, frames):
    counts = clean(np.minimum(frames, 1023).astype(np.uint16))[0].counts
    assert (counts.saturated, counts.used) == (100, 100)


def test_a_saturated_hot_pixel_or_ray_is_not_saturation(clean, frames):
    frames[:, 9, 9] = frames[20, 100, 12] = 65535
    assert clean(frames.astype(np.uint16))[0].counts.saturated == 0


def test_a_ray_above_a_pile_up_does_not_hide_it(clean, frames):
    raw = np.minimum(frames, 1023).astype(np.uint16)
    raw[3, 10, 10] = 60000
    assert clean(raw)[0].counts.saturated == 100


@pytest.mark.parametrize("repair", [True, False])
def test_rays_that_recur_far_from_the_star_cost_no_frame(clean, large, repair):
    raw = large((400, 500), ([(250, 40)] * 70, 1)).astype(np.uint16)
    raw[::7, 30, 400:403] = 60000
    cleaner, _ = clean(raw, repair=repair)
    assert (cleaner.shape, cleaner.counts.used, cleaner.notes()) == ((128, 128), 70, ())
