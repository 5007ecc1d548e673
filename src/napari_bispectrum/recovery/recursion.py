"""The recursive phase: outward from the origin, each phase from those already known."""

import math

import numpy as np

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.lanes import prefetch, read_run
from napari_bispectrum.spectra.triplets import Triplets


def recursive_phasors(triplets: Triplets, measured: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Unit phasors at the frequencies, from those of the bispectrum, given as (real, imaginary).

    The two lowest frequencies are given no phase, which puts the object's centre of light at the origin.
    """
    shown = np.flatnonzero(triplets.sign)
    mirror = np.full(len(triplets.cells), -1)
    lower = shown[triplets.sign[shown] < 0]
    mirror[triplets.owner[lower]] = lower
    order = np.argsort(triplets.lengths, kind="stable")
    short_cells, firsts, short_numbers = np.unique(
        triplets.runs[:, 0], return_index=True, return_inverse=True
    )
    steps = np.diff(triplets.runs[firsts, 1:3].astype(np.intp))[:, 0]
    turns = np.argsort(order)[triplets.owner]
    numbers = np.full((len(triplets.owner), 2 * len(short_cells)), -1, np.int32)
    _number(triplets.runs, short_numbers, turns, numbers)
    # With the variance of each phase, so that a null of the object does not pass its noise on.
    known = np.tile(np.array([1, 0, np.inf], np.float32), (len(triplets.owner), 1))
    places = np.column_stack([triplets.cells[order], mirror[order]]).ravel()
    _recurse(places, short_cells.astype(np.intp), steps, numbers, measured, weights, known)
    return known[triplets.cells, :2].view(np.complex64)[:, 0]


@kernel
def _number(runs: np.ndarray, short_numbers: np.ndarray, turns: np.ndarray, numbers: np.ndarray) -> None:
    """Enter each triplet under whichever of u+v and u has the later turn, in a column for that and for its v."""
    for run in range(len(runs)):
        _, u, w, first, length = read_run(runs, run)
        for along in range(length):
            is_u = turns[u + along] > turns[w + along]
            cell = along + (u if is_u else w)
            numbers[cell, 2 * short_numbers[run] + is_u] = first + along


@kernel
def _recurse(
    places: np.ndarray,
    short_cells: np.ndarray,
    steps: np.ndarray,
    numbers: np.ndarray,
    measured: np.ndarray,
    weights: np.ndarray,
    known: np.ndarray,
) -> None:
    """Fill in ``known``, which is (real, imaginary, variance) for each cell.

    ``places`` has each frequency's cell in turn, and after it that of its mirror image or −1.
    """
    for position in range(0, len(places), 2):
        x = y = 0.0
        for mirrored in range(2):
            cell, coming = places[position + mirrored], places[(position + 2) % len(places)]
            for column in range(numbers.shape[1] * (cell >= 0)):
                # Successive frequencies lie far apart, so the time goes to waiting for memory.
                wanted = numbers[coming, column]
                prefetch(measured, wanted)
                prefetch(measured, wanted + len(weights))
                prefetch(weights, wanted)
                number = numbers[cell, column]
                if number >= 0:
                    side = 1 - 2 * (column & 1)
                    v, other = short_cells[column >> 1], cell - side * steps[column >> 1]
                    v_re, v_im, re, im = known[v, 0], known[v, 1], known[other, 0], known[other, 1]
                    b_re, b_im = measured[0, number], measured[1, number]
                    turn_re, turn_im = v_re * b_re + v_im * b_im, side * (v_im * b_re - v_re * b_im)
                    trust = 1 / (1 / weights[number] + known[other, 2] + known[v, 2])
                    x += trust * (re * turn_re - im * turn_im)
                    y += trust * (1 - 2 * mirrored) * (re * turn_im + im * turn_re)
        strength = math.sqrt(x * x + y * y)
        doubt = 0.0 if position < 4 else 1 / (strength + 0.01)
        if not strength > 0:
            x, y, strength = 1.0, 0.0, 1.0
        for mirrored in range(2):
            place = places[position + mirrored]
            if place >= 0:
                known[place, 0], known[place, 1] = x / strength, (1 - 2 * mirrored) * y / strength
                known[place, 2] = doubt
