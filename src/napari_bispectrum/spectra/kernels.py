"""The compiled sums over frames."""

import numpy as np

from napari_bispectrum.parallel import kernel
from napari_bispectrum.spectra.lanes import (
    LANES,
    add_some,
    load,
    load_one,
    load_some,
    prefetch,
    read_run,
    split,
    store_some,
    zeros,
)

# The rows of so many frames stay in the nearest cache, and the sums of so many runs in the next (benchmarks/speed.py).
_FRAMES_AT_ONCE, _RUNS_AT_ONCE = 12, 64


@kernel
def taper(
    frames: np.ndarray,
    window: np.ndarray,
    unit: float,
    scales: np.ndarray,
    corner: int,
    fields: np.ndarray,
    image: np.ndarray,
) -> None:
    """Add each frame, times ``unit``, and its square to ``image``, and write it scaled and tapered into a field.

    ``corner`` is the flat index in the field of the frame's first pixel.
    """
    (count, height, width), size = frames.shape, fields.shape[1]
    for row in range(height):
        for column in range(0, width, LANES):
            at, left = row * width + column, width - column
            weights, light, squares = load_some(window, at, left), zeros(), zeros()
            for frame in range(count):
                prefetch(frames, (frame * height + 2) * width + at)
                value = load_some(frames, frame * height * width + at, left) * unit
                tapered = value * load_one(scales, frame) * weights
                store_some(fields, (frame * size + row) * size + corner + column, left, tapered)
                light, squares = light + value, squares + value * value
            add_some(image, at, left, light)
            add_some(image, height * width + at, left, squares)


@kernel
def add_power(
    transforms: np.ndarray, shares: np.ndarray, down: np.ndarray, across: np.ndarray, sums: np.ndarray
) -> None:
    """Add each frame's |F|², |F|⁴ and share × |F|², then the two parts of F × down × across, to the planes of ``sums``.

    ``down`` is complex, and ``across`` is (frame, real or imaginary, column).
    """
    count, height, width = transforms.shape
    plane = height * width
    for row in range(height):
        for column in range(0, width, LANES):
            at, left = row * width + column, width - column
            power = squared = shared = x = y = zeros()
            for frame in range(count):
                here, turn, ramp = (
                    2 * (frame * plane + at),
                    2 * (frame * height + row),
                    2 * frame * width + column,
                )
                prefetch(transforms, here + 2 * width)
                prefetch(transforms, here + 2 * width + LANES)
                re, im = split(
                    load_some(transforms, here, 2 * left),
                    load_some(transforms, here + LANES, 2 * left - LANES),
                )
                value = re * re + im * im
                power, squared, shared = (
                    power + value,
                    squared + value * value,
                    shared + value * load_one(shares, frame),
                )
                cosine, sine = load_one(down, turn), load_one(down, turn + 1)
                re, im = re * cosine - im * sine, re * sine + im * cosine
                cosine, sine = load_some(across, ramp, left), load_some(across, ramp + width, left)
                x, y = x + re * cosine - im * sine, y + re * sine + im * cosine
            results = power, squared, shared, x, y
            for number in range(5):
                add_some(sums, number * plane + at, left, results[number])


@kernel
def fill_planes(transforms: np.ndarray, sources: np.ndarray, signs: np.ndarray, planes: np.ndarray) -> None:
    """Lay each frame's flat ``rfft2`` out as (frame, real or imaginary, cell)."""
    for frame in range(len(transforms)):
        for cell in range(len(sources)):
            value = transforms[frame, sources[cell]]
            planes[frame, 0, cell] = value.real
            planes[frame, 1, cell] = value.imag * signs[cell]


@kernel
def add_triple_products(planes: np.ndarray, runs: np.ndarray, total: np.ndarray, moments: np.ndarray) -> None:
    """Add each frame's b = F(u) F(v) F*(u+v) to ``total`` as (x, y), and to ``moments`` as (x², y², xy).

    Each plane has `LANES` spare cells at its end.
    """
    frames, cells, count = len(planes), planes.shape[2], total.shape[1]
    turns = (frames + _FRAMES_AT_ONCE - 1) // _FRAMES_AT_ONCE
    for task in range((len(runs) + _RUNS_AT_ONCE - 1) // _RUNS_AT_ONCE * turns):
        start, turn = task // turns * _RUNS_AT_ONCE, task % turns
        stop = start + _RUNS_AT_ONCE if start + _RUNS_AT_ONCE < len(runs) else len(runs)
        first_frame, last_frame = frames * turn // turns, frames * (turn + 1) // turns
        for run in range(start, stop):
            v, u, w, first, length = read_run(runs, run)
            for step in range(0, length, LANES):
                x = y = xx = yy = xy = zeros()
                for frame in range(first_frame, last_frame):
                    re = 2 * frame * cells
                    im = re + cells
                    u_re, u_im = load(planes, re + u + step), load(planes, im + u + step)
                    w_re, w_im = load(planes, re + w + step), load(planes, im + w + step)
                    v_re, v_im = load_one(planes, re + v), load_one(planes, im + v)
                    pair_re, pair_im = u_re * w_re + u_im * w_im, u_im * w_re - u_re * w_im
                    real, imaginary = pair_re * v_re - pair_im * v_im, pair_re * v_im + pair_im * v_re
                    x, y = x + real, y + imaginary
                    xx, yy, xy = xx + real * real, yy + imaginary * imaginary, xy + real * imaginary
                at, left = first + step, length - step
                add_some(total, at, left, x)
                add_some(total, count + at, left, y)
                add_some(moments, at, left, xx)
                add_some(moments, count + at, left, yy)
                add_some(moments, 2 * count + at, left, xy)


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
            products = x * share * x, y * share * y, x * share * y
            for row in range(3):
                about_mean = load_some(moments, row * count + at, left) - products[row]
                store_some(moments, row * count + at, left, about_mean * (scale * scale))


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
