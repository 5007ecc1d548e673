"""Whether one blur holds all across a body on a dark sky.

If it does, each frame's transform is the mean's times a transfer function, which is smooth at the frequencies that
the seeing leaves. What no smooth factor explains has been blurred or moved differently in different parts.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

# A polynomial of this order explains 97 % of the change between the frames of benchmarks/bodies.py that have one blur.
_ORDER = 4
# The mean keeps this share of the frames' power at the blur's period.
_KEPT = 0.8


class Blur(NamedTuple):
    #: The diameter of a disc with the body's area, in pixels.
    body: float
    #: The finest period that is nearly the same in all frames. It is about 1.3 times the seeing.
    period: float
    #: The share of the change between frames, at longer periods and beyond noise, that no single blur explains.
    unevenness: float
    #: The logarithm of the body's moment of inertia over that of a disc with its area. Limbs and gaps raise it.
    sprawl: float


def measure_blur(frames: np.ndarray, binning: int) -> Blur:
    """From a dozen frames, whose pixels are ``binning`` wide. Lengths are given in the pixels before that."""
    shape, side, count = frames.shape[1:], max(frames.shape[1:]), len(frames)
    edges = np.concatenate([frames[:, 0], frames[:, -1], frames[:, :, 0], frames[:, :, -1]], axis=1)
    transforms = scipy.fft.rfft2(frames - np.median(edges, axis=1)[:, None, None])
    down, across = np.meshgrid(scipy.fft.fftfreq(shape[0]), scipy.fft.rfftfreq(shape[1]), indexing="ij")
    # Each frame is brought to one flux, and moved so that its two lowest frequencies have the first one's phases.
    lowest = transforms[:, [1, 0], [0, 1]]
    slopes = np.angle(lowest * lowest[0].conj()) * shape
    transforms *= np.exp(-1j * np.tensordot(slopes, [down, across], 1)) / (abs(transforms[:, :1, :1]) + 1e-30)
    mean, scatter = transforms.mean(axis=0), transforms.var(axis=0, ddof=1)
    frequency = np.hypot(down, across)
    noise = np.median(scatter[frequency > 0.5])

    rings = np.rint(side * frequency).astype(int).ravel()
    # Whitened, so that smoothing does not let the strongest ring speak for its neighbours.
    shared, changing = (
        ndimage.gaussian_filter1d(np.bincount(rings, (power * frequency**2).ravel()), 1.5)[: side // 2]
        for power in (abs(mean) ** 2 - scatter / count, scatter)
    )
    kept = np.r_[1, 1, (shared / (shared + changing + 1e-300))[2:], 0]
    last = int(np.argmax(kept < _KEPT))
    reach = np.interp(_KEPT, kept[[last, last - 1]], [last, last - 1]) / side

    # Fewer than five rings hold hardly more values than the polynomial has terms.
    is_used = (frequency > 1.2 / side) & (frequency < max(reach, 5 / side))
    weight, y, x = frequency[is_used], 1j * down[is_used] / reach, 1j * across[is_used] / reach
    terms = [mean[is_used] * weight * y**i * x**j for i in range(_ORDER + 1) for j in range(_ORDER + 1 - i)]
    design, change = (
        np.ascontiguousarray(each, complex).view(float).T
        for each in (terms, (transforms - mean)[:, is_used] * weight)
    )
    left = change - design @ np.linalg.lstsq(design, change, rcond=1e-7)[0]
    of_noise = (count - 1) * noise * np.sum(weight**2)
    unevenness = (np.sum(left**2) - of_noise) / max(np.sum(change**2) - of_noise, of_noise, 1e-300)

    image = ndimage.gaussian_filter(scipy.fft.irfft2(mean, shape), 1)
    # The brightest pixel is lit even if it is below the edges' level, so there is always a body.
    is_lit = image >= min(0.3 * image.max(), image.max())
    area = np.bincount(ndimage.label(is_lit)[0].ravel())[1:].max()
    # A pixel's own moment is 1/6.
    sprawl = np.log(2 * np.pi * (np.var(np.nonzero(is_lit), axis=1).sum() + 1 / 6) / is_lit.sum())
    return Blur(
        binning * np.sqrt(4 / np.pi * area), binning / reach, float(np.clip(unevenness, 0, 1)), float(sprawl)
    )
