"""`Result`: what every image has, however it was made, and the one way to write it."""

from abc import ABC, abstractmethod
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import astropy.units as u
import numpy as np
from astropy.io import fits

from napari_bispectrum.instrument import Instrument, Observation, fried_parameter_of, seeing_on_sky
from napari_bispectrum.io.headers.wcs import SOLAR_CARDS, image_wcs, moved_wcs
from napari_bispectrum.io.products.description import describe, product_cards, time_cards
from napari_bispectrum.io.products.output import check_output, write_fits
from napari_bispectrum.io.products.pictures import PICTURE_SUFFIXES, write_picture
from napari_bispectrum.io.products.record import files_of, option_parts, with_observer_cards
from napari_bispectrum.io.products.turning import north_up, with_north
from napari_bispectrum.io.products.verdict import Verdict
from napari_bispectrum.io.streams import PathLike
from napari_bispectrum.options import Options

if TYPE_CHECKING:
    from astropy.nddata import CCDData
    from astropy.wcs import WCS

#: The version of each kind of image file.
FORMAT_VERSIONS = {"IMAGE": 3, "MOSAIC": 2, "MEAN": 2}


class Result(ABC):
    """An image in counts per frame, as (row, column) or (row, column, 3), with how it was made.

    Attributes
    ----------
    image, restored
        The image, and the one to show, which differs only for stars.
    aligned_mean
        The mean of the frames, each moved as a whole, in the counts and at the place of the image.
    verdict
        The `Verdict` of the self-check. None for an image on the way.
    notes
        Every warning about the frames and the image.
    inputs, reference_inputs, frames
        The names of the cubes, and how many of the target's frames were used.
    instrument, observation, centre
        What is known of the optics and the target, and the (x, y) of the target.
    """

    #: Its ``BSPTYPE``.
    kind: ClassVar[str]

    # A subclass may have each of these as a field or as a property.
    if TYPE_CHECKING:

        @property
        def image(self) -> np.ndarray: ...
        @property
        def restored(self) -> np.ndarray: ...
        @property
        def aligned_mean(self) -> Any: ...
        @property
        def verdict(self) -> Verdict | None: ...
        @property
        def notes(self) -> tuple[str, ...]: ...
        @property
        def inputs(self) -> tuple[str, ...]: ...
        @property
        def reference_inputs(self) -> tuple[str, ...]: ...
        @property
        def frames(self) -> int: ...
        @property
        def instrument(self) -> Instrument: ...
        @property
        def observation(self) -> Observation: ...
        @property
        def centre(self) -> tuple[float, float]: ...
        @property
        def seeing_in_pixels(self) -> float | None: ...
        @property
        def made_with(self) -> Options: ...
        @property
        def observer_cards(self) -> fits.Header: ...

    @abstractmethod
    def _own_cards(self) -> fits.Header:
        """The cards that only this kind of result has."""

    @abstractmethod
    def _extensions(self) -> dict[str, Any]:
        """By name and in order: images that lie as `image` does, HDUs, or None for what it lacks."""

    def _error(self) -> np.ndarray | None:
        return None

    def _wcs_cards(self) -> fits.Header:
        return image_wcs(self.instrument, self.observation, self.centre)

    def _input_files(self) -> list[PathLike]:
        return [*self.inputs, *self.reference_inputs, *files_of(self.made_with)]

    @property
    def options(self) -> dict[str, Any]:
        """The keywords with which `reconstruct` makes this image again from the same frames."""
        return self.made_with.given()

    @property
    def seeing(self) -> u.Quantity | None:
        """The width of a long exposure on the sky, if the pixel scale is known."""
        return seeing_on_sky(self.seeing_in_pixels, self.instrument)

    @property
    def fried_parameter(self) -> u.Quantity | None:
        """r₀ at the observed wavelength, if that and the pixel scale are known."""
        return fried_parameter_of(self.seeing, self.instrument)

    @property
    def wcs(self) -> "WCS | None":
        """From pixels to the sky, or to offsets if north is not known. None without a pixel scale."""
        from astropy.wcs import WCS

        cards = self._wcs_cards()
        return WCS(cards + time_cards(self.observation), fix=False) if cards else None

    def header(self) -> fits.Header:
        """The cards of the FITS image: its WCS, inputs, options, verdict and version, and the observer's own."""
        return self._header(self.kind, self._on_sky(self.image)[1])

    def to_ccddata(self) -> "CCDData":
        """The image with its header, and its WCS and errors where they are known. Colours are the first axis."""
        from astropy.nddata import CCDData, StdDevUncertainty

        header, wcs, error = self.header(), self.wcs, self._error()
        for key in set(self._wcs_cards()) - set(SOLAR_CARDS):
            header.remove(key, ignore_missing=True)
        return CCDData(
            as_planes(self.image).copy(),
            unit=u.adu,
            wcs=wcs and wcs.sub([1, 2, 0][: self.image.ndim]),
            meta=header,
            uncertainty=None if error is None else StdDevUncertainty(error),
        )

    def write(self, path: PathLike, *, overwrite: bool = False, north_up: bool = False) -> None:
        """Save for `read_image`: `restored` as a 16-bit picture if the name ends in .tif, .tiff or .png, or else FITS.

        With ``north_up`` the images are turned to north up and east left. A mosaic's maps stay as the frames lie.
        """
        if Path(path).suffix.lower() in PICTURE_SUFFIXES:
            self._write(path, self.kind, self.restored, {}, overwrite, north_up)
        else:
            self._write(path, self.kind, self.image, self._extensions(), overwrite, north_up)

    def write_mean(self, path: PathLike, *, overwrite: bool = False, north_up: bool = False) -> None:
        """Save the aligned mean alone, as `write` saves the image. As pictures, the two have one scale."""
        self._write(path, "MEAN", self.aligned_mean, {}, overwrite, north_up)

    def _write(
        self,
        path: PathLike,
        kind: str,
        image: np.ndarray,
        more: dict[str, Any],
        overwrite: bool,
        is_turned: bool,
    ) -> None:
        check_output(path, overwrite=overwrite, inputs=self._input_files())
        image, cards = self._on_sky(image, is_turned)
        header = self._header(kind, cards)
        header["DATE"] = (f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}", "When this file was written, UTC")
        if Path(path).suffix.lower() in PICTURE_SUFFIXES:
            other = self.restored if kind == "MEAN" else self.aligned_mean
            both = [image] if other is None else [image, self._on_sky(other, is_turned)[0]]
            white = max(float(np.max(each, initial=0, where=np.isfinite(each))) for each in both) or 1.0
            header["WHITE"] = (white, "[adu] What the picture's 65535 stands for")
            text, top_down = header.tostring(padding=False), header.get("ROWORDER") == "TOP-DOWN"
            write_picture(image, path, top_down=top_down, white=white, description=text, overwrite=overwrite)
            return
        hdus = fits.HDUList(fits.PrimaryHDU(as_planes(image).astype(np.float32), header))
        for name, part in more.items():
            if isinstance(part, np.ndarray):
                image, cards = self._on_sky(part, is_turned)
                # In double precision, because Siril takes extensions of the primary's type for a sequence.
                part = fits.ImageHDU(as_planes(image).astype(float), cards)
            if part is not None:
                part.name = name
                hdus.append(part)
        hdus.extend(option_parts(self.made_with)[1])
        write_fits(hdus, path, overwrite=overwrite)

    def _header(self, kind: str, on_sky: fits.Header) -> fits.Header:
        notes = () if kind == "MEAN" else self.notes
        header = product_cards(kind, FORMAT_VERSIONS[kind], self, self, notes)
        if kind != "MEAN":
            header.extend(self._own_cards(), update=True)
            header.extend(self.verdict.cards() if self.verdict else ())
        header.extend(option_parts(self.made_with)[0], update=True)
        header.extend(on_sky, update=True)
        return with_observer_cards(header, self.observer_cards)

    def _on_sky(self, image: np.ndarray, is_turned: bool = False) -> tuple[np.ndarray, fits.Header]:
        """An image that lies as `image` does, turned north up if asked, with its optics, WCS and unit."""
        instrument, wcs = self.instrument, self._wcs_cards()
        if is_turned:
            lie, pivot = with_north(instrument, wcs), _middle(image)
            planes = [north_up(plane, lie) for plane in as_planes(np.atleast_3d(image))]
            image = np.dstack([plane for plane, _ in planes]) if image.ndim == 3 else planes[0][0]
            back = np.asarray(lie.sky_axes).T * (-1, 1)
            wcs = moved_wcs(wcs, back, pivot - back @ _middle(image))
            # The Sun's north is not the sky's.
            instrument = planes[0][1] if lie is instrument else replace(planes[0][1], north_angle=None)
        cards = describe(instrument, self.observation) + wcs
        cards["BUNIT"] = ("adu", "Counts in one frame")
        if image.ndim == 3:
            cards["CTYPE3"] = ("RGB", "The planes are red, green and blue")
        return image, cards


def as_planes(image: np.ndarray) -> np.ndarray:
    """An image with its colours, if it has any, along the first axis as FITS has them."""
    return np.moveaxis(image, 2, 0) if image.ndim == 3 else image


def _middle(image: np.ndarray) -> np.ndarray:
    return np.array(image.shape[1::-1]) // 2
