"""What a reader of the numbers should be told about the fit."""

from collections.abc import Iterator

import numpy as np

from napari_bispectrum.measurement.codes import MeasureCode
from napari_bispectrum.measurement.fringes import FringeFit, Stars
from napari_bispectrum.measurement.result import SETTLED
from napari_bispectrum.measurement.streak import find_streak
from napari_bispectrum.measurement.system import System
from napari_bispectrum.notes import Note

# Fringes with less than this part of their visibility left are worth a warning.
NOTABLE_FADING = 0.9
# So is a star that keeps less than this part of the reference's power from low frequencies to high.
NOTABLE_BLUR = 0.5


def fit_notes(fit: FringeFit, system: System, most: int) -> Iterator[Note]:
    """Each message is the rest of a sentence that begins with the name of the frames."""
    if streak := find_streak(fit):
        x, y = np.copysign(streak.length, streak.direction[0]) * streak.direction
        yield MeasureCode.STREAK.note(
            f"the speckles are drawn out by about ±({x:z.1f}, {y:z.1f}) pixels, as by atmospheric dispersion "
            "or an unresolved pair. A close companion along that line may be false, or missed."
        )
    elif _is_resolved(fit):
        yield MeasureCode.BROAD_SPECKLES.note(
            "its speckles are broader than the reference's. It may be resolved, or have had faster seeing."
        )
    if _is_regular(system.stars, fit.beam):
        yield MeasureCode.REGULAR_STARS.note(
            "the stars are evenly spaced or in line. Another arrangement, or an extended object, may fit."
        )
    if fit.band.dilution:
        yield MeasureCode.DILUTED_FRINGES.note(
            "the noise is coloured, as from an intensifier, a colour mosaic or compression. It dilutes the "
            "fringes, so Δm is rough and the contrast curve too deep."
        )
    if system.from_long_exposure:
        yield MeasureCode.FLUX_FROM_MEAN.note(
            "the fringes are too weak for the stars that the long exposure shows, so Δm was taken from it."
        )
    elif not fit.band.dilution and (visibility := fit.fading @ fit.information) < NOTABLE_FADING:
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


def _is_resolved(fit: FringeFit) -> bool:
    """Whether each star has clearly less fine detail than the reference."""
    band = fit.band
    level, error = band.fine_detail()
    radius = np.hypot(*band.frequencies[0]) * band.beam
    coarse, fine = (
        fit.single[part].sum() / (band.transfer[part].sum() + 1e-30) for part in (radius < 0.4, radius > 0.5)
    )
    return bool(band.has_reference and level > 10 * error and 0 < fine < NOTABLE_BLUR * coarse)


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
