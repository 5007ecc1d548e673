"""Reading frames and headers, and writing products safely."""

from napari_bispectrum.io.cards import get_text, set_text
from napari_bispectrum.io.codes import FileCode, HeaderCode, MatchCode
from napari_bispectrum.io.colour import split_colours
from napari_bispectrum.io.combine import flipped, master_frame, matched
from napari_bispectrum.io.comparison import Comparison, Use, compare
from napari_bispectrum.io.folders import natural_key
from napari_bispectrum.io.formats.files import SUFFIXES, product_type
from napari_bispectrum.io.formats.frames import LONGEST_SIDE
from napari_bispectrum.io.headers.interpret import interpret_header
from napari_bispectrum.io.headers.profiles import read_profile
from napari_bispectrum.io.headers.standard import COLOUR_CARDS
from napari_bispectrum.io.headers.times import parse_time
from napari_bispectrum.io.headers.wcs import image_wcs
from napari_bispectrum.io.options import with_options, with_values
from napari_bispectrum.io.products.description import describe, product_cards, texts_of
from napari_bispectrum.io.products.note_cards import get_notes, set_notes
from napari_bispectrum.io.products.output import atomic_write, check_output, write_fits
from napari_bispectrum.io.products.pictures import PICTURE_SUFFIXES, write_picture
from napari_bispectrum.io.products.profile import write_profile
from napari_bispectrum.io.products.result import Result
from napari_bispectrum.io.products.saved import SavedImage, read_image
from napari_bispectrum.io.products.turning import north_up
from napari_bispectrum.io.products.verdict import Verdict
from napari_bispectrum.io.products.version_1 import note_from_text
from napari_bispectrum.io.read import as_cube, probe, read_cube, reading_record

__all__ = [
    "COLOUR_CARDS",
    "LONGEST_SIDE",
    "PICTURE_SUFFIXES",
    "SUFFIXES",
    "Comparison",
    "FileCode",
    "HeaderCode",
    "MatchCode",
    "Result",
    "SavedImage",
    "Use",
    "Verdict",
    "as_cube",
    "atomic_write",
    "check_output",
    "compare",
    "describe",
    "flipped",
    "get_notes",
    "get_text",
    "image_wcs",
    "interpret_header",
    "master_frame",
    "matched",
    "natural_key",
    "north_up",
    "note_from_text",
    "parse_time",
    "probe",
    "product_cards",
    "product_type",
    "read_cube",
    "read_image",
    "read_profile",
    "reading_record",
    "set_notes",
    "set_text",
    "split_colours",
    "texts_of",
    "with_options",
    "with_values",
    "write_fits",
    "write_picture",
    "write_profile",
]
