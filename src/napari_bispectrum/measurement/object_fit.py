"""The simple model that explains the spectra, found without warnings or tables."""

from dataclasses import dataclass

import numpy as np

from napari_bispectrum.measurement.band import Band
from napari_bispectrum.measurement.codes import MeasureCode
from napari_bispectrum.measurement.residual import ResidualMap
from napari_bispectrum.measurement.search import find_stars
from napari_bispectrum.measurement.system import System, solve_system
from napari_bispectrum.notes import Note, has_code
from napari_bispectrum.spectra import Spectra
from napari_bispectrum.spectra.codes import SpectraCode
from napari_bispectrum.spectra.transfer import STARLIKE_POWER

THRESHOLD, MAX_COMPANIONS = 5.5, 15
# An object without a star's fine detail is taken for one or two blurred companions only at this significance.
# Both are set by test_an_extended_object_has_no_companions_or_contrast.
CLEAR_PAIR = 12
# Many stars that leave this many times the variance of the noise are an extended object.
POOR_FIT = 3


@dataclass(frozen=True, eq=False)
class ObjectFit:
    """A primary and its companions, brightest first, each on its more probable side.

    Attributes
    ----------
    system
        The sources with their errors.
    left
        What they leave of the power spectrum.
    """

    system: System
    left: ResidualMap

    @property
    def places(self) -> np.ndarray:
        """(source, dx or dy) in pixels from the primary, whose own row comes first."""
        return self.system.stars.places

    @property
    def fluxes(self) -> np.ndarray:
        """Each source's flux over the primary's."""
        return self.system.stars.fluxes

    @property
    def is_points(self) -> bool:
        """Whether the primary, too, is unresolved."""
        return True

    def transform(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        """The model's Fourier transform at frequencies in cycles per pixel; 1 at the origin."""
        waves = (np.exp(-2j * np.pi * (fx * dx + fy * dy)) for dx, dy in self.places)
        return sum(flux * wave for flux, wave in zip(self.fluxes, waves, strict=True)) / self.fluxes.sum()


def fit_object(
    spectra: Spectra, *, threshold: float = THRESHOLD, max_companions: int = MAX_COMPANIONS
) -> ObjectFit | Note:
    """What `measure` would report, or the note that says why the object cannot be measured."""
    if len(spectra.target_sums.counts) < 2:
        return MeasureCode.NO_SPECKLES.note("one group of frames gives no errors.", "Measure two or more.")
    band = Band(
        spectra, use_reference=spectra.reference_sums is not None and not has_double_reference(spectra)
    )
    if len(band.power) < 3 * len(band.shapes):
        return MeasureCode.NO_FINE_DETAIL.note(
            "it shows too little fine detail to look for companions.", "Check the focus, or give the optics."
        )
    level, error = band.fine_detail()
    is_blurred = level + 3 * error < STARLIKE_POWER
    if level < 2 * error and not is_blurred and len(band.groups) > 3:
        return MeasureCode.NO_SPECKLES.note(
            "it shows no speckles above the noise, so nothing can be said of companions.", "Take more frames."
        )
    left = find_stars(band, threshold, min(max_companions, 3) if is_blurred else max_companions)
    fit, count = left.fit, len(left.fit.stars) - 1
    is_pair = count in (1, 2) and left.significance.min() > CLEAR_PAIR and fit.amplitudes[0] > 0.05
    is_heap = count > 3 and np.sum(fit.residual**2) > POOR_FIT * np.sum(fit.deviations**2)
    if (is_blurred and not is_pair) or is_heap:
        return MeasureCode.EXTENDED.note(
            "it is extended, or its speckles are washed out: its power spectrum is not that of a few stars.",
            "Companions and contrast were not measured; look at its reconstruction.",
        )
    return ObjectFit(solve_system(spectra, left), left)


def has_double_reference(spectra: Spectra) -> bool:
    return has_code(spectra.reference_notes, SpectraCode.REFERENCE_DOUBLE)
