"""`read_image`: a result as it was saved, by any release."""

import os
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError, SettingError
from napari_bispectrum.instrument import Instrument, Observation
from napari_bispectrum.io.cards import number
from napari_bispectrum.io.colour import split_colours
from napari_bispectrum.io.formats.files import product_type
from napari_bispectrum.io.headers.interpret import interpret_header
from napari_bispectrum.io.products.description import texts_of
from napari_bispectrum.io.products.note_cards import get_notes
from napari_bispectrum.io.products.pictures import PICTURE_SUFFIXES, WHITE, read_description
from napari_bispectrum.io.products.placing import stated_wcs
from napari_bispectrum.io.products.record import observer_cards, read_options
from napari_bispectrum.io.products.result import FORMAT_VERSIONS, Result
from napari_bispectrum.io.products.verdict import Verdict
from napari_bispectrum.io.read import read_cube
from napari_bispectrum.io.streams import PathLike
from napari_bispectrum.notes import Note, Severity
from napari_bispectrum.options import Options

# The first version of each kind that records its options.
_RECORDING_SINCE = {"IMAGE": 3, "MOSAIC": 2, "MEAN": 2}
_ON_THE_SKY = "RESTORED", "ERROR", "MEAN", "MODEL"
_OWN_CARDS = (
    "FIELD RADIUS INNERRAD TRANSFER OBJECTIV METHOD REGULARI ALPHA AUTOALPH NITER STOPPED CONTENT BEAM SMOOTHED "
    "SPREAD RESOLUT TILE STRENGTH CUTOFF FINEST SEEINGPX"
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SavedImage(Result):
    """A `Reconstruction` or a `Mosaic` from a file. What the file lacks is None.

    Attributes
    ----------
    cards
        The header as it was stored.
    extensions
        The rest of a FITS file by name: images that lie as `image` does as arrays, and the others as HDUs.
    """

    path: Path
    image: np.ndarray
    cards: fits.Header
    instrument: Instrument
    observation: Observation
    extensions: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<SavedImage {self.path}: {self.verdict.status if self.verdict else 'not checked'}>"

    @property
    def kind(self) -> str:  # type: ignore[override]
        return self.cards.get("BSPTYPE", "IMAGE")

    @property
    def restored(self) -> np.ndarray:
        return self.extensions.get("RESTORED", self.image)

    @property
    def aligned_mean(self) -> np.ndarray | None:
        return self.extensions.get("MEAN")

    @property
    def error(self) -> np.ndarray | None:
        """The standard error of each pixel."""
        return self.extensions.get("ERROR")

    @property
    def model(self) -> np.ndarray | None:
        """The drawing of what was measured."""
        return self.extensions.get("MODEL")

    @property
    def beam(self) -> float | None:
        """The width of the beam at half maximum, in pixels."""
        return number(self.cards, "BEAM")

    @property
    def notes(self) -> tuple[Note, ...]:
        return get_notes(self.cards)

    @property
    def verdict(self) -> Verdict | None:
        if "CHECK" not in self.cards:
            return None
        status = self.cards["CHECK"]
        causes = [
            note
            for note in self.notes
            if (note.code.endswith("-untested") if status == "unknown" else note.severity is Severity.FAILURE)
        ]
        note = causes[-1] if causes and status != "passed" else None
        return Verdict(status, self.cards.get("AGREE", np.nan), note, number(self.cards, "CONFIRMD"))

    @property
    def inputs(self) -> tuple[str, ...]:
        return texts_of(self.cards, "INPUT")

    @property
    def reference_inputs(self) -> tuple[str, ...]:
        return texts_of(self.cards, "REFER")

    @property
    def frames(self) -> int:
        return self.cards.get("NFRAMES", 0)

    @property
    def centre(self) -> tuple[float, float]:
        rows, columns = self.image.shape[:2]
        return self.cards.get("CRPIX1", columns // 2 + 1) - 1, self.cards.get("CRPIX2", rows // 2 + 1) - 1

    @property
    def seeing_in_pixels(self) -> float | None:
        seeing, scale = number(self.cards, "SEEING"), self.instrument.pixel_scale
        return seeing / scale if seeing and scale else number(self.cards, "SEEINGPX")

    @property
    def made_with(self) -> Options:
        if self.cards.get("BSPFORMT", 0) < _RECORDING_SINCE[self.kind]:
            return Options.of(_told_by_old_cards(self))
        try:
            return read_options(self.cards, self.extensions)
        except KeyError as error:
            raise DataError(
                f"{self.path} was made with an option that is an image, which a picture cannot hold. "
                "For the options, open the result as FITS."
            ) from error

    @property
    def observer_cards(self) -> fits.Header:
        return observer_cards(self.cards)

    def header(self) -> fits.Header:
        """A copy of `cards`."""
        return self.cards.copy()

    def _wcs_cards(self) -> fits.Header:
        cube = Cube(
            np.atleast_3d(self.image)[None, ..., 0], "", self.instrument, self.observation, self.cards
        )
        return stated_wcs(cube) or super()._wcs_cards()

    def _own_cards(self) -> fits.Header:
        own = _OWN_CARDS.split()
        return fits.Header([card for card in self.cards.cards if card.keyword in own], copy=True)

    def _extensions(self) -> dict[str, Any]:
        return {name: part for name, part in self.extensions.items() if not name.startswith("OPTION_")}

    def _error(self) -> np.ndarray | None:
        return self.error


def read_image(path: PathLike) -> SavedImage:
    """Open an image that any release has saved as FITS, TIFF or PNG, of one patch or a mosaic.

    It has the ``image``, ``wcs``, ``verdict``, ``notes`` and ``options`` of the result. Another program's image
    opens too, with no verdict and no options.
    """
    path, kind = Path(path).expanduser(), product_type(path)
    if kind not in (None, *FORMAT_VERSIONS):
        opener = "read_spectra" if kind == "SPECTRA" else "astropy's Table.read"
        raise DataError(f"{path} holds {str(kind).lower()} and no image. Open it with {opener}.")
    cube = one_image(path)
    image, cards, instrument, observation = cube[0], cube.header, cube.instrument, cube.observation
    with suppress(DataError):
        image = np.dstack([colour[0] for colour in split_colours(cube)])
    if path.suffix.lower() in PICTURE_SUFFIXES and (text := read_description(path)).startswith("BSPTYPE "):
        cards = fits.Header.fromstring(text)
        instrument, observation, _ = interpret_header(cards)
        image = (image if instrument.top_down else image[::-1]) * np.float32(cards["WHITE"] / WHITE)
    if (version := cards.get("BSPFORMT", 0)) > FORMAT_VERSIONS.get(cards.get("BSPTYPE", "IMAGE"), 0):
        raise DataError(
            f"{path} has format version {version}, from a later release. Upgrade napari-bispectrum."
        )
    extensions = _extensions_of(path) if kind else {}
    return SavedImage(
        path=path,
        image=image,
        cards=cards,
        instrument=instrument,
        observation=observation,
        extensions=extensions,
    )


def pixels_of(image: Any) -> np.ndarray:
    """The pixels of an array, a result, a ``CCDData`` or a file."""
    image = read_image(image) if isinstance(image, str | os.PathLike) else image
    try:
        return np.array(getattr(image, "image", image), float)
    except (TypeError, ValueError) as error:
        raise SettingError(
            f"A {type(image).__name__} is no image. Give an array, a result or a file."
        ) from error


def one_image(path: PathLike) -> Cube:
    """The image of a file, ours or not, as a cube of one frame."""
    cube = read_cube(path, hdu=0 if product_type(path) in FORMAT_VERSIONS else None)
    if len(cube) != 1:
        raise DataError(f"{path} holds {len(cube)} frames. Give one image.")
    return cube


def _extensions_of(path: Path) -> dict[str, Any]:
    def whole(hdu: Any) -> Any:
        if hdu.name not in _ON_THE_SKY:
            return hdu.copy()
        return (np.moveaxis(hdu.data, 0, 2) if hdu.data.ndim == 3 else hdu.data).astype(np.float32)

    try:
        # Astropy only warns of a file that is cut short.
        with (
            warnings.catch_warnings(action="error", category=AstropyWarning),
            fits.open(path, memmap=False) as hdus,
        ):
            return {hdu.name: whole(hdu) for hdu in hdus[1:]}
    except (OSError, TypeError, ValueError, AstropyWarning) as error:
        raise DataError(f"{path} is damaged or cut short ({error}). Make it again.") from error


def _told_by_old_cards(saved: SavedImage) -> dict[str, Any]:
    """Releases 0.1.0 and 0.2.0 recorded the solver's and the tiles' settings, and nothing of the cleaning."""
    cards = saved.cards
    if saved.kind == "MOSAIC":
        return {"tiles": cards["TILE"], "strength": cards["STRENGTH"], "colour": saved.image.ndim == 3}
    if "BSPTYPE" not in cards or saved.kind == "MEAN":
        return {}
    return {
        "tiles": "off",
        "inner_radius": cards["INNERRAD"],
        "radius": cards["RADIUS"],
        "objective": cards["OBJECTIV"],
        "method": cards["METHOD"],
        "regularizer": cards["REGULARI"],
        "alpha": None if cards["AUTOALPH"] else cards["ALPHA"],
        "uncertainty": saved.error is not None,
    }
