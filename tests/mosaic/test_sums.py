"""The sums over aligned frames, against plain NumPy statements of them."""

import numpy as np
import pytest
from scipy import ndimage

from napari_bispectrum.frames import Fate
from napari_bispectrum.frames.burst import Frame
from napari_bispectrum.mosaic.alignment import Aligned
from napari_bispectrum.mosaic.resampling import cells
from napari_bispectrum.mosaic.stacks import Stacks
from napari_bispectrum.mosaic.sums import TileSums
from napari_bispectrum.mosaic.tiles import Tiling
from napari_bispectrum.mosaic.weights import GREED
from napari_bispectrum.spectra.triplets import triplets_for

SHAPE, CELL = (53, 70), 8


def aligned_frames(count, seed, shifts=3):
    """Frames of two colours."""
    rng = np.random.default_rng(seed)
    frames = []
    for number in range(count):
        pixels = rng.uniform(1, 2, (4, *SHAPE)).astype(np.float32)
        shift = rng.integers(-shifts, shifts + 1, 2).astype(float)
        frame = Frame(number, tuple(pixels[:2]), Fate.USED, shift=shift, light=rng.uniform(0.4, 1.3))
        flow = rng.normal(size=(2, *cells(SHAPE, CELL))).astype(np.float32)
        frames.append(
            Aligned(frame, tuple(pixels[2:]), flow, rng.uniform(0.5, 1, flow.shape[1:]).astype("f"))
        )
    return frames


def weighted_mean(frames, weights, colour):
    in_cells = (np.indices(SHAPE) + 0.5) / CELL - 0.5
    spread = [
        ndimage.map_coordinates(
            own * min(one.frame.light, 1) * one.covered**4, in_cells, order=1, mode="nearest"
        )
        for one, own in zip(frames, weights, strict=True)
    ]
    return np.average([one.planes[colour] for one in frames], axis=0, weights=spread)


def test_stacks():
    frames, stacks = aligned_frames(7, 0), Stacks([np.full(SHAPE, 9, np.float32)] * 2, CELL)
    weights = np.random.default_rng(0).lognormal(size=(7, len(GREED), *cells(SHAPE, CELL))).astype("f")
    for part, half in ((np.s_[:2], 0), (np.s_[3:], 1), (np.s_[2:3], 0)):
        stacks.add(frames[part], list(weights[part]), half)

    for stack, colour in [*((stack, 0) for stack in range(len(GREED))), (0, 1)]:
        for half, part in ((None, np.s_[:]), (0, np.s_[:3]), (1, np.s_[3:])):
            expected = weighted_mean(frames[part], weights[part, stack], colour)
            np.testing.assert_allclose(stacks.image(stack, half, colour), expected, rtol=1e-4)
    for colour in range(2):
        moved = [
            ndimage.shift(one.frame.planes[colour], -one.frame.shift, order=0, cval=np.nan) for one in frames
        ]
        np.testing.assert_allclose(stacks.aligned_mean(colour), np.nanmean(moved, axis=0), rtol=1e-5)
    np.testing.assert_allclose(
        stacks.unmoved[0], np.mean([one.frame.pixels for one in frames[:3]], axis=0), 1e-5
    )
    flow = np.mean([one.flow for one in frames], axis=0)
    np.testing.assert_allclose(stacks.straightening, flow.mean(axis=(1, 2), keepdims=True) - flow, atol=1e-6)
    assert stacks.counts == [3, 4]


@pytest.mark.parametrize("count", [3, 19])
def test_tile_sums(count):
    frames, tiling, triplets = aligned_frames(count, 1, shifts=9), Tiling(SHAPE, 32), triplets_for(32, 10, 3)
    is_lit = np.random.default_rng(0).random(tiling.grid) < 0.7
    sums = TileSums(tiling, 1, triplets, frames[0].pixels, is_lit)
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
    bispectrum = np.einsum("rcf,rcft->rct", weights * is_lit[..., None], u * v * both.conj())

    def check(found, expected):
        assert not found[0].any()
        np.testing.assert_allclose(found[1], expected, atol=1e-5 * abs(expected).max())

    check(sums.weight, weights.sum(axis=-1))
    check(sums.squared_weight, (weights**2).sum(axis=-1))
    check(sums.transform, np.einsum("rcf,rcfyx->rcyx", weights, transforms[..., :17]))
    check(sums.power, np.einsum("rcf,rcfyx->rcyx", weights, abs(transforms[..., :17]) ** 2))
    check(sums.bispectrum, np.stack([bispectrum.real, bispectrum.imag], axis=2))
