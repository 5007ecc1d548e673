"""The simple model that explains the spectra, found without warnings or tables."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from napari_bispectrum.measurement.band import Band
from napari_bispectrum.measurement.codes import MeasureCode
from napari_bispectrum.measurement.core.choice import DECISIVE, Core, fit_core, fit_disc
from napari_bispectrum.measurement.core.close_pair import ClosePair, weigh_pair
from napari_bispectrum.measurement.core.visibility_fit import VisibilityFit
from napari_bispectrum.measurement.fringes import Stars, fit_fringes
from napari_bispectrum.measurement.halo import LongExposure
from napari_bispectrum.measurement.light import Light, find_light
from napari_bispectrum.measurement.mean_star import MeanStar, find_mean_star
from napari_bispectrum.measurement.models import Disc, Point, Smear
from napari_bispectrum.measurement.residual import ResidualMap
from napari_bispectrum.measurement.search import find_stars
from napari_bispectrum.measurement.system import System, solve_system
from napari_bispectrum.notes import Note, has_code
from napari_bispectrum.spectra import Calibration, Spectra
from napari_bispectrum.spectra.agreement import LEAST_AGREEMENT, agreement_with_mean
from napari_bispectrum.spectra.codes import SpectraCode
from napari_bispectrum.spectra.plane import frequency_axes
from napari_bispectrum.spectra.transfer import STARLIKE_POWER

THRESHOLD, MAX_COMPANIONS = 5.5, 15
# An object without a star's fine detail is taken for one or two blurred companions only at this significance.
# These three are set by test_an_extended_object_has_no_companions_or_contrast.
CLEAR_PAIR = 12
# Stars or a disc that leave this many times the variance of the noise fit poorly.
POOR_FIT = 3
# A disc that fits poorly is still a fair outline if it leaves only this part of what a point leaves.
FAIR_OUTLINE = 0.3
MOST_MOONS = 3
# A single star matches the aligned mean at least so well. Set by benchmarks/resolution.py.
SINGLE_STAR_AGREEMENT = 0.92


@dataclass(frozen=True, eq=False)
class ObjectFit:
    """A primary and its companions, brightest first, each on its more probable side.

    Attributes
    ----------
    system
        The sources with their errors.
    left
        What they leave of the power spectrum.
    core
        What the primary is.
    mean_star
        The companion, if any, that was found in the aligned mean and not by its fringes.
    light
        The light around the primary that is not in the stars, if there is any.
    matches_mean
        Whether the model, blurred back to the seeing, looks like the aligned mean.
    """

    system: System
    left: ResidualMap
    core: Core
    mean_star: MeanStar | None = None
    light: Light | None = None
    matches_mean: bool = True

    @property
    def places(self) -> np.ndarray:
        """(source, dx or dy) in pixels from the primary, whose own row comes first."""
        return self.system.stars.places

    @property
    def fluxes(self) -> np.ndarray:
        """Each source's flux over the primary's."""
        return self.system.stars.fluxes

    @property
    def is_points(self) -> bool:
        """Whether the primary, too, is unresolved."""
        return self.core.disc is None

    @property
    def least_gap(self) -> float:
        """The distance between the closest sources, in pixels."""
        return float(np.hypot(*self.system.stars.lags.T).min(initial=np.inf))

    def transform(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        """The model's Fourier transform at frequencies in cycles per pixel; 1 at the origin."""
        total = (self.core.disc or self.core.point).model.transform(fx, fy) + 0j
        light = 0.0 if self.light is None else self.light.model.share
        if self.light is not None:
            total = self.light.model.transform(fx, fy) / (1 - light)
        for flux, (dx, dy) in zip(self.fluxes[1:], self.places[1:], strict=True):
            total += flux * np.exp(-2j * np.pi * (fx * dx + fy * dy))
        return total / (self.fluxes.sum() + light / (1 - light))

    def on_plane(self, size: int) -> np.ndarray:
        """`transform`, laid out as the ``rfft2`` of a field of this side."""
        rows, columns = frequency_axes(size)
        return self.transform(columns / size, rows / size)


