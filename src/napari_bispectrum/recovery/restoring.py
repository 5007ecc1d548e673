"""From the solver's last iterate to the image: the solution in a beam, plus all that it leaves of the data.

A regularizer erases what is faint, and sharpens a star beyond what was measured. So, as radio astronomers do, the
residual is put back, with its noise, and points are spread into a Gaussian beam.
"""

import math
from dataclasses import dataclass

import numpy as np

from napari_bispectrum.compute.fourier import irfft2, rfft2
from napari_bispectrum.optimize.directions import conjugate_gradients
from napari_bispectrum.recovery.image_objective import Misfit, polar
from napari_bispectrum.recovery.kernels import normal_product
from napari_bispectrum.recovery.observables import Observables
from napari_bispectrum.recovery.problem import Problem
from napari_bispectrum.recovery.starts import onto_star, project_keeping_energy
from napari_bispectrum.spectra.alignment import shift_ramp
from napari_bispectrum.spectra.plane import radii

# A frequency's residual counts half where the data have this share of their usual weight: for a body, and for stars.
# Less keeps more of what is faint, and more noise. Set on nights 1 to 8 of benchmarks/star_images.py, and on the
# paper's satellite.
_LEAST_WEIGHTS = 0.06, 0.02
# In that usual weight, none counts as less than this share of the mean.
_FLOOR = 0.03
_TOLERANCE, _MOST_PRODUCTS = 0.02, 20
# A step that changes the transform by less than this share is the last. Bright pairs between pixels need that.
_SMALL_STEP, _MOST_STEPS = 0.02, 4
# To this power, the clarity is a half where a frequency's power is four times its error.
_CLEARNESS = 12
# Two stars stand clear of each other in a beam this much narrower than their distance. The narrowest beam still
# falls to an eighth at the radius, so that it hardly rings.
_OVER_GAP, _NARROWEST = 0.6, 0.77
# Of two nearly equal stars, the one that the start put in the middle stays there, whichever a knob makes brighter.
_STAYING = 0.3
# In beams. A star that lies further from the middle was put there, to leave room for its companion.
_DRIFT = 4


def gaussian(width: float, frequency: np.ndarray) -> np.ndarray:
    """The transform of a Gaussian of this full width at half maximum, at frequencies in cycles per pixel."""
    return np.exp(-((np.pi * width) ** 2) / (4 * math.log(2)) * frequency**2).astype(np.float32)


@dataclass(frozen=True)
class Beam:
    """Full widths at half maximum, in pixels.

    Attributes
    ----------
    width
        The data's resolution, or a little less for a close pair, in which the residual is seen.
    smoothing
        What the solution is spread by: ``width`` for stars and nothing for a resolved body, without a step between.
    """

    width: float
    smoothing: float

    @classmethod
    def of(cls, data: Observables) -> "Beam":
        width = float(
            np.clip(_OVER_GAP * data.calibration.least_gap, _NARROWEST * data.resolution, data.resolution)
        )
        return cls(width, width * data.pointedness)

    @property
    def is_for_stars(self) -> bool:
        return self.smoothing > self.width / 2

    def __call__(self, field: np.ndarray) -> np.ndarray:
        """A solution, spread by `smoothing`."""
        if not self.smoothing:
            return field
        return irfft2(rfft2(field) * gaussian(self.smoothing, radii(len(field)) / len(field)))


def restore(problem: Problem, field: np.ndarray, beam: Beam | None = None) -> np.ndarray:
    """The image of a solution. Stars drift as they are solved, so the brightest is put back on the middle pixel."""
    if not problem.is_restored:
        return field
    beam = beam or Beam.of(problem.data)
    data, image = problem.data, beam(field) + _residual(problem, field, beam.width)
    if beam.smoothing == beam.width:
        transform = rfft2(image)
        from_middle = data.triplets.pick(transform * shift_ramp(data.size, np.full(2, data.size / 2)))
        shift = onto_star(data, from_middle, _DRIFT * beam.width, _STAYING)
        image = irfft2(transform * shift_ramp(data.size, shift))
    # Whoever asks for a projected method is promised no negative pixel.
    return image if problem.formulation.method.runs_unbounded else project_keeping_energy(image)


def _residual(problem: Problem, field: np.ndarray, width: float) -> np.ndarray:
    """What the data would add to a solution with no regularizer and no bounds, in a beam of this ``width``."""
    triplets, misfit = problem.data.triplets, problem.misfit
    solved, beam = triplets.pick(rfft2(field)), gaussian(width, triplets.lengths / triplets.size)
    change = np.zeros_like(solved)
    # The first step is linear in the noise, and so has no bias. Later ones mend only what is clear of the noise.
    clear = (problem.data.clarity**_CLEARNESS).astype(np.float32)
    for number in range(_MOST_STEPS):
        change += (step := _step(problem.data, misfit, solved, change, beam) * (clear if number else 1))
        if np.linalg.norm(step * clear) < _SMALL_STEP * np.linalg.norm(solved * clear):
            break
    return problem.data.image(change * beam, flux=1 - float(field.sum()))


def _step(
    data: Observables, misfit: Misfit, solved: np.ndarray, change: np.ndarray, beam: np.ndarray
) -> np.ndarray:
    """A Gauss–Newton step of the misfit alone, which keeps to the solution where the data say next to nothing."""
    triplets = data.triplets
    modulus, phasors = polar(solved + change, misfit.least_modulus)
    matrix = misfit.curvature(modulus)
    # The dark fringes of a pair would rule a plain mean, and frequencies of no weight a geometric one.
    mean = np.average(matrix.along, weights=beam) + 1e-30
    usual = mean, np.exp(np.average(np.log(np.maximum(matrix.along, _FLOOR * mean)), weights=beam))
    logs = np.log(np.multiply(_LEAST_WEIGHTS, usual))
    damping = np.float32(np.exp(np.interp(data.pointedness, (0, 1), logs)))
    slope = misfit(modulus, phasors)[1] + damping * change * phasors.conj()
    diagonal = matrix.coupled / modulus**2 + matrix.across + damping

    def times(across: np.ndarray) -> np.ndarray:
        plane = normal_product(triplets.spread(across / modulus, odd=True), matrix.weights, triplets.runs)
        return triplets.fold(plane, odd=True) / modulus + (matrix.across + damping) * across

    across, _ = conjugate_gradients(
        times, -slope.imag, lambda residual: residual / diagonal, _TOLERANCE, _MOST_PRODUCTS
    )
    return (1j * across - slope.real / (matrix.along + damping)) * phasors * data.trusted
