import numpy as np
import pytest

from napari_bispectrum.frames import FrameCode


@pytest.mark.parametrize(
    "cell", [[[0.5, 1], [1, 0.25]], [[1, 0.85], [0.7, 1]], [[1, 0.6], [0.6, 0.2]]], ids=str
)
def test_a_mosaic_is_balanced_in_the_stored_grid(clean, light, rng, cell):
    response, sky = np.tile(cell, (64, 64)), np.tile([[500, 520], [520, 490]], (64, 64))
    cleaner, fields = clean((light * response + rng.normal(sky, 1, light.shape))[:, 1:, :-1])
    assert [note.code for note in cleaner.notes()] == [FrameCode.COLOUR_MOSAIC]
    expected = light[:, 1:, :-1] * response.mean()
    assert np.linalg.norm(fields - expected) < 0.04 * np.linalg.norm(expected)


def test_sites_that_a_narrow_filter_leaves_dark_are_filled(clean, light, rng):
    response = np.tile([[1, 0.05], [0.05, 0.01]], (64, 64))
    fields = clean(light[:30] * response + rng.normal(500, 1, (30, 128, 128)))[1]
    assert np.corrcoef(fields.ravel(), light[:30].ravel())[0, 1] > 0.9  # 0.5 if they are left dark


def test_odd_and_even_columns_are_no_mosaic(clean, frames):
    assert clean(frames + 20 * (np.arange(128) % 2))[0].notes() == ()
