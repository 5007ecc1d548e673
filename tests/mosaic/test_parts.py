"""The kernels, against SciPy and against known answers."""

import numpy as np
import pytest
from scipy import ndimage

from napari_bispectrum.compute.smoothing import binned, blur, blur_response
from napari_bispectrum.frames import Fate
from napari_bispectrum.frames.burst import Frame
from napari_bispectrum.frames.registration import Outline
from napari_bispectrum.mosaic.flow import FlowMeter
from napari_bispectrum.mosaic.resampling import cells, over_pixels, warp
from napari_bispectrum.mosaic.scales import flow_binning
from napari_bispectrum.mosaic.tiles import Tiling
from napari_bispectrum.mosaic.weights import Weigher

CELL = 8


def texture(shape, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), 2.5)
    return (field / field.std()).astype(np.float32)


def smooth_flow(shape, size):
    rows, columns = np.indices(cells(shape, CELL))
    return size * np.array([np.sin(columns / 4 + 1), np.cos(rows / 3)], np.float32)


@pytest.mark.parametrize(("shape", "sigma"), [((40, 57), 1.5), ((3, 9, 5), 4)])
def test_blur(shape, sigma):
    images = np.random.default_rng(0).random(shape)
    expected = ndimage.gaussian_filter(images, sigma, axes=(-2, -1), radius=int(3 * sigma) + 1)
    np.testing.assert_allclose(blur(images, sigma), expected, atol=1e-6)


def test_the_response_of_a_blur():
    wave = np.cos(2 * np.pi * 0.1 * (np.arange(50) + 0.5)) * np.ones((4, 1))
    np.testing.assert_allclose(blur(wave, 2), wave * blur_response(np.array(0.1), 2), atol=1e-6)


@pytest.mark.parametrize("binning", [1, 2, 3, 20])
def test_binning(binning):
    image = np.random.default_rng(0).random((45, 83))
    rows, columns = (side // binning for side in image.shape)
    squares = image[: rows * binning, : columns * binning].reshape(rows, binning, columns, binning)
    np.testing.assert_allclose(binned(image, binning), squares.mean(axis=(1, 3)), rtol=1e-5)
    image[0, 0] = np.nan
    assert np.isfinite(binned(image, binning)).all()


@pytest.mark.parametrize("shape", [(50, 300), (67, 41)])
def test_warp(shape):
    image, flow = texture(shape), smooth_flow(shape, 4)
    in_cells = (np.indices(shape) + 0.5) / CELL - 0.5
    places = np.indices(shape) + [
        ndimage.map_coordinates(part, in_cells, order=1, mode="nearest") for part in flow
    ]
    depth = np.minimum(places, np.reshape(shape, (2, 1, 1)) - 1 - places).min(axis=0)
    warped = warp(image, flow, CELL, np.full(shape, 99))
    expected = ndimage.map_coordinates(image, places, order=5, mode="nearest")
    assert abs(warped - expected)[depth > 3].max() < 0.03
    assert (warped[depth < -0.6] == 99).all() and (warped[depth > 0.5] < 9).all()
    assert np.isfinite(warp(image, 100 * flow, CELL)).all()


@pytest.mark.parametrize("shift", [(0, 0), (-7, 12), (40, -31)])
def test_a_frame_is_found_however_far_it_has_moved(shift):
    scene = texture((300, 300))
    moved = np.roll(scene, shift, (0, 1))
    found, likeness = Outline(scene[50:250, 50:250]).locate(Outline(moved[50:250, 50:250]))
    assert found == pytest.approx(shift, abs=0.5)
    assert likeness > 0.8 > 0.3 > Outline(scene).locate(Outline(texture((300, 300), 1)))[1]


@pytest.mark.parametrize("seed", range(4))
def test_a_pattern_that_stays_does_not_hold_a_frame_back(seed):
    scene, (rows, columns) = texture((200, 200), seed), np.indices((128, 128))
    waves = 2 * np.sin(0.5 * rows + 0.3 * columns)
    found, _ = Outline(scene[30:158, 30:158] + waves).locate(Outline(scene[27:155, 34:162] + waves))
    assert found == pytest.approx((3, -4), abs=1)


@pytest.mark.parametrize(("window", "binning"), [(4, 2), (6, 2), (8, 3)])
def test_the_flow_undoes_a_warp(window, binning):
    scene, flow = texture((160, 160)), smooth_flow((160, 160), 2)
    meter = FlowMeter(warp(scene, flow, CELL), window, binning)
    found = over_pixels(meter.measure(scene, np.zeros(2)), scene.shape, meter.cell)
    assert np.std((found - over_pixels(flow, scene.shape, CELL))[:, 16:-16, 16:-16]) < 0.035 * window


def test_a_frame_weighs_most_where_it_is_sharpest():
    scene = texture((96, 160))
    sample = [blur(scene, sigma) for sigma in np.linspace(0.5, 2.5, 9)]
    weigher = Weigher(np.mean(sample, axis=0), FlowMeter(scene, 4), sample)
    assert np.mean(weigher.contrasts) == pytest.approx(1, abs=0.01)
    weights = weigher.weights(weigher.contrast(np.hstack([sample[0][:, :80], sample[-1][:, 80:]])))
    assert (weights[0] == 1).all()
    assert np.median(weights[1, :, :16]) > 2.5 and np.median(weights[1, :, 24:]) < 0.4


@pytest.mark.parametrize(("shape", "size"), [((100, 131), 64), ((32, 32), 32)])
def test_tiles_join_without_seams(shape, size):
    tiling = Tiling(shape, size)
    whitened = tiling.whiten(texture(shape))
    joined = tiling.join(np.array([tiling.transform(whitened, row) for row in range(tiling.grid[0])]))
    np.testing.assert_allclose(tiling.with_margin(joined), whitened, atol=1e-5)


@pytest.mark.parametrize(("noise", "binning"), [(0.1, 2), (1.5, 4), (30, 8)])
def test_the_flow_is_measured_on_pixels_that_hold_more_scene_than_noise(noise, binning):
    scene, rng = blur(texture((600, 600)), 10), np.random.default_rng(0)
    sample = [Frame(0, (rng.normal(scene / scene.std(), noise).astype("f"),), Fate.USED) for _ in range(8)]
    assert flow_binning(sample, np.s_[100:356, 100:356]) == binning
