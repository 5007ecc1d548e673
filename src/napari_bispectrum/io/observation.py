"""Moved: import from `napari_bispectrum.io`."""

from napari_bispectrum.io.headers.observation import parse_time as parse_time
