"""Moved: import from `napari_bispectrum.io`."""

from napari_bispectrum.io.headers.times import parse_time as parse_time
