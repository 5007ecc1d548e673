"""The faintest companion that the data rule out, by separation."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

from napari_bispectrum.measurement.core.limits import inner_contrast
from napari_bispectrum.measurement.forecast import Forecast
from napari_bispectrum.measurement.object_fit import ObjectFit, point_among
from napari_bispectrum.measurement.residual import ResidualMap
from napari_bispectrum.measurement.system import System

SIGMAS = 5
# An annulus with fewer maxima than this has no statistics of its own.
FEWEST_PEAKS = 12
# In Gaussian noise the limit is about 4.8 standard deviations. An annulus that is smooth by luck gets this.
LEAST_SIGMAS = 4.6
# The curve ends where the frame leaves a companion less than this part of its fringes.
LEAST_THROUGHPUT = 0.1
# The limit in standard deviations on average, and the excess variance of a ring one beam out that is taken for
# chance. Both are set by benchmarks/forecast.py.
USUAL_SIGMAS, ROUGH_BY_CHANCE = 5.1, 2.0
DIRECTIONS = np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24)


def contrast_curve(found: ObjectFit, frames: int, pixel_scale: float | None) -> Forecast:
    """The 5σ limit at each separation, with how it will change.

    From λ/D outwards it comes from the residual map. With a reference it goes on inwards, by the fit of close pairs.
    """
    # What the model leaves out of the mean may lie anywhere, so then nothing is ruled out.
    rows = list(_annuli(found.left, found.system)) if found.matches_mean else []
    if rows and found.left.fit.band.has_reference and not (found.core.pair or found.core.disc):
        separations, limits = inner_contrast(point_among(found.core.point, found.system.stars), rows[0][0])
        # There the limit is set by what the reference does not share, which more frames do not lessen.
        limits = np.maximum(limits, rows[0][1])
        rows[:0] = [
            (at, limit, 0.0, limit) for at, limit in zip(separations, limits, strict=True) if limit < 1
        ]
    separations, now, random, fixed = np.reshape(rows, (-1, 4)).T
    if (star := found.mean_star) and star.is_clear:
        # The fringes missed this star, so that far out they rule out none that is fainter.
        missed = min(star.flux, 1) * (separations > np.hypot(*star.place) / 2)
        now, fixed = np.maximum(now, missed), np.maximum(fixed, missed)
    return Forecast(frames, pixel_scale, separations, now, random, fixed)


def _annuli(left: ResidualMap, system: System) -> Iterator[tuple[float, float, float, float]]:
    """Each separation, and there the limit as a flux, with the random and fixed parts of its expected value.

    In each annulus of the residual map, the limit is the mean of the local maxima plus five times the scatter
    of the maxima and minima. The map is first divided by its noise, which changes across an annulus.
    """
    flux, distance, beam = left.flux / left.uncertainty, left.distance, left.beam
    extrema = [
        (distance[found], flux[found], left.flux[found])
        for found in (flux == pick(flux, 3, mode="wrap") for pick in (maximum_filter, minimum_filter))
    ]
    separation = max(beam, left.clearance)
    while separation < len(flux) / 2:
        ring = separation * np.column_stack([DIRECTIONS.real, DIRECTIONS.imag])
        # Nine directions in ten do at least this well.
        throughput = np.quantile(system.halo.throughput(system.stars, ring), 0.1) / (1 + left.fit.dilution)
        if throughput < LEAST_THROUGHPUT:
            break
        half_width, step = max(2 * beam, 0.25 * separation), max(beam / 2, 0.08 * separation)
        maxima, minima = (values[np.abs(at - separation) <= half_width] for at, values, _ in extrema)
        sigmas: float = SIGMAS
        if min(len(maxima), len(minima)) >= FEWEST_PEAKS:
            sigmas = max(maxima.mean() + SIGMAS * (maxima.std() + minima.std()) / 2, LEAST_SIGMAS)
        total, random, noise, ghosts = (
            left.at(image, ring).mean()
            for image in (left.uncertainty, left.random_noise, left.noise, left.ghosts)
        )
        # A peak that the search did not take for a star is not ruled out either.
        at, _, peaks = extrema[0]
        limit = max(
            sigmas * total,
            peaks[(np.abs(at - separation) <= step) & (at >= left.clearance)].max(initial=0) + total / 2,
        )
        # A ring of few beams is often rougher than its noise by chance.
        chance = 1 + ROUGH_BY_CHANCE * np.sqrt(beam / separation)
        fixed = np.sqrt(max(noise**2 - chance * random**2, 0) + ghosts**2)
        yield (
            separation,
            limit / throughput,
            USUAL_SIGMAS * random / throughput,
            USUAL_SIGMAS * fixed / throughput,
        )
        separation += step
