import numpy as np
from scipy.ndimage import gaussian_filter

from napari_bispectrum.cube import Cube
from napari_bispectrum.frames import Correction, FrameCode
from napari_bispectrum.options import Options


def granulation(rng):
    scene = gaussian_filter(rng.normal(size=(110, 140)), 3)
    return np.array([np.roll(2000 * (1 + scene), rng.integers(-2, 3, 2), (0, 1)) for _ in range(12)])


def test_whole_frames_are_calibrated_and_keep_their_background(rng):
    light = granulation(rng)
    dark, flat = rng.normal(300, 20, light.shape[1:]), rng.normal(1, 0.05, light.shape[1:])
    raw = light * flat + dark + rng.normal(0, 2, light.shape)
    raw[:, 40, 50] += 5000
    raw[3] = rng.integers(0, 65536, light.shape[1:])
    correction = Correction(raw, Cube(raw), Options(dark=dark, flat=flat, crop=(10, 4, 120, 100)))
    assert np.flatnonzero(correction.corrupt(raw)).tolist() == [3]
    assert np.isnan(correction.offset[36, 40]) and correction.notes == ()
    np.testing.assert_allclose(
        correction.apply(correction.pixels(raw[4:])), light[4:, 4:104, 10:130], rtol=0.01
    )


def test_a_mosaic_is_taken_out_of_a_scene_that_fills_the_frame(rng):
    light = granulation(rng)
    raw = 100 + light * np.tile([[0.5, 1], [1, 0.3]], (55, 70)) + rng.normal(0, 2, light.shape)
    correction = Correction(raw, Cube(raw), Options())
    assert [note.code for note in correction.notes] == [FrameCode.COLOUR_MOSAIC]
    np.testing.assert_allclose(correction.apply(correction.pixels(raw)), 100 + 0.7 * light, rtol=0.025)
