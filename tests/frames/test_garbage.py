import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError
from napari_bispectrum.frames import Fate, FrameCode


def spoil(frame, kind, rng):
    if kind == "swapped":
        frame.byteswap(inplace=True)
    elif kind == "lost":
        frame[75:] = 0
    elif kind == "white":
        frame[100:110] = 65535
    else:
        part = frame[{"noise": np.s_[:], "band": np.s_[20:28], "patch": np.s_[8:30, 90:112]}[kind]]
        part[:] = rng.integers(0, 65536, part.shape)


@pytest.mark.parametrize("kind", ["noise", "swapped", "band", "patch", "lost", "white"])
def test_garbage_is_left_out_and_named_and_spoils_no_other_frame(clean, frames, rng, kind):
    raw, bad = frames.astype(np.uint16), [0, 31, 99]
    expected = np.delete(clean(raw)[1], bad, axis=0)
    for number in bad:
        spoil(raw[number], kind, rng)
    cleaner, fields = clean(raw)
    (note,) = cleaner.notes()
    assert note.code == FrameCode.CORRUPT and "frames 0, 31 and 99" in note
    assert np.isnan(cleaner.log.light[bad]).all() and cleaner.flux == pytest.approx(2e5, rel=0.03)
    np.testing.assert_allclose(fields, expected, atol=0.5)


@pytest.mark.parametrize("kind", ["noise", "swapped"])
@pytest.mark.parametrize("count", [40, 62, 70])
def test_a_cube_may_begin_with_garbage(clean, frames, rng, kind, count):
    raw = frames.astype(np.uint16)
    for frame in raw[:count]:
        spoil(frame, kind, rng)
    assert clean(raw)[0].log.fate.tolist() == [Fate.CORRUPT] * count + [Fate.USED] * (100 - count)


def test_one_frame_in_a_thousand_of_a_faint_star_is_found(clean, faint_emccd, rng):
    raw = np.tile(faint_emccd[:, 64:192, 64:192], (5, 1, 1))
    spoil(raw[777], "noise", rng)
    log = clean(raw)[0].log
    assert log.number[log.fate != Fate.USED].tolist() == [777]


def test_a_cube_of_swapped_bytes_is_refused_by_cause(clean, frames):
    with pytest.raises(DataError, match="bytes of each pixel"):
        clean(frames.astype(np.uint16).byteswap())


def test_eight_bits_in_the_high_byte_are_not_swapped(clean, frames):
    raw = (frames * (250 / frames.max())).astype(np.uint16) * 256
    raw[:, 5, 5] = 65535
    assert clean(raw)[0].counts.used == 100


def test_the_key_frames_of_a_video_are_not_garbage(clean, light, rng):
    noise = rng.normal(0, 1, light.shape) * (np.arange(100) % 12 == 0)[:, None, None]
    raw = np.rint(10 + light * (220 / light.max()) + noise).astype(np.uint8)
    assert clean(Cube(raw))[0].counts.used == 100


def test_a_spell_of_bad_seeing_is_not_garbage(clean, light, rng):
    light = np.concatenate([light[:70], gaussian_filter(light[70:], (0, 16, 16))])
    assert clean(light + rng.normal(500, 5, light.shape))[0].counts.used == 100
