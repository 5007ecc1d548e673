"""Kernels against plain NumPy, Taylor tests of gradients, and dot and symmetry tests of operators."""

import numpy as np
import pytest
import scipy.sparse

from napari_bispectrum.options import Options
from napari_bispectrum.recovery import kernels, penalties
from napari_bispectrum.recovery.cholesky import IncompleteCholesky
from napari_bispectrum.recovery.options import pose_problem
from napari_bispectrum.recovery.phase_objective import PhaseObjective
from napari_bispectrum.recovery.workspace import Workspace
from napari_bispectrum.spectra import Calibration

IMAGE_OBJECTIVES = ["joint", "e1-image", "e2-image"]


def problem_for(spectra, objective):
    return pose_problem(
        Workspace(spectra, Calibration(spectra)), Options(objective=objective, regularizer="none", radius=14)
    )


def random(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def dot(first, second):
    return np.vdot(first.astype(float), second.astype(float))


def matrix_a(triplets):
    rows = np.arange(triplets.count)
    shape = (triplets.count, len(triplets.rows))
    return sum(
        scipy.sparse.csr_array(
            (sign * triplets.sign[cells].astype(float), (rows, triplets.owner[cells])), shape
        )
        for cells, sign in zip(triplets.members(), (1, 1, -1), strict=True)
    )


def assert_taylor(function, position, direction, steps=(1, 0.5)):
    """With the right gradient, what is left of a step shrinks as its square; with a wrong one, only as the step."""
    here = function(position)
    slope = dot(here.gradient, direction)
    forward, backward = (
        [function(position + sign * step * direction).value for step in steps] for sign in (1, -1)
    )
    assert (forward[-1] - backward[-1]) / (2 * steps[-1]) == pytest.approx(slope, rel=0.02)
    left = [abs(value - here.value - step * slope) for value, step in zip(forward, steps, strict=True)]
    assert left[1] < 0.4 * left[0]


def assert_symmetric(operator, shape):
    first, second = random(shape, 1), random(shape, 2)
    size = np.sqrt(dot(first, operator(first)) * dot(second, operator(second)))
    assert dot(first, operator(first)) > 0
    assert abs(dot(first, operator(second)) - dot(second, operator(first))) < 1e-4 * size


@pytest.mark.parametrize("objective", ["e1-phase", "e2-phase"])
def test_phase_objectives_are_the_papers_formulas(satellite, objective):
    problem = problem_for(satellite[0], objective)
    data, weights = problem.data, problem.misfit.weights.astype(float)
    matrix, phase = matrix_a(data.triplets), random(len(data.power))
    beta, model = np.arctan2(data.phasors[1], data.phasors[0]), matrix @ phase
    if objective == "e1-phase":
        pull = np.angle(np.exp(1j * (model - beta)))
        value = weights @ pull**2 / 2
    else:
        pull = np.cos(beta) * np.sin(model) - np.sin(beta) * np.cos(model)
        value = weights @ ((np.cos(beta) - np.cos(model)) ** 2 + (np.sin(beta) - np.sin(model)) ** 2) / 2

    function = PhaseObjective(data.triplets, problem.misfit)
    point, movable = function(phase), function.movable
    assert point.value == pytest.approx(value, rel=1e-5)
    gradient, product = matrix.T @ (weights * pull), matrix.T @ (weights * (matrix @ (phase * movable)))
    np.testing.assert_allclose(point.gradient, gradient * movable, atol=1e-5 * np.abs(gradient).max())
    np.testing.assert_allclose(point.curvature(phase), product * movable, atol=1e-5 * np.abs(product).max())
    assert_symmetric(point.curvature, phase.shape)
    assert_symmetric(point.precondition, phase.shape)
    start = problem.phase_of(problem.start())
    assert_taylor(function, start, 0.01 * np.sign(function(start).gradient))


def test_a_shift_is_invisible_and_is_fixed_before_factoring(satellite):
    problem = problem_for(satellite[0], "e2-phase")
    triplets, matrix = problem.data.triplets, matrix_a(problem.data.triplets)
    assert not (matrix @ triplets.rows).any()
    assert not (matrix @ triplets.columns).any()

    function = PhaseObjective(triplets, problem.misfit)
    below, diagonal = function.normal_matrix(drop=0)
    whole = (below + below.T).toarray() + np.diag(diagonal)
    vector = random(len(diagonal)) * function.movable
    product = function.normal_product(vector)[function.order]
    np.testing.assert_allclose(whole @ vector[function.order], product, atol=1e-5 * np.abs(product).max())
    assert np.linalg.eigvalsh(whole).min() > 0


def test_the_incomplete_factor_is_exact_where_nothing_fills_in():
    below = scipy.sparse.csr_array(np.diag(random(29) / 3, -1) + np.diag(random(28, 1) / 3, -2))
    whole = (below + below.T).toarray() + 3 * np.eye(30)
    solution = IncompleteCholesky(below, np.full(30, 3.0)).solve(random(30))
    np.testing.assert_allclose(whole @ solution, random(30), atol=1e-5)


def test_the_complex_misfit_and_its_weights_agree_with_numpy(satellite):
    data = problem_for(satellite[0], "joint").data
    triplets, values = data.triplets, random(len(data.power)) + 1j * random(len(data.power), 1)
    planes = data.triplets.planes(values)
    u, v, w = ((planes[0] + 1j * planes[1])[cells] for cells in triplets.members())
    miss = u * v * w.conj() - (data.phasors[0] + 1j * data.phasors[1])
    value, _ = kernels.complex_misfit(planes, data.phasors, data.weights, triplets.runs)
    assert value == pytest.approx(data.weights @ np.abs(miss) ** 2 / 2, rel=1e-5)

    scaled = np.empty_like(data.weights)
    sums = kernels.scaled_weights(data.weights, triplets.spread(np.abs(values)), triplets.runs, scaled)
    np.testing.assert_allclose(scaled, data.weights * np.abs(u * v * w), rtol=1e-5)
    np.testing.assert_allclose(
        sums, sum(np.bincount(cells, scaled, len(sums)) for cells in triplets.members()), rtol=1e-4
    )


@pytest.mark.parametrize("objective", IMAGE_OBJECTIVES)
def test_image_objectives(satellite, objective):
    problem = problem_for(satellite[0], objective)
    function, image = problem.objective(0), 1.02 * problem.typical
    image[32, 32] += 0.2  # This keeps the transform away from the phase's pole.
    point = function(image)
    direction = point.precondition(point.gradient)
    assert_taylor(function, image, direction * (0.002 * point.value / dot(point.gradient, direction)))
    assert_symmetric(point.curvature, image.shape)
    assert_symmetric(point.precondition, image.shape)


def test_the_phases_derivative_and_its_adjoint_pass_the_dot_test(satellite):
    problem = problem_for(satellite[0], "e2-image")
    triplets, image = problem.data.triplets, problem.typical
    spectrum = triplets.pick(np.fft.rfft2(image.astype(float)))
    direction, phases = random(image.shape), random(len(spectrum), 1)
    forward = (triplets.pick(np.fft.rfft2(direction)) / spectrum).imag
    moved = triplets.pick(np.fft.rfft2(image + 1e-9 * direction.astype(float)))
    np.testing.assert_allclose(
        np.angle(moved / spectrum) / 1e-9, forward, rtol=0.01, atol=1e-3 * np.abs(forward).max()
    )
    adjoint = problem.objective(0)(image)._adjoint(1j * phases / np.abs(spectrum), 0)
    assert dot(adjoint, direction) == pytest.approx(dot(phases, forward), rel=1e-3)


@pytest.mark.parametrize(
    "name", ["positivity", "smoothness", "total_variation", "dark sky", "sparse", "custom"]
)
def test_regularizers(name):
    typical = np.abs(random((16, 16))) / 200
    if name == "custom":
        function = penalties.from_function(lambda x: (np.sum(x**4), 4 * x**3), 1e6)
    elif name == "sparse":
        function = penalties.sparsity(0.1, 1e3)
    elif name == "dark sky":
        function = penalties.on_dark_sky(penalties.smoothness(typical, 0.01), typical, 0.1)
    else:
        function = getattr(penalties, name)(typical, 0.1)
    image = np.sign(random((16, 16), 1)) * (typical + 0.002)
    penalty = function(image)
    assert_taylor(function, image, 1e-4 * np.sign(penalty.gradient) * np.abs(random((16, 16), 2)))
    if name != "sparse":
        assert_symmetric(penalty.curvature, image.shape)


def test_total_variation_counts_an_edge_and_a_slope_alike():
    columns = np.broadcast_to(np.arange(32, dtype=np.float32), (32, 32))
    edge, slope = (np.clip((columns - 8) / width, 0, 1) for width in (np.float32(1), np.float32(4)))
    variation, smoothness = (make(edge, 0.1) for make in (penalties.total_variation, penalties.smoothness))
    assert variation(slope).value == pytest.approx(variation(edge).value, rel=0.05)
    assert smoothness(slope).value == pytest.approx((1 + 1 / 4) / 2 * smoothness(edge).value)
