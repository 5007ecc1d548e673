"""Where the power ends, and whether the stated optics agree."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from napari_bispectrum.instrument import Instrument
from napari_bispectrum.notes import Note
from napari_bispectrum.spectra.codes import SpectraCode
from napari_bispectrum.spectra.plane import radii, ring_means, ring_sums
from napari_bispectrum.spectra.seeing import fit_turbulence
from napari_bispectrum.spectra.sums import BispectrumSums, PowerSums
from napari_bispectrum.spectra.theory import model_transfer, telescope_transfer
from napari_bispectrum.spectra.triplets import triplets_for

# Signal is seen this far beyond the nominal cut-off, through the filter's blue side and the width of a ring.
_TOLERANCE = 1.2
# No object has more speckle power than a point. Changing seeing can make a star seem to have this much
# (tests/spectra/test_cutoff.py).
_MOST_POWER = 1.35


@dataclass(frozen=True)
class _Finding:
    """The radius at which the power ends, and whether that is far from the stated cut-off, and overrules it."""

    seen: float
    is_doubtful: bool = False
    overrules: bool = False


def cutoff_radius(sums: PowerSums, instrument: Instrument, *, is_star: bool) -> float:
    """D/λ in cycles per pixel. Without the optics, an object other than stars puts it beyond its last signal."""
    found = _compare(sums, instrument)
    if instrument.cutoff is not None and not found.overrules:
        return instrument.cutoff
    # Only stars can show that the stated cut-off is too high, but anything that it is too low.
    is_star |= instrument.cutoff is not None and (
        found.seen < instrument.cutoff * sums.size or _is_bright(sums, found.seen)
    )
    return float(fit_cutoff(sums, found.seen) if is_star else 1.3 * found.seen) / sums.size


def check_cutoff(sums: PowerSums, instrument: Instrument, name: str) -> list[Note]:
    """A note if the power does not end where the stated optics say."""
    found = _compare(sums, instrument)
    if instrument.cutoff is None or not found.is_doubtful:
        return []
    outcome = (
        "The frames were believed." if found.overrules else "The object is resolved, or the optics are wrong."
    )
    return [
        SpectraCode.OPTICS_CONTRADICTED.note(
            f"{name}: the stated optics put the diffraction cut-off at {instrument.cutoff * sums.size:.0f} Fourier "
            f"pixels, but the power ends at about {found.seen:.0f}. {outcome}",
            "Check the pixel scale, wavelength and diameter, as angles on the sky rest on them.",
        )
    ]


def _compare(sums: PowerSums, instrument: Instrument) -> _Finding:
    seen = signal_reach(sums)
    if instrument.cutoff is None:
        return _Finding(seen)
    stated = instrument.cutoff * sums.size
    if seen >= _TOLERANCE * stated + 4:
        return _Finding(seen, is_doubtful=True, overrules=True)
    if seen >= 0.75 * min(stated, 0.72 * sums.size):
        return _Finding(seen)
    # A star's power falls gently to the cut-off. If it is strong at 0.7 of its reach, that reach is the cut-off.
    error = sums.noise_power / np.sqrt(sums.frames) + sums.bias_error
    is_strong = (ring_means(sums.mean) / ring_means(error))[int(0.7 * seen)] > 8
    # Power that ends near the seeing disc's transform shows no speckles, and so no cut-off.
    has_speckles = seen > 3.5 * stated / fit_turbulence(sums, stated).d_over_r0
    if not (is_strong and has_speckles):
        return _Finding(seen)
    if speckle_level(sums, _star(sums, stated), seen, (0.3, 0.5)) > _MOST_POWER:
        return _Finding(seen, is_doubtful=True, overrules=True)
    return _Finding(seen, is_doubtful=_is_bright(sums, seen))


def _is_bright(sums: PowerSums, seen: float) -> bool:
    """Whether the power near its end is like that of stars through a telescope whose cut-off is there."""
    return speckle_level(sums, _star(sums, seen), seen, (0.6, 0.8)) > 0.2


def _star(sums: PowerSums, cutoff: float) -> np.ndarray:
    return model_transfer(sums.size, cutoff, fit_turbulence(sums, cutoff).d_over_r0, 0.0)


def speckle_level(
    sums: PowerSums, transfer: np.ndarray, cutoff: float, band: tuple[float, float] = (0.3, 0.7)
) -> float:
    """The object's mean power over a band of frequencies, in fractions of the cut-off: 1 for a single star."""
    reach = min(cutoff, sums.size / 2)
    inside = (radii(sums.size) >= band[0] * reach) & (radii(sums.size) <= band[1] * reach + 1)
    return float(sums.mean[inside].sum() / transfer[inside].sum())


