"""Telling noise from a star's speckles by how each grows with the light.

Speckle power grows with the square of the light, photon noise in proportion to it, and read noise not at all. So the
spectra of small patches, from the dark sky to the middle of the halo, give the share of each at every frequency.
"""

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from napari_bispectrum.compute.fourier import irfft2, rfft2, rfft2_tapered
from napari_bispectrum.spectra.plane import frame_in_field, radii

#: Below this frequency, in cycles per pixel, a patch's spectrum is swamped by the halo's own.
LOWEST_IN_PATCH = 0.17
# The numbers in this module were set on benchmarks/coloured_noise.py.
_PATCH, _CELL, _ZONES, _MOST_PATCHES = 16, 4, 12, 3000
# The error of a share that was not measured.
_UNKNOWN = 9.0


def share_by_light(
    sample: np.ndarray,
    flux: float,
    window: np.ndarray,
    trend: np.ndarray,
    exposure: np.ndarray,
    centres: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At the frequencies ``centres``: the share of noise in the power, its error, and that of photons in the noise.

    ``trend`` is the smooth run of the power. ``exposure`` is how much read noise, photon noise and speckle power the
    mean of all frames holds, each over that of the ``sample``.
    """
    spectra, terms, counts, totals, modes = _zones(sample, flux, window, trend)
    frequencies = np.arange(len(modes)) / _PATCH
    share, error, lit = np.full((3, len(modes)), np.array([[0.5], [_UNKNOWN], [0.5]]))
    for ring in np.flatnonzero((frequencies > LOWEST_IN_PATCH) & (spectra.min(axis=0) >= 0)):
        measured = spectra[:, ring]
        # A zone's error is its own scatter, or a small part of the whole where the sky is clipped to nothing.
        sigma = (measured + 0.02 * np.average(measured, weights=counts) + 1e-30) * np.hypot(
            np.sqrt(2 / (counts * modes[ring])), 0.015
        )
        design = terms / totals / sigma[:, None]
        inverse = np.linalg.pinv(design.T @ design)
        scale = np.abs(design).max(axis=0) + 1e-300
        parts = scipy.optimize.nnls(design / scale, measured / sigma)[0] / scale
        misfit = np.sum((design @ parts - measured / sigma) ** 2) / max(len(measured) - 3, 1)
        whole = parts @ exposure + 1e-300
        share[ring] = max(parts[:2] @ exposure[:2] / whole, 0.02)
        variance = min(inverse[2, 2] * exposure[2] ** 2, exposure[:2] @ inverse[:2, :2] @ exposure[:2])
        error[ring] = np.sqrt(max(variance, 0) * max(misfit, 1)) / whole if len(counts) > 3 else _UNKNOWN
        lit[ring] = parts[1] * exposure[1] / (parts[:2] @ exposure[:2] + 1e-300)
    known = frequencies > LOWEST_IN_PATCH
    share, error, lit = (np.interp(centres, frequencies[known], each[known]) for each in (share, error, lit))
    # A patch blurs the spectrum by more than a bin, which matters where the share changes fast.
    error = np.hypot(error, 1.2 * np.gradient(share))
    return share, np.where(centres > LOWEST_IN_PATCH, error, _UNKNOWN), lit


def _zones(sample: np.ndarray, flux: float, window: np.ndarray, trend: np.ndarray) -> tuple[np.ndarray, ...]:
    """Patches pooled by their light.

    Returns each zone's spectrum, its means of 1, light and squared light, and its number of patches; then the
    field's sums of those three terms, and the frequencies in each ring of a patch.
    """
    hop = _PATCH // 2 if window.size <= 160**2 else _PATCH
    inside = sliding_window_view(window, (_PATCH,) * 2)[::hop, ::hop]
    rows, columns = np.nonzero(inside[:, :, :: _PATCH - 1, :: _PATCH - 1].min(axis=(2, 3)) > 0.7)
    if not len(rows):
        rows, columns = np.array(inside.shape[:2])[:, None] // 2
    sample = sample[:: max(1, round(len(sample) / max(_MOST_PATCHES / len(rows), 6)))] / np.float32(flux)

    def cut(frames: np.ndarray) -> np.ndarray:
        return sliding_window_view(frames, (_PATCH,) * 2, (1, 2))[:, rows * hop, columns * hop]

    line = np.sin(np.pi * (np.arange(_PATCH) + 0.5) / _PATCH) ** 2
    taper, side = np.outer(line, line).astype(np.float32), _PATCH // _CELL

    binning = np.kron(np.eye(side), np.full(_CELL, 1 / _CELL)).astype(np.float32)
    cells, weights = binning @ cut(sample) @ binning.T, binning @ taper**2 @ binning.T
    weights /= weights.sum()
    light = np.einsum("fpyx,yx->p", cells, weights) / len(sample)
    # Products of diagonal neighbours, since a cell's square holds its noise too.
    between = (weights[1:, 1:] + weights[:-1, :-1]) / np.sum(weights[1:, 1:] + weights[:-1, :-1])
    squared = np.einsum("fpyx,fpyx,yx->p", cells[..., 1:, 1:], cells[..., :-1, :-1], between) / len(sample)
    terms = np.column_stack([np.ones(len(light)), light, squared])

    # Mostly whitened, or a steep spectrum would leak from ring to ring of a patch.
    whitened = rfft2_tapered(sample, window, np.empty((len(sample), *trend.shape), np.complex64))
    whitened *= (trend**-0.35).astype(np.float32)
    transforms = rfft2(cut(irfft2(whitened)[:, *frame_in_field(window.shape, len(trend))]) * taper)
    power = np.mean(transforms.real**2 + transforms.imag**2, axis=0).reshape(len(light), -1)
    in_ring = (radii(_PATCH).ravel()[:, None] + 0.5).astype(int) == np.arange(int(_PATCH / np.sqrt(2)) + 1)
    modes = in_ring.sum(axis=0)

    # The sky is one zone, and the others are about evenly spaced in the root of the light.
    zone = np.sqrt(np.maximum(light, 0) / max(light.max(), 1e-30)) * (_ZONES - 0.01)
    members = np.unique(zone.astype(int))[:, None] == zone.astype(int)
    counts = members.sum(axis=1)
    means = members / counts[:, None]
    totals = np.maximum(terms.sum(axis=0) * [np.sum(window**2) / (hop**2 * len(rows)), 1, 1], 1e-30)
    independent = counts * len(sample) * (hop / _PATCH)
    return means @ (power @ in_ring / modes), np.maximum(means @ terms, 0), independent, totals, modes
