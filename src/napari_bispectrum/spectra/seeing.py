"""The seeing, as the frames show it. It does not depend on knowing the object."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_bispectrum.spectra.plane import radii
from napari_bispectrum.spectra.sums import PowerSums
from napari_bispectrum.spectra.theory import spectral_ratio

D_OVER_R0_GRID = np.geomspace(0.7, 200, 40)


@dataclass(frozen=True)
class Turbulence:
    """D/r₀, and its relative standard error."""

    d_over_r0: float
    error: float


def fit_turbulence(sums: PowerSums, cutoff: float, obstruction: float = 0.0) -> Turbulence:
    """`fit_spectral_ratio` for one patch, with errors from its groups of frames. ``cutoff`` is in Fourier pixels.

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
    variance = (0.03 * in_rings(level)) ** 2 + noise + 1e-300
    distinct, place = np.unique(length, return_inverse=True)
    expected = in_rings(spectral_ratio(distinct / cutoff, D_OVER_R0_GRID, obstruction)[:, place] * level)

    # A row for all the groups, then one without each of them.
    groups = len(sums.counts)
    chosen = 1 - np.eye(groups + 1 if groups >= 3 else 1, groups, -1)
    frames = chosen @ sums.counts
    # Products of different groups only: a group times itself carries its own speckles and noise.
    pairs = np.maximum(frames**2 - chosen @ sums.counts**2, 1e-9)
    summed = (chosen @ centred.real) ** 2 + (chosen @ centred.imag) ** 2
    coherent = in_rings(summed - chosen @ np.abs(centred) ** 2) / pairs[:, None]
    scale = in_rings(np.maximum(chosen @ power / frames[:, None], 0)) / np.maximum(in_rings(level), 1e-300)
    best, *left_out = fit_spectral_ratio(coherent, scale, expected, variance)[0]
    return Turbulence(float(best), float(np.std(np.log(left_out)) * np.sqrt(groups - 1)) if left_out else 0.3)


def fit_spectral_ratio(
    coherent: np.ndarray, power: np.ndarray, expected: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """D/r₀ from |⟨F⟩|² / ⟨|F|²⟩ (von der Lühe 1984), and the χ² of the fit. Rings are along the last axis.

    ``coherent`` is the power of the frames' mean, with its ``variance``. It is fitted as their mean ``power`` times
    the ratio that is ``expected`` for each value of `D_OVER_R0_GRID`.
    """
    residuals = coherent[..., None, :] - expected * power[..., None, :]
    misfits = np.sum(residuals**2 / variance[..., None, :], axis=-1)
    best = np.clip(misfits.argmin(axis=-1), 1, len(D_OVER_R0_GRID) - 2)
    before, least, after = (
        np.take_along_axis(misfits, best[..., None] + step, -1)[..., 0] for step in (-1, 0, 1)
    )
    nudge = np.clip((before - after) / (2 * np.maximum(before - 2 * least + after, 1e-300)), -1, 1)
    step = D_OVER_R0_GRID[1] / D_OVER_R0_GRID[0]
    return D_OVER_R0_GRID[best] * step**nudge, least - nudge * (before - after) / 4
