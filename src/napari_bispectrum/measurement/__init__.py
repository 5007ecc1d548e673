"""Companions, shapes and contrast, measured from the spectra."""

from napari_bispectrum.measurement.calibration import calibrate_instrument
from napari_bispectrum.measurement.codes import MeasureCode
from napari_bispectrum.measurement.measuring import measure
from napari_bispectrum.measurement.object_fit import ObjectFit, fit_object
from napari_bispectrum.measurement.result import Measurement

__all__ = ["MeasureCode", "Measurement", "ObjectFit", "calibrate_instrument", "fit_object", "measure"]
