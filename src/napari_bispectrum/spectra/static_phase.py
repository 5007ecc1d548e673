"""The phase that a telescope's fixed aberrations give to every object, as a reference star shows it.

Turbulence averages out of the bispectrum's phase, but coma and its like do not. A point then seems to have a Fourier
phase ψ(u), which is smooth, and odd in u. It is fitted to the reference's triplets with the shortest sides, which
measure its slope. Dividing triplet by triplet would add all of the reference's noise to the target's.
"""

import numpy as np

from napari_bispectrum.compute.threads import shares
from napari_bispectrum.spectra.plane import frequency_axes
from napari_bispectrum.spectra.sums import BispectrumSums

#: A reference's triplets need short sides no longer than this.
REFERENCE_INNER_RADIUS = 2.0
# ψ is a sum of Gaussians on a grid of so many steps out to the cut-off, and triplets are pooled in cells half as wide.
# Finer grids gain nothing on the aberrated telescope of benchmarks/real_nights.py.
_STEPS = 6
_SIZES = (0.01, 0.03, 0.1, 0.3, 1.0)
# The phase is used if it predicts the other half of the frames this much better than no phase does.
_LEAST_GAIN = 0.8


def fit_static_phase(star: BispectrumSums, cutoff: float, size: int) -> np.ndarray | None:
    """ψ on the ``rfft2`` plane of a field of ``size``, or None if halves of the star's frames agree on none.

    ``cutoff`` is in cycles per pixel.
    """
    triplets = star.triplets
    reach = min(cutoff, triplets.radius / triplets.size)
    if (
        len(star.counts) < 4
        or triplets.radius < 2 * _STEPS
        or triplets.radius < 0.5 * min(cutoff, 0.5) * triplets.size
    ):
        return None
    step = reach / _STEPS
    sums, long, short = _pooled(star, step * triplets.size / 2)
    long, short = long / (step * triplets.size), short / (step * triplets.size)
    design = _basis(long) + _basis(short) - _basis(long + short)

    total = sums.sum(axis=0)
    across = (sums * total.conj()).imag / (np.abs(total) ** 2 + 1e-300)
    variance = np.sum(across**2, axis=0) * len(sums) / (len(sums) - 1)
    # A few groups tell a variance poorly, and a phase that is mostly noise says nothing.
    weights = (variance < 0.1) / (variance + 0.3 * np.median(variance) + 1e-12)
    middle = len(sums) // 2
    halves = np.angle([sums[:middle].sum(axis=0), sums[middle:].sum(axis=0)])
    # In small products, which BLAS does not wake its own threads for: they would go on to hold the other cores.
    weighted, parts = design * weights[:, None], shares(len(design), -(-len(design) // 32))
    normal = np.sum([weighted[part].T @ design[part] for part in parts], axis=0)

    def fit(phases: np.ndarray, prior: float) -> np.ndarray:
        return np.linalg.solve(normal + np.eye(len(normal)) / prior**2, (phases * weights) @ design)

    def miss(prior: float) -> float:
        return sum(weights @ (design @ fit(one, prior) - other) ** 2 for one, other in (halves, halves[::-1]))

    prior = min(_SIZES, key=miss)
    if not miss(prior) < _LEAST_GAIN * np.sum(weights * halves**2):
        return None
    factors = np.zeros((2 * _STEPS + 1) ** 2)
    factors[_UPPER] = fit(np.angle(total), 1.5 * prior)
    grid = (factors - factors[::-1]).reshape(2 * _STEPS + 1, -1)
    rows, columns = (_bumps(axis.ravel() / (size * step)) for axis in frequency_axes(size))
    return (rows @ grid @ columns.T).astype(np.float32)


def _pooled(star: BispectrumSums, cell: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each group's sums over triplets that share v and a cell of u, then the mean u and the v of each sum."""
    triplets = star.triplets
    v, u, _, first, length = triplets.runs.astype(np.intp).T
    (rows, starts), short = triplets.frequencies(u), np.column_stack(triplets.frequencies(v))
    columns = np.arange(triplets.count) + np.repeat(starts - first, length)
    across = np.floor(columns / cell).astype(np.intp)
    # The triplets of a run that lie in one cell are consecutive, and are summed first.
    begins = np.diff(across, prepend=0) != 0
    begins[first] = True
    pieces = np.flatnonzero(begins)
    run = np.searchsorted(first, pieces, side="right") - 1
    places = v[run], np.floor(rows[run] / cell).astype(np.intp), across[pieces]
    slot = np.unique(
        (places[0] * triplets.size + places[1]) * triplets.size + places[2], return_inverse=True
    )[1]
    strength = np.abs(star.mean[0] + 1j * star.mean[1])
    # Triplets count alike, or the strongest corner of a cell would speak for all of it.
    weights = 1 / (strength + 3 * np.sqrt(star.variance))

    def pooled(values: np.ndarray) -> np.ndarray:
        return np.bincount(slot, np.add.reduceat(values * weights, pieces))

    sums = np.stack([pooled(real) + 1j * pooled(imaginary) for real, imaginary in star.totals])
    light = np.add.reduceat(strength * weights, pieces)
    means = np.column_stack(
        [
            np.bincount(slot, light * rows[run]),
            pooled(strength * columns),
            *(np.bincount(slot, light * axis) for axis in short[run].T),
        ]
    )
    means /= np.bincount(slot, light)[:, None] + 1e-300
    return sums, means[:, :2], means[:, 2:]


_KNOTS = np.arange(-_STEPS, _STEPS + 1)
# The knots of one half plane that lie within a step of the cut-off.
_UPPER = np.flatnonzero(np.hypot(_KNOTS[:, None], _KNOTS).ravel()[: len(_KNOTS) ** 2 // 2] <= _STEPS + 1)


def _bumps(positions: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * ((positions[:, None] - _KNOTS) / 0.85) ** 2)


def _basis(places: np.ndarray) -> np.ndarray:
    """(place, function): a Gaussian at each knot, less the one at its mirror image."""
    down, across = _bumps(places[:, 0]), _bumps(places[:, 1])
    rows, columns = np.divmod(_UPPER, len(_KNOTS))
    return down[:, rows] * across[:, columns] - down[:, -1 - rows] * across[:, -1 - columns]
