"""The compiled sums over frames."""

import numpy as np

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.lanes import (
    LANES,
    add_some,
    complex_product,
    load_one,
    load_some,
    prefetch,
    read_run,
    split,
    store_some,
    zeros,
)

# More frames than this, read side by side, crowd one another out of the cache (benchmarks/speed.py).
_FRAMES_AT_ONCE = 8


@kernel
def add_images(frames: np.ndarray, unit: float, image: np.ndarray, squares: np.ndarray) -> None:
    """Add each frame, times ``unit``, to ``image``, and the square of that to ``squares``."""
    count, pixels = len(frames), image.size
    for first in range(0, count, _FRAMES_AT_ONCE):
        last = first + _FRAMES_AT_ONCE if first + _FRAMES_AT_ONCE < count else count
        for at in range(0, pixels, LANES):
            light = squared = zeros()
            for frame in range(first, last):
                prefetch(frames, frame * pixels + at + 16 * LANES)
                value = load_some(frames, frame * pixels + at, pixels - at) * unit
                light, squared = light + value, squared + value * value
            add_some(image, at, pixels - at, light)
            add_some(squares, at, pixels - at, squared)


@kernel
def add_power(transforms: np.ndarray, weights: np.ndarray, power: np.ndarray, moments: np.ndarray) -> None:
    """Add each frame's P = a|F|² to ``power``, and P² and bP to ``moments``. ``weights`` is (frame, a or b)."""
    plane = power.size
    for at in range(0, plane, LANES):
        left = plane - at
        summed = squared = shared = zeros()
        for frame in range(len(transforms)):
            here = 2 * (frame * plane + at)
            prefetch(transforms, here + 8 * LANES)
            prefetch(transforms, here + 9 * LANES)
            re, im = split(
                load_some(transforms, here, 2 * left), load_some(transforms, here + LANES, 2 * left - LANES)
            )
            value = (re * re + im * im) * load_one(weights, 2 * frame)
            summed, squared = summed + value, squared + value * value
            shared = shared + value * load_one(weights, 2 * frame + 1)
        add_some(power, at, left, summed)
        add_some(moments, at, left, squared)
        add_some(moments, plane + at, left, shared)


@kernel
def add_shifted(transforms: np.ndarray, down: np.ndarray, across: np.ndarray, sums: np.ndarray) -> None:
    """Add each frame's F × down × across to the complex ``sums``, which may hold only the lowest frequencies.

    All three are laid out as ``rfft2`` has them, with the negative rows last.
    """
    (count, size, half), (height, width) = transforms.shape, sums.shape
    for row in range(height):
        source = row if 2 * row < height else row + size - height
        for column in range(0, 2 * width, LANES):
            moved, left = zeros(), 2 * width - column
            for frame in range(count):
                here = 2 * (frame * size + source) * half + column
                prefetch(transforms, here + 2 * half)
                ramp = load_some(across, 2 * frame * width + column, left) * down[frame, row]
                moved = moved + complex_product(load_some(transforms, here, left), ramp)
            add_some(sums, 2 * row * width + column, left, moved)


@kernel
def finish_sums(
    totals: np.ndarray,
    moments: np.ndarray,
    scale: float,
    share: float,
    bias: np.ndarray,
    colours: np.ndarray,
    runs: np.ndarray,
) -> None:
    """In place, take ``moments`` about the mean and the noise bias off each group's total, and scale both.

    ``share`` is one over the number of frames. ``bias`` holds the planes H, S and R as (group, plane, real or
    imaginary, cell), and ``colours`` the planes s and r. The bias is H(u) + H*(u+v) + S(v) s + R(v) r, with s and r
    taken midway between u and u+v.
    """
    cells, count = colours.shape[1], moments.shape[1]
    for run in range(len(runs)):
        v, u, w, first, length = read_run(runs, run)
        for step in range(0, length, LANES):
            at, left, one, other = first + step, length - step, u + step, w + step
            lit = (load_some(colours, one, left) + load_some(colours, other, left)) * 0.5
            dark = (load_some(colours, cells + one, left) + load_some(colours, cells + other, left)) * 0.5
            x = y = zeros()
            for row in range(2 * len(totals)):
                part = row & 1
                plane = (3 * row - 2 * part) * cells
                raw = load_some(totals, row * count + at, left)
                noise = load_some(bias, plane + one, left) + load_some(bias, plane + other, left) * (
                    1 - 2 * part
                )
                noise = (
                    noise
                    + lit * load_one(bias, plane + 2 * cells + v)
                    + dark * load_one(bias, plane + 4 * cells + v)
                )
                store_some(totals, row * count + at, left, (raw - noise) * scale)
                x, y = y, x + raw  # The rows are real and imaginary in turn.
            # All is loaded before any is worked on, or the compiler rounds the end of a run in another way.
            xx, yy = load_some(moments, at, left), load_some(moments, count + at, left)
            xy = load_some(moments, 2 * count + at, left)
            about_mean = xx - x * share * x, yy - y * share * y, xy - x * share * y
            for row in range(3):
                store_some(moments, row * count + at, left, about_mean[row] * (scale * scale))


def variance_across(mean: np.ndarray, scatter: np.ndarray, scale: float) -> np.ndarray:
    """The scatter (xx, yy, xy) across the direction of the mean (x, y), times ``scale``."""
    variance = np.empty(mean.shape[1], np.float32)
    _variance_across(mean, scatter, scale, variance)
    return variance


@kernel
def _variance_across(mean: np.ndarray, scatter: np.ndarray, scale: float, variance: np.ndarray) -> None:
    for index in range(len(variance)):
        x, y = np.float64(mean[0, index]), np.float64(mean[1, index])
        xx, yy, xy = scatter[0, index], scatter[1, index], scatter[2, index]
        across = scale * (xx * y * y + yy * x * x - 2 * xy * x * y) / (x * x + y * y + 1e-200)
        # Below this, the scatter is the rounding error of its float32 sums.
        least = 1e-8 * (x * x + y * y) + 1e-36
        variance[index] = least if across < least else across
