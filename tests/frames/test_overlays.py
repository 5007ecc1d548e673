import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

from napari_bispectrum.frames import FrameCode
from napari_bispectrum.frames.overlays import find_overlays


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
