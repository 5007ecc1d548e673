"""Companions, shapes and contrast, measured from the spectra."""

from napari_bispectrum.measurement.astrometry.calibration import calibrate_instrument
from napari_bispectrum.measurement.catalogue import catalogue_rows, catalogue_table, make_catalogue
from napari_bispectrum.measurement.catalogue_files import format_catalogue, write_catalogue
from napari_bispectrum.measurement.codes import MeasureCode
from napari_bispectrum.measurement.fit_notes import fit_notes
from napari_bispectrum.measurement.forecast import Forecast
from napari_bispectrum.measurement.measuring import measure
from napari_bispectrum.measurement.object_fit import ObjectFit, fit_object
from napari_bispectrum.measurement.result import Measurement

__all__ = [
    "Forecast",
    "MeasureCode",
    "Measurement",
    "ObjectFit",
    "calibrate_instrument",
    "catalogue_rows",
    "catalogue_table",
    "fit_notes",
    "fit_object",
    "format_catalogue",
    "make_catalogue",
    "measure",
    "write_catalogue",
]
