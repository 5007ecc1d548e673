from functools import cache

import numpy as np
import pytest
from skimage.registration import phase_cross_correlation

from napari_bispectrum import make_mosaic
from napari_bispectrum.mosaic.resampling import shifted
from napari_bispectrum.simulation import simulate_wide_field


@pytest.fixture(scope="session")
def burst():
    """Simulates a small burst, once."""

    @cache
    def simulated(scene, d_over_r0=2, frames=24, shape=96, **options):
        options = {"isoplanatic_angle": 27, "seed": 1} | options
        return simulate_wide_field(scene, frames=frames, shape=shape, d_over_r0=d_over_r0, **options)

    return simulated


@pytest.fixture(scope="session")
def sun(burst):
    return make_mosaic(burst("sun").target)


@pytest.fixture(scope="session")
def error():
    """The contrast error of an image, within a border of 12 pixels."""

    def contrast_error(image, truth):
        window = np.outer(*map(np.hanning, truth.shape))
        pair = [(each - each.mean()) * window for each in (image, truth)]
        shift = phase_cross_correlation(*pair, upsample_factor=20, normalization=None)[0]
        inner = np.s_[12:-12, 12:-12]
        return np.sqrt(1 - np.corrcoef(shifted(image, shift)[inner].ravel(), truth[inner].ravel())[0, 1] ** 2)

    return contrast_error
