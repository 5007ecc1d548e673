"""Spectra and settings, put together as something to minimize."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from napari_bispectrum.compute import fourier
from napari_bispectrum.compute.threads import in_threads, together
from napari_bispectrum.optimize import Bounds, Iterate, Stop, Tolerances, descend
from napari_bispectrum.recovery.image_objective import ImageObjective
from napari_bispectrum.recovery.observables import Observables
from napari_bispectrum.recovery.penalties import USUAL_ALPHA, PenaltyFunction, sparsity
from napari_bispectrum.recovery.phase_objective import PhaseObjective
from napari_bispectrum.recovery.points import MOST_POINTS, PointFit, draw_points, find_points
from napari_bispectrum.recovery.settings import Formulation
from napari_bispectrum.recovery.starts import Start, centred, project_keeping_energy, projected, unchanged
from napari_bispectrum.recovery.workspace import Workspace

# Weights of the hold on the flux. The firm one keeps it within a few per cent; the loose one only keeps it from zero.
# They, and the other numbers in this module, were tuned with the defaults on benchmarks/accuracy.py.
_FIRM_FLUX, _LOOSE_FLUX = 100, 0.1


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
        return self.workspace.keep("misfit", self._key, lambda: self.formulation.objective.misfit(self.data))

    @property
    def _key(self) -> tuple[str, float]:
        return self.formulation.objective.name, self.formulation.radius

    @cached_property
    def _phasors(self) -> np.ndarray:
        return centred(self.data, self.workspace.recursive_phasors(self.data))

    @cached_property
    def typical(self) -> np.ndarray:
        """A first image without the frequencies that are noise. It sets the regularizers' scales."""
        if self.fits_modulus and not self.data.is_stars:
            phasors, _ = together(lambda: self._phasors, lambda: self.misfit)
            return project_keeping_energy(self.data.image(self.data.with_mean(phasors)))
        return self._filtered(self._phasors)

    def _filtered(self, phasors: np.ndarray) -> np.ndarray:
        return project_keeping_energy(self.data.image(self.data.modulus * self.data.detection**2 * phasors))

    def start(self, make: Start | None = None) -> np.ndarray:
        """One of `STARTS`; by default, the paper's for the method, or `typical` where the modulus is fitted."""
        if make is None and self.fits_modulus:
            if self.data.is_stars:
                return self.workspace.keep("start", self._key, self._better_start_for_stars)
            return self.typical
        make = make or (projected if self.is_bounded else unchanged)
        return make(self.data, self.data.image(self.data.modulus * self._phasors))

    def _better_start_for_stars(self) -> np.ndarray:
        """On faint stars the recursion loses its way, and no phase at all is nearer the truth. A short race decides."""
        data = self.data
        in_middle = np.where((data.triplets.rows + data.triplets.columns) % 2, -1, 1)
        starts = [self.typical, self._filtered(in_middle)]
        # A penalty gentler than the final one leaves faint stars time to grow.
        objective = ImageObjective(
            data, self.misfit, sparsity(USUAL_ALPHA, self.pixel_stiffness / 9), _LOOSE_FLUX
        )

        def race(start: np.ndarray) -> Iterate:
            tolerances = Tolerances(iterations=25, objective=1e-3, step=3e-2)
            *_, last = descend(objective, start, "lbfgs", bounds=Bounds(0.0), tolerances=tolerances)
            return last

        return min(in_threads(race, starts), key=lambda last: last.value).position

    def warm_start(self, image: np.ndarray, alpha: float) -> np.ndarray:
        """A start from the solution for other settings, unless those have spoilt it so that a fresh one fits better."""
        if self.fits_modulus:
            fresh = self.typical
        else:  # E1 and E2 could never win back a modulus that the image has lost.
            fresh, image = (
                self.start(),
                self.data.with_phase(self.phase_of(image)),
            )
            image = project_keeping_energy(image) if self.is_bounded else image
        objective = self.objective(alpha)
        warm, cold = in_threads(lambda start: objective(start).value, [image, fresh])
        return image if warm <= cold else fresh

    def phase_of(self, image: np.ndarray) -> np.ndarray:
        """An image's phase, and the recursive one where it has none."""
        values = self.data.triplets.pick(fourier.rfft2(image))
        return np.angle(values + np.float32(1e-3) * self.data.modulus * self._phasors)

    def penalty(self, alpha: float) -> PenaltyFunction:
        return self.formulation.regularizer.penalty(self, alpha)

    def _stiffness(self, power: np.ndarray) -> np.ndarray:
        """The misfit's curvature for one pixel, at each frequency, if the object has this power."""
        modulus = np.sqrt(power).astype(np.float32)
        matrix = self.misfit.curvature(modulus)
        return (matrix.along + matrix.coupled / modulus**2) / 2

    def as_points(self, image: np.ndarray, alpha: float) -> tuple[np.ndarray, float]:
        """An image of stars fitted again as points, if those fit the modulus about as well, and its reduced χ²."""
        data, points = self.data, find_points(image)
        as_pixels = self.discrepancy(image)
        if not 0 < points.shape[1] <= MOST_POINTS:
            return image, as_pixels
        level = np.average(data.nearby_power, weights=data.detection**4 + 1e-9)
        fit = PointFit(data, self.misfit, self._stiffness(np.full(len(data.power), level)))
        points = fit.refine(points, self.penalty(alpha))
        as_points = self.misfit.discrepancy(np.abs(fit.transform(points)))
        return (
            (draw_points(points, data.size), as_points) if as_points < 1.3 * as_pixels else (image, as_pixels)
        )

    def discrepancy(self, image: np.ndarray) -> float:
        """The reduced χ² of an image's modulus."""
        return self.misfit.discrepancy(np.abs(self.data.triplets.pick(fourier.rfft2(image))))

    @cached_property
    def pixel_stiffness(self) -> float:
        """The misfit's curvature for one pixel."""
        return float(self._stiffness(self.data.nearby_power).sum())

    def objective(self, alpha: float) -> ImageObjective:
        # The light of the stars is better told by the speckles than by a halo that may run off the frame.
        flux_weight = _LOOSE_FLUX if self.is_flux_free else _FIRM_FLUX * max(1, alpha / USUAL_ALPHA)
        return ImageObjective(self.data, self.misfit, self.penalty(alpha), flux_weight)

    @property
    def is_flux_free(self) -> bool:
        return self.fits_modulus and self.data.is_stars and self.bounds is None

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
                has_converged = state.stop not in (None, Stop.ITERATIONS)
                is_points = has_converged and self.is_flux_free and self.formulation.regularizer.makes_points
                yield state, self.as_points(state.position, alpha)[0] if is_points else state.position

    def solution(self, start: np.ndarray, alpha: float, iterations: int | None = None) -> np.ndarray:
        """The last image of `solve`."""
        for _, image in self.solve(start, alpha, iterations):
            start = image
        return start
