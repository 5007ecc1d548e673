"""The kernels, against SciPy and against known answers."""

import numpy as np
import pytest
from scipy import ndimage

from napari_bispectrum.compute.smoothing import blur, blur_response
from napari_bispectrum.frames.registration import Outline
from napari_bispectrum.mosaic.flow import FlowMeter
from napari_bispectrum.mosaic.resampling import CELL, cells, warp
from napari_bispectrum.mosaic.tiles import Tiling


def texture(shape, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), 2.5)
    return (field / field.std()).astype(np.float32)


def smooth_flow(shape, size):
    rows, columns = np.indices(cells(shape))
    return size * np.array([np.sin(columns / 4 + 1), np.cos(rows / 3)], np.float32)


@pytest.mark.parametrize(("shape", "sigma"), [((40, 57), 1.5), ((3, 9, 5), 4)])
def test_blur(shape, sigma):
    images = np.random.default_rng(0).random(shape)
    expected = ndimage.gaussian_filter(images, sigma, axes=(-2, -1), radius=int(3 * sigma) + 1)
    np.testing.assert_allclose(blur(images, sigma), expected, atol=1e-6)


def test_the_response_of_a_blur():
    wave = np.cos(2 * np.pi * 0.1 * (np.arange(50) + 0.5)) * np.ones((4, 1))
    np.testing.assert_allclose(blur(wave, 2), wave * blur_response(np.array(0.1), 2), atol=1e-6)


@pytest.mark.parametrize("shape", [(50, 300), (67, 41)])
def test_warp(shape):
    image, flow = texture(shape), smooth_flow(shape, 4)
    in_cells = (np.indices(shape) + 0.5) / CELL - 0.5
    places = np.indices(shape) + [
        ndimage.map_coordinates(part, in_cells, order=1, mode="nearest") for part in flow
    ]
    depth = np.minimum(places, np.reshape(shape, (2, 1, 1)) - 1 - places).min(axis=0)
    warped = warp(image, flow, marked=True)
    assert (
        abs(warped - ndimage.map_coordinates(image, places, order=5, mode="nearest"))[depth > 3].max() < 0.03
    )
    assert np.isnan(warped[depth < -0.51]).all() and np.isfinite(warped[depth > 0]).all()
    assert np.isfinite(warp(image, 100 * flow)).all()


@pytest.mark.parametrize("shift", [(0, 0), (-7, 12), (40, -31)])
def test_a_frame_is_found_however_far_it_has_moved(shift):
    scene = texture((300, 300))
    moved = np.roll(scene, shift, (0, 1))
    found, likeness = Outline(scene[50:250, 50:250]).locate(Outline(moved[50:250, 50:250]))
    assert found == pytest.approx(shift, abs=0.5)
    assert likeness > 0.8 > 0.3 > Outline(scene).locate(Outline(texture((300, 300), 1)))[1]


def test_the_flow_undoes_a_warp_and_contrast_follows_blur():
    scene, flow = texture((160, 160)), smooth_flow((160, 160), 2)
    meter = FlowMeter(warp(scene, flow), 6)
    found, contrast = meter.measure(scene, np.zeros(2))
    assert np.std((found - flow)[:, 2:-2, 2:-2]) < 0.15
    assert contrast.mean() == pytest.approx(1, abs=0.08)
    assert meter.measure(blur(scene, 2), np.zeros(2))[1].mean() < 0.85


@pytest.mark.parametrize(("shape", "size"), [((100, 131), 64), ((32, 32), 32)])
def test_tiles_join_without_seams(shape, size):
    tiling = Tiling(shape, size)
    whitened = tiling.whiten(texture(shape))
    joined = tiling.join(np.array([tiling.transform(whitened, row) for row in range(tiling.grid[0])]))
    np.testing.assert_allclose(tiling.with_margin(joined), whitened, atol=1e-5)
