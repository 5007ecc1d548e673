import numpy as np
import pytest

from napari_bispectrum import simulate, simulate_wide_field


@pytest.fixture(scope="session")
def pair():
    return simulate([(7, -4, 1.0)], frames=48, shape=64, d_over_r0=7, detector="cmos", north_angle=20, seed=4)


@pytest.fixture(scope="session")
def moon():
    return simulate_wide_field("moon", frames=24, shape=96, d_over_r0=3, isoplanatic_angle=27, seed=5)


@pytest.fixture(scope="session")
def difference():
    """The RMS difference of two images within a border, after a shift, over the second one's contrast."""

    def difference(image, other, border=10):
        inner = np.s_[border:-border, border:-border]
        slopes = np.column_stack([slope[inner].ravel() for slope in np.gradient((image + other) / 2)])
        change = (image - other)[inner].ravel()
        return np.std(change - slopes @ np.linalg.lstsq(slopes, change)[0]) / np.std(other[inner])

    return difference
