import threading
import warnings

import numpy as np
import pytest

from napari_bispectrum import estimate_spectra, simulate
from napari_bispectrum.errors import DataError


@pytest.fixture(scope="module")
def cubes():
    made = simulate("binary", shape=64, frames=70, d_over_r0=6, seed=1)
    target, star = np.array(made.target), np.array(made.reference)
    target[20:40], star[10:50] = 0, 0
    return target, star


def observed(cubes):
    calls = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        spectra = estimate_spectra(
            *cubes, progress=lambda *call: calls.append((*call, threading.get_ident()))
        )
    return spectra, [str(each.message) for each in caught], calls


def test_a_reference_read_beside_the_target_changes_nothing(cubes, monkeypatch):
    together, messages, calls = observed(cubes)
    monkeypatch.setattr("napari_bispectrum.spectra.estimate._SHORT_CUBE", 0)
    in_turn, usual_messages, _ = observed(cubes)
    assert np.array_equal(together.reference_sums.power, in_turn.reference_sums.power)
    assert np.array_equal(together.bispectrum_sums.totals, in_turn.bispectrum_sums.totals)
    assert messages == usual_messages
    assert len(messages) >= 2
    assert calls == sorted(calls)
    assert calls[-1][:2] == (140, 140)
    assert {call[2] for call in calls} == {threading.get_ident()}


@pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")
def test_its_error_reaches_the_caller(cubes):
    with pytest.raises(DataError):
        estimate_spectra(cubes[0], np.zeros_like(cubes[1]))
