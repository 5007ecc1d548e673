"""The frequencies at which fringes can be measured, and the ways in which the calibration may be wrong."""

from copy import copy

import numpy as np
import scipy.fft
from scipy.linalg import block_diag

from napari_bispectrum.measurement.models import SMEAR_FILL, Disc, Smear
from napari_bispectrum.spectra import Calibration, Spectra
from napari_bispectrum.spectra.plane import frequency_axes, radii
from napari_bispectrum.spectra.sums import PowerSums
from napari_bispectrum.spectra.theory import telescope_transfer
from napari_bispectrum.spectra.transfer import cutoff_radius, model_transfer

RADIAL_INTERVALS = 7
# Prior scatter of the transfer function's logarithm: its level, its bends along a radius, its elongation.
LEVEL_PRIOR, BEND_PRIOR, ANGULAR_PRIOR = 10.0, 0.3, 5.0
# The same of the noise bias, as a fraction. Undersampled frames leave no room to measure it.
BIAS_PRIOR, UNDERSAMPLED_BIAS_PRIOR = 0.003, 0.2
# And of the powers of the frequency by which fringes fade, once they are set free. Video compression fades them
# steadily, and JPEG only near the cut-off. Set by benchmarks/compression.py.
FADING_POWERS, FADING_PRIORS, NO_FADING = np.array([1, 2, 4, 8]), np.array([0.3, 0.5, 2, 2]), 1e-6
# Faded fringes are followed in to this part of the band's usual inner radius.
FADED_INNER = 0.6


