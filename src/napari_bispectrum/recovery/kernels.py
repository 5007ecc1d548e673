"""Compiled sums over triplets, shared by every objective and every optimizer.

A takes a phase φ to φ(u) + φ(v) − φ(u+v) for each triplet, and W holds the weights. Arguments named for planes are
laid out as `Triplets.spread` gives them, complex ones as (real, imaginary). Each kernel works a run out on the stack
and then adds it to the plane, because the two stretches that it adds to overlap.
"""

from collections.abc import Callable
from functools import partial, reduce

import numba
import numpy as np

from napari_bispectrum.parallel import in_threads, kernel, stack_floats
from napari_bispectrum.spectra.triplets import LONGEST_RUN, Triplets

# Fewer triplets than this are not worth sharing between cores. benchmarks/speed.py times the solves that share them.
_WORTH_SHARING = 300_000
_TURN = np.float32(2 * np.pi)


def on_all_cores(
    misfit: Callable[..., tuple[float, np.ndarray]], triplets: Triplets, *arrays: np.ndarray
) -> tuple[float, np.ndarray]:
    """`wrapped_misfit` or `complex_misfit`, shared out if there are enough triplets to pay for that."""
    parts = in_threads(
        partial(misfit, *arrays), triplets.shares if triplets.count > _WORTH_SHARING else [triplets.runs]
    )
    return sum(value for value, _ in parts), reduce(np.add, (gradient for _, gradient in parts))


@kernel
def _add_adjoint(plane: np.ndarray, runs: np.ndarray, run: int, values: np.ndarray, sign: np.float32) -> None:
    """Add a run's values at u and v, and ``sign`` times them at u+v: with −1, that is Aᵀ."""
    v, u, w, length = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 4]
    total = np.float32(0)
    for step in range(length):
        plane[u + step] += values[step]
        total += values[step]
    for step in range(length):
        plane[w + step] += sign * values[step]
    plane[v] += total


@kernel
def normal_product(phase: np.ndarray, weights: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """The plane AᵀWA φ."""
    product = np.zeros_like(phase)
    values = numba.carray(stack_floats(LONGEST_RUN), LONGEST_RUN)
    for run in range(len(runs)):
        short, u, w, first = phase[runs[run, 0]], runs[run, 1], runs[run, 2], runs[run, 3]
        for step in range(runs[run, 4]):
            values[step] = weights[first + step] * (phase[u + step] + short - phase[w + step])
        _add_adjoint(product, runs, run, values, np.float32(-1))
    return product


@kernel
def scaled_weights(
    weights: np.ndarray, scale: np.ndarray, runs: np.ndarray, scaled: np.ndarray
) -> np.ndarray:
    """Write each weight times s(u) s(v) s(u+v) to ``scaled``, and return the plane of their sums at each frequency."""
    sums = np.zeros_like(scale)
    values = numba.carray(stack_floats(LONGEST_RUN), LONGEST_RUN)
    for run in range(len(runs)):
        short, u, w, first = scale[runs[run, 0]], runs[run, 1], runs[run, 2], runs[run, 3]
        for step in range(runs[run, 4]):
            values[step] = weights[first + step] * scale[u + step] * short * scale[w + step]
        for step in range(runs[run, 4]):
            scaled[first + step] = values[step]
        _add_adjoint(sums, runs, run, values, np.float32(1))
    return sums


@kernel
def wrapped_misfit(
    phase: np.ndarray, measured: np.ndarray, weights: np.ndarray, runs: np.ndarray
) -> tuple[float, np.ndarray]:
    """E1 = ½ Σ W wrap(Aφ − β)², and the plane of its gradient."""
    value, gradient = 0.0, np.zeros_like(phase)
    values = numba.carray(stack_floats(LONGEST_RUN), LONGEST_RUN)
    for run in range(len(runs)):
        short, u, w, first = phase[runs[run, 0]], runs[run, 1], runs[run, 2], runs[run, 3]
        part = np.float32(0)
        for step in range(runs[run, 4]):
            miss = phase[u + step] + short - phase[w + step] - measured[first + step]
            miss -= _TURN * np.floor(miss / _TURN + np.float32(0.5))
            values[step] = weights[first + step] * miss
            part += weights[first + step] * miss * miss
        value += float(part)
        _add_adjoint(gradient, runs, run, values, np.float32(-1))
    return value / 2, gradient


@kernel
def complex_misfit(
    plane: np.ndarray, measured: np.ndarray, weights: np.ndarray, runs: np.ndarray
) -> tuple[float, np.ndarray]:
    """½ Σ W |T − b|² for T = z(u) z(v) z*(u+v), and the planes of its derivatives by log|z| and by arg z.

    For unit phasors z and b this is E2.
    """
    value, gradient = 0.0, np.zeros_like(plane)
    radial = numba.carray(stack_floats(LONGEST_RUN), LONGEST_RUN)
    turning = numba.carray(stack_floats(LONGEST_RUN), LONGEST_RUN)
    by_modulus, by_phase = gradient[0], gradient[1]
    for run in range(len(runs)):
        v, u, w, first = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
        v_re, v_im = plane[0, v], plane[1, v]
        part = np.float32(0)
        for step in range(runs[run, 4]):
            u_re, u_im, w_re, w_im = (
                plane[0, u + step],
                plane[1, u + step],
                plane[0, w + step],
                plane[1, w + step],
            )
            pair_re, pair_im = u_re * w_re + u_im * w_im, u_im * w_re - u_re * w_im
            real, imaginary = pair_re * v_re - pair_im * v_im, pair_re * v_im + pair_im * v_re
            miss_re, miss_im = real - measured[0, first + step], imaginary - measured[1, first + step]
            weight = weights[first + step]
            part += weight * (miss_re * miss_re + miss_im * miss_im)
            radial[step] = weight * (miss_re * real + miss_im * imaginary)
            turning[step] = weight * (miss_im * real - miss_re * imaginary)
        value += float(part)
        _add_adjoint(by_modulus, runs, run, radial, np.float32(1))
        _add_adjoint(by_phase, runs, run, turning, np.float32(-1))
    return value / 2, gradient
