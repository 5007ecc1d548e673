"""From raw sums to sums that are free of noise bias and count frames of equal worth."""

import operator
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from napari_bispectrum.compute.fourier import rfft2, rfft2_tapered
from napari_bispectrum.compute.threads import in_threads
from napari_bispectrum.spectra import kernels
from napari_bispectrum.spectra.accumulation import Accumulator, Group
from napari_bispectrum.spectra.alignment import AlignedSums
from napari_bispectrum.spectra.coloured_noise import Colour, find_colour
from napari_bispectrum.spectra.noise import NoiseBias, NoiseModel, noise_radius
from napari_bispectrum.spectra.plane import low_axes, low_part, padded, radii
from napari_bispectrum.spectra.sums import BispectrumSums, PowerSums
from napari_bispectrum.spectra.triplets import Triplets


def debias(
    raw: Accumulator, cutoff: float | None, stated: NoiseModel | None = None, sample: np.ndarray | None = None
) -> tuple[PowerSums, BispectrumSums | None]:
    """Finish the sums. ``cutoff`` is in cycles per pixel, if it is known.

    With a ``sample`` of the frames, and no ``stated`` noise, the noise may be found to be coloured.
    """
    if raw.bispectrum:
        raw.bispectrum.begin()
    groups = raw.groups
    weights = reduce(operator.add, (group.weights for group in groups))
    used, whole = len(weights), weights.share.sum()
    # Unequal frames are worth fewer equal ones. Scaled so, the usual formulas for a mean and its error hold.
    scale = whole / np.sum(weights.share**2)
    counts = scale * np.array([group.weights.share.sum() for group in groups])
    frames = float(counts.sum())
    power = np.stack([group.power for group in groups])
    mean = power.sum(axis=0) / whole
    corner = _corner_power(power, mean, noise_radius(cutoff))

    image, light = reduce(np.add, (group.image for group in groups)) / used, weights.light.mean()
    mixture = np.sum(weights.scale**2) / whole, np.sum(weights.scale**2 * weights.light) / (whole * light)
    moments = [padded(each, raw.size) for each in (image, raw.image_squared / used)]
    bias = raw.photon_transfer.fit(used, raw.flux, moments, corner.sum() / whole, mixture, cutoff, stated)

    colour, middle = None, len(groups) // 2
    if sample is not None and stated is None and middle:
        halves = np.stack(
            [power[part].sum(axis=0) * (scale / counts[part].sum()) for part in np.s_[:middle, middle:]]
        )
        first = weights.light[: len(sample)]
        exposure = np.array([mixture[0], mixture[1] * light / first.mean(), 1 / np.mean(first**2)])
        colour = find_colour(halves, frames, bias, sample, raw.flux, raw.window, exposure, cutoff)
    floor = bias.floor if colour is None else float(colour.power[radii(raw.size) < raw.size / 4].mean())
    floors = corner * (floor * frames / max(corner.sum(), 1e-300))
    tint = None if colour is None else (colour.power / floor).astype(np.float32)

    squared, shared = raw.power_moments
    in_mean = np.array([group.weights.in_mean.sum() for group in groups])
    aligned = np.stack([group.aligned for group in groups])
    sums = PowerSums(
        counts=counts,
        used=used,
        power=(scale * power - floors[:, None, None] * (1 if tint is None else tint)).astype(np.float32),
        floors=floors,
        scatter=scale**2 * np.maximum(squared - 2 * mean * shared + mean**2 * np.sum(weights.share**2), 0),
        centred=scale * np.fft.fftshift(np.array([group.centred for group in groups], complex), axes=1),
        aligned=AlignedSums(in_mean, aligned).scaled(frames / in_mean.sum()),
        image=image * (frames / light),
        window=raw.window,
        flux=float(raw.flux * light),
        noise=bias.model,
        colour=tint,
        colour_error=None if colour is None else (colour.error / floor).astype(np.float32),
    )
    if raw.bispectrum is None:
        return sums, None

    triplets, cubes = raw.bispectrum.triplets, weights.share**1.5
    noise = _pixel_noise(triplets, bias, colour, raw.window, image, mixture, light)
    means = sums.power / counts[:, None, None].astype(np.float32)
    dark = triplets.pick(rfft2(padded(raw.window**2, raw.size)))
    planes = np.empty((len(groups), 3, 2, len(triplets.owner)), np.float32)

    def find_bias(place: int) -> None:
        for kind, values in enumerate(_bias(triplets, raw.window, dark, noise, groups[place], means[place])):
            planes[place, kind] = triplets.planes(values)

    in_threads(find_bias, range(len(groups)))
    totals, products = raw.bispectrum.sums()
    totals = totals[: len(groups)]
    finish = partial(kernels.finish_sums, totals, products, frames / cubes.sum())
    in_threads(partial(finish, np.sum(cubes**2) / cubes.sum() ** 2, planes, noise.colours), triplets.shares)
    return sums, BispectrumSums(triplets, counts, totals, products)


