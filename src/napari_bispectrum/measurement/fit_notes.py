"""What a reader of the numbers should be told about the fit."""

from collections.abc import Iterator

import numpy as np

from napari_bispectrum.measurement.codes import MeasureCode
from napari_bispectrum.measurement.core.choice import Core
from napari_bispectrum.measurement.fringes import FringeFit, Stars
from napari_bispectrum.measurement.models import Pair, Point, Smear
from napari_bispectrum.measurement.object_fit import MAX_COMPANIONS, POOR_FIT, ObjectFit
from napari_bispectrum.measurement.result import SETTLED
from napari_bispectrum.measurement.streak import find_streak
from napari_bispectrum.notes import Note

# Fringes with less than this part of their visibility left are worth a warning.
NOTABLE_FADING = 0.9
# So is a noise bias that is uncertain by this part of the power.
NOTABLE_DILUTION = 0.15


def fit_notes(found: ObjectFit, most: int = MAX_COMPANIONS) -> Iterator[Note]:
    """Each message is the rest of a sentence that begins with the name of the frames."""
    fit, system, core = found.left.fit, found.system, found.core
    if not found.matches_mean:
        yield MeasureCode.MEAN_SHOWS_MORE.note(
            "its aligned mean does not look like what was fitted, which may be only part of the object. "
            "No contrast is given.",
            "Look at its reconstruction.",
        )
    if light := found.light:
        share, error = light.share
        yield MeasureCode.LIGHT_LEFT_OVER.note(
            f"about {100 * share:.0f} ± {max(100 * error, 1):.0f} % of its light is not in stars, but in something "
            f"extended, some {light.model.extent:.0f} pixels across. Companions within that may be missed.",
            "Look at its reconstruction.",
        )
    if core.pair or core.disc:
        yield from _core_notes(core)
    elif core.rival and len(system.stars) == 1:
        yield _unresolved_note(core.rival)
    if star := found.mean_star:
        cause = "The light is too faint, or the stars do not share their speckles."
        yield MeasureCode.FOUND_IN_MEAN.note(
            f"the companion {np.hypot(*star.place):.1f} pixels away shows in the aligned mean, but hardly in the "
            f"fringes. {cause if star.is_clear else 'Its place and Δm are rough, and aberrations can imitate it.'}",
            "" if star.is_clear else "Take more frames, and look at a single star.",
        )
    # A blended pair that is not in the fit of the fringes would pass for a streak.
    streak = None if star and not star.is_clear else find_streak(fit)
    # A short streak that the reference shares has been calibrated away.
    if streak and not (core.disc or (core.is_like_reference and streak.length < fit.band.beam)):
        x, y = np.copysign(streak.length, streak.direction[0]) * streak.direction
        yield MeasureCode.STREAK.note(
            f"the speckles are drawn out by about ±({x:z.1f}, {y:z.1f}) pixels, as by atmospheric dispersion "
            "or an unresolved pair. A close companion along that line may be false, or missed."
        )
    if _is_regular(system.stars, fit.beam):
        yield MeasureCode.REGULAR_STARS.note(
            "the stars are evenly spaced or in line. Another arrangement, or an extended object, may fit."
        )
    if fit.dilution > NOTABLE_DILUTION:
        yield MeasureCode.DILUTED_FRINGES.note(
            "the noise is not white, or not well known, and may be a good part of the power. That weakens the "
            "fringes, so Δm is rough and the contrast curve was raised to match."
        )
    if system.from_long_exposure:
        yield MeasureCode.FLUX_FROM_MEAN.note(
            "the fringes are too weak for the stars that the long exposure shows, so Δm was taken from it."
        )
    elif (visibility := fit.fading @ fit.information) < NOTABLE_FADING:
        yield MeasureCode.FADING_FRINGES.note(
            f"the fringes fade towards high frequencies, to {visibility:.0%} on average, so Δm is "
            "rough. The noise may be coloured, the stars may not share their speckles, or one be resolved."
        )
    if not fit.band.has_reference and _is_doubtfully_close(fit):
        yield MeasureCode.MAY_BE_ABERRATION.note(
            "the fit is poor, and fixed aberrations can imitate a close companion.", "Check with a reference."
        )
    for number, probability in enumerate(system.probability, 1):
        if probability < SETTLED:
            yield MeasureCode.QUADRANT_OPEN.note(
                f"the data do not settle the quadrant of companion {number} (probability {probability:.3f}). "
                "It may lie on the opposite side."
            )
    if len(system.stars) > most:
        yield MeasureCode.SEARCH_ENDED.note(
            f"the search ended at {most} companions. There may be more, or the object may be extended."
        )


def _unresolved_note(rival: Point) -> Note:
    if isinstance(rival, Pair):
        return MeasureCode.MAY_BE_PAIR.note(
            "it may be a pair about ±({:z.1f}, {:z.1f}) pixels apart, but more dispersion than the reference had "
            "fits a little better.".format(*rival.place),
            "Check whether that lies along the vertical, or observe a reference at the same altitude.",
        )
    return MeasureCode.BROAD_SPECKLES.note(
        "its speckles are broader than the reference's. It may be resolved, or have had faster seeing."
    )


def _core_notes(core: Core) -> Iterator[Note]:
    if core.pair and isinstance(core.rival, Smear):
        yield MeasureCode.MAY_BE_DISPERSION.note(
            "the close pair may be a single star, drawn out by more dispersion than the reference had.",
            "Check whether it lies along the vertical, or observe a reference at the same altitude.",
        )
    elif core.rival:
        words = ("close pair", "a resolved ellipse") if core.pair else ("disc", "a close pair, or dispersion")
        yield MeasureCode.PAIR_OR_DISC.note(
            "the data do not tell the {} from {}.".format(*words), "Take more frames, or use a bluer filter."
        )
    if core.disc and core.disc.roughness > POOR_FIT:
        yield MeasureCode.NOT_AN_ELLIPSE.note(
            "an ellipse gives only its rough outline, and the errors were widened to match.",
            "Look at its reconstruction. If it is a star, give its limb darkening.",
        )


def _is_regular(stars: Stars, beam: float) -> bool:
    """Whether most pairs of stars have the same offset as another pair, or four or more stand in a line."""
    if len(stars) > 3 and np.linalg.svd(stars.places, compute_uv=False)[1] < beam:
        return True
    gaps = np.linalg.norm(stars.lags[:, None] - np.vstack([stars.lags, -stars.lags]), axis=2)
    return bool(2 * np.count_nonzero(np.sum(gaps < 0.6 * beam, axis=1) > 1) > len(gaps))


def _is_doubtfully_close(fit: FringeFit) -> bool:
    """Whether a companion within three beams explains not much more of the power than is left unexplained."""
    unexplained = np.sum(fit.residual**2) - 1.2 * np.sum(fit.deviations**2)
    is_close = np.hypot(*fit.stars.places[1:].T) < 3 * fit.beam
    return bool(np.any(is_close & (unexplained > 0.1 * fit.formal_significance**2)))