def fit_object(
    spectra: Spectra,
    calibration: Calibration,
    *,
    threshold: float = THRESHOLD,
    max_companions: int = MAX_COMPANIONS,
    limb_darkening: float = 0.0,
) -> ObjectFit | Note:
    """What `measure` would report, or the note that says why the object cannot be measured."""
    if len(spectra.target_sums.counts) < 2:
        return MeasureCode.NO_SPECKLES.note("one group of frames gives no errors.", "Measure two or more.")
    if has_code(spectra.notes, SpectraCode.FILLS_FRAME):
        return MeasureCode.EXTENDED.note(
            "it fills the field, so companions and contrast were not measured.",
            "Use reconstruct, which works in tiles.",
        )
    has_reference = spectra.reference_sums is not None and not has_double_reference(spectra)
    band = Band(spectra, calibration, use_reference=has_reference)
    if len(band.power) < 3 * len(band.shapes):
        return MeasureCode.NO_FINE_DETAIL.note(
            "it shows too little fine detail to look for companions.", "Check the focus, or give the optics."
        )
    found = _best_fit(spectra, band, threshold, max_companions, limb_darkening)
    if isinstance(found, Note):
        return found
    if lit := _in_light(spectra, band, found, threshold):
        return lit
    field = scipy.fft.fftshift(scipy.fft.irfft2(found.on_plane(spectra.size)))
    agreement = agreement_with_mean(field, spectra.target_sums, calibration.transfer.seeing_radius)
    if agreement < SINGLE_STAR_AGREEMENT and found.is_points and len(found.places) == 1:
        return MeasureCode.EXTENDED.note(
            "its aligned mean shows more than one star's light, but its power spectrum no companion or disc.",
            "Contrast was not measured; look at its reconstruction.",
        )
    return replace(found, matches_mean=agreement >= LEAST_AGREEMENT)


def _in_light(spectra: Spectra, band: Band, found: ObjectFit, threshold: float) -> ObjectFit | None:
    """The fit with light around its primary, in place of a disc or of false companions, if the data call for that."""
    core, stars = found.core, found.system.stars
    if core.pair or found.mean_star or len(stars) > MOST_MOONS + 1:
        return None
    light = find_light(core.point, core.disc or point_among(core.point, stars), stars, threshold)
    # Without optics or a reference, nothing says that the faint rest of such an object is a star.
    if light is None or (band.calibration.transfer.method == "radial" and light.model.share > 0.5):
        return None
    if core.disc is None and len(light.stars) == len(stars):
        return replace(found, light=light)
    left = ResidualMap(fit_fringes(band, light.stars))
    return ObjectFit(*solve_system(spectra, left, threshold), Core(core.point), light=light)


def _best_fit(
    spectra: Spectra, band: Band, threshold: float, max_companions: int, limb_darkening: float
) -> ObjectFit | Note:
    core = fit_core(
        spectra, band.calibration, band.size / band.beam, band.has_reference, threshold, limb_darkening
    )
    if core.disc and (found := _with_moons(spectra, band, core, threshold, min(max_companions, MOST_MOONS))):
        return found
    if core.pair:
        return _with_close_pair(spectra, band, core, core.pair, threshold, max_companions)
    return _stars(
        spectra, band, replace(core, disc=None, rival=None) if core.disc else core, threshold, max_companions
    )


def has_double_reference(spectra: Spectra) -> bool:
    return has_code(spectra.reference_notes, SpectraCode.REFERENCE_DOUBLE)


def _stars(spectra: Spectra, band: Band, core: Core, threshold: float, most: int) -> ObjectFit | Note:
    level, error = band.fine_detail()
    is_blurred = level + 3 * error < STARLIKE_POWER
    is_starved = level < 2 * error and not is_blurred and len(band.groups) > 3
    left = find_stars(band, threshold, 0 if is_starved else min(most, 3) if is_blurred else most)
    fit, count = left.fit, len(left.fit.stars) - 1
    is_pair = count in (1, 2) and left.significance.min() > CLEAR_PAIR and fit.amplitudes[0] > 0.05
    is_heap = count > 3 and np.sum(fit.residual**2) > POOR_FIT * np.sum(fit.deviations**2)
    if (is_blurred and not is_pair) or is_heap:
        return MeasureCode.EXTENDED.note(
            "it is extended, or its speckles are washed out: its power spectrum is not that of a few stars or "
            "of a disc.",
            "Companions and contrast were not measured; look at its reconstruction.",
        )
    found = ObjectFit(*solve_system(spectra, left, threshold), core)
    star = find_mean_star(spectra, band.calibration, found.system.stars, threshold) if count < most else None
    if star and (star.is_clear or _power_allows(core.point, star)):
        return replace(found, system=found.system.with_star(star), core=Core(core.point), mean_star=star)
    if is_starved:
        return MeasureCode.NO_SPECKLES.note(
            "it shows no speckles above the noise, so nothing can be said of companions.", "Take more frames."
        )
    return found


