"""The speckle transfer function: what the mean power spectrum would be if the object were a point."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy.linalg import solveh_banded
from scipy.ndimage import uniform_filter1d

from napari_bispectrum.compute import fourier
from napari_bispectrum.instrument import Instrument
from napari_bispectrum.spectra.cutoff import cutoff_radius, speckle_level
from napari_bispectrum.spectra.plane import frequency_axes, radii, ring_means, ring_sums, smoothed
from napari_bispectrum.spectra.seeing import Turbulence, fit_turbulence
from napari_bispectrum.spectra.sums import PowerSums
from napari_bispectrum.spectra.theory import model_transfer

# A field of stars keeps at least this share of a single star's power at high frequencies; a resolved body does not.
STARLIKE_POWER = 0.01
# The fringes of stars move a ring's mean by up to this share, which their own transfer function must not follow.
_OWN_RIPPLE = 0.3
_FILL = 0.1


@dataclass(frozen=True, eq=False)
class Transfer:
    """The transfer function, and what was learnt on the way to it.

    Attributes
    ----------
    values
        Laid out as ``rfft2``; 1 at the origin.
    method
        ``"reference"``, ``"model"`` or ``"radial"``.
    cutoff
        D/λ in Fourier pixels, from the optics or else from the data.
    obstruction
        As a fraction of the diameter.
    """

    values: np.ndarray
    method: str
    cutoff: float
    obstruction: float
    turbulence: Turbulence

    @property
    def seeing_radius(self) -> float:
        """r₀/λ in Fourier pixels."""
        return self.cutoff / self.turbulence.d_over_r0

    @property
    def description(self) -> str:
        return {
            "reference": "reference star, corrected for the seeing",
            "model": "no reference: Kolmogorov model, with r0 from the spectral ratio",
            "radial": "no reference or optics: radial mean of the target's own power",
        }[self.method]


def estimate_transfer(
    target: PowerSums, reference: PowerSums | None, instrument: Instrument, *, may_be_stars: bool = True
) -> Transfer:
    """The best transfer function that the reference star, the optics and the target's own frames allow."""
    size = target.size
    obstruction = round((instrument.obstruction or 0) / (instrument.diameter or np.inf), 2)
    cutoff = cutoff_radius(reference or target, instrument, is_star=reference is not None) * size
    turbulence = fit_turbulence(target, cutoff, obstruction)

    if reference is not None:
        own_cutoff = cutoff * reference.size / size
        then = fit_turbulence(reference, own_cutoff, obstruction)
        model = model_transfer(reference.size, own_cutoff, then.d_over_r0, obstruction)
        model *= _lost_light(reference, own_cutoff / then.d_over_r0)
        smooth = model * radial_gain(reference, model, own_cutoff)
        gain = smooth / model * _angular_gain(reference, smooth, own_cutoff, own_cutoff / then.d_over_r0)
        # A difference in seeing is followed only as far as it is significant.
        change = np.log(turbulence.d_over_r0 / then.d_over_r0)
        change *= change**2 / (change**2 + turbulence.error**2 + then.error**2 + 1e-12)
        values = model_transfer(size, cutoff, then.d_over_r0 * np.exp(change), obstruction)
        values *= _lost_light(target, cutoff / (then.d_over_r0 * np.exp(change)))
        return Transfer(values * _resampled(gain, size), "reference", cutoff, obstruction, turbulence)

    model = model_transfer(size, cutoff, turbulence.d_over_r0, obstruction)
    if (
        may_be_stars
        and instrument.cutoff is None
        and looks_like_stars(target, model, cutoff, least_flatness=0.0)
    ):
        cutoff = cutoff_radius(target, instrument, is_star=True) * size
        turbulence = fit_turbulence(target, cutoff, obstruction)
        model = model_transfer(size, cutoff, turbulence.d_over_r0, obstruction)
        values = model * radial_gain(target, model, cutoff, _OWN_RIPPLE)
        return Transfer(values, "radial", cutoff, obstruction, turbulence)
    return Transfer(
        model * _lost_light(target, cutoff / turbulence.d_over_r0), "model", cutoff, obstruction, turbulence
    )


