"""Fitting a model of the object, and the response to a point, to the power spectrum.

    power = Korff's transfer function · exp(Σ factor · shape) · (|object|² + fill) + bias

A frame's power scatters by its own mean plus the noise floor, so the logarithm of that sum is fitted. Its noise is
then the same whatever the model, and the misfits of different models can be compared.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from napari_bispectrum.measurement.core.cells import Cells
from napari_bispectrum.measurement.core.response import shapes
from napari_bispectrum.measurement.models import Point

# The part of a point's power that may fill an object's nulls, as light that the frame's edge cuts off does.
FILL = 0.002
# The relative error of the seeing, and the error of each cell that no number of frames lowers.
SEEING_ERROR, CELL_ERROR = 0.1, 0.01
MOST_STEPS = 25


class Visibilities:
    """Cells with their noise, and the prior of the nuisances: the factors, the seeing, the bias and the fill.

    Attributes
    ----------
    weights
        One over each cell's noise, widened for the noise that neighbouring cells share.
    scatter
        The part of that variance which is a cell's own.
    """

    def __init__(self, cells: Cells, factors: np.ndarray, covariance: np.ndarray) -> None:
        self.cells = cells
        self.shapes = np.vstack([shapes(cells.place), cells.seeing_slope]).astype(np.float32)
        self.centre = np.append(factors, np.zeros(3))
        self.precision = np.linalg.inv(block_diag(covariance, SEEING_ERROR**2, 1, FILL**2))
        self.pedestal = cells.floor + FILL * cells.transfer
        self._others: tuple[np.ndarray, np.ndarray] | None = None
        self._total = 1.0
        self.weights, self.scatter = self._noise()

    def _noise(self) -> tuple[np.ndarray, float]:
        cells, counts = self.cells, self.cells.counts
        level = np.maximum(cells.power, 0) + self.pedestal
        misses = (
            (cells.groups - cells.power) / level * np.sqrt(np.outer(counts / (len(counts) - 1), cells.points))
        )
        # A change of seeing moves a whole group, which the nuisances take up.
        broad = np.maximum(cells.power, 0) / level * np.sqrt(cells.points)
        broad = np.stack([broad, broad * cells.seeing_slope])
        misses -= np.linalg.lstsq(broad.T, misses.T)[0].T @ broad
        patches = cells.patches()
        sums = np.array([np.bincount(patches, miss) for miss in misses])
        own = float(np.sum(misses**2)) / len(cells)
        shared = max(float(np.sum(sums**2)) / len(cells), own)
        variance = shared / (counts.sum() * cells.points) + CELL_ERROR**2
        return variance**-0.5, own / shared

    def beside(self, places: np.ndarray, fluxes: np.ndarray) -> "Visibilities":
        """These data, for an object that has points of known places and relative fluxes beside it."""
        other = copy(self)
        other._others, other._total = self.cells.star_terms(places, fluxes), (1 + fluxes.sum()) ** 2
        return other

    def softened(self, share: float) -> "Visibilities":
        """These data, blind to what is under a share of a point's power, so that a fit sees no rings."""
        other = copy(self)
        other.pedestal = self.pedestal + share * self.cells.transfer
        return other

    def squared(self, model: Point) -> np.ndarray:
        """The squared visibility of a model, with the points beside it."""
        fx, fy = self.cells.frequencies.swapaxes(0, 1)
        power = np.sum(self.cells.shares * model.power(fx, fy), axis=0)
        if self._others is None:
            return power
        waves, squares = self._others
        return (power + 2 * (model.transform(fx[0], fy[0]).conj() * waves).real + squares) / self._total

    def fit(self, model: Point, start: np.ndarray | None = None) -> "VisibilityFit":
        """Refine a model, and the nuisances from a ``start``."""
        fit, length = VisibilityFit(self, model, self.centre if start is None else start), 1.0
        for _ in range(MOST_STEPS):
            trial = fit.stepped(length)
            gain = fit.misfit - trial.misfit
            if gain > 0:
                fit, length = trial, min(1, 2 * length)
            else:
                length /= 4
            if abs(gain) < 0.1 + 1e-3 * max(fit.misfit - len(self.cells), 0) or length < 0.01:
                break
        return fit