@dataclass(frozen=True)
class _PixelNoise:
    """A pixel of light I has the variance ``read + slope * I`` at low frequencies.

    ``colours`` are the planes by which photon noise and read noise change with frequency. ``third`` is the third
    cumulant of a frame of unit light.
    """

    read: float
    slope: float
    third: float
    colours: np.ndarray


def _pixel_noise(
    triplets: Triplets,
    white: NoiseBias,
    colour: Colour | None,
    window: np.ndarray,
    image: np.ndarray,
    mixture: tuple[float, float],
    light: float,
) -> _PixelNoise:
    if colour is None:
        flat = np.ones((2, len(triplets.owner)), np.float32)
        return _PixelNoise(white.read_variance, white.slope, white.third_cumulant / light, flat)
    parts = np.stack([triplets.pick(colour.power * share) for share in (colour.lit, 1 - colour.lit)])
    lowest = parts[:, triplets.lengths < triplets.size / 8].mean(axis=1) + 1e-30
    slope = lowest[0] / max(mixture[1] * np.sum(window**2 * image), 1e-30)
    return _PixelNoise(
        lowest[1] / (mixture[0] * np.sum(window**2)),
        slope,
        slope**2 * np.sum(window**3 * image) / light,
        np.stack([triplets.spread(part) for part in parts / lowest[:, None]]),
    )


def _bias(
    triplets: Triplets,
    window: np.ndarray,
    dark: np.ndarray,
    noise: _PixelNoise,
    group: Group,
    power: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """H, S and R of a group's bispectrum bias, for `kernels.finish_sums`. ``dark`` is the squared window's transform.

    Each side of a triplet is biased by the sum over frames of F V*, with V the transform of the tapered variance
    map. S and R are its parts from photon noise and read noise, and S holds the third cumulant too. For the mean
    frame that is exact; for the speckles the taper is one mean factor.
    """
    weights = group.weights
    image = (group.image / weights.light.sum()).astype(np.float32)
    light = image * window
    transforms = np.empty((2, *power.shape), np.complex64)
    mean, lit = map(triplets.pick, rfft2_tapered(np.stack([image, light]), window, transforms))
    speckles = light**2
    taper = np.sum(window * speckles) / max(np.sum(speckles), 1e-30)
    once, twice = (float(np.sum(weights.scale**3 * weights.light**order)) for order in (1, 2))
    # Sharp frames count for more in the bispectrum than in the power, and a short side's power follows the seeing.
    reach, power = group.coarse_power.shape[1] - 1, power.copy()
    power[np.ix_(*low_axes(reach))] += (
        group.coarse_power / twice - low_part(group.power, reach) / weights.share.sum()
    )
    photon = float(noise.slope * twice) * (
        taper * (triplets.pick(power) - np.abs(mean) ** 2) + mean * lit.conj()
    )
    read = float(noise.read * once) * mean * dark.conj()
    return photon + read, photon + float(noise.third * once), read


def _corner_power(groups: np.ndarray, total: np.ndarray, beyond: float) -> np.ndarray:
    """Each group's mean power in the corners of the plane, without the spikes of periodic interference."""
    corner = radii(len(total)) > min(beyond * len(total), len(total) / np.sqrt(2) - 1.5)
    level = np.median(total[corner])
    corner &= total <= level + 12 * np.median(np.abs(total[corner] - level))
    return groups.reshape(len(groups), -1).take(np.flatnonzero(corner), axis=1).mean(axis=1)