class Band:
    """The power spectrum between the seeing peak and the cut-off, as flat arrays over half the plane.

    Attributes
    ----------
    power, groups
        The mean power of all frames, and of each group of them.
    coherent
        The part of that power which the aligned frames share.
    transfer
        The first guess at a single star's power.
    shapes, fadings
        Smooth functions that may be added to its logarithm, and to that of the fringes' visibility.
    prior
        The inverse covariance of the nuisances: the factors of the shapes, the noise bias and the fadings.
    frequencies, shares
        (alias, x or y, point) in cycles per pixel, and each alias's part of the power.
    floor, bias_error
        The noise bias that was taken from the power, and by how much that may be wrong.
    beam
        λ/D in pixels.
    body, envelope
        The transform of a resolved primary, and its power without the rings.
    clearance
        How near to that primary's centre a companion can be told from its limb.
    is_pair_fixed
        Whether the first companion is known already, and is not to be fitted.
    """

    def __init__(
        self, spectra: Spectra, calibration: Calibration, *, use_reference: bool, reach: float | None = None
    ) -> None:
        sums, known = spectra.target_sums, calibration.transfer
        self.size = size = sums.size
        self.counts, self.frames, self.is_coloured = sums.counts, sums.frames, sums.colour is not None
        stellar = known.cutoff
        if spectra.reference_sums is None:
            stellar = size * cutoff_radius(sums, spectra.instrument, is_star=True)
        # Without the optics, power at the plane's edge is more often coloured noise than aliased speckles.
        cutoff = stellar if spectra.instrument.cutoff else min(stellar, size / 2)
        self.beam = size / cutoff
        outer = min(0.95 * cutoff, 0.7 * size)
        inner = np.clip(2.5 * known.seeing_radius, 0.12 * outer, 0.25 * outer)
        if reach is not None:
            inner, outer = FADED_INNER * inner, np.clip(reach * size, 0.5 * outer, outer)
        self._spectra, self.calibration = spectra, calibration
        used, place = half_plane_points(size, inner, outer, calibration.trusted)
        self.index = np.flatnonzero(used)

        self.groups = (sums.power[:, used] / sums.counts[:, None]).astype(np.float32, order="C")
        self.floor = sums.noise_power[used].astype(np.float32)
        self.bias_error = bias_error(sums, stellar)[used].astype(np.float32)
        self.coherent = (np.abs(sums.aligned.mean[used]) ** 2 - sums.aligned.variance[used]).astype(
            np.float32
        )
        self.power = sums.mean[used].astype(np.float32)
        model = model_transfer(size, stellar, stellar / known.seeing_radius, known.obstruction)
        self.transfer = (known.values if use_reference else model)[used].astype(np.float32)
        self.frequencies, self.shares = aliases(place / size, 1 / self.beam, known.obstruction)
        outwards = np.clip((radii(size)[used] - inner) / (outer - inner), 0, 1)
        self.shapes, prior = _smooth_shapes(place / outer, outwards)
        self.fadings = ((radii(size)[used] / outer) ** FADING_POWERS[:, None]).astype(np.float32)
        self.prior = block_diag(prior, 1, np.eye(len(FADING_POWERS)) / NO_FADING**2)
        self.may_fade, self.has_reference = False, use_reference
        self.body: np.ndarray | None = None
        self.envelope: np.ndarray | float = 1.0
        self.clearance, self.is_pair_fixed = 0.0, False

    def with_fading(self) -> "Band":
        """This band, with fringes that may lose contrast towards high frequencies."""
        band = copy(self)
        band.may_fade, band.prior = True, self.prior.copy()
        band.prior[-len(self.fadings) :, -len(self.fadings) :] = np.diag(FADING_PRIORS**-2)
        return band

    def lowered(self, reach: float) -> "Band":
        """A band for fringes that have faded beyond a frequency. It also goes further in, where they are whole."""
        return Band(
            self._spectra, self.calibration, use_reference=self.has_reference, reach=reach
        ).with_fading()

    def around(self, disc: Disc, *, is_rough: bool) -> "Band":
        """This band, for a resolved primary. One that fits roughly leaves marks out to its whole width."""
        band, (fx, fy) = copy(self), self.frequencies[0]
        band.body = disc.transform(fx, fy).astype(np.float32)
        band.envelope = (1 / (1 + (np.pi / 2 * disc.radius(fx, fy, 1)) ** 3)).astype(np.float32)
        band.clearance = disc.axes[0] * (1 if is_rough else 0.5) + self.beam
        return band

    def smeared(self, streak: np.ndarray) -> "Band":
        """This band, for stars that are drawn out evenly by (dx, dy)."""
        band = copy(self)
        band.transfer = self.transfer * Smear(tuple(streak), fill=SMEAR_FILL).power(*self.frequencies[0])
        band.transfer = band.transfer.astype(np.float32)
        return band

    def with_fixed_pair(self) -> "Band":
        band = copy(self)
        band.is_pair_fixed = True
        return band

    def resolved(self, rows: np.ndarray, count: int) -> np.ndarray:
        """Multiply the first so many rows, which are those that involve the primary, by its transform."""
        if self.body is not None:
            rows[:count] *= self.body
        return rows

    def fine_detail(self) -> tuple[float, float]:
        """The power at high frequencies over a single star's, and its standard error."""
        fine = np.hypot(*self.frequencies[0]) > 0.3 * min(1 / self.beam, 0.5)
        weights = fine * self.transfer / (self.transfer + self.floor) ** 2
        levels = self.groups @ weights / (self.transfer @ weights)
        return levels.mean(), levels.std(ddof=1) / np.sqrt(len(levels))

    def fringes(self, lags: np.ndarray) -> np.ndarray:
        """cos(2π f·lag) for each lag (dx, dy), as the pixels record it."""
        return np.einsum("an,aln->ln", self.shares, np.cos(self._phases(lags)))

    def waves(self, lags: np.ndarray) -> np.ndarray:
        """exp(−2πi f·lag), the transform of a star."""
        return self.fringes(lags) - 1j * np.einsum("an,aln->ln", self.shares, np.sin(self._phases(lags)))

    def slopes(self, lags: np.ndarray) -> np.ndarray:
        """The derivatives of `fringes`, as (lag, x or y, point)."""
        rates = -2 * np.pi * self.shares[:, None] * self.frequencies
        return np.einsum("axn,aln->lxn", rates, np.sin(self._phases(lags)))

    def _phases(self, lags: np.ndarray) -> np.ndarray:
        return (2 * np.pi * lags).astype(np.float32) @ self.frequencies

    def plane(self, values: np.ndarray) -> np.ndarray:
        """Rows of values as ``rfft2`` planes of real images, zero outside the band."""
        size = self.size
        planes = np.zeros((len(values), size, size // 2 + 1), np.complex64)
        planes.reshape(len(values), -1)[:, self.index] = values
        planes[:, : size // 2 : -1, 0] = planes[:, 1 : size // 2, 0].conj()
        return planes

    def maps(self, values: np.ndarray) -> np.ndarray:
        """Σ 2 Re[value · exp(2πi f·x)] for each row of values, with x = 0 at ``size // 2``."""
        return scipy.fft.fftshift(scipy.fft.irfft2(self.plane(values), norm="forward"), axes=(1, 2))


def bias_error(sums: PowerSums, cutoff: float) -> np.ndarray:
    """The error of the noise bias at each frequency, for a cut-off in Fourier pixels."""
    share = UNDERSAMPLED_BIAS_PRIOR if cutoff > sums.size / 2 else BIAS_PRIOR
    return np.hypot(share * sums.noise_power, sums.bias_error)


def half_plane_points(
    size: int, inner: float, outer: float, trusted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A mask of the ``rfft2`` plane that holds each frequency of a ring once, and their (x or y, point)."""
    rows, columns = np.broadcast_arrays(*frequency_axes(size))
    used = (radii(size) >= inner) & (radii(size) <= outer) & trusted
    used &= ((columns > 0) | (rows > 0)) & (np.maximum(columns, np.abs(rows)) < size // 2)
    return used, np.array([columns[used], rows[used]])


def splines(position: np.ndarray, intervals: int) -> np.ndarray:
    """The cubic B-splines on even knots between 0 and 1, as (spline, point)."""
    gaps = np.abs(position * intervals - np.arange(-1, intervals + 2)[:, None])
    return (np.maximum(2 - gaps, 0) ** 3 - 4 * np.maximum(1 - gaps, 0) ** 3) / 6


def aliases(place: np.ndarray, cutoff: float, obstruction: float) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies that the pixels fold onto each of some others, and their shares of a point's power."""
    folds = [(0, 0), (1, 0), (0, 1), (1, 1)][: 1 + 2 * (cutoff > 0.5) + (cutoff > 0.75)]
    frequencies = np.stack([place - np.copysign(np.array(fold)[:, None], place) for fold in folds])
    power = telescope_transfer(np.hypot(*frequencies.swapaxes(0, 1)) / cutoff, obstruction)
    power = power * np.prod(np.sinc(frequencies), axis=1) ** 2
    return frequencies.astype(np.float32), (power / power.sum(axis=0)).astype(np.float32)


def _smooth_shapes(place: np.ndarray, outwards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Splines of the radius, and the polynomials of up to fourth order that are not round."""
    point = (place[0] + 1j * place[1]).astype(np.complex64)
    radial = splines(outwards, RADIAL_INTERVALS)
    angular = np.stack([point**2, (point * np.abs(point)) ** 2, point**4])
    shapes = np.concatenate([radial, angular.real, angular.imag], dtype=np.float32)
    bends = np.diff(np.eye(len(shapes))[: len(radial)], 2, axis=0) / BEND_PRIOR
    widths = np.repeat([LEVEL_PRIOR, ANGULAR_PRIOR], [len(radial), 2 * len(angular)])
    return np.ascontiguousarray(shapes), bends.T @ bends + np.diag(widths**-2.0)
