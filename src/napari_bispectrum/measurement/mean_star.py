"""A star that shows in the mean of the aligned frames, although its fringes do not.

That happens in faint light, where the mean holds more than the power spectrum, and to a star so far away that it
does not share the primary's speckles. The mean's transform is fitted as the stars' times a round blur of any
profile.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
import scipy.fft
from scipy.ndimage import map_coordinates, uniform_filter1d

from napari_bispectrum.measurement.band import half_plane_points, splines
from napari_bispectrum.measurement.fringes import Stars
from napari_bispectrum.spectra import Calibration, Spectra
from napari_bispectrum.spectra.alignment import coherent_power
from napari_bispectrum.spectra.plane import padded, rings

# The constants here are set by benchmarks/faint_pairs.py.
# The mean is used out to where its power falls to this part of its noise, but in no more than so many rings.
FAINTEST_RING, FEWEST_RINGS, MOST_RINGS = 0.15, 5, 80
INTERVALS = 9
# In χ²: by how much a pair must beat a smear, and the signal that it needs beyond its first dark fringe.
BETTER_THAN_SMEAR, BEYOND_FRINGE = 16, 9
# A star stands clear of another, and of its halo's noise, from this many widths of the blur and of the seeing.
CLEAR_OF_BLUR, CLEAR_OF_SEEING = 2.0, 1.5
# Coma puts up to this part of the primary's light beside it, and flaws of the field this part far from it.
FAINTEST_BLENDED, FAINTEST_CLEAR = 0.25, 0.03
# What a blur that is not round does to a blended pair: to its place, over its separation, and to its flux.
PLACE_ERROR, FLUX_ERROR = 0.06, 0.2

Transform = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class MeanStar:
    """The star's place and flux from the primary's, their errors, and whether its light stands clear of the rest."""

    place: np.ndarray
    flux: float
    place_error: float
    log_flux_error: float
    significance: float
    is_clear: bool


@dataclass(frozen=True, eq=False)
class _Fit:
    """``values`` begin with the primary's (x, y) in the square field. ``blur`` is the transform of one star."""

    values: np.ndarray
    errors: np.ndarray
    misfit: float
    blur: np.ndarray
    residual: np.ndarray


def find_mean_star(
    spectra: Spectra, calibration: Calibration, known: Stars, threshold: float
) -> MeanStar | None:
    """One more star than those known, if it explains the mean much better than a smear does."""
    # A star that does not share the primary's speckles has no sharp core, and is weighed fairly only without them.
    for most_rings in (max(FEWEST_RINGS, round(calibration.transfer.seeing_radius)), MOST_RINGS):
        mean = _Mean(spectra, calibration, most_rings)
        star = _next_star(mean, known, threshold) if mean.reach >= FEWEST_RINGS else None
        if star and (star.is_clear or most_rings == MOST_RINGS):
            return star
    return None


def _next_star(mean: "_Mean", known: Stars, threshold: float) -> MeanStar | None:
    stars = known.fluxes @ mean.waves(known.places)
    plain = mean.fit(lambda values: stars, mean.peak(mean.values * stars.conj() * mean.filter))
    primary, halo = plain.values, plain.residual / mean.weights * plain.blur
    starts = [[*primary, *(mean.peak(halo, primary + known.places, mean.clearance(plain)) - primary), 0.3]]
    if len(known) == 1:
        offset = mean.peak(plain.residual * plain.blur * mean.weights) - primary
        # Between two blended stars of like brightness, the one star that was fitted lies in the middle.
        starts += [[*primary, *offset, 0.3], [*(primary - offset), *(2 * offset), 0.8]]
    pair = min(
        (mean.fit(lambda values: stars + values[2] * mean.waves(values[:2]), start) for start in starts),
        key=lambda fit: fit.misfit,
    )
    place, flux = pair.values[2:4], float(pair.values[4])
    scale = max(1, mean.roughness(pair))
    if plain.misfit - pair.misfit < threshold**2 * scale or flux <= 0:
        return None
    smear = mean.fit(lambda values: stars * np.sinc(values @ mean.frequencies), [*primary, *(1.5 * place)])
    is_clear = bool(np.hypot(*(known.places - place).T).min() > mean.clearance(pair))
    # A blended pair is told from a lopsided blur only beyond its first dark fringe.
    beyond = np.abs(place @ mean.frequencies) > 0.7
    is_resolved = len(known) == 1 and np.sum((pair.blur * mean.weights)[beyond] ** 2) > BEYOND_FRINGE * scale
    evidence, lead = ((fit.misfit - pair.misfit) / scale for fit in (plain, smear))
    if is_clear:
        # The frames were aligned on the primary, and a far star does not move quite with it.
        squares = np.sum(mean.frequencies**2, axis=0) * mean.width(pair) ** 2
        pair = mean.fit(
            lambda values: stars + values[2] * mean.waves(values[:2]) * np.exp(-abs(values[3]) * squares),
            [*pair.values, 0.5],
        )
        place, flux = pair.values[2:4], float(pair.values[4])
    tapers = map_coordinates(
        mean.window, np.array([pair.values[:2], pair.values[:2] + place]).T[::-1], order=1
    )
    flux *= float(tapers[0] / max(tapers[1], 0.2))
    least = FAINTEST_CLEAR if is_clear else FAINTEST_BLENDED
    if lead < BETTER_THAN_SMEAR or not (is_clear or is_resolved) or not least < flux < 1 / least:
        return None
    errors, blend = pair.errors * np.sqrt(scale), 0.5 if is_clear else 1
    return MeanStar(
        place,
        flux,
        place_error=float(
            np.hypot(errors[2:4].mean(), blend * PLACE_ERROR * min(np.hypot(*place), mean.width(pair)))
        ),
        log_flux_error=float(np.hypot(errors[4] / pair.values[4], blend * FLUX_ERROR)),
        significance=float(np.sqrt(min(evidence, lead))),
        is_clear=is_clear,
    )


