"""Undoing the transfer function as far as the data support, with no ring at an edge.

A Wiener filter assumes that all parts of a scene are equally rough, and so rings in the blank sky beside a limb.
Here the expected roughness is that of each pixel's own neighbourhood, and nothing may be darker than the sky. Where
a scene is equally rough everywhere, the result is the Wiener filter's.
"""

import numpy as np
import scipy.fft

from napari_bispectrum.compute.smoothing import blur
from napari_bispectrum.compute.threads import thread_count
from napari_bispectrum.mosaic.blend import Blend, along_rings, cosine_frequencies
from napari_bispectrum.mosaic.limits import floor_of
from napari_bispectrum.mosaic.resampling import warp_response
from napari_bispectrum.mosaic.transfer import BlurModel

# All are set by benchmarks/wide_accuracy.py.
_STEPS = 8
# How far the expected roughness follows the local one: 0 is Wiener's filter, and 0.5 is total variation.
_LOCALITY = 0.5
_NEIGHBOURHOOD = 1.0
_COUPLING = 1.5
_PRIOR = 1.0


def restore(blended: Blend, transfer: BlurModel, stack: np.ndarray) -> np.ndarray:
    """The scene, from a blend of the frames whose plain ``stack`` is given."""
    tile, darkest = blended.tile, floor_of(stack, transfer.seeing)
    rows, columns, frequency = cosine_frequencies(blended.spectrum.shape)
    place = frequency * np.float32(tile)
    fine = np.arange(8 * len(blended.signal_to_noise)) / (8 * tile)
    gain = transfer.inverse(fine) / np.sqrt(warp_response(np.minimum(fine, 0.5)))
    trust = np.interp(fine * tile, np.arange(len(blended.signal_to_noise)), blended.signal_to_noise)
    trust *= gain > 0
    # The solution's gradient is what is regularized, so the data weigh in by their signal-to-noise in that.
    slope = np.add.outer(*(4 * np.sin(np.pi * axis) ** 2 for axis in (rows, columns)))
    # Below the first ring that goes on rising, about as fast as the slope falls.
    weight = along_rings(trust, 8 * place) * np.maximum(slope, (2 * np.pi / tile) ** 2)
    wanted = weight * along_rings(gain, 8 * place) * blended.spectrum
    workers = thread_count()
    image = scipy.fft.idctn(wanted / (weight + _PRIOR * slope), workers=workers)

    # The alternating direction method of multipliers, with the gradient and the bounded image split off.
    bound = np.float32(0.1 * _COUPLING)
    scale = 1 / (weight + _COUPLING * slope + bound)
    multiplier, below = np.zeros((2, *image.shape), np.float32), np.zeros_like(image)
    usual = None
    for _ in range(_STEPS):
        gradient = _gradient(image)
        roughness = blur(np.sum(gradient**2, axis=0), _NEIGHBOURHOOD)
        if usual is None:
            usual = np.float32(np.sum(blended.worth * _block_means(roughness, blended.worth.shape)))
        stiffness = _PRIOR * (usual / (roughness + 1e-4 * usual + 1e-30)) ** _LOCALITY
        gradient += multiplier
        kept = gradient * (_COUPLING / (_COUPLING + stiffness))
        multiplier = gradient - kept
        bounded = np.maximum(image + below, darkest)
        below += image - bounded
        pull = _COUPLING * _adjoint(kept - multiplier) + bound * (bounded - below)
        image = scipy.fft.idctn((wanted + scipy.fft.dctn(pull, workers=workers)) * scale, workers=workers)
    return np.maximum(image, darkest)


def _block_means(image: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    for axis, count in enumerate(grid):
        edges = np.linspace(0, image.shape[axis], count + 1).astype(int)
        image = np.add.reduceat(image, edges[:-1], axis) / np.expand_dims(np.diff(edges), 1 - axis)
    return image


def _gradient(image: np.ndarray) -> np.ndarray:
    gradient = np.zeros((2, *image.shape), np.float32)
    gradient[0, :-1], gradient[1, :, :-1] = np.diff(image, axis=0), np.diff(image, axis=1)
    return gradient


def _adjoint(gradient: np.ndarray) -> np.ndarray:
    image = -gradient.sum(axis=0)
    image[1:] += gradient[0, :-1]
    image[:, 1:] += gradient[1, :, :-1]
    return image
