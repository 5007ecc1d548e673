"""Bursts that something is wrong with get a clear message, and the best image that the rest allows."""

import numpy as np
import pytest

from napari_bispectrum import make_mosaic
from napari_bispectrum.errors import DataError, SettingError
from napari_bispectrum.frames import Fate, FrameCode
from napari_bispectrum.mosaic import MosaicCode
from napari_bispectrum.mosaic import result as finishing
from napari_bispectrum.notes import has_code
from napari_bispectrum.simulation import Tracking

pytestmark = pytest.mark.filterwarnings(
    "ignore::napari_bispectrum.errors.BispectrumWarning", "error::RuntimeWarning"
)


@pytest.fixture
def frames(burst):
    return np.array(burst("sun").target)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_too_few_frames_give_their_stack(frames, error, burst, count):
    mosaic = make_mosaic(frames[:count])
    assert (mosaic.verdict.status, mosaic.frames) == ("fallback", count)
    assert has_code(mosaic.notes, MosaicCode.TOO_FEW_FRAMES)
    assert error(mosaic.image, burst("sun").truth) < 1.1 * error(frames[0], burst("sun").truth)


@pytest.mark.parametrize("count", [4, 5, 9])
def test_few_frames_are_restored_with_a_warning(frames, error, burst, count):
    mosaic = make_mosaic(frames[:count])
    assert mosaic.verdict.status == "passed" and has_code(mosaic.notes, MosaicCode.FEW_FRAMES)
    assert error(mosaic.image, burst("sun").truth) < 0.8 * error(mosaic.aligned_mean, burst("sun").truth)


@pytest.mark.parametrize(("level", "noise"), [(1000, 30), (0, 1), (1000, 0), (0, 0)])
def test_a_scene_without_detail(level, noise):
    mosaic = make_mosaic(np.random.default_rng(0).normal(level, noise, (20, 80, 96)))
    assert mosaic.verdict.status == "fallback" and has_code(mosaic.notes, MosaicCode.NO_DETAIL)
    assert mosaic.image.mean() == pytest.approx(level, abs=1) and mosaic.image.std() <= 0.35 * noise + 1e-3


@pytest.mark.parametrize("place", ["start", "end"])
def test_a_cut_in_a_video(frames, burst, sun, error, place):
    other = np.asarray(burst("sun", seed=2).target)[:14]
    mosaic = make_mosaic(np.concatenate([other, frames] if place == "start" else [frames, other]))
    assert mosaic.frames == 24 and has_code(mosaic.notes, MosaicCode.OTHER_SCENE)
    assert ("0–13" if place == "start" else "24–37") in " ".join(mosaic.notes)
    assert error(mosaic.image, burst("sun").truth) < 1.2 * error(sun.image, burst("sun").truth)


def test_a_field_that_drifts_away(burst, error):
    made = burst("sun", tracking=Tracking(drift=(150, 20)), frames=40)
    mosaic = make_mosaic(made.target)
    assert has_code(mosaic.notes, MosaicCode.DRIFTED) and 15 < mosaic.frames < 40
    assert mosaic.verdict.status == "passed" and mosaic.finest_period < 5
    assert np.ptp(mosaic.image) < 1.5 * np.ptp(np.asarray(made.target))


def test_garbage_black_frames_and_gaps_do_no_harm(frames, sun):
    frames = frames.astype(np.float32)
    frames[5] = np.random.default_rng(0).uniform(0, 65535, frames[5].shape)
    frames[11] = 0
    frames[:, 40, 50] = frames[17, :3, :9] = np.nan
    mosaic = make_mosaic(frames)
    assert list(np.flatnonzero(mosaic.frame_log.fate != Fate.USED)) == [5, 11]
    assert has_code(mosaic.notes, FrameCode.CORRUPT)
    assert np.std(mosaic.image - sun.image) < 0.2 * sun.image.std()


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, -1e5), (1, 1e6)])
def test_the_unit_of_the_counts_does_not_matter(frames, scale, offset):
    plain = make_mosaic(frames).image
    other = (make_mosaic(frames * float(scale) + offset).image.astype(float) - offset) / scale
    assert np.std(other - plain) < 0.03 * plain.std()


def test_an_image_that_disagrees_with_the_mean_gives_way_to_the_stack(frames, monkeypatch):
    restore = finishing.restore

    def displaced(*given):
        image, *rest = restore(*given)
        return np.roll(image, 5, axis=1), *rest

    monkeypatch.setattr(finishing, "restore", displaced)
    mosaic = make_mosaic(frames)
    assert mosaic.verdict.status == "fallback" and has_code(mosaic.notes, MosaicCode.DISAGREES)
    assert np.array_equal(mosaic.image, mosaic.stack)


def test_an_exception_in_a_callback_stops_the_work(frames):
    def stop(*_):
        raise KeyboardInterrupt

    for name in ("progress", "on_partial"):
        with pytest.raises(KeyboardInterrupt):
            make_mosaic(frames, **{name: stop})


@pytest.mark.parametrize(
    "options", [{"tile": 8}, {"tile": 64.0}, {"strength": 3}, {"crop": (0, 0, 20, 90)}, {"colour": True}]
)
def test_bad_options(frames, options):
    with pytest.raises((SettingError, DataError)):
        make_mosaic(frames, **options)
