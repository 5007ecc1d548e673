"""Fields wider than one isoplanatic patch: the Sun, the Moon, large planets and scenes on the ground."""

from napari_bispectrum.mosaic.choice import needs_tiles, reconstruct
from napari_bispectrum.mosaic.codes import MosaicCode
from napari_bispectrum.mosaic.making import make_mosaic, mosaic_series
from napari_bispectrum.mosaic.result import GREATEST_STRENGTH, Mosaic

__all__ = [
    "GREATEST_STRENGTH",
    "Mosaic",
    "MosaicCode",
    "make_mosaic",
    "mosaic_series",
    "needs_tiles",
    "reconstruct",
]
