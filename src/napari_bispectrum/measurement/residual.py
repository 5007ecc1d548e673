"""What a fit leaves over, as a map of the flux that one more star would have at each place."""

from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates, maximum_filter, uniform_filter

from napari_bispectrum.measurement.fringes import FringeFit

# The mean of min(z², 2.5²) for a unit normal z.
CLIP, CLIPPED_VARIANCE = 2.5, 0.9776
# The part of the power that may fail to show fringes, unknown to the model. It leaves ghosts around a bright
# companion and at twice its distance.
INCOHERENCE, FADING_INCOHERENCE = 0.01, 0.04
# Such a ghost's flux over the companion's to that power. Set by benchmarks/compression.py.
HARMONIC = 0.04
# The error that aberrations leave on the first diffraction ring, in still air, and its radius in beams. It falls
# about as the rings do. Set by benchmarks/faint_pairs.py.
LOBES, LOBES_WITH_REFERENCE, FAINTEST_LOBES, FIRST_RING = 0.06, 0.03, 1e-3, 1.7
# As a part of the formal noise. In calm air a bright star's frames hardly differ, yet the model is no better.
LEAST_NOISE = 0.12
# In beams, the least distance between two stars: usually, and once fading has shown the model to be rough.
CLOSEST, CLOSEST_IF_FADING = 0.8, 3.0


class ResidualMap:
    """A matched filter for one more star, with the primary at ``size // 2``.

    Attributes
    ----------
    flux
        That star's flux over the primary's, allowing for the part of its fringes that the nuisances take up.
    formal_noise
        The noise of ``flux`` if frequencies and frames were independent.
    random_noise
        Its noise from the scatter between groups of frames.
    ghosts
        The error that bright companions may leave in it.
    distance
        From the primary, in pixels.
    closest, clearance
        How near to a known star, and to the primary, the search for another may go.
    """

    def __init__(self, fit: FringeFit) -> None:
        self.fit, band, stars = fit, fit.band, fit.stars
        self.beam = max(fit.beam, 1.5)
        self.closest = fit.beam * (CLOSEST_IF_FADING if band.may_fade else CLOSEST)
        self.clearance = max(self.closest, band.clearance)
        self._axis = np.arange(band.size) - band.size // 2
        self.distance = np.hypot(self._axis[:, None], self._axis)
        self._ring = (32 * np.log1p(self.distance / (4 * self.beam))).astype(np.intp)
        transform = (stars.fluxes / np.sum(stars.fluxes**2)).astype(np.float32) @ band.resolved(
            band.waves(stars.places), 1
        )
        template = fit.response * transform / 2

        shapes = fit.nuisances
        twice = (2 * self._axis + band.size // 2) % band.size
        whole = 2 * np.vdot(template, template).real
        information = whole + band.maps(template[None] ** 2)[0][np.ix_(twice, twice)]
        information -= np.sum(band.maps(shapes * template) ** 2, axis=0)
        information = np.maximum(information, 1e-4 * whole + 1e-20)
        self.formal_noise = information**-0.5

        incoherence = FADING_INCOHERENCE if band.may_fade else INCOHERENCE
        errors = np.vstack([incoherence * fit.typical * fit.weights, fit.deviations])
        errors -= (errors @ shapes.T) @ shapes
        scores = band.maps(np.vstack([fit.residual, errors]) * template)
        self.flux = scores[0] / information
        self.ghosts = maximum_filter(np.abs(scores[1]), 2 * round(self.beam) + 1, mode="wrap") / information
        self.ghosts = np.hypot(self.ghosts, self._lobes())
        if band.may_fade or band.is_coloured:
            self.ghosts = np.maximum(self.ghosts, self._harmonics())
        variance = np.sum(scores[2:] ** 2, axis=0) / information + LEAST_NOISE**2
        # Speckle noise falls with distance. On top of that it has echoes, around bright companions.
        rings = self._ring_means(variance)
        echoes = variance / rings
        for _ in range(2):
            echoes = uniform_filter(echoes, 2 * round(2 * self.beam) + 1, mode="wrap")
        self.random_noise = np.sqrt(rings * np.maximum(echoes, 1) / information)

    def _lobes(self) -> np.ndarray:
        """The lobes that fixed aberrations may give each star. Strong turbulence averages them away."""
        fit, band = self.fit, self.fit.band
        weights = fit.single * fit.weights**2
        steady = np.clip(weights @ band.coherent / (weights @ np.abs(fit.light) + 1e-30), 0, 1)
        level = steady * (LOBES_WITH_REFERENCE if band.has_reference else LOBES)
        lobes = np.zeros(self.distance.shape)
        if level > FAINTEST_LOBES:
            for place, flux in zip(fit.stars.places, fit.stars.fluxes, strict=True):
                lobes += (
                    level * flux * np.maximum(self.distance_from(place) / (FIRST_RING * fit.beam), 1) ** -2.5
                )
        return lobes

    def _harmonics(self) -> np.ndarray:
        """The ghosts that a camera which is not linear leaves at multiples of the brightest companion's offset."""
        ghosts, stars = np.zeros(self.distance.shape), self.fit.stars
        for order in (-3, -2, 2, 3) if len(stars) > 1 else ():
            place = (order * stars.places[1] + len(ghosts) / 2) % len(ghosts) - len(ghosts) / 2
            ghosts[self.distance_from(place) < 2 * self.beam] += HARMONIC * stars.fluxes[1] ** abs(order)
        return ghosts

    @cached_property
    def noise(self) -> np.ndarray:
        """`random_noise`, raised where the map is rougher, as by aberrations that all groups share."""
        squares = (self.flux / self.random_noise) ** 2
        excess = np.ones_like(squares)
        for _ in range(6):
            excess = np.maximum(self._ring_means(np.minimum(squares, CLIP**2 * excess)) / CLIPPED_VARIANCE, 1)
        return self.random_noise * np.sqrt(excess)

    @cached_property
    def uncertainty(self) -> np.ndarray:
        """All that a new star must stand above."""
        return np.hypot(self.noise, self.ghosts)

    def _ring_means(self, values: np.ndarray) -> np.ndarray:
        """At each place, the mean over a ring about one beam wide, and wider far out."""
        total, count = (
            gaussian_filter1d(np.bincount(self._ring.ravel(), weights).astype(float), 2, mode="constant")
            for weights in (values.ravel(), None)
        )
        return (total / np.maximum(count, 1e-30))[self._ring]

    def distance_from(self, place: np.ndarray) -> np.ndarray:
        return np.hypot(self._axis[:, None] - place[1], self._axis - place[0])

    def at(self, image: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The values of one of the maps at places (dx, dy)."""
        return map_coordinates(image, places.T[::-1] + len(image) // 2, order=1, mode="grid-wrap")

    @property
    def inflation(self) -> np.ndarray:
        """The noise over the formal noise, at each fitted companion."""
        return self.at(self.noise / self.formal_noise, self.fit.stars.places[1:])

    @property
    def significance(self) -> np.ndarray:
        return self.fit.formal_significance / self.inflation
