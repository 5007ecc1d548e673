"""Where in the frame a star's speckles lie, and so how much of a pair's fringes the taper leaves.

Two stars make fringes only from those speckles that the frame holds for both.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy.ndimage import map_coordinates

from napari_bispectrum.measurement.fringes import Stars
from napari_bispectrum.spectra.sums import PowerSums

CELLS = 32
# Kolmogorov's long exposure is close to a Moffat profile of this index.
MOFFAT_INDEX = 4.0
# Speckle power follows the square of each frame's own halo, which wanders. So it is this much wider than the
# square of the long exposure: √(1 + the share of image motion in the halo's variance).
WANDER, WANDER_ERROR = 1.11, 0.03
# Seeing discs stand clear of each other from this many Moffat widths apart, which is 1.4 times their FWHM.
CLEAR = 1.2


@dataclass(frozen=True, eq=False)
class Halo:
    """One star's long exposure: the stars' centre of light, and the Moffat widths, both as (x, y)."""

    window: np.ndarray
    centre: np.ndarray
    widths: np.ndarray
    misfit: float
    wander: float = WANDER

    def widened(self) -> "Halo":
        """This halo, one standard error away."""
        return replace(self, wander=self.wander + WANDER_ERROR)

    def overlaps(self, stars: Stars, frequencies: np.ndarray | None = None) -> np.ndarray:
        """(star, star, v): Σ speckle power × both stars' tapers × exp(2πi v·x), with x from the primary.

        Without ``frequencies`` (vx, vy) it is the real (star, star) sum at v = 0.
        """
        offsets, power, tapers = self._speckles(stars, stars.places)
        if frequencies is None:
            return (tapers * power) @ tapers.T
        midpoints = (stars.places[:, None] + stars.places) / 2
        sums = (tapers[:, None] * tapers * power) @ np.exp(2j * np.pi * offsets @ frequencies.T)
        return sums * np.exp(2j * np.pi * midpoints @ frequencies.T)

    def gradients(self, stars: Stars) -> np.ndarray:
        """For each companion, the gradient with the lag of the logarithm of its overlap with the primary."""
        steps = np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])
        _, power, tapers = self._speckles(stars, (stars.places[:, None] + steps).reshape(-1, 2))
        tapers = tapers.reshape(len(stars), len(steps), -1)
        # The two stars' speckles move apart by a step each.
        logs = np.log((tapers[1:] * np.roll(tapers[0], 2, axis=0)) @ power)
        return (logs[:, :2] - logs[:, 2:]) / 4

    def throughput(self, stars: Stars, places: np.ndarray) -> np.ndarray:
        """The part of their fringes with the primary that faint stars at these places would keep."""
        _, power, tapers = self._speckles(stars, np.vstack([(0, 0), places]))
        overlaps = tapers @ (tapers[0] * power)
        return overlaps[1:] / max(overlaps[0], 1e-300)

    def _speckles(self, stars: Stars, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points (x, y) around a star, their speckle power, and the taper there for a star at each place."""
        widths = self.wander * self.widths
        reach = np.minimum(1.3 * widths, self.window.shape[::-1])
        steps = np.linspace(-1, 1, CELLS)
        offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2) * reach
        power = (1 + np.sum((offsets / widths) ** 2, axis=1)) ** (-2 * MOFFAT_INDEX)
        points = self.centre - _centre_of_light(stars) + places[:, None] + offsets
        tapers = map_coordinates(self.window, np.moveaxis(points, -1, 0)[::-1], order=1, output=float)
        return offsets, power / power.sum(), tapers + 1e-6


class LongExposure:
    """The mean frame in coarse cells, to be fitted with the same Moffat profile at every star."""

    def __init__(self, sums: PowerSums) -> None:
        self._window = sums.window
        step = max(1, min(sums.image.shape) // CELLS)
        rows, columns = (side // step for side in sums.image.shape)
        image, window = (
            plane[: rows * step, : columns * step].reshape(rows, step, columns, step).mean(axis=(1, 3))
            for plane in (sums.image, sums.window)
        )
        seen = window > 0.2 * window.max()
        self._points = np.argwhere(seen)[:, ::-1] * step + (step - 1) / 2
        self._light = (image[seen] - image[seen].mean()) / np.abs(image[seen]).max()
        above = np.maximum(self._light - np.median(self._light), 0) + 1e-12
        width = 1.3 * step * np.sqrt(np.count_nonzero(above > above.max() / 2))
        self._start = np.append(above @ self._points / above.sum(), np.log([width, width]))

    def halo(self, stars: Stars) -> Halo:
        """The halo of stars whose fluxes are known."""
        return self._fit(stars, stars.fluxes[None])[0]

    def fluxes(self, stars: Stars, halo: Halo) -> np.ndarray:
        """The flux of each companion whose seeing disc stands clear, inside the frame; NaN for the others."""
        gaps = np.hypot(*(stars.places[:, None] - stars.places).T)
        is_clear = np.sum(gaps < CLEAR * halo.widths.max(), axis=1) == 1
        centres = halo.centre - _centre_of_light(stars) + stars.places
        is_clear &= map_coordinates(self._window, centres.T[::-1], order=0) > 0.9
        fluxes = np.full(len(stars), np.nan)
        if is_clear[0] and is_clear[1:].any():
            found = self._fit(stars, np.vstack([np.eye(len(stars))[is_clear], stars.fluxes * ~is_clear]))[1]
            fluxes[is_clear] = found[:-1] / found[0]
        return fluxes[1:]

    def _fit(self, stars: Stars, mixtures: np.ndarray) -> tuple[Halo, np.ndarray]:
        """The halo, and the brightness of each mixture of the stars, on a level background."""
        offsets = self._points - (stars.places - _centre_of_light(stars))[:, None]
        offsets = offsets.transpose(2, 0, 1).copy()

        def solve(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            scaled = (offsets - values[:2, None, None]) / np.exp(np.clip(values[2:, None, None], 0, 9))
            profiles = mixtures @ (1 + np.sum(scaled**2, axis=0)) ** -MOFFAT_INDEX
            profiles -= profiles.mean(axis=1, keepdims=True)
            levels = np.linalg.lstsq(profiles @ profiles.T, profiles @ self._light)[0]
            return self._light - levels @ profiles, levels

        scale = np.append(np.exp(self._start[2:]), [1, 1])
        best = scipy.optimize.least_squares(
            lambda at: solve(at)[0], self._start, x_scale=scale, ftol=1e-4, max_nfev=25
        )
        halo = Halo(self._window, best.x[:2], np.exp(np.clip(best.x[2:], 0, 9)), float(best.cost))
        return halo, solve(best.x)[1]


def _centre_of_light(stars: Stars) -> np.ndarray:
    return stars.fluxes @ stars.places / stars.fluxes.sum()
