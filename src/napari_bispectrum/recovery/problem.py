"""Spectra and settings, put together as something to minimize."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from napari_bispectrum.compute import fourier
from napari_bispectrum.compute.threads import in_threads, together
from napari_bispectrum.optimize import Bounds, Iterate, descend
from napari_bispectrum.recovery.image_objective import ImageObjective
from napari_bispectrum.recovery.observables import Observables
from napari_bispectrum.recovery.penalties import USUAL_ALPHA, PenaltyFunction, least_edge, nothing
from napari_bispectrum.recovery.phase_objective import PhaseObjective
from napari_bispectrum.recovery.regularizers import EdgeScale
from napari_bispectrum.recovery.settings import CUSTOM, Formulation
from napari_bispectrum.recovery.starts import Start, centred, project_keeping_energy, projected, unchanged
from napari_bispectrum.recovery.workspace import Workspace
from napari_bispectrum.spectra.sums import FEW_FRAMES

# The weight of the hold on the flux, which keeps it within a few per cent (benchmarks/accuracy.py).
_FLUX_HOLD = 100


@dataclass(frozen=True, eq=False)
class Problem:
    """Images here fill the square field and have about unit flux."""

    workspace: Workspace
    formulation: Formulation
    bounds: Bounds | None = None
    max_iterations: int | None = None

    @property
    def is_bounded(self) -> bool:
        return self.formulation.is_bounded

    @property
    def fits_modulus(self) -> bool:
        return self.formulation.objective.fits_modulus

    @cached_property
    def data(self) -> Observables:
        return self.workspace.observables(self.formulation.radius)

    @cached_property
    def misfit(self) -> Any:
        return self.workspace.misfit(self.formulation.objective, self.formulation.radius)

    @property
    def automatic_alpha(self) -> float:
        return self.formulation.regularizer.automatic_alpha(self)

    @cached_property
    def _phasors(self) -> np.ndarray:
        return centred(self.data, self.workspace.recursive_phasors(self.data))

    @cached_property
    def typical(self) -> np.ndarray:
        """A first image without the frequencies that are noise. It sets the regularizers' scales."""
        if self.fits_modulus:
            phasors, _ = together(lambda: self._phasors, lambda: self.misfit)
            return project_keeping_energy(self.data.image(self.data.with_mean(phasors)))
        return project_keeping_energy(
            self.data.image(self.data.modulus * self.data.detection**2 * self._phasors)
        )

    def start(self, make: Start | None = None) -> np.ndarray:
        """One of `STARTS`; by default, the paper's for the method, or `typical` where the modulus is fitted.

        On faint stars the recursion loses its way, so the stars that were measured stand in if they fit better.
        A few frames cannot tell which does.
        """
        if make is None and self.fits_modulus:
            guess = self.workspace.guess
            if guess is None or self.workspace.spectra.frames < FEW_FRAMES:
                return self.typical if guess is None else guess
            return _better_of(
                ImageObjective(self.data, self.misfit, nothing, _FLUX_HOLD), guess, self.typical
            )
        make = make or (projected if self.is_bounded else unchanged)
        return make(self.data, self.data.image(self.data.modulus * self._phasors))

    def warm_start(self, image: np.ndarray, alpha: float) -> np.ndarray:
        """A start from the solution for other settings, unless those have spoilt it so that a fresh one fits better."""
        if not self.fits_modulus:  # E1 and E2 could never win back a modulus that the image has lost.
            image = self.data.with_phase(self.phase_of(image))
            image = project_keeping_energy(image) if self.is_bounded else image
        return _better_of(self.objective(alpha), image, self.start())

    def phase_of(self, image: np.ndarray) -> np.ndarray:
        """An image's phase, and the recursive one where it has none."""
        values = self.data.triplets.pick(fourier.rfft2(image))
        return np.angle(values + np.float32(1e-3) * self.data.modulus * self._phasors)

    @property
    def edges(self) -> EdgeScale:
        if not self.fits_modulus:
            return EdgeScale(least_edge(self.typical))
        sharpness = self.data.sharpness
        return EdgeScale(
            least_edge(self.typical, sharpness), self.data.pointedness, sharpness * self.is_bounded
        )

    def penalty(self, alpha: float) -> PenaltyFunction:
        return self.formulation.regularizer.penalty(self, alpha)

    @cached_property
    def pixel_stiffness(self) -> float:
        """The misfit's curvature for one pixel."""
        modulus = np.sqrt(self.data.nearby_power).astype(np.float32)
        matrix = self.misfit.curvature(modulus)
        return float(np.sum(matrix.along + matrix.coupled / modulus**2) / 2)

    def objective(self, alpha: float) -> ImageObjective:
        hold = _FLUX_HOLD * max(1, alpha / USUAL_ALPHA)
        return ImageObjective(self.data, self.misfit, self.penalty(alpha), hold)

    @property
    def is_restored(self) -> bool:
        """Whether the residual is put back. The paper's objectives leave the modulus free, and what the user
        knows of the object, as bounds or as a regularizer, must hold."""
        return self.fits_modulus and self.bounds is None and self.formulation.regularizer.name != CUSTOM

    def solve(
        self, start: np.ndarray, alpha: float, iterations: int | None = None
    ) -> Iterator[tuple[Iterate, np.ndarray]]:
        """Each iterate with its image."""
        objective, method = self.formulation.objective, self.formulation.method
        iterations = self.max_iterations if iterations is None else iterations
        if method.returns_start:
            iterations = 0
        tolerances = objective.tolerances(method)
        if iterations is not None:
            tolerances = replace(tolerances, iterations=iterations)
        options: dict[str, Any] = {
            "tolerances": tolerances,
            "preconditioned": method.is_second_order or objective.is_preconditioned,
        }
        if objective.is_on_phase:
            for state in descend(
                PhaseObjective(self.data.triplets, self.misfit),
                self.phase_of(start),
                method.direction,
                **options,
            ):
                yield state, start if method.returns_start else self.data.with_phase(state.position)
        else:
            bounds = (self.bounds or Bounds(0.0)) if self.is_bounded else None
            for state in descend(self.objective(alpha), start, method.direction, bounds=bounds, **options):
                yield state, state.position

    def solution(self, start: np.ndarray, alpha: float, iterations: int | None = None) -> np.ndarray:
        """The last image of `solve`."""
        for _, image in self.solve(start, alpha, iterations):
            start = image
        return start


def _better_of(objective: ImageObjective, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    one, other = in_threads(lambda start: objective(start).value, [first, second])
    return first if one <= other else second
