"""The recursive phase: outward from the origin, each phase from those already known."""

import math

import numpy as np

from napari_bispectrum.parallel import kernel
from napari_bispectrum.spectra.lanes import read_run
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
    # For each cell as u, and each v, the number of the triplet.
    numbers = np.full((len(triplets.owner), len(short_cells)), -1, np.int32)
    _number(triplets.runs, short_numbers, numbers)
    # With the variance of each phase, so that a null of the object does not pass its noise on.
    known = np.tile(np.array([1, 0, np.inf], np.float32), (len(triplets.owner), 1))
    places = np.column_stack([triplets.cells[order], mirror[order]]).ravel()
    _recurse(places, short_cells.astype(np.intp), steps, numbers, measured, weights, known)
    return known[triplets.cells, :2].view(np.complex64)[:, 0]


@kernel
def _number(runs: np.ndarray, short_numbers: np.ndarray, numbers: np.ndarray) -> None:
    for run in range(len(runs)):
        _, u, _, first, length = read_run(runs, run)
        for along in range(length):
            numbers[u + along, short_numbers[run]] = first + along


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
        for case in range(4):
            # The cell is either u+v or u; the other of the two has to be known.
            cell, side, flip = places[position + case // 2], 1 - 2 * (case & 1), 1 - (case & 2)
            if cell < 0:
                continue
            for short in range(len(steps)):
                v, other = short_cells[short], cell - side * steps[short]
                if other < 0 or other >= len(known) or known[other, 2] == np.inf:
                    continue
                u = other if side > 0 else cell
                number = numbers[u, short]
                if number >= 0:
                    v_re, v_im, b_re, b_im = (
                        known[v, 0],
                        known[v, 1],
                        measured[0, number],
                        measured[1, number],
                    )
                    turn_re, turn_im = v_re * b_re + v_im * b_im, side * (v_im * b_re - v_re * b_im)
                    re, im, weight = known[other, 0], known[other, 1], weights[number]
                    trust = 1 / (1 / weight + known[other, 2] + known[v, 2])
                    x += trust * (re * turn_re - im * turn_im)
                    y += trust * flip * (re * turn_im + im * turn_re)
        strength = math.sqrt(x * x + y * y)
        doubt = 0.0 if position < 4 else 1 / (strength + 0.01)
        if not strength > 0:
            x, y, strength = 1.0, 0.0, 1.0
        for mirrored in range(2):
            place = places[position + mirrored]
            if place >= 0:
                known[place, 0], known[place, 1] = x / strength, (1 - 2 * mirrored) * y / strength
                known[place, 2] = doubt