class _Mean:
    """The mean's transform, at the frequencies that the frames share."""

    def __init__(self, spectra: Spectra, calibration: Calibration, most_rings: int) -> None:
        sums, self.size, self._seeing = spectra.target_sums, spectra.size, calibration.seeing_in_pixels
        shared, noise = (uniform_filter1d(each, 3) for each in coherent_power(sums.aligned))
        # Spectra of release 0.1.0 hold only the mean's lowest frequencies, and zeros beyond.
        is_seen = ((shared > FAINTEST_RING * noise) & (noise > 1e-12 * shared.max()))[
            : min(self.size // 2, most_rings + 1)
        ]
        self.reach = int(np.flatnonzero(is_seen & (uniform_filter1d(1.0 * is_seen, 5) > 0.5)).max(initial=0))
        self._used, grid = half_plane_points(self.size, 1.5, self.reach, calibration.trusted)
        self.frequencies, self.window = grid / self.size, padded(sums.window, self.size)
        self.values, ring = sums.aligned.mean[self._used], rings(self.size)[self._used]
        if calibration.static_phase is not None:
            self.values = self.values * np.exp(-1j * calibration.static_phase[self._used])
        # No blur is quite round, however well it is measured.
        self.weights = np.sqrt(
            2 / (np.maximum(noise, 0) + 1e-3 * np.abs(shared) + 1e-6 * np.abs(shared).max())
        )[ring]
        self.filter = np.sqrt(np.maximum(shared, 0))[ring] * self.weights**2
        self._profiles = splines(
            (np.hypot(*grid) / max(self.reach, 1)) ** 0.7, min(INTERVALS, self.reach // 2)
        )

    def waves(self, places: np.ndarray) -> np.ndarray:
        return np.exp(-2j * np.pi * (places @ self.frequencies))

    def image(self, values: np.ndarray) -> np.ndarray:
        plane = np.zeros(self._used.shape, np.complex64)
        plane[self._used] = values
        plane[: self.size // 2 : -1, 0] = plane[1 : self.size // 2, 0].conj()
        return scipy.fft.irfft2(plane)

    def peak(
        self, values: np.ndarray, avoided: np.ndarray | tuple[()] = (), distance: float = 0
    ) -> np.ndarray:
        """The (x, y) of the brightest pixel of the image that has this transform, away from some places."""
        image, axis = self.image(values), np.arange(self.size)
        for x, y in avoided:
            image[np.hypot(axis - x, axis[:, None] - y) < distance] = image.min()
        return np.array(np.unravel_index(image.argmax(), image.shape))[::-1].astype(float)

    def width(self, fit: _Fit) -> float:
        """The blur's full width at half its height, in pixels."""
        image = self.image(fit.blur)
        return float(np.sqrt(4 / np.pi * np.count_nonzero(image > (image.max() + image.min()) / 2)))

    def clearance(self, fit: _Fit) -> float:
        return max(CLEAR_OF_BLUR * self.width(fit), CLEAR_OF_SEEING * self._seeing)

    def roughness(self, fit: _Fit) -> float:
        """The mean square residual over that of noise, where the mean holds most."""
        signal = np.minimum((fit.blur * self.weights) ** 2, 10) + 1e-30
        return float(np.average(np.abs(fit.residual) ** 2 / 2, weights=signal))

    def fit(self, transform: Transform, start: np.ndarray | list[float]) -> _Fit:
        def solve(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            model = transform(values[2:]) * self.waves(values[:2]) * self.weights
            normal = (self._profiles * np.abs(model) ** 2) @ self._profiles.T
            wanted = self._profiles @ (self.values * self.weights * model.conj()).real
            blur = np.linalg.solve(normal + 1e-10 * np.diag(normal.diagonal() + 1), wanted) @ self._profiles
            return self.values * self.weights - blur * model, blur

        best = scipy.optimize.least_squares(
            lambda values: solve(values)[0].view(float),
            start,
            method="lm",
            ftol=1e-4,
            max_nfev=60,
            x_scale=1.0,
        )
        residual, blur = solve(best.x)
        errors = np.sqrt(np.diag(np.linalg.pinv(best.jac.T @ best.jac)))
        return _Fit(best.x, errors, 2 * float(best.cost), blur, residual)