@dataclass(frozen=True, eq=False)
class VisibilityFit:
    """A model and nuisances, with what they leave of the data."""

    data: Visibilities
    model: Point
    nuisances: np.ndarray

    @cached_property
    def single(self) -> np.ndarray:
        """The power of a point."""
        return self.data.cells.transfer * np.exp(np.clip(self.nuisances[:-2] @ self.data.shapes, -30, 10))

    @cached_property
    def squared(self) -> np.ndarray:
        return self.data.squared(self.model)

    def _level(self, squared: np.ndarray) -> np.ndarray:
        data, (bias, fill) = self.data, self.nuisances[-2:]
        return np.maximum(
            self.single * (squared + fill) + bias * data.cells.bias_error + data.pedestal, 0.2 * data.pedestal
        )

    def _residual(self, squared: np.ndarray) -> np.ndarray:
        seen = np.maximum(self.data.cells.power + self.data.pedestal, 0.2 * self.data.pedestal)
        return self.data.weights * np.log(seen / self._level(squared))

    @cached_property
    def residual(self) -> np.ndarray:
        return self._residual(self.squared)

    @cached_property
    def misfit(self) -> float:
        """χ², with the priors."""
        pull = self.nuisances - self.data.centre
        return float(self.residual @ self.residual + pull @ self.data.precision @ pull)

    @property
    def roughness(self) -> float:
        """The mean square residual over that which noise alone would leave."""
        return float(np.mean(self.residual**2) / self.data.scatter)

    @cached_property
    def _slopes(self) -> np.ndarray:
        """The derivatives of the fitted values by the nuisances."""
        data = self.data
        rate = data.weights / self._level(self.squared)
        light = (rate * self.single * (self.squared + self.nuisances[-1])).astype(np.float32)
        return np.vstack(
            [data.shapes * light, rate * data.cells.bias_error, rate * self.single], dtype=np.float32
        )

    @cached_property
    def _normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        steps = self.model.steps(self.data.cells.size / self.data.cells.cutoff)
        nudged = [self.model.moved(nudge) for nudge in np.diag(1e-2 * steps)]
        changes = [self.residual - self._residual(self.data.squared(model)) for model in nudged]
        rows = np.vstack(
            [self._slopes, *(changes / (1e-2 * steps[:, None]) if nudged else ())], dtype=np.float32
        )
        # The weak pull on the model keeps a value that changes nothing from running away.
        curvature = rows @ rows.T + block_diag(self.data.precision, np.diag((3 * steps) ** -2))
        gradient = (rows @ self.residual).astype(float)
        count = len(self.nuisances)
        gradient[:count] -= self.data.precision @ (self.nuisances - self.data.centre)
        return curvature, gradient

    @property
    def covariance(self) -> np.ndarray:
        """Of the nuisances, and then of the model's values."""
        return np.linalg.inv(self._normal_equations[0])

    def stepped(self, length: float) -> "VisibilityFit":
        """The fit after a part of a Gauss–Newton step."""
        change, count = np.linalg.solve(*self._normal_equations), len(self.nuisances)
        steps = self.model.steps(self.data.cells.size / self.data.cells.cutoff)
        change *= length / np.max(np.abs(change[count:]) / steps, initial=1)
        return VisibilityFit(self.data, self.model.moved(change[count:]), self.nuisances + change[:count])

    def misfits(self, models: Sequence[Point]) -> np.ndarray:
        """About the least χ² of each of many models, if the nuisances need not move far from these."""
        data, pull = self.data, self.nuisances - self.data.centre
        residuals = np.array([self._residual(data.squared(model)) for model in models], np.float32)
        gradients = residuals @ self._slopes.T - data.precision @ pull
        curvature = self._slopes @ self._slopes.T + data.precision
        gains = np.sum(gradients * np.linalg.solve(curvature, gradients.T).T, axis=1)
        return np.sum(residuals.astype(float) ** 2, axis=1) + pull @ data.precision @ pull - gains
