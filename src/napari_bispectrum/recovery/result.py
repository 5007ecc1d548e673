"""`Reconstruction`: an image, with how it was made."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import astropy.units as u
import numpy as np
import scipy.fft
from astropy.io import fits
from astropy.table import QTable

from napari_bispectrum.frames import FrameLog
from napari_bispectrum.instrument import Instrument, Observation
from napari_bispectrum.io import Result, Verdict, set_text
from napari_bispectrum.notes import Note
from napari_bispectrum.options import Options
from napari_bispectrum.recovery.codes import RecoveryCode
from napari_bispectrum.recovery.objectives import JOINT
from napari_bispectrum.recovery.penalties import USUAL_ALPHA
from napari_bispectrum.recovery.restoring import Beam
from napari_bispectrum.recovery.settings import Settings
from napari_bispectrum.recovery.uncertainty import Uncertainty
from napari_bispectrum.spectra import Calibration, Spectra
from napari_bispectrum.spectra.agreement import mean_beneath
from napari_bispectrum.spectra.alignment import find_shift, shift_ramp
from napari_bispectrum.spectra.plane import frame_in_field, radii, whole_plane
from napari_bispectrum.spectra.sums import FEW_FRAMES

# Under this α a body breaks into pits and knots of noise: half the usual one (tests/recovery/test_restoring.py).
WEAK_ALPHA = USUAL_ALPHA / 2


class HistoryRow(NamedTuple):
    objective: float
    gradient_norm: float
    line_search_steps: int
    cg_steps: int
    time: float


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction(Result):
    """A recovered image. The object is at its middle: the bispectrum does not know where on the sky it was.

    It has all that a `Result` has.

    Attributes
    ----------
    spectra
        What it was made from.
    objective, method, regularizer, iterations
        How it was made.
    stop_reason
        Why the solver stopped; None for an iterate on the way.
    calibration
        What has been fitted to the spectra.
    """

    kind = "IMAGE"

    spectra: Spectra
    settings: Settings
    #: The solver's square image, and the counts that one unit of it stands for.
    field: np.ndarray
    gain: float
    rows: tuple[HistoryRow, ...]
    stop_reason: str | None
    calibration: Calibration
    made_with: Options
    is_alpha_automatic: bool = False
    #: Whether `image` is already spread into the `beam`, as it is for stars but with the paper's objectives or bounds.
    is_smoothed: bool = False
    uncertainty: Uncertainty | None = None
    is_stars: bool = False
    #: What the image is: the solver's, or the aligned mean. Files of release 0.2.0 may hold a "fit".
    content: Literal["solution", "fit", "mean"] = "solution"
    #: The distance between the closest stars that were measured, in pixels.
    least_gap: float = np.inf
    #: The reservations about what was measured.
    fit_notes: tuple[Note, ...] = ()
    verdict: Verdict | None = None
    spread: Beam | None = None
    #: The square fields of the last iterate with the data's residual, of the `model`, and of what that leaves.
    finished: np.ndarray | None = None
    drawing: np.ndarray | None = None
    left: np.ndarray | None = None

    def __repr__(self) -> str:
        return f"<Reconstruction of {self.spectra.name}: {self.summary}>"

    @property
    def instrument(self) -> Instrument:
        return self.spectra.instrument

    @property
    def observation(self) -> Observation:
        return self.spectra.observation

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.spectra.inputs

    @property
    def reference_inputs(self) -> tuple[str, ...]:
        return self.spectra.reference_inputs

    @property
    def frames(self) -> int:
        return self.spectra.frames

    @property
    def frame_log(self) -> FrameLog:
        return self.spectra.frame_log

    @property
    def observer_cards(self) -> fits.Header:
        return self.spectra.observer_cards

    @property
    def seeing_in_pixels(self) -> float:
        return self.calibration.seeing_in_pixels

    @property
    def centre(self) -> tuple[int, int]:
        return self.spectra.shape[1] // 2, self.spectra.shape[0] // 2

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
            notes = [note for note in notes if note.code != RecoveryCode.UNTESTED]
            notes.append(RecoveryCode.FEW_FRAMES.note(message, "Use more frames."))
        if (
            self.objective == JOINT.name
            and self.regularizer == "tv"
            and self.alpha < WEAK_ALPHA
            and not self.is_stars
        ):
            message = (
                f"{self.spectra.name}: α is only {self.alpha:.3g}, so pits and bright spots may be noise."
            )
            remedy = "Believe what stays at the automatic α, or stands out of the error map."
            notes.append(RecoveryCode.WEAK_ALPHA.note(message, remedy))
        return (*notes, *self.fit_notes)

    @property
    def notes(self) -> tuple[str, ...]:
        """All warnings: those of the spectra, and those about the image."""
        return self.spectra.notes + self.own_notes

    @cached_property
    def aligned_mean(self) -> np.ndarray:
        """The mean of the aligned frames, in the counts and at the place of `image`."""
        return mean_beneath(self.image, self.spectra.target_sums, self.calibration.transfer.seeing_radius)

    @cached_property
    def image(self) -> np.ndarray:
        """The image in counts per frame, with the shape and orientation of the field of the frames."""
        return self._in_counts(self.whole_field)

    @property
    def whole_field(self) -> np.ndarray:
        """The square field of unit flux that `image` is cut from."""
        if self.finished is not None:
            return self.finished
        return self.spread(self.field) if self.spread and self.is_smoothed else self.field

    @property
    def beam(self) -> float | None:
        """The data's resolution: the width at half maximum, in pixels, of the Gaussian that stars and noise have.

        It is None for the aligned mean, and for a resolved body under the paper's objectives or bounds.
        """
        return None if self.spread is None else self.spread.width

    @cached_property
    def restored(self) -> np.ndarray:
        """The image to show. It is `image`, unless that has stars which are not yet spread into the `beam`."""
        if self.is_smoothed or not self.is_stars or self.spread is None:
            return self.image
        return self._in_counts(self.spread(self.field))

    @cached_property
    def model(self) -> np.ndarray | None:
        """A drawing of the stars or the disc that `measure` fits, in the counts and at the place of `image`.

        It has no beam and no noise, and is no evidence. It is None for a large body, or if nothing could be fitted.
        """
        return None if self.drawing is None else self._in_counts(self.drawing)

    @cached_property
    def residual(self) -> np.ndarray | None:
        """What the fit leaves of `image`: that less the `model` in the beam, or without a model, less the solution."""
        if self.left is not None:
            return self._in_counts(self.left)
        if self.finished is None or self.spread is None or self.finished is self.field:
            return None
        solution, own = scipy.fft.rfft2(self.spread(self.field)), scipy.fft.rfft2(self.finished)
        return self._in_counts(
            scipy.fft.irfft2(own - solution * shift_ramp(len(own), find_shift(own, solution)))
        )

    @property
    def phase(self) -> np.ndarray:
        """The image's Fourier phase within the recovery radius, and NaN beyond, with the origin at the middle."""
        transform = scipy.fft.rfft2(scipy.fft.ifftshift(self.whole_field))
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

    def _error(self) -> np.ndarray | None:
        return self.error

    def _extensions(self) -> dict[str, Any]:
        correlation = self.ring_correlation
        # New extensions go last, so that the others keep the numbers that they have in earlier formats.
        return {
            "RESTORED": self.restored if self.is_stars else None,
            "ERROR": self.error,
            "HISTORY": fits.table_to_hdu(self.history),
            "FRC": None if correlation is None else fits.table_to_hdu(correlation),
            "MEAN": self.aligned_mean,
            "MODEL": self.model,
        }

    def _in_counts(self, field: np.ndarray) -> np.ndarray:
        return field[frame_in_field(self.spectra.shape, len(field))] * np.float32(self.gain)

    def _own_cards(self) -> fits.Header:
        header = self.calibration.cards()
        header["RADIUS"] = self.radius
        header["OBJECTIV"] = (self.objective, "Objective")
        header["METHOD"] = (self.method, "Optimizer")
        header["REGULARI"] = (self.regularizer, "Regularizer")
        header["ALPHA"] = (self.alpha, "Weight of the regularizer")
        header["AUTOALPH"] = (self.is_alpha_automatic, "Whether the data chose it")
        header["NITER"] = (self.iterations, "Iterations")
        set_text(header, "STOPPED", self.stop_reason or "not yet")
        header["CONTENT"] = (self.content, "solution, or mean (fallback)")
        if self.beam is not None:
            header["BEAM"] = (round(self.beam, 3), "[pixel] FWHM of the Gaussian beam")
            header["SMOOTHED"] = (self.is_smoothed, "Whether its stars are in that beam")
        if self.spread is not None:
            header["SPREAD"] = (
                round(self.spread.smoothing, 3),
                "[pixel] FWHM by which the solution is spread",
            )
        if self.resolution is not None:
            header["RESOLUT"] = (
                round(self.resolution.value, 5),
                f"[{self.resolution.unit}] Finest period recovered",
            )
        return header
