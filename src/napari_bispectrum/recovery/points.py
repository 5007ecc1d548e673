"""Stars as points that may lie between pixels.

Without negative pixels, such a star can only be drawn blurred over its neighbours. A fit of pixels makes up for the
fringe contrast that this loses with up to a third more light, and with ghosts. So its patches are fitted again as
points, which are drawn only afterwards.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import find_objects, label

from napari_bispectrum.optimize import Bounds, Tolerances, descend
from napari_bispectrum.recovery.joint_misfit import JointMisfit
from napari_bispectrum.recovery.observables import Observables
from napari_bispectrum.recovery.penalties import PenaltyFunction

# The clusters and triples of benchmarks/accuracy.py judge these constants.
# An image of more points than this stays as pixels.
MOST_POINTS = 400
# A patch whose light has a larger variance than this, in pixels², is more than one point.
_WIDEST_POINT = 0.8
# A point that is nearer than this to a pixel's centre is drawn on that pixel alone.
_SNAP = 0.1
_TOLERANCES = Tolerances(iterations=30, objective=1e-4, step=1e-3)


def find_points(image: np.ndarray) -> np.ndarray:
    """(flux, row, column) by point: one for each small patch of light, and one for each pixel of the others."""
    patches, _ = label(image > 0, np.ones((3, 3)))
    points = []
    for number, box in enumerate(find_objects(patches), start=1):
        inside = patches[box] == number
        values, places = image[box][inside], np.argwhere(inside) + [span.start for span in box]
        centre = np.average(places, axis=0, weights=values)
        is_point = np.average(np.sum((places - centre) ** 2, axis=1), weights=values) <= _WIDEST_POINT
        points += [(values.sum(), *centre)] if is_point else list(zip(values, *places.T, strict=True))
    return np.array(points, float).reshape(-1, 3).T


def draw_points(points: np.ndarray, size: int) -> np.ndarray:
    """Share each point's flux among the four pixels around it, which keeps its centre of light."""
    fluxes, places = points[0], points[1:]
    places = np.where(np.abs(places - places.round()) < _SNAP, places.round(), places)
    corner = np.floor(places).astype(int)
    image = np.zeros((size, size), np.float32)
    for step in np.ndindex(2, 2):
        pixels = corner + np.array(step)[:, None]
        np.add.at(image, tuple(pixels % size), fluxes * np.prod(1 - np.abs(places - pixels), axis=0))
    return image


@dataclass(frozen=True)
class _Evaluation:
    value: float
    gradient: np.ndarray
    curvature: Callable[[np.ndarray], np.ndarray]
    precondition: Callable[[np.ndarray], np.ndarray]


class PointFit:
    """The joint misfit of points. ``stiffness`` is its curvature for one point's flux, at each frequency."""

    def __init__(self, data: Observables, misfit: JointMisfit, stiffness: np.ndarray) -> None:
        triplets, reach = data.triplets, int(data.triplets.radius)
        self._misfit, self._cells = misfit, (triplets.rows, triplets.columns + reach)
        self._slopes = [
            -2j * math.pi / data.size * np.arange(first, reach + 1)[:, None] for first in (0, -reach)
        ]
        self._by_flux = float(stiffness.sum())
        self._by_place = float(stiffness @ (2 * math.pi / data.size * triplets.lengths) ** 2) / 2

    def transform(self, points: np.ndarray) -> np.ndarray:
        """The points' transform at the frequencies."""
        down, across = self._waves(points)
        return ((down * points[0].astype(np.float32)) @ across.T)[self._cells]

    def refine(self, points: np.ndarray, penalty: PenaltyFunction) -> np.ndarray:
        """Fit places and fluxes, under the penalty to drop needless points, then without it to free their fluxes."""
        brightest = points[1:, [np.argmax(points[0])]]
        points = np.vstack([points[0], points[1:] - brightest + brightest.round()])
        for each in (penalty, None):
            # The brightest stays on its pixel, as a shift of them all would change nothing.
            play = np.broadcast_to(1.0 * (points[0] < points[0].max()), points[1:].shape)
            bounds = Bounds(
                np.vstack([0 * points[0], points[1:] - play]),
                np.vstack([2 * points[0] + 1e-3, points[1:] + play]),
            )
            *_, last = descend(
                partial(self._evaluate, penalty=each),
                points,
                "lbfgs",
                bounds=bounds,
                tolerances=_TOLERANCES,
            )
            points = last.position[:, last.position[0] > 0]
        return points

    def _waves(self, points: np.ndarray) -> list[np.ndarray]:
        return [
            np.exp(slopes * places).astype(np.complex64)
            for slopes, places in zip(self._slopes, points[1:], strict=True)
        ]

    def _evaluate(self, points: np.ndarray, penalty: PenaltyFunction | None) -> _Evaluation:
        fluxes, (down, across) = points[0], self._waves(points)
        values = self.transform(points)
        modulus = np.maximum(np.abs(values), self._misfit.least_modulus)
        value, slope = self._misfit(modulus, values / modulus)
        pull = np.zeros((len(down), len(across)), np.complex64)
        pull[self._cells] = (slope * values / modulus).conj()
        by_row, by_column = (pull @ across) * down, (pull.T @ down) * across
        moves = (
            np.sum(terms * slopes, axis=0) * fluxes
            for terms, slopes in zip((by_row, by_column), self._slopes, strict=True)
        )
        gradient = np.stack([by_row.sum(axis=0), *moves]).real
        if penalty is not None:
            cost = penalty(fluxes.astype(np.float32))
            value, gradient[0] = value + cost.value, gradient[0] + cost.gradient
        diagonal = np.stack([np.full(len(fluxes), self._by_flux), *[self._by_place * fluxes**2 + 1e-12] * 2])
        return _Evaluation(
            value if fluxes.any() else math.inf,
            gradient,
            diagonal.__mul__,
            lambda residual: residual / diagonal,
        )
