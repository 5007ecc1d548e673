"""The sums over aligned frames, against plain NumPy statements of them."""

import numpy as np
import pytest
from scipy import ndimage

from napari_bispectrum.frames import Fate
from napari_bispectrum.frames.burst import Frame
from napari_bispectrum.mosaic.alignment import Aligned
from napari_bispectrum.mosaic.resampling import CELL, cells
from napari_bispectrum.mosaic.sums import POWERS, Stacks, TileSums
from napari_bispectrum.mosaic.tiles import Tiling
from napari_bispectrum.spectra.triplets import triplets_for

SHAPE = (53, 70)


def aligned_frames(count, seed, shifts=3):
    rng = np.random.default_rng(seed)
    frames = []
    for number in range(count):
        pixels = rng.uniform(1, 2, (2, *SHAPE)).astype(np.float32)
        shift = rng.integers(-shifts, shifts + 1, 2).astype(float)
        frame = Frame(number, pixels[0], Fate.USED, shift=shift, light=rng.uniform(0.4, 1.3))
        flow = rng.normal(size=(2, *cells(SHAPE))).astype(np.float32)
        frames.append(Aligned(frame, pixels[1], flow, rng.uniform(0.2, 2.2, cells(SHAPE)).astype(np.float32)))
    return frames


def weighted_mean(frames, images, power):
    in_cells = (np.indices(SHAPE) + 0.5) / CELL - 0.5
    weights = np.isfinite(images) * [
        min(one.frame.light, 1)
        * ndimage.map_coordinates(one.contrast.clip(0.3, 2) ** power, in_cells, order=1, mode="nearest")
        for one in frames
    ]
    return np.nansum(weights * images, axis=0) / weights.sum(axis=0)


def test_stacks():
    frames, template = aligned_frames(7, 0), np.full(SHAPE, 9, np.float32)
    frames[1].pixels[:5] = frames[4].pixels[:, -9:] = np.nan
    images, stacks = np.array([one.pixels for one in frames]), Stacks(template)
    for part, half in ((frames[:2], 0), (frames[3:], 1), (frames[2:3], 0)):
        stacks.add(part, half)

    for stack, power in enumerate(POWERS):
        for half, part in ((None, np.s_[:]), (0, np.s_[:3]), (1, np.s_[3:])):
            expected = weighted_mean(frames[part], images[part], power)
            np.testing.assert_allclose(stacks.image(stack, half), expected, rtol=1e-4)
    moved = [ndimage.shift(one.frame.pixels, -one.frame.shift, order=0, cval=np.nan) for one in frames]
    np.testing.assert_allclose(stacks.aligned_mean, np.nanmean(moved, axis=0), rtol=1e-5)
    warps = [one.flow - one.frame.shift[:, None, None] for one in frames]
    np.testing.assert_allclose(stacks.straightening, -np.mean(warps, axis=0), atol=1e-6)
    assert stacks.counts == [3, 4]
    np.testing.assert_array_equal([one.pixels for one in frames], np.where(np.isnan(images), 9, images))


@pytest.mark.parametrize("count", [3, 19])
def test_tile_sums(count):
    frames, tiling, triplets = aligned_frames(count, 1, shifts=9), Tiling(SHAPE, 32), triplets_for(32, 10, 3)
    sums = TileSums(tiling, triplets, frames[0].pixels)
    sums.add(frames[:2], 1)
    sums.add(frames[2:], 1)

    # Tiles are evenly spaced over the image and its margin.
    whitened = np.array([tiling.whiten(one.pixels) for one in frames], float) / sums.unit
    tops, lefts = (
        np.linspace(0, side - 32, tiles).round().astype(int)
        for side, tiles in zip(whitened.shape[1:], tiling.grid, strict=True)
    )
    tiles = np.array([[whitened[:, top : top + 32, left : left + 32] for left in lefts] for top in tops])
    transforms = np.fft.fft2(tiles * tiling.window)
    weights = np.dstack([min(one.frame.light, 1) * tiling.covered(one.frame.shift) for one in frames])
    assert (weights == 0).any()
    u, v, both = (transforms[..., *triplets.frequencies(cells)] for cells in triplets.members())
    bispectrum = np.einsum("rcf,rcft->rct", weights, u * v * both.conj())

    def check(found, expected):
        assert not found[0].any()
        np.testing.assert_allclose(found[1], expected, atol=1e-5 * abs(expected).max())

    check(sums.weight, weights.sum(axis=-1))
    check(sums.squared_weight, (weights**2).sum(axis=-1))
    check(sums.transform, np.einsum("rcf,rcfyx->rcyx", weights, transforms[..., :17]))
    check(sums.power, np.einsum("rcf,rcfyx->rcyx", weights, abs(transforms[..., :17]) ** 2))
    check(sums.bispectrum, np.stack([bispectrum.real, bispectrum.imag], axis=2))
