"""The power spectrum from inside the seeing peak to the cut-off, averaged in small cells."""

import numpy as np

from napari_bispectrum.measurement.band import aliases, bias_error, half_plane_points
from napari_bispectrum.spectra.plane import radii
from napari_bispectrum.spectra.sums import PowerSums
from napari_bispectrum.spectra.transfer import model_transfer

# Cells across the cut-off's radius: enough for the rings of a disc of 20 λ/D.
ACROSS = 40
# The band runs from this part of r₀/λ to this part of the cut-off. Set by benchmarks/resolution.py.
INNER, OUTER = 0.8, 0.95


class Cells:
    """One value for each cell, over half the plane.

    Attributes
    ----------
    place
        The frequency, as (x + iy) over the cut-off.
    frequencies, shares
        (alias, x or y, cell) in cycles per pixel, and each alias's part of the power.
    points
        How many frequencies each cell holds.
    power, groups, floor, bias_error
        The mean power, that of each group of frames, the noise bias that was taken from them, and its error.
    transfer, seeing_slope
        A point's power by Korff's theory, and the derivative of its logarithm by that of the seeing.
    """

    def __init__(
        self, sums: PowerSums, cutoff: float, seeing_radius: float, obstruction: float, trusted: np.ndarray
    ) -> None:
        self.size = size = sums.size
        self.cutoff, self.seeing_radius, self.counts = cutoff, seeing_radius, sums.counts
        inner = np.clip(INNER * seeing_radius, 2.5, 0.2 * cutoff)
        self._used, self._grid = half_plane_points(size, inner, min(OUTER * cutoff, 0.7 * size), trusted)
        side = max(1, round(min(cutoff, size / 2) / ACROSS))
        self._cell = self._grouped(np.where(radii(size)[self._used] < 10 * side, 1, side))
        self.points = np.bincount(self._cell)

        centres = np.array([self.mean(axis) for axis in self._grid])
        self.place = (centres[0] + 1j * centres[1]) / cutoff
        self.frequencies, self.shares = aliases(centres / size, cutoff / size, obstruction)
        self.groups = np.array([self.pick(power) for power in sums.power]) / sums.counts[:, None]
        self.power = np.average(self.groups, axis=0, weights=sums.counts)
        self.floor, self.bias_error = self.pick(sums.noise_power), self.pick(bias_error(sums, cutoff))
        self.transfer, worse = (
            self.pick(model_transfer(size, cutoff, factor * cutoff / seeing_radius, obstruction))
            for factor in (1, 1.1)
        )
        self.seeing_slope = np.log(worse / self.transfer) / np.log(1.1)

    def __len__(self) -> int:
        return len(self.points)

    def pick(self, plane: np.ndarray) -> np.ndarray:
        """The cells' means of a plane that is laid out as ``rfft2``."""
        return self.mean(plane[self._used])

    def mean(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._cell, values) / self.points

    def star_terms(self, places: np.ndarray, fluxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells' means of the transform of some points, and of its squared modulus."""
        waves = fluxes @ np.exp(-2j * np.pi / self.size * places @ self._grid)
        return self.mean(waves.real) + 1j * self.mean(waves.imag), self.mean(np.abs(waves) ** 2)

    def patches(self) -> np.ndarray:
        """Each cell's number among patches so large that they share few speckles."""
        side = np.clip(2 * self.seeing_radius / self.cutoff, 0.12, 0.25)
        return np.unique(
            np.floor(self.place.real / side) + 1j * np.floor(self.place.imag / side), return_inverse=True
        )[1]

    def _grouped(self, sides: np.ndarray) -> np.ndarray:
        columns, rows = (self._grid // sides).astype(np.int64)
        return np.unique((columns * 4 * self.size + rows) * 2 + (sides > 1), return_inverse=True)[1]
