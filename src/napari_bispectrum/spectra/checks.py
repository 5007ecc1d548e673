"""Signs that the optics, the reference star or the detector are not what they should be."""

import numpy as np
import scipy.fft

from napari_bispectrum.instrument import Instrument
from napari_bispectrum.notes import Note
from napari_bispectrum.spectra.codes import SpectraCode
from napari_bispectrum.spectra.cutoff import cutoff_radius, signal_reach, speckle_level
from napari_bispectrum.spectra.plane import frequency_axes, radii, ring_means, rings
from napari_bispectrum.spectra.seeing import fit_turbulence
from napari_bispectrum.spectra.sums import PowerSums
from napari_bispectrum.spectra.theory import model_transfer
from napari_bispectrum.spectra.transfer import radial_gain


def check_reference(star: PowerSums, instrument: Instrument, name: str) -> list[Note]:
    """Whether a reference star looks double or resolved."""
    cutoff = cutoff_radius(star, instrument, is_star=True) * star.size
    turbulence = fit_turbulence(star, cutoff)
    model = model_transfer(star.size, cutoff, turbulence.d_over_r0, 0.0)
    notes = []
    companion = _strongest_fringes(
        star, model * radial_gain(star, model, cutoff), cutoff, cutoff / turbulence.d_over_r0
    )
    if companion is not None:
        notes.append(
            SpectraCode.REFERENCE_DOUBLE.note(
                f"The reference {name} looks double, with a companion at ±{companion} pixels.",
                "Choose another reference, or go without.",
            )
        )
    elif signal_reach(star) > 3 * cutoff / turbulence.d_over_r0:
        low, high = (speckle_level(star, model, cutoff, band) for band in ((0.15, 0.3), (0.5, 0.7)))
        error = star.noise_power / np.sqrt(star.frames) / (cutoff / 2) + star.bias_error
        noise = (ring_means(error) / ring_means(model))[int(0.6 * min(cutoff, star.size / 2))]
        if high + 3 * noise < 0.5 * low or low < 0.1:
            notes.append(
                SpectraCode.REFERENCE_RESOLVED.note(
                    f"The reference {name} looks resolved: its speckles are broader than the optics make them.",
                    "Unless the target's are blurred alike, choose another reference, or go without.",
                )
            )
    return notes


def _strongest_fringes(
    star: PowerSums, smooth: np.ndarray, cutoff: float, seeing_radius: float
) -> tuple[int, int] | None:
    """The (dx, dy) of a peak in the autocorrelation that stands far above its ring, if there is one."""
    size = star.size
    weight = (
        (radii(size) > 2 * seeing_radius) * (radii(size) < cutoff) * smooth / (smooth + star.noise_power) ** 2
    )
    weight = weight * trusted_frequencies(star)
    correlation = scipy.fft.irfft2(weight * (star.mean - smooth))[:, : size // 2 + 1]
    correlation /= max(scipy.fft.irfft2(weight * smooth)[0, 0], 1e-300)
    # The lags are laid out like the frequencies, so the same rings serve.
    ring = rings(size)
    scatter = 1.25 * np.convolve(ring_means(np.abs(correlation)), np.ones(5) / 5, mode="same")[ring]
    is_peak = (correlation > 6.5 * scatter) | (correlation > 0.15)
    # Fainter than this, about six magnitudes, a companion does no harm.
    is_peak &= (correlation > 0.004) & (radii(size) > 1.5 * size / cutoff) & (radii(size) < size / 2)
    if not is_peak.any() or (correlation * is_peak).max() < 6.5 * np.median(scatter):
        return None
    row, column = np.unravel_index(np.argmax(correlation * is_peak), correlation.shape)
    rows, columns = frequency_axes(size)
    # Near the centre the rings are too short to tell the scatter, so the groups of frames must agree too.
    fringes = weight * np.cos(2 * np.pi / size * (rows * row + columns * column))
    by_group = [
        np.sum(fringes * (power / count - smooth))
        for power, count in zip(star.power, star.counts, strict=True)
    ]
    if np.mean(by_group) * np.sqrt(len(by_group)) < 7 * np.std(by_group, ddof=1):
        return None
    return int(column), int(rows[row, 0])


def trusted_frequencies(sums: PowerSums) -> np.ndarray:
    """False along an axis of the plane, where a pattern of rows or columns outshines a tenth of the signal."""
    size = sums.size
    trusted = np.ones(sums.mean.shape, bool)
    signal = ring_means(sums.mean)[rings(size)]
    frequency = radii(size) / size
    for offset in np.broadcast_arrays(*frequency_axes(size)):
        before, ends = (
            (offset == 0) & (frequency > low) & (frequency <= high) for low, high in ((0.34, 0.42), (0.44, 1))
        )
        # Fringes, too, can peak on an axis, but at no more than a few times their ring's mean.
        excess = np.mean(sums.mean[ends] - 4 * np.maximum(signal[ends], 0))
        # So can an edge that lies along the pixels, but its streak fades toward the end and a pattern's does not.
        is_level = excess > 0.5 * np.mean(sums.mean[before] - 4 * np.maximum(signal[before], 0))
        if is_level and excess > 6 * np.sqrt(np.mean(sums.variance[ends]) / ends.sum()):
            trusted &= (np.abs(offset) > 1) | (signal > 10 * excess)
    return trusted
