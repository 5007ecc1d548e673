"""The cards that say where a product came from."""

from typing import Protocol

import astropy.units as u
from astropy.io import fits

from napari_bispectrum import __version__
from napari_bispectrum.io import set_notes, set_text
from napari_bispectrum.spectra.transfer import Transfer


class Source(Protocol):
    """What a header tells of the `Spectra` that a product was made from."""

    @property
    def frames(self) -> int: ...
    @property
    def size(self) -> int: ...
    @property
    def radius(self) -> float: ...
    @property
    def inner_radius(self) -> float: ...
    @property
    def transfer(self) -> Transfer: ...
    @property
    def seeing(self) -> u.Quantity | None: ...
    @property
    def fried_parameter(self) -> u.Quantity | None: ...
    @property
    def inputs(self) -> tuple[str, ...]: ...
    @property
    def reference_inputs(self) -> tuple[str, ...]: ...
    @property
    def notes(self) -> tuple[str, ...]: ...


def product_cards(kind: str, format_version: int, frames: int) -> fits.Header:
    """The cards that every product begins with."""
    header = fits.Header()
    header["BSPTYPE"] = (kind, "Kind of napari-bispectrum product")
    header["BSPFORMT"] = (format_version, "Version of its format")
    header["CREATOR"] = f"napari-bispectrum {__version__}"
    header["BSPVERS"] = (__version__, "Version of napari-bispectrum")
    header["NFRAMES"] = (frames, "Frames that were used")
    return header


def product_header(
    spectra: Source, kind: str, format_version: int, notes: tuple[str, ...] = ()
) -> fits.Header:
    """The kind and format of a product, with its inputs, their calibration and all warnings."""
    header = product_cards(kind, format_version, spectra.frames)
    header["FIELD"] = (spectra.size, "[pixel] Side of the transformed field")
    header["RADIUS"] = (spectra.radius, "[cycles/field] Recovery radius")
    header["INNERRAD"] = (spectra.inner_radius, "[cycles/field] Inner radius")
    set_text(header, "TRANSFER", spectra.transfer.description)
    if spectra.seeing is not None:
        header["SEEING"] = (round(spectra.seeing.value, 4), "[arcsec] From the spectral ratio")
    if spectra.fried_parameter is not None:
        header["FRIED"] = (round(spectra.fried_parameter.value, 4), "[m] r0 at the observed wavelength")
    lists = {"INPUT": spectra.inputs, "REFER": spectra.reference_inputs}
    for key, texts in lists.items():
        for number, text in enumerate(texts[:999], start=1):
            set_text(header, f"{key}{number}", text)
    set_notes(header, spectra.notes + notes)
    return header
