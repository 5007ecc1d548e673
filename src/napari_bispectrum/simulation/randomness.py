"""Random numbers: independent streams from one seed, and fast samplers."""

import math
from enum import IntEnum

import numpy as np

from napari_bispectrum.compute.compiling import kernel

# Above this mean a skewed normal has the Poisson distribution's first three moments.
_BRIGHT = 24.0
_LANES = 64


class Stream(IntEnum):
    """What the numbers are for. Stages that are given the same seed must not draw the same numbers."""

    SCENE = 0
    ATMOSPHERE = 1
    TRACKING = 2
    NOISE = 3
    REFERENCE = 4
    WEATHER = 5
    TELESCOPE = 6
    NIGHT = 7


def generator(seed: int, stream: Stream, index: int = 0) -> np.random.Generator:
    """The generator of one piece of work, the same whichever thread does it."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(stream, index))))


def uniform(rng: np.random.Generator, count: int) -> np.ndarray:
    """Float32 numbers above 0 and up to 1, two from each of the generator's words."""
    values = rng.bit_generator.random_raw((count + 1) // 2).view(np.int32)[:count].astype(np.float32)
    np.abs(values, out=values)
    values += 0.5
    values *= 2.0**-31
    return values


def normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Standard normal float32 numbers. Box and Muller's method vectorizes; NumPy's ziggurat does not."""
    count = math.prod(shape)
    values = uniform(rng, count + count % 2).reshape(2, -1)
    radius, angle = np.sqrt(-2 * np.log(values[0])), 2 * math.pi * values[1]
    np.cos(angle, out=values[0])
    np.sin(angle, out=values[1])
    values *= radius
    return values.ravel()[:count].reshape(shape)


def poisson(rng: np.random.Generator, means: np.ndarray) -> np.ndarray:
    """Poisson counts, as float32, for a row of float32 means."""
    bright = np.flatnonzero(means > _BRIGHT)
    chances = np.exp(-np.minimum(means, _BRIGHT))
    chances[bright] = 1
    _invert(means, chances, uniform(rng, means.size), counts := np.zeros_like(means))
    # Cornish and Fisher's expansion. Its skew term adds 1/18 to the variance, and rounding adds 1/12.
    mean, z = means[bright], normal(rng, bright.shape)
    counts[bright] = np.rint(np.maximum(mean + np.sqrt(mean - 5 / 36) * z + (z * z - 1) / 6, 0))
    return counts


@kernel
def _invert(means: np.ndarray, chances: np.ndarray, draws: np.ndarray, counts: np.ndarray) -> None:
    """Take the chances of 0, 1, 2... from each draw until it is used up, for many pixels abreast."""
    zero, one, negligible = np.float32(0), np.float32(1), np.float32(1e-7)
    for start in range(0, means.size, _LANES):
        stop = start + _LANES if start + _LANES < means.size else means.size
        step, unfinished = zero, one
        while unfinished:
            step += one
            unfinished = zero
            # Unsigned indices spare the test for negative ones, which would keep the loop from vectorizing.
            for at in range(np.uint64(start), np.uint64(stop)):
                draws[at] -= chances[at]
                # Rounding may leave a little of the draw when the chances have run out.
                more = one if (draws[at] > zero) & ((step < means[at]) | (chances[at] > negligible)) else zero
                chances[at] *= more * means[at] / step
                counts[at] += more
                unfinished += more


def gamma(rng: np.random.Generator, shapes: np.ndarray) -> np.ndarray:
    """Gamma numbers for float32 shapes from 1 up: one vectorized round of Marsaglia and Tsang's method."""
    scale, z = shapes - 1 / 3, normal(rng, shapes.shape)
    root = np.maximum(1 + z / np.sqrt(9 * scale), 1e-9)
    cube = root * root * root
    values = scale * cube
    refused = np.flatnonzero(np.log(uniform(rng, z.size)) > z * z / 2 + scale * (1 - cube + np.log(cube)))
    values[refused] = rng.standard_gamma(shapes[refused])
    return values
