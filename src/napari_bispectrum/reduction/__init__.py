"""The one way from inputs to a result, and the library's calls that take it."""

from napari_bispectrum.reduction.calls import (
    check_image,
    iterate_reconstruction,
    make_mosaic,
    mosaic_series,
    reconstruct,
)
from napari_bispectrum.reduction.way import reduce

__all__ = ["check_image", "iterate_reconstruction", "make_mosaic", "mosaic_series", "reconstruct", "reduce"]
