"""`Calibration`: all that is fitted to spectra. Whoever holds one keeps the fits, and the spectra stay plain."""

from functools import cached_property
from typing import Any, Protocol, Self

import astropy.units as u
import numpy as np
import scipy.fft
from astropy.io import fits

from napari_bispectrum.compute.threads import together
from napari_bispectrum.instrument import SEEING_WIDTH, Instrument, fried_parameter_of, seeing_on_sky
from napari_bispectrum.io import set_text
from napari_bispectrum.notes import has_code
from napari_bispectrum.spectra.alignment import coherent_reach
from napari_bispectrum.spectra.checks import trusted_frequencies
from napari_bispectrum.spectra.codes import SpectraCode
from napari_bispectrum.spectra.cutoff import cutoff_radius, signal_reach, speckle_reach
from napari_bispectrum.spectra.plane import radii, whole_plane
from napari_bispectrum.spectra.static_phase import fit_static_phase
from napari_bispectrum.spectra.sums import BispectrumSums, PowerSums
from napari_bispectrum.spectra.transfer import Transfer, estimate_transfer, looks_like_stars, relative_to
from napari_bispectrum.spectra.triplets import SMALLEST_RADIUS

# Speckles that last for more frames than this pass for detail in the aligned mean (benchmarks/paper_problem.py).
_MOST_PERSISTENCE = 4
#: No frequency beyond this share of the cut-off is recovered by default, as the transfer function all but vanishes.
LAST_SUPPORTED = 0.96


class Sums(Protocol):
    """The part of `Spectra` that is fitted."""

    @property
    def target_sums(self) -> PowerSums: ...
    @property
    def bispectrum_sums(self) -> BispectrumSums: ...
    @property
    def reference_sums(self) -> PowerSums | None: ...
    @property
    def reference_bispectrum(self) -> BispectrumSums | None: ...
    @property
    def reference_notes(self) -> tuple[str, ...]: ...
    @property
    def instrument(self) -> Instrument: ...


