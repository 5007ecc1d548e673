"""Light that is not in the stars: a ring, a disc, a jet or a nebula. The search would cut it into companions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_bispectrum.measurement.core.visibility_fit import VisibilityFit
from napari_bispectrum.measurement.fringes import Stars
from napari_bispectrum.measurement.models import Disc, StarInLight

# These constants were set on nights 1 to 6 of benchmarks/star_images.py. Lengths are in λ/D.
# Aberrations can imitate light that is narrower or fainter than this.
_NARROWEST, _FAINTEST = 4, 0.05
# A close pair can imitate light that is shorter than this.
_SHORTEST_JET = 3
# Companions stay as they are in this fit, so light can also mend their fringes. It needs this many times the evidence.
_BESIDE_COMPANIONS = 3
# A companion that is only this round may just have fading fringes.
_LEAST_AXIS_RATIO = 2
_SIZES = np.geomspace(2, 16, 7)
# A start is worth a fit if it has this share of the evidence that is needed.
_FITTED_STARTS, _PROMISE = 2, 0.1


@dataclass(frozen=True, eq=False)
class Light:
    """The fit of the primary in some light, beside those of the ``stars`` that are not part of it."""

    fit: VisibilityFit
    stars: Stars

    @property
    def model(self) -> StarInLight:
        assert isinstance(self.fit.model, StarInLight)
        return self.fit.model

    @property
    def share(self) -> tuple[float, float]:
        """Its part of all the light, and the error of that."""
        own = self.model.share
        error = own * (1 - own) * math.sqrt(self.fit.covariance[-4, -4] * max(self.fit.roughness, 1))
        total = 1 + (1 - own) * float(self.stars.fluxes[1:].sum())
        return own / total, error / total


def find_light(point: VisibilityFit, rival: VisibilityFit, stars: Stars, threshold: float) -> Light | None:
    """The light that explains the power spectrum better than the ``rival`` fit of these stars, or of a disc.

    ``point`` is the fit of a single star.
    """
    beam = point.data.cells.size / point.data.cells.cutoff
    # Light and each companion have to earn their place alike.
    price = threshold**2
    before = rival.misfit + price * len(stars)
    # A scan is linear about a point, and so undervalues what could rival a disc.
    hope = math.inf if isinstance(rival.model, Disc) else before - price * _PROMISE
    found = [
        Light(fit, kept)
        for kept, starts in _trials(stars, beam)
        for fit in _fits(point, kept, starts, hope - price * len(kept))
        if _is_light(fit, beam, len(kept) < len(stars))
    ]
    if not found:
        return None
    best = min(found, key=lambda light: light.fit.misfit + price * len(light.stars))
    gain = before - best.fit.misfit - price * len(best.stars)
    needed = price * max(best.fit.roughness, 1) * (_BESIDE_COMPANIONS if len(best.stars) > 1 else 1)
    return best if gain > needed else None


def _trials(stars: Stars, beam: float) -> Iterator[tuple[Stars, list[StarInLight]]]:
    """Sets of stars to keep, each with the lights to start from."""
    sizes = _SIZES * beam
    centred = [
        StarInLight((math.log(width), 0, 0, odds, 0, 0, radius))
        for size in sizes
        for width, radius in ((size, 0.1 * size), (2 * beam, size / 2), (2 * beam, size / 1.7))
        for odds in (-1.2, 1)
    ]
    turns = np.exp(1j * np.linspace(0, np.pi, 12, endpoint=False))
    yield stars, centred + [_jet(size / 2 * turn, beam) for size in sizes[2:] for turn in turns]
    if len(stars) > 2:
        yield Stars(stars.places[:1], stars.fluxes[:1]), centred
    places = stars.places @ (1, 1j)
    for place in places[1:3]:
        is_kept = (np.abs((places * abs(place) / place).imag) > 1.5 * beam) | (places == 0)
        yield (
            Stars(stars.places[is_kept], stars.fluxes[is_kept]),
            [_jet(place * k, beam) for k in (0.7, 1, 1.5)],
        )


def _jet(middle: complex, beam: float) -> StarInLight:
    length = max(1.3 * abs(middle), 2 * beam)
    stretch = math.log(length / beam) / 2 * (middle / abs(middle)) ** 2
    width = math.log(length * beam) / 2
    return StarInLight((width, stretch.real, stretch.imag, -1.2, middle.real, middle.imag, 0.1 * beam))


def _fits(
    point: VisibilityFit, stars: Stars, starts: list[StarInLight], hope: float
) -> Iterator[VisibilityFit]:
    """Fits from the best starts, if their χ² is under ``hope`` already. Of a few, the best is always tried."""

    def among(share: float) -> VisibilityFit:
        data = (
            point.data
            if len(stars) == 1
            else point.data.beside(stars.places[1:], (1 - share) * stars.fluxes[1:])
        )
        return VisibilityFit(data, point.model, point.data.centre)

    plain = among(0.25)
    misfits = plain.misfits(starts)
    best = np.argsort(misfits)[:_FITTED_STARTS]
    for index in best[misfits[best] < hope] if len(starts) > 3 else best[:1]:
        fit = plain.data.fit(starts[index])
        assert isinstance(fit.model, StarInLight)
        yield fit if len(stars) == 1 else among(fit.model.share).data.fit(fit.model, fit.nuisances)


def _is_light(fit: VisibilityFit, beam: float, replaces_stars: bool) -> bool:
    light = fit.model
    assert isinstance(light, StarInLight)
    is_around = np.hypot(*light.offset) < light.extent / 2
    is_long = light.axes[0] > _LEAST_AXIS_RATIO * max(light.axes[1], beam)
    is_clear = (
        light.extent > (_SHORTEST_JET if replaces_stars else _NARROWEST) * beam and light.share > _FAINTEST
    )
    return bool(is_clear and (is_around or is_long or not replaces_stars))
