"""Fields wider than one isoplanatic patch: the Sun, the Moon, large planets and scenes on the ground."""

from napari_bispectrum.mosaic.codes import MosaicCode
from napari_bispectrum.mosaic.making import mosaics, windows
from napari_bispectrum.mosaic.result import Mosaic

__all__ = ["Mosaic", "MosaicCode", "mosaics", "windows"]
