"""The measured squared visibility and the model's, along the one axis that shows the object best."""

from typing import NamedTuple

import numpy as np

from napari_bispectrum.measurement.core.visibility_fit import VisibilityFit
from napari_bispectrum.measurement.fringes import FringeFit
from napari_bispectrum.measurement.models import Disc
from napari_bispectrum.measurement.object_fit import ObjectFit, point_among

FEWEST_BINS, BINS_PER_FRINGE, MOST_BINS = 30, 8, 150


class Profile(NamedTuple):
    """``frequency`` is in cycles per pixel, and ``axis`` says how it is reckoned."""

    axis: str
    frequency: np.ndarray
    measured: np.ndarray
    error: np.ndarray
    model: np.ndarray


def visibility_profile(found: ObjectFit) -> Profile:
    core = found.core
    if core.disc:
        return _of_core(core.disc)
    if core.pair:
        return _of_core(core.pair.fit, core.pair.place)
    if len(found.left.fit.stars) > 1:
        return _of_fringes(found.left.fit)
    return _of_core(point_among(core.point, found.system.stars), *found.places[1:])


def _of_core(fit: VisibilityFit, companion: np.ndarray | None = None) -> Profile:
    cells, model = fit.data.cells, fit.model
    fx, fy = cells.frequencies[0]
    axis, frequency, width = "in any direction", np.hypot(fx, fy), 0.0
    if isinstance(model, Disc):
        width = model.axes[0]
        axis, frequency = "along the major axis" if model.stretch else axis, model.radius(fx, fy, 1) / width
    elif companion is not None:
        width = np.hypot(*companion)
        axis, frequency = "along the pair", np.abs(companion @ cells.frequencies[0]) / width
    groups = (cells.groups - fit.nuisances[-2] * cells.bias_error) / fit.single
    weights = cells.points * (fit.single / (fit.single * fit.squared + fit.data.pedestal)) ** 2
    return Profile(axis, *_binned(frequency, groups, cells.counts, fit.squared, weights, width))


def _of_fringes(fit: FringeFit) -> Profile:
    band, fluxes = fit.band, fit.stars.fluxes
    place, scale = fit.stars.places[1], np.sum(fluxes**2) / fluxes.sum() ** 2
    frequency = np.abs(place @ band.frequencies[0]) / np.hypot(*place)
    groups = scale * (band.groups - fit.bias) / fit.single
    weights = (fit.single * fit.weights).astype(float) ** 2
    model = scale * fit.light / fit.single
    return Profile(
        "along the pair", *_binned(frequency, groups, band.counts, model, weights, np.hypot(*place))
    )


def _binned(
    frequency: np.ndarray,
    groups: np.ndarray,
    counts: np.ndarray,
    model: np.ndarray,
    weights: np.ndarray,
    width: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Weighted means in even bins. The errors are the scatter of the groups, without that of their levels."""
    count = int(np.clip(BINS_PER_FRINGE * width * frequency.max(), FEWEST_BINS, MOST_BINS))
    bins = np.minimum((frequency / frequency.max() * count).astype(np.intp), count - 1)
    total = np.bincount(bins, weights)
    frequency, model, *means = (
        np.bincount(bins, weights * values)[total > 0] / total[total > 0]
        for values in (frequency, model, *groups)
    )
    measured = np.average(means, axis=0, weights=counts)
    misses = np.array(means) - measured
    weighted = model * total[total > 0]
    misses -= np.outer(misses @ weighted / (model @ weighted + 1e-300), model)
    return frequency, measured, np.sqrt(counts @ misses**2 / (counts.sum() * (len(counts) - 1))), model