class Calibration:
    """Each fit is made when it is first needed, unless it is given as ``known``."""

    #: Whether the object has been measured, and has most of its light in unresolved stars.
    is_points = False
    #: The distance between the closest of those, in pixels.
    least_gap = np.inf

    def __init__(self, spectra: Sums, **known: Any) -> None:
        self._spectra, self._sums = spectra, spectra.target_sums
        vars(self).update(known)

    @cached_property
    def transfer(self) -> Transfer:
        """The speckle transfer function that calibrates the modulus."""
        return estimate_transfer(self._sums, self._spectra.reference_sums, self._spectra.instrument)

    @cached_property
    def static_phase(self) -> np.ndarray | None:
        """The Fourier phase that fixed aberrations give a point, laid out as ``rfft2``, if the reference shows one."""
        spectra = self._spectra
        if spectra.reference_bispectrum is None or has_code(
            spectra.reference_notes, SpectraCode.REFERENCE_DOUBLE
        ):
            return None
        assert spectra.reference_sums is not None
        cutoff = cutoff_radius(spectra.reference_sums, spectra.instrument, is_star=True)
        return fit_static_phase(spectra.reference_bispectrum, cutoff, self._sums.size)

    @cached_property
    def trusted(self) -> np.ndarray:
        """False at frequencies, laid out as ``rfft2``, that a pattern of the detector has spoilt."""
        return trusted_frequencies(self._sums)

    @cached_property
    def supported_radius(self) -> float:
        """The radius out to which there is signal."""
        sums, bispectrum, last = (
            self._sums,
            self._spectra.bispectrum_sums,
            np.floor(LAST_SUPPORTED * self.transfer.cutoff),
        )
        reach = min(np.ceil(1.1 * signal_reach(sums)), last)
        if self.transfer.method == "radial":
            reach = min(reach, speckle_reach(sums, bispectrum))
        if sums.persistence < _MOST_PERSISTENCE:
            reach = max(reach, min(coherent_reach(sums.aligned), last))
        triplets = bispectrum.triplets
        return float(min(max(reach, 2 * triplets.inner_radius, SMALLEST_RADIUS), triplets.radius))

    @cached_property
    def is_stars(self) -> bool:
        """Whether the object is made of points rather than resolved."""
        return looks_like_stars(self._sums, self.transfer.values, self.transfer.cutoff)

    @property
    def seeing_in_pixels(self) -> float:
        return float(SEEING_WIDTH * self._sums.size / self.transfer.seeing_radius)

    @property
    def seeing(self) -> u.Quantity | None:
        return seeing_on_sky(self.seeing_in_pixels, self._spectra.instrument)

    @property
    def fried_parameter(self) -> u.Quantity | None:
        return fried_parameter_of(self.seeing, self._spectra.instrument)

    @property
    def power_spectrum(self) -> np.ndarray:
        return whole_plane(self._object_power())

    @property
    def autocorrelation(self) -> np.ndarray:
        speckles, sums = self.transfer.values, self._sums
        taper = np.cos(np.pi / 2 * np.minimum(radii(sums.size) / self.transfer.cutoff, 1))
        taper *= speckles**2 / (speckles**2 + sums.noise_power**2 / sums.frames)
        correlation = scipy.fft.irfft2(self._object_power() * taper)
        return scipy.fft.fftshift(correlation / correlation[0, 0])

    def _object_power(self) -> np.ndarray:
        power = self._sums.mean / (self._sums.mean[0, 0] * self.transfer.values)
        return power * self.trusted * (radii(self._sums.size) < self.transfer.cutoff)

    def cards(self) -> fits.Header:
        """The field, the radii and the way of calibrating, for a product's header."""
        header, triplets = fits.Header(), self._spectra.bispectrum_sums.triplets
        header["FIELD"] = (triplets.size, "[pixel] Side of the transformed field")
        header["RADIUS"] = (triplets.radius, "[cycles/field] Recovery radius")
        header["INNERRAD"] = (triplets.inner_radius, "[cycles/field] Inner radius")
        set_text(header, "TRANSFER", self.transfer.description)
        return header

    def for_solving(self) -> Self:
        """With all that a solver needs fitted, side by side."""
        together(
            lambda: (self.supported_radius, self.is_stars, self.trusted),
            lambda: self.static_phase,
            lambda: self._spectra.bispectrum_sums.variance,
        )
        # A transfer function taken from the object's own power would divide a resolved object out.
        return self.for_extended() if self.transfer.method == "radial" and not self.is_stars else self

    def for_extended(self) -> Self:
        """The same for an object that looked like stars, but has turned out not to be."""
        spectra = self._spectra
        transfer = estimate_transfer(
            self._sums, spectra.reference_sums, spectra.instrument, may_be_stars=False
        )
        return self._like(spectra, transfer, is_stars=False)

    def for_object(self, power: np.ndarray, *, is_points: bool, least_gap: float) -> Self:
        """The same for a measured object of about this power, which a radial transfer function must not divide out."""
        transfer = self.transfer
        if transfer.method == "radial":
            transfer = relative_to(self._sums, transfer, power, self.supported_radius)
        calibration = self._like(self._spectra, transfer, self.is_stars)
        vars(calibration).update(
            supported_radius=self.supported_radius, is_points=is_points, least_gap=least_gap
        )
        return calibration

    def for_part(self, part: Sums) -> Self:
        """The same for some of the frames, whose signal does not reach as far."""
        calibration = self._like(part, self.transfer, self.is_stars)
        calibration.is_points = self.is_points
        return calibration

    def _like(self, spectra: Sums, transfer: Transfer, is_stars: bool) -> Self:
        shared = {"trusted": self.trusted, "static_phase": self.static_phase}
        return type(self)(spectra, transfer=transfer, is_stars=is_stars, **shared)
