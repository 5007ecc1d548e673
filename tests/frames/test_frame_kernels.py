"""The kernels against plain NumPy."""

import numpy as np
import pytest

from napari_bispectrum.frames.cells import Cells
from napari_bispectrum.frames.kernels import (
    as_pixels,
    average_lines,
    cut_fields,
    fill_gaps,
)


@pytest.fixture(params=["u2", "f4"])
def raw(request, rng):
    return as_pixels(rng.integers(0, 1000, (3, 67, 70)).astype(request.param))


@pytest.fixture
def offset(rng):
    offset = rng.normal(size=(67, 70)).astype(np.float32)
    offset[5, 6] = offset[66, 69] = np.nan
    return offset


def test_cells(raw, offset):
    cells = Cells.of(raw, offset)
    squares = np.pad(raw - offset, [(0, 0), (0, 1), (0, 2)], constant_values=np.nan).reshape(3, 17, 4, 18, 4)
    floors = cells.floors[:, None, None]
    np.testing.assert_allclose(cells.means + floors, np.nanmean(squares, axis=(2, 4)), rtol=1e-5)
    np.testing.assert_allclose(cells.peaks + floors, np.nanmax(squares, axis=(2, 4)), rtol=1e-5)
    np.testing.assert_array_equal(cells.tops, raw[:, np.isfinite(offset)].max(axis=1))


def test_lines(raw, offset, rng):
    weights, levels = rng.random((3, 137), np.float32), np.array([400.0, 500, 600])
    profiles = np.zeros((3, 137), np.float32)
    average_lines(raw, profiles, weights, levels, offset, 300.0)
    values = np.nan_to_num(raw - offset - levels[:, None, None]).clip(-300, 300)
    rows, columns = (
        np.einsum("fyx,fx->fy", values, weights[:, :70]),
        np.einsum("fyx,fy->fx", values, weights[:, 70:]),
    )
    np.testing.assert_allclose(profiles, np.hstack([rows, columns]), atol=0.02)


def test_cut_and_fill(raw, offset, rng):
    corners, lines = np.array([[0, 0], [3, 2], [20, 9]]), rng.random((3, 137), np.float32)
    fields, gaps = np.empty((3, 30, 40), np.float32), np.empty((3, 30), np.float32)
    products = np.empty_like(gaps)
    gain = rng.uniform(0.5, 2, offset.shape).astype(np.float32)
    cut_fields(raw, fields.reshape(3, -1), gaps, products, corners, lines, offset, gain, np.float32(0.5))
    whole = (raw - offset - lines[:, :67, None] - lines[:, None, 67:]) * gain
    expected = np.array([frame[y : y + 30, x : x + 40] for frame, (y, x) in zip(whole, corners, strict=True)])
    np.testing.assert_allclose(fields, expected, atol=1e-3)
    np.testing.assert_array_equal(gaps, np.isnan(expected).sum(axis=2))
    flat = expected.reshape(3, -1)
    pairs = (flat[:, :-40] * (flat[:, 40:] + flat[:, 1:-39]) / 8).reshape(3, 29, 40)
    np.testing.assert_allclose(products[:, 1:], np.nansum(pairs, axis=2), rtol=1e-4)

    fill_gaps(fields, gaps)
    for frame, y, x in np.argwhere(np.isnan(expected)):
        expected[frame, y, x] = expected[frame, [y - 1, y + 1, y, y], [x, x, x - 1, x + 1]].mean()
    np.testing.assert_allclose(fields, expected, atol=1e-3)


def test_a_wide_gap_is_filled_from_its_nearest_pixels_and_its_middle_with_zero():
    field = np.tile(np.arange(1, 21, dtype=np.float32), (1, 12, 1))
    field[0, :, 5:14] = np.nan
    fill_gaps(field, np.ones((1, 12), np.float32))
    np.testing.assert_array_equal(field[0, :, 5:14], [[5, 5, 5, 0, 0, 0, 15, 15, 15]] * 12)
