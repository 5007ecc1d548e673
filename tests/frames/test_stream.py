import tracemalloc

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from napari_bispectrum.compute.threads import together
from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError
from napari_bispectrum.frames import clean_blocks, stream
from napari_bispectrum.options import Options


class Tape:
    """Frames that repeat, and can be read only forwards."""

    def __init__(self, frames, count, fails_at=np.inf):
        self.frames, self.shape, self.dtype = frames, (count, *frames.shape[1:]), frames.dtype
        self.position, self.longest, self.fails_at = 0, 0, fails_at

    def __getitem__(self, span):
        assert span.start >= self.position
        if span.stop > self.fails_at:
            raise DataError("the tape broke")
        self.position, self.longest = span.stop, max(self.longest, span.stop - span.start)
        return self.frames.take(np.arange(span.start, span.stop), axis=0, mode="wrap")


def test_memory_does_not_grow_with_the_frames(frames):
    def peak(count):
        tracemalloc.start()
        assert sum(map(len, clean_blocks(Cube(Tape(frames, count)), Options())[1])) == count
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    # The whole process is traced, so one run may count memory that is not the stream's. A leak is in every run.
    short, long = (min(peak(count) for _ in range(3)) for count in (300, 1500))
    assert long < 1.3 * short


def test_large_frames_are_read_a_few_at_a_time_and_gathered(large, monkeypatch):
    monkeypatch.setattr(stream, "_SAMPLE_PIXELS", 2**20)
    monkeypatch.setattr(stream, "_BLOCK_PIXELS", 2**19)
    tape = Tape(large((512, 512), ([(100, 300)] * 8, 1)), 50)
    sizes = [len(block) for block in clean_blocks(Cube(tape), Options())[1]]
    assert tape.longest == 4 and sum(sizes) == 50 and len(sizes) <= 3


def test_reading_stops_when_abandoned(frames):
    tape = Tape(frames, 10_000)
    _, blocks = clean_blocks(Cube(tape), Options())
    next(blocks)
    blocks.close()
    stopped_at = tape.position
    together(list, list)  # The pool takes its work in order, so any reading would be over by now.
    assert tape.position == stopped_at <= 128


def test_a_reading_error_reaches_the_caller(clean, frames):
    with pytest.raises(DataError, match="the tape broke"):
        clean(Cube(Tape(frames, 1000, fails_at=200)))


def test_frames_that_a_damaged_file_leaves_out_are_done_without(clean, frames):
    class Damaged(Tape):
        def __getitem__(self, span):
            return super().__getitem__(span)[: 0 if span.start in (0, 128) else None]

    assert clean(Cube(Damaged(frames, 300)))[0].counts.used == 300 - 2 * 64


@pytest.mark.parametrize("chosen", [(10, 90), slice(10, -10), slice(1, None, 3)], ids=str)
def test_a_range_of_frames(clean, frames, chosen):
    expected = clean(frames[chosen if isinstance(chosen, slice) else slice(*chosen)])[1]
    np.testing.assert_array_equal(clean(Cube(Tape(frames, 100)), frames=chosen)[1], expected)


@pytest.mark.parametrize("cloud", [3, 62, 63, 200])
def test_blank_frames_are_left_out_even_at_the_start(clean, frames, rng, cloud):
    frames[40], frames[41], frames[90] = 0, np.nan, rng.normal(560, 9, (128, 128))
    raw = np.concatenate([rng.normal(500, 5, (cloud, 128, 128)).astype(np.float32), frames])
    cleaner, fields = clean(Cube(Tape(raw, len(raw))))
    assert (cleaner.counts.read, cleaner.counts.blank) == (100 + cloud, 3 + cloud)
    np.testing.assert_allclose(fields, np.delete(frames, [40, 41, 90], axis=0) - 500, atol=0.6)
    assert f"{3 + cloud} of {100 + cloud} frames were blank" in cleaner.notes()[0]


@pytest.mark.parametrize("kind", ["zeros", "nan", "noise", "pulses", "patterns", "faults", "coloured"])
def test_a_blank_cube_is_refused(clean, rng, kind):
    raw = rng.normal(500, 5, (80, 64, 64))
    if kind in ("zeros", "nan"):
        raw[:] = 0 if kind == "zeros" else np.nan
    elif kind == "pulses":
        raw += rng.exponential(40, raw.shape) * (rng.random(raw.shape) < 0.005)
    elif kind == "patterns":
        raw += rng.normal(0, 10, 64) + rng.normal(0, 5, (80, 64, 1)) + np.arange(64)
    elif kind == "coloured":
        raw = gaussian_filter(raw, (0, 2, 2))
    elif kind == "faults":
        raw[:, 10, 20] = raw[7, 30:33, 30] = 30000
    with pytest.raises(DataError, match=r"star\.fits: the frames are blank"):
        clean(raw)


def test_too_few_or_too_small_frames_are_refused(clean, frames, rng):
    with pytest.raises(DataError, match=r"star\.fits holds a single frame"):
        clean(frames[:1])
    with pytest.raises(DataError, match="too small"):
        clean(frames[:, :, :3])
    with pytest.raises(DataError, match=r"only 1 of 10 frames.*larger fraction"):
        clean(frames[:10], keep=0.01)
    with pytest.raises(DataError, match=r"star\.fits"):
        clean(np.concatenate([frames[:1], rng.normal(500, 5, (9, 128, 128))]))
