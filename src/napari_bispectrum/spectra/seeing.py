"""The seeing, as the frames show it. It does not depend on knowing the object."""

from dataclasses import dataclass
from functools import partial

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
    order = np.flatnonzero(used)[np.argsort(length[used], kind="stable")]
    rows, columns = np.divmod(order, reach + 1)
    length, centred, at = length[rows, columns], sums.centred[:, rows, columns], (rows - reach, columns)
    in_rings = partial(np.add.reduceat, indices=np.unique(np.round(length), return_index=True)[1], axis=-1)

    level, power = np.maximum(sums.mean[at], 0), sums.power[:, *at].astype(float)
    noise = in_rings(sums.noise_power[at] ** 2) / sums.frames
    weights = 1 / ((0.03 * in_rings(level)) ** 2 + noise + 1e-300)
    distinct, place = np.unique(length, return_inverse=True)
    expected = in_rings(spectral_ratio(distinct / cutoff, _D_OVER_R0_GRID, obstruction)[:, place] * level)

    # A row for all the groups, then one without each of them.
    groups = len(sums.counts)
    chosen = 1 - np.eye(groups + 1 if groups >= 3 else 1, groups, -1)
    frames = chosen @ sums.counts
    # Products of different groups only: a group times itself carries its own speckles and noise.
    pairs = np.maximum(frames**2 - chosen @ sums.counts**2, 1e-9)
    summed = (chosen @ centred.real) ** 2 + (chosen @ centred.imag) ** 2
    coherent = in_rings(summed - chosen @ np.abs(centred) ** 2) / pairs[:, None]
    scale = in_rings(np.maximum(chosen @ power / frames[:, None], 0)) / np.maximum(in_rings(level), 1e-300)
    best, *left_out = map(_minimum, (coherent[:, None] - expected * scale[:, None]) ** 2 @ weights)
    return Turbulence(float(np.exp(best)), float(np.std(left_out) * np.sqrt(groups - 1)) if left_out else 0.3)


def _minimum(misfit: np.ndarray) -> float:
    """The logarithm of D/r₀ where a misfit on the grid is least."""
    logs = np.log(_D_OVER_R0_GRID)
    best = min(max(int(misfit.argmin()), 1), len(logs) - 2)
    before, at, after = misfit[best - 1 : best + 2]
    offset = (before - after) / (2 * max(before - 2 * at + after, 1e-300))
    return float(logs[best] + min(max(offset, -1), 1) * (logs[1] - logs[0]))
