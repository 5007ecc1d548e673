"""Compiled sums over triplets, shared by every objective and every optimizer.

A takes a phase φ to φ(u) + φ(v) − φ(u+v) for each triplet, and W holds the weights. Arguments named for planes are
laid out as `Triplets.spread` gives them, complex ones as (real, imaginary).
"""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.lanes import (
    LANES,
    add_some,
    load_one,
    load_some,
    read_run,
    rounded,
    store_some,
    total,
    zeros,
)
from napari_bispectrum.compute.threads import in_threads
from napari_bispectrum.spectra.triplets import Triplets

# Fewer triplets than this are not worth sharing between cores. benchmarks/speed.py times the solves that share them.
_WORTH_SHARING = 300_000
_TURN = 2 * np.pi


def on_all_cores(
    misfit: Callable[..., tuple[float, np.ndarray]], triplets: Triplets, *arrays: np.ndarray
) -> tuple[float, np.ndarray]:
    """`wrapped_misfit` or `complex_misfit`, shared out if there are enough triplets to pay for that."""
    parts = in_threads(
        partial(misfit, *arrays), triplets.shares if triplets.count > _WORTH_SHARING else [triplets.runs]
    )
    return sum(value for value, _ in parts), reduce(np.add, (gradient for _, gradient in parts))


def normal_product(phase: np.ndarray, weights: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """The plane AᵀWA φ."""
    product = np.zeros_like(phase)
    _add_normal_product(phase, weights, runs, product)
    return product


def scaled_weights(
    weights: np.ndarray, scale: np.ndarray, runs: np.ndarray, scaled: np.ndarray
) -> np.ndarray:
    """Write each weight times s(u) s(v) s(u+v) to ``scaled``, and return the plane of their sums at each frequency."""
    sums = np.zeros_like(scale)
    _scale_weights(weights, scale, runs, scaled, sums)
    return sums


def wrapped_misfit(
    phase: np.ndarray, measured: np.ndarray, weights: np.ndarray, runs: np.ndarray
) -> tuple[float, np.ndarray]:
    """E1 = ½ Σ W wrap(Aφ − β)², and the plane of its gradient."""
    gradient = np.zeros_like(phase)
    return _wrapped_misfit(phase, measured, weights, runs, gradient), gradient


def complex_misfit(
    plane: np.ndarray, measured: np.ndarray, weights: np.ndarray, runs: np.ndarray
) -> tuple[float, np.ndarray]:
    """½ Σ W |T − b|² for T = z(u) z(v) z*(u+v), and the planes of its derivatives by log|z| and by arg z.

    For unit phasors z and b this is E2.
    """
    gradient = np.zeros_like(plane)
    return _complex_misfit(plane, measured, weights, runs, gradient), gradient


@kernel
def _add_normal_product(
    phase: np.ndarray, weights: np.ndarray, runs: np.ndarray, product: np.ndarray
) -> None:
    for run in range(len(runs)):
        v, u, w, first, length = read_run(runs, run)
        short, at_short = load_one(phase, v), zeros()
        for step in range(0, length, LANES):
            left = length - step
            closure = load_some(phase, u + step, left) + short - load_some(phase, w + step, left)
            pull = load_some(weights, first + step, left) * closure
            add_some(product, u + step, left, pull)
            add_some(product, w + step, left, 0 - pull)
            at_short = at_short + pull
        product[v] += total(at_short)


@kernel
def _scale_weights(
    weights: np.ndarray, scale: np.ndarray, runs: np.ndarray, scaled: np.ndarray, sums: np.ndarray
) -> None:
    for run in range(len(runs)):
        v, u, w, first, length = read_run(runs, run)
        short, at_short = load_one(scale, v), zeros()
        for step in range(0, length, LANES):
            left = length - step
            weight = load_some(weights, first + step, left) * load_some(scale, u + step, left)
            weight = weight * short * load_some(scale, w + step, left)
            store_some(scaled, first + step, left, weight)
            add_some(sums, u + step, left, weight)
            add_some(sums, w + step, left, weight)
            at_short = at_short + weight
        sums[v] += total(at_short)


@kernel
def _wrapped_misfit(
    phase: np.ndarray, measured: np.ndarray, weights: np.ndarray, runs: np.ndarray, gradient: np.ndarray
) -> float:
    value = 0.0
    for run in range(len(runs)):
        v, u, w, first, length = read_run(runs, run)
        short, at_short, squares = load_one(phase, v), zeros(), zeros()
        for step in range(0, length, LANES):
            left = length - step
            closure = load_some(phase, u + step, left) + short - load_some(phase, w + step, left)
            miss = closure - load_some(measured, first + step, left)
            miss = miss - rounded(miss * (1 / _TURN)) * _TURN
            pull = load_some(weights, first + step, left) * miss
            add_some(gradient, u + step, left, pull)
            add_some(gradient, w + step, left, 0 - pull)
            at_short, squares = at_short + pull, squares + pull * miss
        gradient[v] += total(at_short)
        value += total(squares)
    return value / 2


@kernel
def _complex_misfit(
    plane: np.ndarray, measured: np.ndarray, weights: np.ndarray, runs: np.ndarray, gradient: np.ndarray
) -> float:
    value, cells, count = 0.0, plane.shape[1], len(weights)
    for run in range(len(runs)):
        v, u, w, first, length = read_run(runs, run)
        v_re, v_im = load_one(plane, v), load_one(plane, cells + v)
        by_modulus = by_phase = squares = zeros()
        for step in range(0, length, LANES):
            at, left, one, other = first + step, length - step, u + step, w + step
            u_re, u_im = load_some(plane, one, left), load_some(plane, cells + one, left)
            w_re, w_im = load_some(plane, other, left), load_some(plane, cells + other, left)
            pair_re, pair_im = u_re * w_re + u_im * w_im, u_im * w_re - u_re * w_im
            real, imaginary = pair_re * v_re - pair_im * v_im, pair_re * v_im + pair_im * v_re
            miss_re, miss_im = (
                real - load_some(measured, at, left),
                imaginary - load_some(measured, count + at, left),
            )
            weight = load_some(weights, at, left)
            radial = weight * (miss_re * real + miss_im * imaginary)
            turning = weight * (miss_im * real - miss_re * imaginary)
            add_some(gradient, one, left, radial)
            add_some(gradient, cells + one, left, turning)
            add_some(gradient, other, left, radial)
            add_some(gradient, cells + other, left, 0 - turning)
            by_modulus, by_phase = by_modulus + radial, by_phase + turning
            squares = squares + weight * (miss_re * miss_re + miss_im * miss_im)
        gradient[0, v] += total(by_modulus)
        gradient[1, v] += total(by_phase)
        value += total(squares)
    return value / 2
