"""`Reconstruction`: an image, with how it was made."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Literal, NamedTuple

import astropy.units as u
import numpy as np
import scipy.fft
from astropy.io import fits
from astropy.table import QTable
from scipy.ndimage import gaussian_filter

from napari_bispectrum import io
from napari_bispectrum.instrument import Instrument
from napari_bispectrum.notes import Note
from napari_bispectrum.recovery.codes import RecoveryCode
from napari_bispectrum.recovery.self_check import Verdict
from napari_bispectrum.recovery.settings import Settings
from napari_bispectrum.recovery.uncertainty import Uncertainty
from napari_bispectrum.spectra import Spectra
from napari_bispectrum.spectra.agreement import offset_of_mean
from napari_bispectrum.spectra.alignment import shift_ramp
from napari_bispectrum.spectra.plane import frame_in_field, radii, whole_plane
from napari_bispectrum.spectra.provenance import product_header

if TYPE_CHECKING:
    from astropy.nddata import CCDData

FORMAT_VERSION = 2
# A rule of thumb, which no benchmark has set.
FEW_FRAMES = 16
_WIDTH_IN_SIGMAS = 2.3548
# Two unequal stars stand clear of each other in a beam this much narrower than their distance.
_BEAM_OVER_GAP = 0.6


class HistoryRow(NamedTuple):
    objective: float
    gradient_norm: float
    line_search_steps: int
    cg_steps: int
    time: float


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction:
    """A recovered image. The object is at its middle: the bispectrum does not know where on the sky it was.

    Attributes
    ----------
    spectra
        What it was made from.
    objective, method, regularizer, iterations
        How it was made.
    stop_reason
        Why the solver stopped; None for an iterate on the way.
    verdict
        The `Verdict` of the self-check; None for an iterate on the way.
    """

    spectra: Spectra
    settings: Settings
    #: The solver's square image, and the counts that one unit of it stands for.
    field: np.ndarray
    gain: float
    rows: tuple[HistoryRow, ...]
    stop_reason: str | None
    is_alpha_automatic: bool = False
    #: Whether `image` is already spread into the beam, because sharper stars would come out in pieces.
    is_smoothed: bool = False
    uncertainty: Uncertainty | None = None
    is_stars: bool = False
    #: What the image is: the solver's own, the stars or disc that `measure` fits, or the aligned mean.
    content: Literal["solution", "fit", "mean"] = "solution"
    #: The distance between the closest stars that were measured, in pixels.
    least_gap: float = np.inf
    #: The reservations about what was measured.
    fit_notes: tuple[Note, ...] = ()
    verdict: Verdict | None = None

    def __repr__(self) -> str:
        return f"<Reconstruction of {self.spectra.name}: {self.summary}>"

    @property
    def objective(self) -> str:
        return self.settings.objective

    @property
    def method(self) -> str:
        return self.settings.method

    @property
    def regularizer(self) -> str:
        return self.settings.regularizer

    @property
    def alpha(self) -> float:
        """The α that was used; 0 without a regularizer."""
        return self.settings.alpha

    @property
    def radius(self) -> float:
        """The recovery radius, in Fourier pixels."""
        return self.settings.radius

    @property
    def iterations(self) -> int:
        return len(self.rows) - 1

    @property
    def summary(self) -> str:
        """The settings, in one line."""
        if self.content == "mean":
            return "the aligned mean"
        if self.content == "fit":
            return f"the {'stars' if self.is_stars else 'body'} as measured, radius {self.radius:g}"
        weighed = f", {self.regularizer}, α {self.alpha:.3g}" if self.settings.is_regularized else ""
        return f"{self.objective}, {self.method}{weighed}, radius {self.radius:g}"

    @property
    def own_notes(self) -> tuple[Note, ...]:
        """Warnings about the image, beyond the ``notes`` of its spectra."""
        notes = [] if self.verdict is None or self.verdict.note is None else [self.verdict.note]
        if self.spectra.frames < FEW_FRAMES and self.content != "mean":
            message = (
                f"{self.spectra.name}: {self.spectra.frames} frames say little of the phase. The image may show "
                "false features, or be turned by 180°."
            )
            notes.append(RecoveryCode.FEW_FRAMES.note(message, "Use more frames."))
        return (*notes, *self.fit_notes)

    @property
    def notes(self) -> tuple[str, ...]:
        """All warnings: those of the spectra, and those about the image."""
        return self.spectra.notes + self.own_notes

    @cached_property
    def aligned_mean(self) -> np.ndarray:
        """The mean of the aligned frames, in the counts and at the place of `image`."""
        sums = self.spectra.target_sums
        shift = offset_of_mean(
            scipy.fft.rfft2(self.field), sums.aligned.mean, self.spectra.transfer.seeing_radius
        )
        field = scipy.fft.irfft2(sums.aligned.mean * shift_ramp(sums.size, -shift))
        return field[frame_in_field(self.spectra.shape, sums.size)] * np.float32(sums.flux)

    @cached_property
    def image(self) -> np.ndarray:
        """The image in counts per frame, with the shape and orientation of the field of the frames."""
        return self.restored if self.is_smoothed else self._in_counts(self.field)

    @property
    def beam(self) -> float | None:
        """For a field of stars, the diffraction-limited width at half maximum, in pixels.

        It is narrower where that would merge a pair that was measured.
        """
        if not self.is_stars:
            return None
        known = self.spectra.instrument.cutoff is not None
        cutoff = self.spectra.transfer.cutoff if known else min(self.spectra.transfer.cutoff, self.radius)
        return min(self.spectra.size / cutoff, _BEAM_OVER_GAP * self.least_gap)

    @cached_property
    def restored(self) -> np.ndarray:
        """The image to show: stars are spread into a Gaussian `beam`, and an extended object is left as it is."""
        image = self._in_counts(self.field)
        return image if self.beam is None else gaussian_filter(image, self.beam / _WIDTH_IN_SIGMAS)

    @property
    def phase(self) -> np.ndarray:
        """The image's Fourier phase within the recovery radius, and NaN beyond, with the origin at the middle."""
        transform = scipy.fft.rfft2(scipy.fft.ifftshift(self.field))
        return np.angle(whole_plane(np.where(radii(len(self.field)) <= self.radius, transform, np.nan)))

    @property
    def error(self) -> np.ndarray | None:
        """The standard error of each pixel, if ``uncertainty`` was asked for."""
        return None if self.uncertainty is None else self._in_counts(self.uncertainty.error)

    @property
    def resolution(self) -> u.Quantity | None:
        """The finest period on which two halves of the frames agree, if ``uncertainty`` was asked for.

        It is an angle, or in pixels if their scale is not known.
        """
        if self.uncertainty is None:
            return None
        period, scale = self.spectra.size / self.uncertainty.radius, self.spectra.instrument.pixel_scale
        return period * u.pix if scale is None else period * scale * u.arcsec

    @property
    def ring_correlation(self) -> QTable | None:
        """The Fourier ring correlation of those halves at each radius."""
        if self.uncertainty is None:
            return None
        values = self.uncertainty.correlation
        return QTable({"radius": np.arange(len(values)), "correlation": values})

    @cached_property
    def history(self) -> QTable:
        """A row for the start and for each iteration. ``time`` runs from the call."""
        table = QTable(
            dict(zip(HistoryRow._fields, zip(*self.rows, strict=True), strict=True)), units={"time": u.s}
        )
        table.add_column(np.arange(len(table)), name="iteration", index=0)
        table.add_column(
            table["objective"] / (self.rows[0].objective or 1), name="relative_objective", index=2
        )
        return table

    def to_ccddata(self) -> "CCDData":
        """The image with its header, and with its WCS and errors where they are known."""
        from astropy.nddata import CCDData, StdDevUncertainty
        from astropy.wcs import WCS

        instrument, (rows, columns) = self.spectra.instrument, self.image.shape
        cards = io.image_wcs(instrument, self.spectra.observation, (columns // 2, rows // 2))
        header = self.header()
        for key in cards:
            header.remove(key, ignore_missing=True)
        errors = None if self.error is None else StdDevUncertainty(self.error)
        return CCDData(
            self.image.copy(), unit=u.adu, wcs=WCS(cards) if cards else None, meta=header, uncertainty=errors
        )

    def header(self) -> fits.Header:
        """The cards of the FITS image: its WCS, inputs, settings and version."""
        return self._header(self.spectra.instrument, self.image.shape)

    def write(self, path: str | PathLike[str], *, overwrite: bool = False, north_up: bool = False) -> None:
        """Save as FITS: the image, then RESTORED for stars, ERROR if known, HISTORY, FRC if known, and MEAN.

        With ``north_up`` the images are turned to north up and east left.
        """
        instrument = self.spectra.instrument
        images = {
            "PRIMARY": self.image,
            "RESTORED": None if self.beam is None else self.restored,
            "ERROR": self.error,
            "MEAN": self.aligned_mean,
        }
        hdus = fits.HDUList()
        for name, image in images.items():
            if image is None:
                continue
            image, seen_by = io.north_up(image, instrument) if north_up else (image, instrument)
            if name == "PRIMARY":
                hdus.append(fits.PrimaryHDU(image.astype(np.float32), self._header(seen_by, image.shape)))
            else:
                cards = io.describe(seen_by, self.spectra.observation, shape=image.shape)
                cards["BUNIT"] = "adu"
                # Siril takes extensions of the primary's type for a sequence, and will not load them.
                hdus.append(fits.ImageHDU(image.astype(np.float64), cards, name=name))
        for name, table in (("HISTORY", self.history), ("FRC", self.ring_correlation)):
            if table is not None:
                hdus.append(fits.table_to_hdu(table))
                hdus[-1].name = name
        # The mean goes last, so that the other extensions keep the numbers that they have in format 1.
        hdus.append(hdus.pop(hdus.index_of("MEAN")))
        io.check_output(path, overwrite=overwrite, inputs=self.spectra.inputs + self.spectra.reference_inputs)
        io.write_fits(hdus, path, overwrite=overwrite)

    def _in_counts(self, field: np.ndarray) -> np.ndarray:
        return field[frame_in_field(self.spectra.shape, len(field))] * np.float32(self.gain)

    def _header(self, instrument: Instrument, shape: tuple[int, ...]) -> fits.Header:
        header = product_header(self.spectra, "IMAGE", FORMAT_VERSION, self.own_notes)
        header["RADIUS"] = self.radius
        header["BUNIT"] = ("adu", "Counts in one frame")
        header["OBJECTIV"] = (self.objective, "Objective")
        header["METHOD"] = (self.method, "Optimizer")
        header["REGULARI"] = (self.regularizer, "Regularizer")
        header["ALPHA"] = (self.alpha, "Weight of the regularizer")
        header["AUTOALPH"] = (self.is_alpha_automatic, "Whether the data chose it")
        header["NITER"] = (self.iterations, "Iterations")
        io.set_text(header, "STOPPED", self.stop_reason or "not yet")
        header["CONTENT"] = (self.content, "solution, fit (as measured) or mean (fallback)")
        if self.verdict is not None:
            header.extend(self.verdict.cards())
        if self.beam is not None:
            header["BEAM"] = (round(self.beam, 3), "[pixel] FWHM of the beam in RESTORED")
            header["SMOOTHED"] = (self.is_smoothed, "Whether this image has that beam too")
        if self.resolution is not None:
            header["RESOLUT"] = (
                round(self.resolution.value, 5),
                f"[{self.resolution.unit}] Finest period recovered",
            )
        header.extend(io.describe(instrument, self.spectra.observation, shape=shape))
        return header