def _lost_light(sums: PowerSums, seeing_radius: float) -> np.ndarray:
    """By how much the power rises over that at the origin, because the halo's far wings are not counted as flux.

    Beyond an angle θ they hold 0.086 (θ r₀/λ)^(−5/3) of the light. With the taper, and with what is taken for
    background, simulations lose about twice that at the frame's edge.
    """
    half_width = np.sqrt(np.count_nonzero(sums.window)) / 2 * seeing_radius / sums.size
    lost = min(0.18 * half_width ** (-5 / 3), 0.3)
    return (1 - lost) ** -np.minimum(radii(sums.size) * 1.3, 2)


def looks_like_stars(
    sums: PowerSums, transfer: np.ndarray, cutoff: float, least_flatness: float = 0.12
) -> bool:
    """Whether the object keeps its power out to high frequencies, as points do and resolved bodies do not."""
    low, middle, high = (
        speckle_level(sums, transfer, cutoff, band) for band in ((0.15, 0.35), (0.3, 0.7), (0.5, 0.75))
    )
    if min(low, middle) <= STARLIKE_POWER:
        return False
    # Where the high frequencies are lost in noise, they are not held against it.
    reach = min(cutoff, sums.size / 2)
    error = 10 * sums.noise_power / np.sqrt(sums.frames) / reach + sums.bias_error
    noise = (ring_means(error) / ring_means(transfer))[int(0.6 * reach)]
    return bool(high + noise > least_flatness * low)


def edge_sharpness(sums: PowerSums, transfer: Transfer, radius: float) -> float:
    """1 for an object with edges, whose power falls as f⁻³ out to ``radius``, and 0 for a smooth one."""
    profile = ring_means(sums.mean) / ring_means(transfer.values)
    frequency = np.arange(len(profile))
    top = max(min(1.05 * radius, 0.8 * transfer.cutoff), 4)
    inner, outer = (
        np.mean((frequency**3 * profile)[(frequency >= low) & (frequency <= high)])
        for low, high in ((top / 4, top / 1.5), (top / 1.5, top))
    )
    return float(np.interp(np.log(max(outer, 1e-300) / max(inner, 1e-300)), np.log([0.1, 0.4]), [0, 1]))


def radial_gain(sums: PowerSums, model: np.ndarray, cutoff: float, ripple: float = 0.02) -> np.ndarray:
    """The smooth function of radius by which the power differs from a model.

    Its logarithm is taken to wander slowly from ring to ring, so it follows the data where they are good and
    stays level where they are not. ``ripple`` is the relative scatter of a ring that it should not follow.
    """
    points = ring_sums(np.ones_like(model))
    measured, expected = ring_means(sums.mean), ring_means(model)
    # Frequencies share their speckles, along a ring and with the next few rings, and frames may share them too.
    by_group = np.stack(
        [ring_means(power) / count for power, count in zip(sums.power, sums.counts, strict=True)]
    )
    between = uniform_filter1d(np.var(by_group / expected, axis=0, ddof=1), 5) * expected**2 / len(by_group)
    noise = (
        np.maximum(4 * between, 2 * ring_means(sums.variance) / points) + 4 * ring_means(sums.bias_error) ** 2
    )
    # The last rings before the cut-off depend on its exact place more than on the gain.
    is_inside = np.arange(len(points)) < 0.93 * cutoff
    stiffness = (np.arange(1, len(points)) / 0.4) ** 1.5
    log_gain = np.zeros(len(points))
    for _ in range(12):
        fitted = expected * np.exp(log_gain)
        weight = is_inside * fitted**2 / (noise + (ripple * fitted) ** 2)
        weight[0] = 1e4
        diagonal = weight + np.append(stiffness, 0) + np.append(0, stiffness)
        wanted = log_gain + np.clip(measured / fitted - 1, -3, 3)
        step = solveh_banded([np.append(0, -stiffness), diagonal], weight * wanted) - log_gain
        log_gain += np.clip(step, -0.7, 0.7)
    return np.exp(np.interp(radii(sums.size), np.arange(len(points)), log_gain - log_gain[0]))


