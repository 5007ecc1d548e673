"""`Mosaic`: the image of a wide field, with how far it can be trusted."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Self

import astropy.units as u
import numpy as np
from astropy.io import fits

from napari_bispectrum import __version__, io
from napari_bispectrum.errors import SettingError
from napari_bispectrum.frames import Fate, FrameLog
from napari_bispectrum.instrument import RADIANS_PER_ARCSEC, SEEING_WIDTH, Instrument, Observation
from napari_bispectrum.mosaic.verdict import Verdict

if TYPE_CHECKING:
    from astropy.nddata import CCDData

FORMAT_VERSION = 1
GREATEST_STRENGTH = 2.0


def checked_strength(strength: object) -> float:
    if not isinstance(strength, Real) or not 0 <= float(strength) <= GREATEST_STRENGTH:
        raise SettingError(
            f"strength is {strength!r}. Give a number from 0 to {GREATEST_STRENGTH:g}; 1 is automatic."
        )
    return float(strength)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Mosaic:
    """A wide field restored in tiles, on the frames' own grid of pixels and in their own counts.

    Images are (row, column), or (row, column, 3) in colour.

    Attributes
    ----------
    aligned_mean
        The mean of the frames, each moved as a whole.
    stack
        The mean of the frames with their warps taken out: the image at a `strength` of 0.
    detail
        What the restoration adds to the stack at a strength of 1.
    verdict
        The outcome of the self-check.
    notes
        Every warning about the frames and the image.
    frame_log
        The light, sharpness and fate of each frame. Sharpness is contrast in fine detail, about 1 on average.
    tile
        The side of a tile in pixels.
    seeing_in_pixels, cutoff
        The width of the seeing disc, and D/λ in cycles a pixel, as they were used. None if nothing was restored.
    seeing_map, trust_map
        For each tile, the seeing in pixels (NaN where it is blank), and the share of its restored detail that
        is signal, from 0 to 1. The tiles are evenly spaced across the image.
    centre
        The (x, y) in the image of the middle of the uncropped frame, where the WCS has the target.
    """

    name: str
    stack: np.ndarray
    detail: np.ndarray
    aligned_mean: np.ndarray
    verdict: Verdict
    notes: tuple[str, ...]
    instrument: Instrument
    observation: Observation
    frame_log: FrameLog
    tile: int
    seeing_in_pixels: float | None
    cutoff: float | None
    seeing_map: np.ndarray
    trust_map: np.ndarray
    centre: tuple[int, int]
    paths: tuple[Path, ...] = ()
    strength: float = 1.0

    def __repr__(self) -> str:
        return f"<Mosaic of {self.name}: {self.summary}; {self.verdict.status}>"

    def with_strength(self, strength: float) -> Self:
        """The same mosaic, restored less or more: 0 is the `stack`, 1 is automatic and 2 is the most."""
        return replace(self, strength=checked_strength(strength))

    @cached_property
    def image(self) -> np.ndarray:
        """The image in counts per frame."""
        image = self.stack + np.float32(self.strength) * self.detail
        # Beyond what the data support, the sky beside a limb would go darker than it is.
        return np.maximum(image, np.minimum(self.stack, self.stack + self.detail).min(axis=(0, 1)), out=image)

    @property
    def restored(self) -> np.ndarray:
        """The image to show, which for a mosaic is `image`."""
        return self.image

    @property
    def frames(self) -> int:
        """How many frames were used."""
        return int(np.count_nonzero(self.frame_log.fate == Fate.USED))

    @property
    def seeing(self) -> u.Quantity | None:
        """The width of the seeing disc, if the pixel scale is known."""
        if self.seeing_in_pixels is None or self.instrument.pixel_scale is None:
            return None
        return self.seeing_in_pixels * self.instrument.pixel_scale * u.arcsec

    @property
    def fried_parameter(self) -> u.Quantity | None:
        """r₀ at the observed wavelength, if that and the pixel scale are known."""
        if self.seeing is None or self.instrument.wavelength is None:
            return None
        return (
            SEEING_WIDTH * self.instrument.wavelength * 1e-9 / (self.seeing.value * RADIANS_PER_ARCSEC) * u.m
        )

    @property
    def summary(self) -> str:
        """The settings, in one line."""
        return f"{math.prod(self.trust_map.shape)} tiles of {self.tile} px, strength {self.strength:g}"

    def header(self) -> fits.Header:
        """The cards of the FITS image: its WCS, input, settings, verdict and version."""
        return self._header(self._sky_cards(self.instrument, self.centre))

    def to_ccddata(self) -> "CCDData":
        """The image with its header, and its WCS where that is known. Colours are along the first axis."""
        from astropy.nddata import CCDData
        from astropy.wcs import WCS

        cards, header = io.image_wcs(self.instrument, self.observation, self.centre), self.header()
        for key in cards:
            header.remove(key, ignore_missing=True)
        return CCDData(
            as_planes(self.image).copy(), unit=u.adu, wcs=WCS(cards) if cards else None, meta=header
        )

    def write(self, path: str | PathLike[str], *, overwrite: bool = False, north_up: bool = False) -> None:
        """Save as a 16-bit picture if the name ends in .tif, .tiff or .png, and otherwise as FITS.

        The FITS file holds the image, then MEAN, SEEING, TRUST and FRAMES. With ``north_up`` the image and the mean
        are turned to north up and east left; the maps, which stay on the frames' grid, are then left out.
        """
        io.check_output(path, overwrite=overwrite, inputs=self.paths)
        image, mean, instrument, centre = (
            self.image,
            self.aligned_mean,
            self.instrument,
            np.array(self.centre),
        )
        if north_up:
            image, mean = (turned_north_up(each, instrument)[0] for each in (image, mean))
            east, north = instrument.sky_axes @ (centre - np.array(self.image.shape[1::-1]) // 2)
            centre = np.array(image.shape[1::-1]) // 2 + (-east, north)
            instrument = io.north_up(np.zeros((1, 1)), instrument)[1]
        if Path(path).suffix.lower() in io.PICTURE_SUFFIXES:
            io.write_picture(image, path, top_down=instrument.top_down, overwrite=overwrite)
            return
        cards = self._sky_cards(instrument, tuple(centre.tolist()))
        hdus = fits.HDUList(fits.PrimaryHDU(as_planes(image).astype(np.float32), self._header(cards)))
        # In double precision, because Siril takes extensions of the primary's type for a sequence.
        hdus.append(fits.ImageHDU(as_planes(mean).astype(float), cards, name="MEAN"))
        if not north_up:
            hdus.append(
                fits.ImageHDU(self.seeing_map.astype(float), fits.Header({"BUNIT": "pixel"}), name="SEEING")
            )
            hdus.append(fits.ImageHDU(self.trust_map.astype(float), name="TRUST"))
        hdus.append(fits.BinTableHDU(self.frame_log.to_records(), name="FRAMES"))
        io.write_fits(hdus, path, overwrite=overwrite)

    def _sky_cards(self, instrument: Instrument, centre: tuple[float, ...]) -> fits.Header:
        cards = io.describe(instrument, self.observation)
        cards.extend(io.image_wcs(instrument, self.observation, (centre[0], centre[1])))
        cards["BUNIT"] = ("adu", "Counts in one frame")
        if self.stack.ndim == 3:
            cards["CTYPE3"] = ("RGB", "The planes are red, green and blue")
            if "WCSAXES" in cards:
                cards["WCSAXES"] = 3
        return cards

    def _header(self, sky_cards: fits.Header) -> fits.Header:
        header = fits.Header()
        header["BSPTYPE"] = ("MOSAIC", "Kind of napari-bispectrum product")
        header["BSPFORMT"] = (FORMAT_VERSION, "Version of its format")
        header["CREATOR"] = f"napari-bispectrum {__version__}"
        header["BSPVERS"] = (__version__, "Version of napari-bispectrum")
        header["NFRAMES"] = (self.frames, "Frames that were used")
        header["TILE"] = (self.tile, "[pixel] Side of a tile")
        header["STRENGTH"] = (self.strength, "Of the restoration; 1 is automatic")
        measured = {
            "CUTOFF": (self.cutoff, "[1/pixel] Cut-off that was used"),
            "SEEINGPX": (self.seeing_in_pixels, "[pixel] From the spectral ratio"),
            "SEEING": (getattr(self.seeing, "value", None), "[arcsec] From the spectral ratio"),
            "FRIED": (getattr(self.fried_parameter, "value", None), "[m] r0 at the observed wavelength"),
        }
        header.extend((key, round(float(value), 4), text) for key, (value, text) in measured.items() if value)
        header["VERDICT"] = (self.verdict.status, "Self-check: passed, fallback or failed")
        header["AGREEMNT"] = (round(self.verdict.agreement, 4), "With the aligned mean, at large scales")
        io.set_text(header, "INPUT1", self.name)
        io.set_notes(header, self.notes)
        header.extend(sky_cards)
        return header


def as_planes(image: np.ndarray) -> np.ndarray:
    """An image with its colours, if it has any, along the first axis as FITS has them."""
    return np.moveaxis(image, 2, 0) if image.ndim == 3 else image


def turned_north_up(image: np.ndarray, instrument: Instrument) -> tuple[np.ndarray, Instrument]:
    """`io.north_up`, of a grey or a colour image."""
    planes = [io.north_up(plane, instrument) for plane in as_planes(np.atleast_3d(image))]
    return np.dstack([plane for plane, _ in planes]) if image.ndim == 3 else planes[0][0], planes[0][1]
