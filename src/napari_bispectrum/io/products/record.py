"""How a product was made: its options as a file keeps them, and the observer's own cards."""

import copy
import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError
from napari_bispectrum.instrument import Instrument, Observation
from napari_bispectrum.io.cards import set_text
from napari_bispectrum.io.colour import split_colours
from napari_bispectrum.io.combine import master_frame
from napari_bispectrum.io.headers.interpret import interpret_header
from napari_bispectrum.io.headers.standard import COLOUR_CARDS
from napari_bispectrum.io.products.description import describe, texts_of
from napari_bispectrum.io.read import as_cube
from napari_bispectrum.options import CALIBRATIONS, IMAGES, Options

# Cards that tell of the input's own pixels or of its place on the sky, which are not the product's.
_OF_THE_PIXELS = (
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|EXT(NAME|VER|LEVEL)|INHERIT|BSCALE|BZERO|BLANK|BUNIT|"
    r"CHECKSUM|DATASUM|DATAM(IN|AX)|SATURATE|PEDESTAL|CBLACK|CWHITE|LONGSTRN|END|"
    r"(WCSAXES|WCSNAME|L(ON|AT)POLE|RADE(C?)SYS|EQUINOX)[A-Z]?|EPOCH|MJDREF[IF]?|[AB]P?_(ORDER|\d+_\d+)|"
    r"(C(TYPE|UNIT|RVAL|RPIX|DELT|ROTA)\d|(CD|PC|PV|PS)\d_\d+)[A-Z]?|(CD|PC)\d{6}"
)
# Cards that a product has only sometimes, so that an observer's of the same name would pass for ours.
_OF_PRODUCTS = (
    r"BSP\w+|(INPUT|REFER|NOTE|NCODE|NSEV|NFIX|OPTION)\d+|CHECK|AGREE|VERDICT|SEEING|SEEINGPX|FRIED|BEAM|RESOLUT|"
    r"RADIUS|INNERRAD|TRANSFER|OBJECTIV|METHOD|REGULARI|ALPHA|NITER|STOPPED|CONTENT|TILE|STRENGTH|DRIZZLE|UNDONE|WHITE"
)
_NOT_KEPT = re.compile("|".join([_OF_THE_PIXELS, _OF_PRODUCTS, *COLOUR_CARDS]))


def recorded(options: Options) -> Options:
    """The same options in a form that lasts: files by their whole paths, and other frames by their mean."""
    return options.changed(**{name: _lasting(name, value) for name, value in options.given().items()})


def is_recorded(name: str, options: Options, record: Options) -> bool:
    """Whether a record has the value that an option has."""
    if (kept := getattr(record, name)) is None:
        return False
    given = _lasting(name, getattr(options, name))
    if isinstance(given, np.ndarray | Cube) or isinstance(kept, np.ndarray | Cube):
        return isinstance(given, type(kept)) and np.array_equal(given, kept, equal_nan=True)
    return bool(given == kept)


def _lasting(name: str, value: Any) -> Any:
    if callable(value):
        return "custom"
    if name in CALIBRATIONS:
        return _paths_or_mean(as_cube(value))
    if name in IMAGES and isinstance(value, Cube):
        return str(value.paths[0].absolute()) if value.paths else value[0]
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    return np.array(value) if isinstance(value, np.ndarray) else value


def _paths_or_mean(cube: Cube) -> Any:
    if cube.paths and not isinstance(cube.source, np.ndarray) and "hdu" not in cube.options:
        paths = [str(path.absolute()) for path in cube.paths]
        return paths if len(paths) > 1 else paths[0]
    with suppress(DataError):
        return np.stack([master_frame([colour])[0] for colour in split_colours(cube)], axis=-1)[None]
    mean = master_frame([cube])
    # A cube keeps the order of the rows, by which it is matched to the frames.
    return mean[0] if cube.top_down is None else mean


def files_of(options: Options) -> list[Path]:
    """The files that options name, which are inputs too."""
    files: list[Any] = []
    for value in (getattr(options, name) for name in (*CALIBRATIONS, *IMAGES, "profile")):
        files += value.paths if isinstance(value, Cube) else value if isinstance(value, list) else [value]
    return [Path(file) for file in files if isinstance(file, str | os.PathLike)]


def option_parts(options: Options) -> tuple[fits.Header, list[fits.ImageHDU]]:
    """A card ``name=JSON`` for each of some `recorded` options that is given, and an extension for each image."""
    cards, images = fits.Header(), []

    def plain(name: str, value: Any) -> Any:
        if isinstance(value, np.ndarray | Cube) and value.ndim:
            header = describe(value.instrument, value.observation) if isinstance(value, Cube) else None
            # In double precision, because Siril takes extensions of the primary's type for a sequence.
            images.append(fits.ImageHDU(np.asarray(value, float), header, name=f"OPTION_{name.upper()}"))
            return {"extension": images[-1].name}
        if isinstance(value, slice):
            return {"slice": [value.start, value.stop, value.step]}
        return value.item()

    for number, (name, value) in enumerate(options.given().items(), 1):
        text = json.dumps(value, default=lambda part, name=name: plain(name, part), ensure_ascii=False)  # type: ignore[misc]
        set_text(cards, f"OPTION{number}", f"{name}={text}")
    return cards, images


def read_options(header: fits.Header, hdus: Mapping[str, Any]) -> Options:
    """The inverse of `option_parts`."""

    def whole(value: Any) -> Any:
        if isinstance(value, list):
            return value if value and isinstance(value[0], str) else tuple(map(whole, value))
        if not isinstance(value, dict):
            return value
        if "slice" in value:
            return slice(*value["slice"])
        if "extension" not in value:
            return {name: whole(part) for name, part in value.items()}
        hdu = hdus[value["extension"]]
        return as_cube(hdu) if "BSPCARDS" in hdu.header else np.array(hdu.data, float)

    pairs = (text.partition("=") for text in texts_of(header, "OPTION"))
    return Options.of({name: whole(json.loads(text)) for name, _, text in pairs})


def observer_cards(header: fits.Header) -> fits.Header:
    """Those cards of an input that are as true of a product."""
    kept = fits.Header()
    for card in map(copy.copy, header.cards):
        with suppress(fits.VerifyError, ValueError):
            card.verify("silentfix+exception")
            if card.keyword and not _NOT_KEPT.fullmatch(card.keyword):
                kept.append(card, bottom=True)
    return kept


def with_observer_cards(header: fits.Header, cards: fits.Header) -> fits.Header:
    """A product's header and then the observer's cards, but for those that would be read as other optics."""

    def meaning(more: list[fits.Card]) -> tuple[Instrument, Observation, Any]:
        instrument, observation, _ = interpret_header(header + more)
        return instrument, observation, (instrument.top_down, instrument.pier_side)

    offered = [
        card for card in cards.cards if card.keyword in ("COMMENT", "HISTORY") or card.keyword not in header
    ]
    if offered and meaning(offered) != (settled := meaning([])):
        kept: list[fits.Card] = []
        for card in offered:
            kept += [card] * (meaning([*kept, card]) == settled)
        offered = kept
    whole = header + offered
    if any(len(card.image) > fits.Card.length for card in offered):
        whole["LONGSTRN"] = ("OGIP 1.0", "Long strings continue on CONTINUE cards")
    return whole