def relative_to(sums: PowerSums, transfer: Transfer, power: np.ndarray, radius: float) -> Transfer:
    """A radial transfer function, fitted again out to ``radius`` for an object of about this ``power``.

    Taken for a single star, a pair would seem to have twice its speckles, and a close one to be dispersed.
    """
    model = model_transfer(sums.size, transfer.cutoff, transfer.turbulence.d_over_r0, transfer.obstruction)
    # No dark fringe or ring is quite as dark as the model's.
    power = power + _FILL * smoothed(power, transfer.cutoff / 8).clip(1e-6)
    values = model * radial_gain(sums, model * power, transfer.cutoff, _OWN_RIPPLE)
    return replace(
        transfer, values=values * _elongation(sums, values * power, transfer.seeing_radius, radius)
    )


def _elongation(sums: PowerSums, expected: np.ndarray, seeing_radius: float, radius: float) -> np.ndarray:
    """The elliptical Gaussian by which stars' power differs from the ``expected``, as dispersion makes it."""
    rows, columns = np.broadcast_arrays(*(axis / radius for axis in frequency_axes(sums.size)))
    shapes = np.stack([np.ones_like(rows), rows**2 + columns**2, rows**2 - columns**2, 2 * rows * columns])
    used = (radii(sums.size) > 2 * seeing_radius) & (radii(sums.size) <= radius)
    design, factors = shapes[:, used], np.zeros(4)
    for _ in range(8):
        fitted = expected[used] * np.exp(factors @ design)
        weight = fitted**2 / (
            fitted**2 + sums.noise_power[used] ** 2 / sums.frames + sums.bias_error[used] ** 2
        )
        miss = sums.mean[used] / fitted - 1
        factors += np.clip(
            np.linalg.solve((design * weight) @ design.T + np.eye(4), design @ (weight * miss)), -1, 1
        )
    return np.exp(np.clip(np.tensordot(factors[1:], shapes[1:], 1), -9, 3))


def _angular_gain(star: PowerSums, radial: np.ndarray, cutoff: float, seeing_radius: float) -> np.ndarray:
    """Departures from round, as by dispersion, kept at each scale as far as two halves of the frames share them."""
    size, middle = star.size, len(star.counts) // 2
    halves = [star.power[part].sum(axis=0) / star.counts[part].sum() for part in np.s_[:middle, middle:]]
    lags = scipy.fft.fftfreq(size).astype(np.float32)
    speckles = (radii(size) > 2 * seeing_radius) & (radii(size) < cutoff)
    gain = np.ones_like(radial)
    for width in (cutoff / 6, cutoff / 10, cutoff / 16):
        fitted = radial * gain
        weight = speckles * fitted**2 / ((fitted + star.noise_power) ** 2 + 1e-300)
        taper = np.exp(-2 * (np.pi * width * lags) ** 2)
        planes = np.stack([weight, *(weight * (half / fitted - 1) for half in halves)]).astype(np.complex64)
        total, *parts = fourier.rfft2(fourier.irfft2(planes) * np.outer(taper, taper)).real
        first, second = (part / (total + 0.05 * total.max() + 1e-30) for part in parts)
        both = (first + second) / 2
        shared = np.sum(weight * first * second) / max(np.sum(weight * both**2), 1e-30)
        if shared > 0.5:
            gain *= np.exp(np.clip((2 * shared - 1) * both, -1, 1))
    return gain


def _resampled(plane: np.ndarray, size: int) -> np.ndarray:
    """A smooth plane at the frequencies of a field of another size."""
    rows, columns = (np.round(axis * len(plane) / size).astype(np.intp) for axis in frequency_axes(size))
    return plane[rows, columns]
