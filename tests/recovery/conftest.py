import importlib.util
from pathlib import Path

import pytest

from napari_bispectrum import estimate_spectra, simulate


@pytest.fixture(scope="session")
def relative_error():
    """The benchmarks' own yardstick."""
    path = Path(__file__).parents[2] / "benchmarks" / "yardsticks.py"
    module = importlib.util.module_from_spec(importlib.util.spec_from_file_location("yardsticks", path))
    module.__spec__.loader.exec_module(module)
    return module.relative_error


@pytest.fixture(scope="session")
def satellite():
    """The spectra of a small simulated satellite, and its truth."""
    seen = simulate("satellite", shape=64, frames=200, d_over_r0=6, photons=3e6)
    return estimate_spectra(seen.target, seen.reference, radius=28, inner_radius=4), seen.truth


@pytest.fixture(scope="session")
def triple():
    """The same for three stars."""
    seen = simulate([(9, -6, 0.7), (-7, 4, 1.5)], shape=64, frames=200, d_over_r0=6, photons=1e6)
    return estimate_spectra(seen.target, seen.reference, radius=28, inner_radius=4), seen.truth