def _power_allows(point: VisibilityFit, star: MeanStar) -> bool:
    """Whether the power spectrum favours a pair that the mean shows. It does not if aberrations made that."""
    paired = point_among(point, Stars(np.array([(0, 0), star.place]), np.array([1, star.flux])))
    smeared = point.data.fit(Smear(tuple(1.5 * star.place)))
    return paired.misfit < min(point.misfit, smeared.misfit + DECISIVE * max(1, smeared.roughness))


def _with_moons(spectra: Spectra, band: Band, core: Core, threshold: float, most: int) -> ObjectFit | None:
    """A disc with any points beside it, unless that leaves too much unexplained or stars explain as much."""
    disc = core.disc
    assert disc is not None and isinstance(disc.model, Disc)
    if _unexplained(disc, core.point) > 0.5:
        return None
    left = find_stars(band.around(disc.model, is_rough=False), threshold, most)
    if len(left.fit.stars) > 1:
        stars = left.fit.stars
        disc = fit_disc(disc.data.beside(stars.places[1:], stars.fluxes[1:]), disc.model.limb_darkening)
    assert isinstance(disc.model, Disc)
    if len(left.fit.stars) > 1 or disc.roughness > POOR_FIT:
        left = find_stars(band.around(disc.model, is_rough=disc.roughness > POOR_FIT), threshold, most)
    is_poor = disc.roughness > POOR_FIT and _unexplained(disc, core.point) > FAIR_OUTLINE
    if is_poor or left.fit.stars.fluxes[1:].max(initial=0) > 0.9:
        return None
    if core.point.misfit - disc.misfit < CLEAR_PAIR**2 * 3:
        stars = find_stars(band, threshold, most).fit.stars
        if len(stars) > 1 and point_among(core.point, stars).misfit < disc.misfit:
            return None
    return ObjectFit(*solve_system(spectra, left, threshold), replace(core, disc=disc))


def _unexplained(fit: VisibilityFit, point: VisibilityFit) -> float:
    """The part of a point's misfit, beyond that of noise, which another model leaves."""
    noise = len(fit.residual) * fit.data.scatter
    return (fit.misfit - noise) / max(point.misfit - noise, 1)


def point_among(point: VisibilityFit, stars: Stars) -> VisibilityFit:
    """The fit of a point as the first of some stars."""
    if len(stars) == 1:
        return point
    return point.data.beside(stars.places[1:], stars.fluxes[1:]).fit(Point())


def _with_close_pair(
    spectra: Spectra, band: Band, core: Core, pair: ClosePair, threshold: float, most: int
) -> ObjectFit:
    """A close pair, which the search for further companions takes as it is."""

    def search(pair: ClosePair) -> ResidualMap:
        stars = Stars(np.array([(0, 0), pair.place]), np.array([1, pair.flux]))
        return find_stars(band.with_fixed_pair(), threshold, most, stars)

    left = search(pair)
    if len(left.fit.stars) == 2:
        stars = Stars(left.fit.stars.places, np.array([1, pair.flux]))
        halo = LongExposure(spectra.target_sums).halo(stars)
        errors = np.array([[pair.log_flux_error], [pair.significance], [pair.probability]])
        return ObjectFit(System(stars, halo, pair.place_errors[:, None], *errors), left, core)

    # The light of the other stars fills the pair's dark fringe, and would pass for a difference in flux.
    others, total = left.fit.stars, 1 + pair.flux
    places = (others.places[2:] - pair.place * pair.flux / total) * np.sign(
        pair.place @ pair.fit.model.values[:2]
    )
    refit = pair.fit.data.beside(places, others.fluxes[2:] / total).fit(pair.fit.model)
    mended = weigh_pair(refit, None, pair.significance**2)
    pair = replace(mended, place=mended.place * np.sign(mended.place @ pair.place))
    system, left = solve_system(spectra, search(pair), threshold)
    index = int(np.abs(np.hypot(*system.stars.places[1:].T) - np.hypot(*pair.place)).argmin())
    if np.hypot(*system.stars.places[1 + index]) < 2 * np.hypot(*pair.place):
        system = system.with_errors(index, pair.place_errors, pair.log_flux_error, pair.significance)
    return ObjectFit(system, left, replace(core, pair=pair))
