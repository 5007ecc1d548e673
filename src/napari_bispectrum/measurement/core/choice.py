"""Choosing among a point, a smear, a close pair and a disc, by how well each explains the power spectrum."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import minimum_filter1d

from napari_bispectrum.measurement.core.cells import Cells
from napari_bispectrum.measurement.core.close_pair import ClosePair, weigh_pair
from napari_bispectrum.measurement.core.response import BETWEEN_POINTINGS, FROM_THEORY, streak_in
from napari_bispectrum.measurement.core.speckle_shift import SpeckleShift
from napari_bispectrum.measurement.core.visibility_fit import Visibilities, VisibilityFit
from napari_bispectrum.measurement.models import SMEAR_FILL, Disc, Pair, Point, Smear
from napari_bispectrum.spectra import Calibration, Spectra
from napari_bispectrum.spectra.seeing import fit_turbulence

# The constants here are set by benchmarks/resolution.py. Lengths are in λ/D, and evidence is a fall in χ².
# A pair is close between these separations. Beyond, the search for fringes measures it.
CLOSEST, WIDEST = 0.4, 1.2
# Wind and defocus can imitate a disc that is narrower than this.
NARROWEST_DISC = 0.8
# The evidence at which a rival is ruled out, and that which makes a disc an ellipse.
DECISIVE, ELONGATED = 12, 11
# The reference's own elongation may have changed by this part of itself.
DISPERSION_CHANGE = 0.35
# A fit that leaves under this many times the variance of the noise needs no second start.
GOOD_FIT, MOST_STARTS = 2, 3
# Where 2 J₁(x) / x has its first zero and its first ring.
FIRST_NULL, FIRST_RING = 3.83, 5.14


@dataclass(frozen=True, eq=False)
class Core:
    """The best account of the primary.

    Attributes
    ----------
    point
        The fit of a single star.
    pair, disc
        The one that is better than that, if either is.
    rival
        Another model that the data do not rule out.
    is_like_reference
        Whether the model leaves the speckles as the reference has them.
    """

    point: VisibilityFit
    pair: ClosePair | None = None
    disc: VisibilityFit | None = None
    rival: Point | None = None
    is_like_reference: bool = False


def fit_core(
    spectra: Spectra,
    calibration: Calibration,
    cutoff: float,
    has_reference: bool,
    threshold: float,
    darkening: float,
) -> Core:
    """``cutoff`` is in Fourier pixels, and ``darkening`` is the stated coefficient of limb darkening."""
    data, streak = _visibilities(spectra, calibration, cutoff, has_reference)
    beam, point = spectra.size / cutoff, data.fit(Point())
    pair = _best_pair(point, beam)
    if point.roughness < GOOD_FIT and point.misfit - min(pair[0], _disc_hint(point, beam)) < DECISIVE:
        return Core(point, is_like_reference=has_reference)

    paired = data.fit(pair[1], point.nuisances)
    assert isinstance(paired.model, Pair)
    smeared = min(
        (data.fit(Smear(tuple(start), streak), point.nuisances) for start in _smears(paired.model, streak)),
        key=lambda fit: fit.misfit,
    )
    assert isinstance(smeared.model, Smear)
    filled = data.fit(replace(smeared.model, fill=SMEAR_FILL), smeared.nuisances)
    smeared = min(smeared, filled, key=lambda fit: fit.misfit)
    disc = fit_disc(data, darkening)
    assert isinstance(disc.model, Disc)
    scale = max(1, min(fit.roughness for fit in (point, paired, smeared, disc)))

    def evidence(fit: VisibilityFit, against: VisibilityFit) -> float:
        return (against.misfit - fit.misfit) / scale

    is_broad = disc.model.axes[1] > NARROWEST_DISC * beam
    if not has_reference and not np.isclose(spectra.instrument.cutoff or 0, cutoff / spectra.size):
        is_broad &= _shows_ring(disc)
    line = min(paired, smeared, key=lambda fit: fit.misfit)
    if is_broad and evidence(disc, point) > threshold**2 and evidence(disc, line) > 0:
        return Core(point, disc=disc, rival=line.model if evidence(disc, line) < DECISIVE else None)

    separation = np.hypot(*paired.model.place) / beam
    is_close = has_reference and CLOSEST < separation < WIDEST
    if is_close and evidence(paired, point) > threshold**2:
        found = weigh_pair(paired, SpeckleShift(spectra, calibration.static_phase), evidence(paired, point))
        rival = min([smeared, disc][: 1 + is_broad], key=lambda fit: fit.misfit)
        lead = evidence(paired, rival) + found.lopsidedness
        if lead > 0:
            return Core(point, found, None, rival.model if lead < DECISIVE else None, True)
        if lead > -DECISIVE:
            return Core(point, rival=paired.model)
    if has_reference and min(evidence(disc, point) - DECISIVE, evidence(disc, line)) > 0:
        return Core(point, rival=disc.model)
    return Core(point, is_like_reference=has_reference and evidence(line, point) < DECISIVE)


def fit_disc(data: Visibilities, darkening: float) -> VisibilityFit:
    """The best disc, or the best ellipse if that is clearly better.

    Its rings can trap a fit that starts far off. So the most promising diameters are tried in turn, each at first
    with the faint rings hidden.
    """
    soft, beam = data.softened(0.005), data.cells.size / data.cells.cutoff
    starts = [Disc((np.log(width * beam), 0.0, 0.0), darkening) for width in np.geomspace(0.9, 24, 24)]
    fits = [VisibilityFit(soft, start, data.centre) for start in starts]
    misfits = np.array([fit.misfits([fit.model])[0] for fit in fits])
    dips = np.flatnonzero(misfits == minimum_filter1d(misfits, 3))
    ellipses: list[VisibilityFit] = []
    for dip in dips[np.argsort(misfits[dips])][:MOST_STARTS]:
        rough = soft.fit(starts[dip])
        ellipses.append(data.fit(rough.model, rough.nuisances))
        if ellipses[-1].roughness < GOOD_FIT or starts[dip].axes[0] < 1.5 * beam:
            break
    ellipse = min(ellipses, key=lambda fit: fit.misfit)
    disc = data.fit(replace(ellipse.model, values=ellipse.model.values[:1]), ellipse.nuisances)
    return ellipse if disc.misfit - ellipse.misfit > ELONGATED * max(1, ellipse.roughness) else disc


def _shows_ring(disc: VisibilityFit) -> bool:
    """Whether the power rises again beyond the first null. If not, that null may be the telescope's own cut-off."""
    assert isinstance(disc.model, Disc)
    cells = disc.data.cells
    fx, fy = cells.frequencies[0]
    phase = np.pi * disc.model.radius(fx, fy, 1)
    null, ring = np.abs(phase - FIRST_NULL) < 0.3, np.abs(phase - FIRST_RING) < 0.6
    if not (null.any() and ring.any()):
        return False
    rises = cells.groups[:, ring].mean(axis=1) - cells.groups[:, null].mean(axis=1)
    return bool(rises.mean() * np.sqrt(len(rises)) > 3 * rises.std(ddof=1)) or phase.max() > 3 * FIRST_NULL


