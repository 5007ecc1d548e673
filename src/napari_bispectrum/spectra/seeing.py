"""The seeing, as the frames show it. It does not depend on knowing the object."""

from dataclasses import dataclass

import numpy as np

from napari_bispectrum.spectra.plane import radii
from napari_bispectrum.spectra.sums import PowerSums
from napari_bispectrum.spectra.theory import spectral_ratio

_D_OVER_R0_GRID = np.geomspace(0.7, 200, 40)


@dataclass(frozen=True)
class Turbulence:
    """D/r₀, and its relative standard error."""

    d_over_r0: float
    error: float


def fit_turbulence(sums: PowerSums, cutoff: float, obstruction: float = 0.0) -> Turbulence:
    """Fit the spectral ratio |⟨F⟩|² / ⟨|F|²⟩ (von der Lühe 1984); ``cutoff`` is in Fourier pixels.

    It is crude where the seeing disc is half as wide as the frame, as few frequencies then lie within r₀/λ.
    """
    reach = sums.centred.shape[2] - 1
    low = np.arange(-reach, reach + 1)[:, None], np.arange(reach + 1)
    length = radii(sums.size)[low]
    # The lowest two frequencies did the recentring, so their ratio says nothing.
    used = (length > 1) & (length <= min(reach, max(cutoff / 2, 3))) & ((low[1] > 0) | (low[0] > 0))
    length, centred, power = length[used], sums.centred[:, used], sums.power[:, *low][:, used].astype(float)
    ring = np.unique(np.round(length), return_inverse=True)[1]
    in_ring = (ring[:, None] == np.arange(ring.max() + 1)).astype(float)

    level = np.maximum(sums.mean[low][used], 0)
    noise = sums.noise_power[low][used] ** 2 @ in_ring / sums.frames
    weights = 1 / ((0.03 * level @ in_ring) ** 2 + noise + 1e-300)
    models = np.stack([spectral_ratio(length / cutoff, value, obstruction) for value in _D_OVER_R0_GRID])
    expected = (models * level) @ in_ring

    def fit(groups: np.ndarray) -> float:
        counts, parts = sums.counts[groups], centred[groups]
        # Products of different groups only: a group times itself carries its own speckles and noise.
        pairs = counts.sum() ** 2 - np.sum(counts**2)
        coherent = (np.abs(parts.sum(axis=0)) ** 2 - np.sum(np.abs(parts) ** 2, axis=0)) / max(pairs, 1e-9)
        own_level = np.maximum(power[groups].sum(axis=0) / counts.sum(), 0) @ in_ring
        scale = own_level / np.maximum(level @ in_ring, 1e-300)
        return _minimum((coherent @ in_ring - expected * scale) ** 2 @ weights)

    everything = np.arange(len(sums.counts))
    best = fit(everything)
    if len(everything) < 3:
        return Turbulence(float(np.exp(best)), 0.3)
    left_out = [fit(np.delete(everything, group)) for group in everything]
    return Turbulence(float(np.exp(best)), float(np.std(left_out) * np.sqrt(len(everything) - 1)))


def _minimum(misfit: np.ndarray) -> float:
    """The logarithm of D/r₀ where a misfit on the grid is least."""
    logs = np.log(_D_OVER_R0_GRID)
    best = int(np.clip(np.argmin(misfit), 1, len(logs) - 2))
    before, at, after = misfit[best - 1 : best + 2]
    offset = (before - after) / (2 * max(before - 2 * at + after, 1e-300))
    return float(logs[best] + np.clip(offset, -1, 1) * (logs[1] - logs[0]))
