"""From spectra to an image: starts, objectives, regularizers and the choice of α."""

from napari_bispectrum.recovery.result import Reconstruction
from napari_bispectrum.recovery.solver import Solver

__all__ = ["Reconstruction", "Solver"]