def _visibilities(
    spectra: Spectra, calibration: Calibration, cutoff: float, has_reference: bool
) -> tuple[Visibilities, tuple[float, float]]:
    """The target's data, with what the reference says of a point, and the streak that the reference shows."""
    sums, star, known = spectra.target_sums, spectra.reference_sums, calibration.transfer
    cells = Cells(sums, cutoff, known.seeing_radius, known.obstruction, calibration.trusted)
    covariance = FROM_THEORY.covariance()
    factors, streak = np.zeros(len(covariance)), 0j
    if has_reference and star is not None:
        own_cutoff = cutoff * star.size / sums.size
        seeing = own_cutoff / fit_turbulence(star, own_cutoff, known.obstruction).d_over_r0
        own = Cells(star, own_cutoff, seeing, known.obstruction, np.ones(star.mean.shape, bool))
        fit = Visibilities(own, factors, covariance).fit(Point())
        factors = fit.nuisances[: len(factors)]
        streak = streak_in(factors)
        change = DISPERSION_CHANGE * (np.pi * abs(streak)) ** 2 / 6
        leeway = replace(
            BETWEEN_POINTINGS,
            blur=np.hypot(BETWEEN_POINTINGS.blur, change),
            elongation=np.hypot(BETWEEN_POINTINGS.elongation, change),
        )
        covariance = (
            fit.covariance[: len(factors), : len(factors)] * max(1, fit.roughness) + leeway.covariance()
        )
        streak *= sums.size / cutoff
    return Visibilities(cells, factors, covariance), (streak.real, streak.imag)


def _best_pair(point: VisibilityFit, beam: float) -> tuple[float, Pair]:
    """The misfit and the model of the most promising pair within 3 λ/D."""
    pairs = [
        Pair((separation * beam * np.cos(angle), separation * beam * np.sin(angle), imbalance**2))
        for separation, imbalance in ((0.45, 0.7), (0.6, 0.4), (0.9, 0.4), (1.3, 0.5), (1.8, 0.5), (2.4, 0.5))
        for angle in np.linspace(0, np.pi, round(3 + 6 * separation), endpoint=False)
    ]
    misfits = point.misfits(pairs)
    return float(misfits.min()), pairs[misfits.argmin()]


def _disc_hint(point: VisibilityFit, beam: float) -> float:
    return float(point.misfits([Disc((np.log(width * beam),)) for width in np.geomspace(0.6, 20, 16)]).min())


def _smears(pair: Pair, streak: tuple[float, float]) -> list[np.ndarray]:
    """Starts for a smear: one that adds the pair's elongation to the reference's, and one along the pair."""
    variance = 3 * (1 - pair.values[2]) * complex(*pair.place) ** 2
    starts = np.sqrt([variance + complex(*streak) ** 2, variance])
    return [np.array([start.real, start.imag]) for start in starts[: 1 + any(streak)]]
