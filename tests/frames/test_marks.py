"""Marks on the sensor are measured where the scene moves, and the scene is never taken for one."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from napari_bispectrum import make_mosaic, simulate_wide_field
from napari_bispectrum.frames import FrameCode
from napari_bispectrum.frames.marks import Marks, shifts_behind_marks
from napari_bispectrum.notes import has_code

pytestmark = pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")

SIDE = 96
ROWS, COLUMNS = np.indices((SIDE, SIDE))
GAINS = {
    "dust": 1 - 0.25 * ndimage.gaussian_filter(1.0 * (np.hypot(ROWS % 48 - 20, COLUMNS % 48 - 30) < 4), 1.2),
    "fringes": 1 + 0.08 * np.sin(0.5 * ROWS + 0.3 * COLUMNS),
    "grain": np.random.default_rng(0).normal(1, 0.05, (SIDE, SIDE)),
}


def drifting(seed, count=24):
    """Frames of a texture that wanders, and its shifts."""
    rng = np.random.default_rng(seed)
    scene = 1000 + 500 * ndimage.gaussian_filter(rng.normal(size=(2 * SIDE, 2 * SIDE)), 3)
    shifts = rng.integers(-12, 13, (count, 2))
    frames = [scene[48 - down :, 48 - across :][:SIDE, :SIDE] for down, across in shifts]
    return (frames + rng.normal(0, 8, (count, SIDE, SIDE))).astype("f"), shifts - shifts.mean(axis=0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", GAINS)
def test_marks_are_taken_out(kind, seed):
    frames, shifts = drifting(seed)
    marked = (frames * GAINS[kind]).astype("f")
    marks = Marks.among(marked, shifts)
    assert np.std(marks.removed(marked[0]) - frames[0]) < 0.25 * np.std(marked[0] - frames[0])


@pytest.mark.parametrize("seed", range(3))
def test_without_marks_or_without_motion_none_are_found(seed):
    frames, shifts = drifting(seed)
    assert Marks.among(frames, shifts) is None
    assert Marks.among((frames[:1].repeat(24, 0) * GAINS["dust"]).astype("f"), 0 * shifts) is None


@pytest.mark.parametrize(("scene", "seed"), [("sun", 1), ("moon", 2), ("ground", 3), ("giant", 4)])
def test_the_air_s_own_changes_are_no_marks(scene, seed):
    seen = simulate_wide_field(scene, frames=24, shape=SIDE, d_over_r0=4, seed=seed)
    assert not has_code(make_mosaic(seen.target).notes, FrameCode.MARKS)


def test_the_scene_is_followed_behind_marks_that_are_stronger():
    frames, shifts = drifting(0)
    marks = 2000 * ndimage.gaussian_filter(np.random.default_rng(5).normal(size=(SIDE, SIDE)), 2)
    assert shifts_behind_marks((frames + marks).astype("f"), 0 * shifts) == pytest.approx(shifts, abs=1)


def test_a_car_on_a_road_does_not_make_the_road_a_mark():
    rng = np.random.default_rng(0)
    frames = drifting(1)[0][0] + rng.normal(0, 8, (24, SIDE, SIDE))
    for number, frame in enumerate(frames):
        frame[40:56, 20 + 2 * number : 40 + 2 * number] += 800
    assert not shifts_behind_marks(frames.astype("f"), np.zeros((24, 2))).any()


@pytest.mark.parametrize("kind", ["dust", "fringes"])
def test_a_marked_burst_is_nearly_as_good_as_a_clean_one(kind):
    seen = simulate_wide_field("sun", frames=32, shape=SIDE + 24, d_over_r0=3, seed=6)
    starts = np.linspace(0, 24, 32).round().astype(int)
    frames = (
        np.array([one[at // 2 :, at:][:SIDE, :SIDE] for one, at in zip(seen.target, starts, strict=True)])
        - 200.0
    )
    clean, marked, kept = (
        make_mosaic(frames),
        make_mosaic(frames * GAINS[kind]),
        make_mosaic(frames * GAINS[kind], repair=False),
    )
    assert has_code(marked.notes, FrameCode.MARKS)
    removed, left = (np.std((each.image - clean.image)[12:-12, 12:-12]) for each in (marked, kept))
    assert removed < 0.1 * clean.image.std() and removed < 0.6 * left


def test_the_blocks_of_a_codec_leave_no_grid():
    rng, side = np.random.default_rng(0), 256
    place = np.indices((side, side)) - side / 2

    def compressed():
        y, x = place - rng.normal(0, 4, (2, 1, 1))
        disc = (1 - (y**2 + x**2) / 90**2).clip(0) ** 0.3 * (1 + 0.2 * np.sin(y / 9))
        light = 3 + 50 * ndimage.gaussian_filter(disc, rng.uniform(4, 6))
        file = io.BytesIO()
        Image.fromarray(rng.normal(light, 2).clip(0).astype("u1")).save(file, "JPEG", quality=15)
        return np.asarray(Image.open(file))

    mosaic = make_mosaic(np.array([compressed() for _ in range(48)]))
    assert has_code(mosaic.notes, FrameCode.MARKS) and mosaic.verdict.status == "passed"
    # The grid is what has a period of 8 pixels or less.
    inside = (mosaic.image - ndimage.gaussian_filter(mosaic.image, 1))[90:166, 90:166]
    assert inside.std() < 0.03 * mosaic.image[90:166, 90:166].std()
