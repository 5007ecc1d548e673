import astropy.units as u
import numpy as np
import pytest

from napari_bispectrum.cube import Cube
from napari_bispectrum.frames import clean_blocks
from napari_bispectrum.options import Options
from napari_bispectrum.simulation import simulate


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture(scope="session")
def clean():
    """Clean frames or a cube, and give the cleaner with all the fields."""

    def run(frames, /, *, shape=None, min_side=0, block=64, **options):
        cube = frames if isinstance(frames, Cube) else Cube(frames, name="star.fits")
        cleaner, blocks = clean_blocks(cube, Options(**options), shape=shape, min_side=min_side, block=block)
        return cleaner, np.concatenate(list(blocks))

    return run


@pytest.fixture(scope="session")
def light():
    """Noiseless speckles: 100 frames of 128², with 2×10⁵ counts each and no background."""
    star = simulate("star", shape=128, d_over_r0=8, photons=1e8, detector="ccd", reference=None, seed=3)
    frames = np.maximum(np.asarray(star.target) - star.detector.bias, 0)
    frames = (frames * (2e5 / frames.sum(axis=(1, 2)).mean())).astype(np.float32)
    frames.flags.writeable = False
    return frames


@pytest.fixture
def frames(light, rng):
    """Those speckles on a bias of 500, with a read noise of 5."""
    return light + rng.normal(500, 5, light.shape).astype(np.float32)


@pytest.fixture(scope="session")
def faint_emccd():
    star = simulate(
        "star", frames=200, d_over_r0=30, photons=1500, wavelength=832 * u.nm, reference=None, seed=4
    )
    return np.asarray(star.target)


@pytest.fixture
def large(light, rng):
    """Make large frames with a star for each (track of corners, flux ratio)."""

    def make(shape, *stars):
        count = len(stars[0][0])
        frames = 500 + 5 * rng.standard_normal((count, *shape), np.float32)
        for corners, ratio in stars:
            for frame, speckles, (row, column) in zip(frames, light, corners, strict=False):
                frame[row : row + 128, column : column + 128] += ratio * speckles
        return frames

    return make
