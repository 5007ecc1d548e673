"""The mean power spectrum and bispectrum of the frames, their noise, and their calibration."""

from napari_bispectrum.spectra.calibration import Calibration
from napari_bispectrum.spectra.estimate import estimate_spectra
from napari_bispectrum.spectra.noise import NoiseModel
from napari_bispectrum.spectra.spectra import Spectra, read_spectra

__all__ = ["Calibration", "NoiseModel", "Spectra", "estimate_spectra", "read_spectra"]
