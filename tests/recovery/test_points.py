import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_bispectrum import estimate_spectra, reconstruct, simulate
from napari_bispectrum.options import Options
from napari_bispectrum.recovery.options import pose_problem
from napari_bispectrum.recovery.points import PointFit, draw_points, find_points
from napari_bispectrum.recovery.workspace import Workspace
from napari_bispectrum.spectra import Calibration


@pytest.fixture(scope="module")
def pair():
    seen = simulate([(12.5, -7.5, 0.5)], shape=96, frames=300, d_over_r0=8, photons=1e6)
    return reconstruct(estimate_spectra(seen.target, seen.reference))


@given(st.floats(0.11, 0.89), st.floats(0.11, 0.89))
def test_a_point_that_is_drawn_is_found_again(down, across):
    points = np.array([[0.3, 0.7], [2 + down, 9], [3 + across, 8]])
    np.testing.assert_allclose(find_points(draw_points(points, 12)), points, rtol=1e-5)


def test_a_wide_patch_is_not_one_point():
    assert find_points(np.pad(np.ones((1, 5)), 2)).shape == (3, 5)


def test_the_transform_and_the_gradient_of_points(pair):
    problem = pose_problem(Workspace(pair.spectra, Calibration(pair.spectra)), Options())
    fit, triplets = (
        PointFit(problem.data, problem.misfit, np.ones(len(problem.data.power))),
        problem.data.triplets,
    )
    whole = np.array([[0.6, 0.4], [48, 41], [48, 60]])
    np.testing.assert_allclose(
        fit.transform(whole), triplets.pick(np.fft.rfft2(draw_points(whole, 96))), atol=1e-5
    )

    points, penalty = np.add(whole, [[0, 0], [0.1, -0.3], [0, 0.2]]), problem.penalty(0.1)
    gradient = fit._evaluate(points, penalty).gradient
    for index in np.ndindex(points.shape):
        step = np.zeros_like(points)
        step[index] = 2e-3
        slope = (
            fit._evaluate(points + step, penalty).value - fit._evaluate(points - step, penalty).value
        ) / 4e-3
        assert gradient[index] == pytest.approx(slope, rel=0.03, abs=0.02)


def test_a_star_between_pixels_has_its_flux_and_no_ghost(pair):
    fluxes, rows, columns = find_points(pair.image)
    primary, companion = np.argsort(-fluxes)[:2]
    assert fluxes[companion] / fluxes[primary] == pytest.approx(10**-0.2, rel=0.04)
    assert (columns[companion] - columns[primary], rows[companion] - rows[primary]) == pytest.approx(
        (12.5, -7.5), abs=0.05
    )
    assert fluxes[primary] + fluxes[companion] > 0.985 * fluxes.sum()
