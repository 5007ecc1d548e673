"""Moved: import from `napari_bispectrum.io`."""

from napari_bispectrum.io.formats.frames import LONGEST_SIDE as LONGEST_SIDE