def signal_reach(sums: PowerSums) -> float:
    """The radius, in Fourier pixels, out to which the power stands clear of the noise."""
    band = max(3, sums.size // 32)
    error = sums.noise_power / np.sqrt(sums.frames)
    # Clipping blinds the sums to spikes and to the axes.
    score = np.clip((sums.mean - 2 * sums.bias_error) / error, -3, 3)
    points, total = (
        uniform_filter1d(ring_sums(plane), band) * band for plane in (np.ones_like(score), score)
    )
    # Real noise is never quite white: a hundredth of the floor is no detection, however many frames show it.
    needed = np.maximum(3 * np.sqrt(points * sums.noise_sharing), points * 0.01 * np.sqrt(sums.frames))
    has_signal = (total > np.minimum(needed, 2 * points)) & (np.arange(len(total)) < 0.7 * sums.size)
    # Very clean frames show even what the taper leaks past the cut-off, but the power falls steeply to that.
    profile = uniform_filter1d(ring_means(sums.mean), 3)
    has_signal &= profile > 1e-4 * profile[np.arange(len(profile)) * 2 // 3]
    has_signal[:band] = True
    # Step over the gaps where the object's spectrum has a null.
    found = np.flatnonzero(has_signal)
    gaps = np.flatnonzero(np.diff(found) > band)
    return float(found[gaps[0]] if len(gaps) else found[-1])


def fit_cutoff(sums: PowerSums, reach: float) -> float:
    """The cut-off of stars' power that is seen out to ``reach``: where T₀, times a straight line, fits its end best."""
    profile = ring_means(sums.mean)
    rings = np.arange(int(0.45 * reach), min(int(1.1 * reach) + 2, len(profile)))
    level = np.maximum(uniform_filter1d(profile, 5)[rings], 0)
    noise = ring_means(sums.noise_power)[rings] / np.sqrt(sums.frames * (rings + 1))
    error = np.hypot(0.1 * level + 0.002 * level.max(), noise + ring_means(sums.bias_error)[rings])

    trials, wanted = reach * np.linspace(0.85, 1.3, 46), profile[rings] / error
    lines = np.column_stack([np.ones(len(rings)), rings / reach]) / error[:, None]
    designs = telescope_transfer(rings / trials[:, None])[:, :, None] * lines
    fitted = (designs @ (np.linalg.pinv(designs) @ wanted[:, None]))[:, :, 0]
    # Faint power fades before the cut-off, and says little of it; a little beyond is then the best guess.
    misfits = np.sum((fitted - wanted) ** 2, axis=1) + (np.log(trials / reach / 1.08) / 0.04) ** 2
    return float(trials[np.argmin(misfits)])


def speckle_reach(power: PowerSums, bispectrum: BispectrumSums) -> float:
    """The radius beyond which most of the power is not speckles, but noise that the camera has coloured.

    Speckles move with the halo, which keeps |B|² near P(u) P(v) P(u+v) for the shortest v. Noise does not.
    """
    radius = bispectrum.triplets.radius
    triplets = triplets_for(power.size, radius, 1.0)
    mean, variance = (
        bispectrum.triplets.select(values, triplets) for values in (bispectrum.mean, bispectrum.variance)
    )
    u, v, w = triplets.members()
    plane = triplets.pick(power.mean)[triplets.owner]
    bands = 16
    band = np.minimum(triplets.lengths[triplets.owner][u] * bands / radius, bands - 1).astype(np.intp)
    found, expected, scatter = (
        np.bincount(band, values, bands)
        for values in (
            np.sum(mean.astype(float) ** 2, axis=0) - 2 * variance,
            plane[u] * plane[v] * plane[w],
            variance.astype(float) ** 2,
        )
    )
    usual = np.median(found[1:7] / np.maximum(expected[1:7], 1e-300))
    is_noise = (found + 12 * np.sqrt(scatter) < 0.4 * usual * expected) & (np.arange(bands) > 3)
    return float(np.ceil(np.argmax(is_noise) * radius / bands)) if is_noise.any() else radius
