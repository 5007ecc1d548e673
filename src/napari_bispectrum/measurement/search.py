"""Finding stars one by one, brightest first."""

import numpy as np

from napari_bispectrum.measurement.band import Band
from napari_bispectrum.measurement.fringes import SINGLE_STAR, FringeFit, Stars, fit_fringes
from napari_bispectrum.measurement.residual import CLOSEST, ResidualMap
from napari_bispectrum.measurement.streak import Streak, find_streak

# Within this many beams a star fills its own ring, which must not count as noise against it.
CROWDED = 6.0
# Fading costs precision, so it needs this many times the significance of a star.
FADING_CAUTION = 1.05
# Where the noise is known to be coloured it is expected, and needs less. Set by benchmarks/compression.py.
COLOURED_CAUTION = 0.4
# A star that could stand in for fading must explain this many times as much.
MENDING_HANDICAP = 3
# Frequencies at which fringes keep less than this part of their depth hold mostly noise and aliases.
FADED_OUT = 0.6
MOST_FAILURES, FAINTEST = 4, 1e-5


def find_stars(band: Band, threshold: float, most: int, known: Stars = SINGLE_STAR) -> ResidualMap:
    """Add the best candidate for as long as it is significant, and return what the last fit leaves."""
    left = ResidualMap(fit_fringes(band, known))
    ruled_out = np.zeros(left.flux.shape, bool)
    failures = 0
    while len(left.fit.stars) <= most and failures < MOST_FAILURES:
        place, gain = _best_candidate(left, threshold, ruled_out)
        if place is not None and _mends_fringes(left, place):
            gain /= MENDING_HANDICAP
        if faded := _faded(left, threshold, gain):
            left, band = faded, faded.fit.band
            continue
        if place is None:
            break
        flux = np.clip(left.at(left.flux, place[None])[0], 1e-6, 0.7)
        trial = ResidualMap(fit_fringes(band, left.fit.stars.adding(place, flux), left.fit.factors))
        stars = trial.fit.stars
        is_ghost = stars.fluxes[-1] < threshold * left.at(left.ghosts, stars.places[-1:])[0]
        if _merits(trial)[-1] >= threshold and not is_ghost:
            left = trial
        else:
            failures += 1
            for side in (place, -place):
                ruled_out |= left.distance_from(side) < 1.5 * left.beam
    # A later star may have explained an earlier one away.
    while len(left.fit.stars) > 1 and (merits := _merits(left)).min() < threshold:
        stars = left.fit.stars.without(1 + int(merits.argmin()))
        left = ResidualMap(fit_fringes(band, stars, left.fit.factors))
    return left


def _mends_fringes(left: ResidualMap, place: np.ndarray) -> bool:
    """Whether a star here, hard by a companion or opposite it, would mostly change how its fringes fade."""
    companions = left.fit.stars.places[1:]
    return bool(np.any(np.hypot(*(np.vstack([companions, -companions]) - place).T) < 1.1 * left.beam))


def _faded(left: ResidualMap, threshold: float, rival: float) -> ResidualMap | None:
    """The fit with fading fringes, if that is significant and lowers χ² more than a rival star would."""
    fit = left.fit
    if fit.band.may_fade or len(fit.stars) == 1 + fit.band.is_pair_fixed:
        return None
    band = fit.band.with_fading()
    _, gain = FringeFit(band, fit.stars, fit.amplitudes, fit.factors).step()
    caution = COLOURED_CAUTION if band.is_coloured else FADING_CAUTION
    if gain < max(rival / 4, (caution * threshold * left.inflation[0]) ** 2):
        return None
    before, fit = fit, fit_fringes(band, fit.stars, fit.factors)
    # One step tells little of fringes that fade away altogether.
    gain = np.sum(before.residual**2 - ((band.power - fit.light - fit.bias) * before.weights) ** 2)
    if gain < rival:
        return None
    if band.body is not None or band.is_pair_fixed:
        return ResidualMap(fit)
    radius = np.hypot(*band.frequencies[0])
    reach = radius[fit.fading < FADED_OUT * fit.fading.max()].min(initial=radius.max())
    return ResidualMap(fit_fringes(band.lowered(reach), fit.stars))


def _best_candidate(
    left: ResidualMap, threshold: float, ruled_out: np.ndarray
) -> tuple[np.ndarray | None, float]:
    """Of the peaks that may prove significant, the one that lowers χ² most, and by how much."""
    noise = np.where(left.distance < CROWDED * left.beam, left.random_noise, left.uncertainty)
    # A peak between pixels shows only part of its height.
    showing = np.clip(1 - 0.9 / left.fit.beam**2, 0.65, 0.8)
    hopeful = (left.flux > showing * threshold * noise) & ~ruled_out & (left.distance > left.clearance)
    places = left.fit.stars.places
    # A star opposite a companion has the same fringes, and would only mend the model of their fading.
    for place in np.vstack([places, -places]) if left.fit.band.may_fade else places:
        hopeful &= left.distance_from(place) > left.closest
    if not hopeful.any():
        return None, 0.0
    scores = np.where(hopeful, left.flux / left.formal_noise, 0)
    row, column = np.unravel_index(scores.argmax(), scores.shape)
    return np.array([column, row], float) - len(hopeful) // 2, scores.max() ** 2


def _smear_does_as_well(left: ResidualMap, star: int, streak: Streak) -> bool:
    """Whether a companion adds under half of its significance to the best of some smears along a streak."""
    fit, others = left.fit, left.fit.stars.without(star)
    lengths = np.linspace(0.8 * streak.length, max(1.2 * np.hypot(*fit.stars.places[star]), streak.length), 5)
    rivals = (fit_fringes(fit.band.smeared(length * streak.direction), others) for length in lengths)
    least = min(np.sum(((fit.band.power - each.light - each.bias) * fit.weights) ** 2) for each in rivals)
    return bool(least - np.sum(fit.residual**2) < fit.formal_significance[star - 1] ** 2 / 4)


def _merits(left: ResidualMap) -> np.ndarray:
    """Each companion's significance, or 0 if it is not resolved from an earlier star or from a streak."""
    stars, beam, streak = left.fit.stars, left.fit.beam, find_streak(left.fit)
    merits = left.significance
    for star, place in enumerate(stars.places[1:], 1):
        is_blended = np.hypot(*(stars.places[:star] - place).T).min() < CLOSEST * beam
        is_blended |= np.hypot(*place) < left.fit.band.clearance
        is_empty = min(stars.fluxes[star], left.fit.amplitudes[star - 1]) < FAINTEST
        is_on_streak = streak and streak.reaches(place, stars.fluxes[star], beam)
        if is_blended or is_empty or (streak and is_on_streak and _smear_does_as_well(left, star, streak)):
            merits[star - 1] = 0
    if left.fit.band.is_pair_fixed:
        merits[0] = np.inf
    return merits
