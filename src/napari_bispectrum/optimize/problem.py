"""What a solver needs to know of a problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.lanes import LANES, add_some, load_some, total, zeros


class Point(Protocol):
    """An objective at one position. A line search asks only for the value, so the rest may be lazy."""

    @property
    def value(self) -> float: ...

    @property
    def gradient(self) -> np.ndarray: ...

    def curvature(self, direction: np.ndarray) -> np.ndarray:
        """A symmetric, positive semi-definite approximation of the Hessian, times ``direction``."""
        ...

    def precondition(self, residual: np.ndarray) -> np.ndarray:
        """A cheap approximation of its inverse, times ``residual``."""
        ...


Objective = Callable[[np.ndarray], Point]


@dataclass(frozen=True)
class Bounds:
    """Lower and upper limits, each a number or an array."""

    lower: float | np.ndarray = -np.inf
    upper: float | np.ndarray = np.inf

    def project(self, position: np.ndarray) -> np.ndarray:
        return np.clip(position, self.lower, self.upper).astype(position.dtype, copy=False)

    def free(self, position: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Where a step downhill stays within the bounds."""
        free = (position > self.lower) | (gradient < 0)
        if np.ndim(self.upper) or self.upper < np.inf:
            free &= (position < self.upper) | (gradient > 0)
        return free


def inner(first: np.ndarray, second: np.ndarray) -> float:
    """The inner product. BLAS is not used: its own threads would fight the caller's for such short sums."""
    if first.dtype == second.dtype == np.float32:
        return _inner(first.ravel(), second.ravel())
    return float(np.einsum("i,i", first.ravel(), second.ravel()))


def add_multiple(base: np.ndarray, factor: float, vector: np.ndarray) -> None:
    """``base += factor * vector`` for a contiguous base, without the temporary array."""
    if base.dtype == vector.dtype == np.float32:
        _add_multiple(base.ravel(), np.float32(factor), vector.ravel())
    else:
        base += factor * vector


@kernel
def _add_multiple(base: np.ndarray, factor: np.float32, vector: np.ndarray) -> None:
    for at in range(0, len(base), LANES):
        add_some(base, at, len(base) - at, load_some(vector, at, len(base) - at) * factor)


@kernel
def _inner(first: np.ndarray, second: np.ndarray) -> float:
    whole = 0.0
    for start in range(0, len(first), 32 * LANES):  # Only short stretches are summed in single precision.
        part, other = zeros(), zeros()
        for at in range(start, start + 32 * LANES, LANES):
            left = len(first) - at
            part, other = other, part + load_some(first, at, left) * load_some(second, at, left)
        whole += total(part + other)
    return whole
