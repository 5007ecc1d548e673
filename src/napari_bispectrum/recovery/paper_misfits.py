"""The paper's misfits E1 and E2, which see only the phase."""

from functools import cached_property

import numpy as np

from napari_bispectrum.recovery import kernels
from napari_bispectrum.recovery.image_objective import Curvature
from napari_bispectrum.recovery.observables import Observables

# Makes an α weigh about as much here as against the joint misfit. benchmarks/paper_problem.py judges it.
_UNIT = 6


class PhaseMisfit:
    """E1 = ½ Σ W wrap(β − Aφ)² if ``wrapped``, else E2 = ½ Σ W |exp iβ − exp iAφ|²

    It is divided by the number of triplets that hold signal. AᵀWA is the Gauss–Newton matrix of both.
    """

    def __init__(self, data: Observables, *, wrapped: bool) -> None:
        self._data, self._triplets = data, data.triplets
        measured_triplets = data.triplets.count * data.measured / len(data.power)
        self.weights = data.weights * np.float32(_UNIT / measured_triplets)
        self._angles = np.arctan2(data.phasors[1], data.phasors[0]) if wrapped else None
        self.least_modulus = (1e-4 * np.sqrt(data.local_power + data.floor / data.frames)).astype(np.float32)

    def of_phasors(self, phasors: np.ndarray) -> tuple[float, np.ndarray]:
        """The value, and its derivative by the phase."""
        triplets = self._triplets
        if self._angles is None:
            planes = triplets.planes(phasors)
            value, (_, slope) = kernels.on_all_cores(
                kernels.complex_misfit, triplets, planes, self._data.phasors, self.weights
            )
        else:
            phases = triplets.spread(np.angle(phasors), odd=True)
            value, slope = kernels.on_all_cores(
                kernels.wrapped_misfit, triplets, phases, self._angles, self.weights
            )
        return value, triplets.fold(slope, odd=True)

    def __call__(self, modulus: np.ndarray, phasors: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = self.of_phasors(phasors)
        return value, 1j * (slope / modulus)

    @cached_property
    def diagonal(self) -> np.ndarray:
        """The sum of the weights of each frequency's triplets."""
        ones = np.ones(len(self._triplets.owner), np.float32)
        sums = kernels.scaled_weights(self.weights, ones, self._triplets.runs, np.empty_like(self.weights))
        return self._triplets.fold(sums)

    def curvature(self, modulus: np.ndarray) -> Curvature:
        return Curvature(self.weights, self.diagonal)
