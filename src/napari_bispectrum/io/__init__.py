"""Reading frames and headers, and writing products safely."""

from napari_bispectrum.io.cards import get_text, set_text
from napari_bispectrum.io.codes import FileCode, HeaderCode, MatchCode
from napari_bispectrum.io.colour import split_colours
from napari_bispectrum.io.folders import natural_key
from napari_bispectrum.io.formats.files import SUFFIXES, product_type
from napari_bispectrum.io.formats.frames import LONGEST_SIDE
from napari_bispectrum.io.headers.interpret import interpret_header
from napari_bispectrum.io.headers.observation import parse_time
from napari_bispectrum.io.headers.profiles import read_profile, write_profile
from napari_bispectrum.io.headers.wcs import image_wcs, north_up
from napari_bispectrum.io.options import with_options
from napari_bispectrum.io.products.description import describe
from napari_bispectrum.io.products.note_cards import get_notes, set_notes
from napari_bispectrum.io.products.output import atomic_write, check_output, write_fits
from napari_bispectrum.io.products.pictures import PICTURE_SUFFIXES, write_picture
from napari_bispectrum.io.products.version_1 import note_from_text
from napari_bispectrum.io.read import as_cube, probe, read_cube

__all__ = [
    "LONGEST_SIDE",
    "PICTURE_SUFFIXES",
    "SUFFIXES",
    "FileCode",
    "HeaderCode",
    "MatchCode",
    "as_cube",
    "atomic_write",
    "check_output",
    "describe",
    "get_notes",
    "get_text",
    "image_wcs",
    "interpret_header",
    "natural_key",
    "north_up",
    "note_from_text",
    "parse_time",
    "probe",
    "product_type",
    "read_cube",
    "read_profile",
    "set_notes",
    "set_text",
    "split_colours",
    "with_options",
    "write_fits",
    "write_picture",
    "write_profile",
]
