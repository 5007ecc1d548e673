"""The telescope's aperture: its obstruction, its spider and its fixed aberrations."""

import math

import numpy as np
from scipy.special import eval_jacobi

from napari_bispectrum.simulation.conditions import Conditions
from napari_bispectrum.simulation.randomness import Stream, generator

_HIGHEST_ORDER = 5


class Pupil:
    """The pupil at ``wavelength`` times the filter's centre, sampled in steps of that wavelength."""

    def __init__(
        self, side: int, diameter: float, hole: float, wavelength: float, conditions: Conditions
    ) -> None:
        axis = np.arange(side) - (side - 1) / 2
        radius, rim = np.hypot(axis[:, None], axis), diameter / wavelength / 2
        aperture = np.clip(rim - radius + 0.5, 0, 1)
        if hole:
            aperture *= np.clip(radius - hole * rim + 0.5, 0, 1)
        aperture *= _between_vanes(axis + 1j * axis[:, None], 2 * rim, conditions)
        # The soft edge loses a little flux: the light that a sharp one diffracts beyond the computed patch.
        self._aperture = (aperture / np.sqrt(aperture.sum())).astype(np.float32)
        self._wavelength = float(wavelength)
        self._resample = None
        if not math.isclose(wavelength, 1):
            from scipy.interpolate import make_interp_spline

            spline = make_interp_spline(axis, np.eye(side), k=5)
            self._resample = spline(np.clip(axis * wavelength, axis[0], axis[-1]))
            self._resample[abs(self._resample) < 1e-12] = 0  # denormal numbers are slow to multiply

    def wavefront(self, phase: np.ndarray) -> np.ndarray:
        """The wave that leaves the pupil, for a phase in radians at the filter's centre."""
        phase = phase - phase[len(phase) // 2, len(phase) // 2]
        if self._resample is not None:
            phase = (self._resample @ phase @ self._resample.T / self._wavelength).astype(np.float32)
        wave = np.empty(phase.shape, np.complex64)
        wave.real, wave.imag = self._aperture * np.cos(phase), self._aperture * np.sin(phase)
        return wave


def fixed_aberrations(side: int, diameter: float, hole: float, conditions: Conditions) -> np.ndarray:
    """A random sum of Zernike polynomials, in radians, with no mean or tilt across the open aperture."""
    if not conditions.aberrations:
        return np.zeros((side, side), np.float32)
    rng = generator(conditions.telescope_seed or 0, Stream.TELESCOPE, 1)
    axis = (np.arange(side) - (side - 1) / 2) / (diameter / 2)
    place = axis + 1j * axis[:, None]
    radius, phase = abs(place), np.zeros((side, side))
    for order in range(2, _HIGHEST_ORDER + 1):
        for turns in range(order % 2, order + 1, 2):
            radial = eval_jacobi((order - turns) // 2, 0, turns, 2 * radius**2 - 1)
            # Each mode has unit variance before it is divided by its order, as low orders rule in real optics.
            weight = complex(*rng.standard_normal(2)) * math.sqrt((order + 1) * (2 if turns else 1)) / order
            phase += radial * (weight * place**turns).real
    is_open = (hole <= radius) & (radius <= 1)
    for plane in (np.ones_like(phase), place.real, place.imag):
        phase -= plane * np.sum(phase * plane, where=is_open) / np.sum(plane**2, where=is_open)
    return (phase * conditions.aberrations / phase[is_open].std()).astype(np.float32)


def _between_vanes(place: np.ndarray, diameter: float, conditions: Conditions) -> np.ndarray:
    """The share of each sample, at x + iy, that the spider leaves open."""
    first = generator(conditions.telescope_seed or 0, Stream.TELESCOPE, 0).random()
    half_width = conditions.spider_width * diameter / 2
    clear = np.ones(place.shape)
    for vane in range(conditions.spider):
        turned = place * np.exp(-2j * np.pi * (first + vane / conditions.spider))
        covered = np.minimum(turned.imag + 0.5, half_width) - np.maximum(turned.imag - 0.5, -half_width)
        clear *= 1 - np.maximum(covered, 0) * (turned.real > 0)
    return clear
