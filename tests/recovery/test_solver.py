import pickle
from unittest.mock import Mock

import numpy as np
import pytest

from napari_bispectrum import BispectrumError, reconstruct
from napari_bispectrum.recovery import Solver, penalties, workspace
from napari_bispectrum.recovery.regularizers import REGULARIZERS, Regularizer
from napari_bispectrum.spectra import Calibration

TURNS = [
    {},
    {"radius": 12},
    {"radius": 12, "objective": "e2-image"},
    {"radius": 12, "objective": "e1-image"},
    {"radius": 28, "objective": "e2-phase"},
    {"regularizer": "gradient"},
    {"method": "pgn", "alpha": 0.5},
    {},
]


@pytest.mark.parametrize("scene", ["satellite", "triple"])
def test_an_image_does_not_depend_on_what_was_solved_before(request, scene):
    spectra, _ = request.getfixturevalue(scene)
    solver = Solver(spectra)
    for options in TURNS:
        held, fresh = (
            solver.reconstruct(**options, max_iterations=3),
            reconstruct(spectra, **options, max_iterations=3),
        )
        assert held.settings == fresh.settings
        assert np.array_equal(held.image, fresh.image)


def test_turning_one_knob_does_not_redo_the_work_of_the_others(satellite, monkeypatch):
    spies = []
    for module, name in (
        (workspace, "Observables"),
        (workspace, "recursive_phasors"),
    ):
        spies.append(Mock(wraps=getattr(module, name)))
        monkeypatch.setattr(module, name, spies[-1])

    solver = Solver(satellite[0])
    for options in ({}, {"alpha": 0.3}, {"method": "pgn"}):
        solver.reconstruct(**options, max_iterations=1)
    assert [spy.call_count for spy in spies] == [1, 1]
    solver.reconstruct(radius=10, max_iterations=1)
    assert [spy.call_count for spy in spies] == [2, 1]
    reconstruct(satellite[0], max_iterations=1)
    assert [spy.call_count for spy in spies] == [3, 2]


def test_a_result_goes_on_in_another_solver(satellite):
    first = Solver(satellite[0]).reconstruct(objective="e2-image", max_iterations=2)
    start = next(Solver(satellite[0]).iterate(objective="e2-image", start=first))
    assert np.array_equal(start.image, first.image)


def test_bad_options_are_refused_before_the_first_iterate(satellite):
    with pytest.raises(BispectrumError, match="no objective 'e3'"):
        Solver(satellite[0]).iterate(objective="e3")


def test_half_of_the_frames_is_calibrated_as_the_whole_is(satellite):
    spectra, _ = satellite
    whole = Calibration(spectra)
    half = workspace.Workspace(spectra, whole).part([0, 2, 4, 6]).observables(12)
    assert half.frames == pytest.approx(spectra.frames / 2, rel=0.2)
    assert half.calibration.transfer is whole.transfer
    assert half.calibration.trusted is whole.trusted


def test_a_result_can_be_pickled_whatever_its_regularizer_was(satellite):
    result = reconstruct(
        satellite[0], regularizer=lambda image: (np.sum(image**2), 2 * image), max_iterations=1
    )
    assert pickle.loads(pickle.dumps(result)).settings == result.settings


def test_a_new_regularizer_needs_only_its_class_and_its_listing(satellite, monkeypatch):
    class Twin(Regularizer):
        name = title = "twin"

        def penalty(self, fit, alpha):
            return penalties.smoothness(fit.typical, alpha)

    monkeypatch.setitem(REGULARIZERS, "twin", Twin())
    twin, gradient = (
        reconstruct(satellite[0], regularizer=name, max_iterations=3) for name in ("twin", "gradient")
    )
    assert (twin.header()["REGULARI"], twin.alpha) == ("twin", gradient.alpha)
    assert np.array_equal(twin.image, gradient.image)
