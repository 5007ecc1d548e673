import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from napari_bispectrum.frames import FrameCode
from napari_bispectrum.frames.overlays import find_overlays
from napari_bispectrum.simulation import simulate_wide_field


def ink(text, place, size=10, mode="1"):
    picture = Image.new(mode, (128, 128))
    ImageDraw.Draw(picture).text(place, text, font=ImageFont.load_default(size), fill=255)
    return np.array(picture.convert("L")) / 255


def clock(number):
    return f"21:14:{number * 0.037:06.3f}"


def boxed(frame, number):
    frame[:12, :125] = 65535 * ink("2024 03 05 " + clock(number), (1, 0))[:12, :125]


def bare(frame, number):
    frame[ink(clock(number), (60, 112)) > 0] = 900


def smoothed(frame, number):
    share = ink(clock(number), (8, 106), 15, "L")
    frame[:] = frame * (1 - share) + 4095 * share


def upright(frame, number):
    frame[ink(clock(number), (30, 3)).T > 0] = 65535


def counter(frame, number):
    frame[ink(str(number + 20), (3, 3), 14) > 0] = 65535


def banner(frame, number):
    frame[104:] = 0
    frame[ink("CAM 1", (3, 110)) > 0] = 65535


def reticle(frame, number):
    frame[30, 10:-10] = frame[10:-10, 100] = 65535


@pytest.mark.parametrize("draw", [boxed, bare, smoothed, upright, counter, banner, reticle])
def test_an_overlay_is_masked_and_the_star_is_untouched(clean, frames, draw):
    raw = frames.astype(np.uint16)
    expected = clean(raw)[1]
    for number, frame in enumerate(raw):
        draw(frame, number)
    cleaner, fields = clean(raw)
    assert [note.code for note in cleaner.notes()] == [FrameCode.OVERLAY]
    assert np.abs(fields - expected).max() < 100
    np.testing.assert_allclose(fields[:, 36:96, 36:96], expected[:, 36:96, 36:96], atol=1)


@pytest.mark.parametrize("radius", [1.5, 4, 14])
def test_a_steady_saturated_star_is_no_overlay(rng, radius):
    distance = np.hypot(*(np.indices((64, 64)) - 20.3))
    star = 255 * (radius / np.maximum(distance, 0.1)) ** 8
    assert find_overlays(np.clip(star + rng.normal(10, 1, (20, 64, 64)), 0, 255).astype(np.uint8)) is None


def test_the_still_blocks_of_a_video_are_no_overlay(rng):
    still = rng.integers(20, 24, (16, 16)).repeat(8, 0).repeat(8, 1)
    assert find_overlays(np.tile(still * np.float32(1.16), (12, 1, 1))) is None


@pytest.fixture(scope="module")
def road():
    """Eight-bit frames of a scene with a shadow that the camera clips to black, and where that is."""
    scene = simulate_wide_field("ground", frames=1, shape=256, seed=2).truth
    y, x = np.indices((256, 256)) - 64
    shadow = np.hypot((x - 50) / 45, (y - 100) / 22) < 1
    seen = simulate_wide_field(np.where(shadow, 0, scene + scene.mean()), frames=24, shape=128, d_over_r0=2)
    frames = np.array(seen.target, float) - seen.detector.bias
    frames = np.clip(230 * frames / np.percentile(frames, 99) - 40, 0, 255).round().astype(np.uint8)
    return frames, frames.max(axis=0) == 0


@pytest.mark.parametrize(("size", "mode"), [(10, "1"), (15, "L")])
@pytest.mark.parametrize("place", [(30, 104), (4, 108), (20, 70)])
def test_text_on_a_scene_is_masked_without_the_shadow_beside_it(road, size, mode, place):
    frames, shadow = road
    shares = np.array([ink(clock(number), place, size, mode) for number in range(len(frames))])
    mask = find_overlays((frames * (1 - shares) + 255 * shares).round().astype(np.uint8))
    inked = shares.max(axis=0) > 0.05
    assert mask[inked].all()
    letters = np.zeros_like(inked)
    letters[ndimage.find_objects(inked.astype(int))[0]] = True
    assert not (mask & ~ndimage.maximum_filter(letters, 11)).any()
    assert np.count_nonzero(shadow & ~mask) > 0.5 * np.count_nonzero(shadow) > 400


def test_a_banner_on_a_scene_is_masked_whole(road):
    frames = road[0].copy()
    frames[:, :20] = 255 * ink("CAM 1  21:14:07", (3, 3))[:20]
    mask = find_overlays(frames)
    assert mask[:20].all() and not mask[23:].any()
