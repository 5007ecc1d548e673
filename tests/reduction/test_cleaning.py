"""Tiles get frames that have been repaired and judged, as one patch does."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from napari_bispectrum import Fate, Mosaic, reconstruct

pytestmark = pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")


@pytest.fixture(scope="module")
def frames(moon):
    return np.array(moon.target, np.float32)


@pytest.fixture(scope="module")
def clean(frames):
    return reconstruct(frames)


def codes(result):
    return {note.code for note in result.notes}


@pytest.mark.parametrize("number", [0, 5, 23])
def test_a_cosmic_ray_leaves_no_point(frames, clean, number):
    struck = frames.copy()
    struck[number, 40, 51] = 25 * frames.max()
    assert abs(reconstruct(struck).image - clean.image).max() < 0.02 * np.ptp(clean.image)
    assert abs(reconstruct(struck, repair=False).image - clean.image).max() > 0.2 * np.ptp(clean.image)


def test_a_border_of_nan_gets_no_rim(frames, clean, difference):
    framed = np.pad(frames[:, 6:-6, 6:-6], ((0, 0), (6, 6), (6, 6)), constant_values=np.nan)
    mosaic = reconstruct(framed)
    assert isinstance(mosaic, Mosaic) and "scene-has-gaps" in codes(mosaic)
    assert (
        clean.image.min() - 0.01 * np.ptp(clean.image) < mosaic.image.min()
        and mosaic.image.max() < 1.1 * clean.image.max()
    )
    assert difference(mosaic.image, clean.image, 16) < 0.1


def test_frames_that_compression_has_left_their_noise_are_not_garbage(frames):
    smooth = gaussian_filter(frames, (0, 8, 8))
    dim = 10 + 200 * (smooth - smooth.min()) / np.ptp(smooth)
    dim[:3] += np.random.default_rng(0).normal(0, 16, dim[:3].shape)
    assert Fate.CORRUPT not in reconstruct(dim.clip(0, 255).astype("u1"), tiles=32).frame_log.fate


def test_scattered_nan_is_filled(frames, clean, difference):
    holed = np.where(np.random.default_rng(0).random(frames.shape) < 0.003, np.nan, frames)
    assert difference(reconstruct(holed).image, clean.image) < 0.03


@pytest.mark.parametrize("spoilt", [np.s_[:6], np.s_[18:]], ids=["first", "last"])
@pytest.mark.parametrize("fate", [Fate.SATURATED, Fate.CORRUPT, Fate.BLANK])
def test_spoilt_frames_are_left_out_and_named(frames, spoilt, fate, difference):
    rng, full, mixed = np.random.default_rng(1), 1.2 * frames.max(), frames.copy()
    mixed[spoilt] = {
        Fate.SATURATED: np.minimum(2.5 * frames[spoilt], full),
        Fate.CORRUPT: rng.uniform(0, full, frames[spoilt].shape),
        Fate.BLANK: rng.normal(200, 3, frames[spoilt].shape),
    }[fate]
    mosaic, numbers = reconstruct(mixed), np.arange(24)[spoilt]
    assert isinstance(mosaic, Mosaic)
    assert mosaic.frame_log.number[mosaic.frame_log.fate != Fate.USED].tolist() == numbers.tolist()
    assert any(mosaic.frame_log.named(fate) in note for note in mosaic.notes)
    assert set(mosaic.frame_log.fate[spoilt]) == {fate}
    assert difference(mosaic.image, reconstruct(np.delete(frames, spoilt, 0)).image) < 0.08
