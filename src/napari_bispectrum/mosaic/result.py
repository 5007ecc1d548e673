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

from napari_bispectrum import io
from napari_bispectrum.errors import SettingError
from napari_bispectrum.frames import Fate, FrameLog
from napari_bispectrum.instrument import Instrument, Observation
from napari_bispectrum.mosaic.files import SkyImage, as_planes
from napari_bispectrum.recovery import Verdict
from napari_bispectrum.spectra.provenance import product_cards
from napari_bispectrum.spectra.seeing import fried_parameter_of, seeing_on_sky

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
    finest_period
        The shortest period, in pixels, on which two halves of the frames agree.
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
    finest_period: float | None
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
        return seeing_on_sky(self.seeing_in_pixels, self.instrument)

    @property
    def fried_parameter(self) -> u.Quantity | None:
        """r₀ at the observed wavelength, if that and the pixel scale are known."""
        return fried_parameter_of(self.seeing, self.instrument)

    @property
    def summary(self) -> str:
        """The settings, in one line."""
        return f"{math.prod(self.trust_map.shape)} tiles of {self.tile} px, strength {self.strength:g}"

    def header(self) -> fits.Header:
        """The cards of the FITS image: its WCS, input, settings, verdict and version."""
        return self._own_cards() + self._on_sky(self.image).cards()

    def to_ccddata(self) -> "CCDData":
        """The image with its header, and its WCS where that is known. Colours are along the first axis."""
        from astropy.nddata import CCDData
        from astropy.wcs import WCS

        cards, header = self._on_sky(self.image).wcs_cards, self.header()
        for key in cards:
            header.remove(key, ignore_missing=True)
        wcs = WCS(cards).sub([1, 2, 0][: self.image.ndim]) if cards else None
        return CCDData(as_planes(self.image).copy(), unit=u.adu, wcs=wcs, meta=header)

    def write(self, path: str | PathLike[str], *, overwrite: bool = False, north_up: bool = False) -> None:
        """Save as a 16-bit picture if the name ends in .tif, .tiff or .png, and otherwise as FITS.

        The FITS file holds the image, then MEAN, SEEING, TRUST and FRAMES. With ``north_up`` the image and the mean
        are turned to north up and east left; the maps stay as the frames lie.
        """
        io.check_output(path, overwrite=overwrite, inputs=self.paths)
        mean = self._on_sky(self.aligned_mean, north_up)
        # In double precision, because Siril takes extensions of the primary's type for a sequence.
        self._on_sky(self.image, north_up).write(
            path,
            self._own_cards(),
            fits.ImageHDU(as_planes(mean.image).astype(float), mean.cards(), name="MEAN"),
            fits.ImageHDU(self.seeing_map.astype(float), fits.Header({"BUNIT": "pixel"}), name="SEEING"),
            fits.ImageHDU(self.trust_map.astype(float), name="TRUST"),
            fits.BinTableHDU(self.frame_log.to_records(), name="FRAMES"),
            overwrite=overwrite,
        )

    def _on_sky(self, image: np.ndarray, north_up: bool = False) -> SkyImage:
        return SkyImage(image, self.instrument, self.observation, self.centre, north_up=north_up)

    def _own_cards(self) -> fits.Header:
        header = product_cards("MOSAIC", FORMAT_VERSION, self.frames)
        header["TILE"] = (self.tile, "[pixel] Side of a tile")
        header["STRENGTH"] = (self.strength, "Of the restoration; 1 is automatic")
        measured = {
            "CUTOFF": (self.cutoff, "[1/pixel] Cut-off that was used"),
            "FINEST": (self.finest_period, "[pixel] Finest period that the halves share"),
            "SEEINGPX": (self.seeing_in_pixels, "[pixel] From the spectral ratio"),
            "SEEING": (getattr(self.seeing, "value", None), "[arcsec] From the spectral ratio"),
            "FRIED": (getattr(self.fried_parameter, "value", None), "[m] r0 at the observed wavelength"),
        }
        header.extend((key, round(float(value), 4), text) for key, (value, text) in measured.items() if value)
        header.extend(self.verdict.cards())
        io.set_text(header, "INPUT1", self.name)
        io.set_notes(header, self.notes)
        return header
