"""Allowing for a star that lies between pixels, and has been drawn by sharing its light among the nearest four."""

import numpy as np
from scipy.ndimage import maximum_filter

from napari_bispectrum.recovery.check.power import matched
from napari_bispectrum.recovery.observables import Observables
from napari_bispectrum.recovery.restoring import gaussian
from napari_bispectrum.recovery.starts import phase_slopes, top_of_peak
from napari_bispectrum.spectra.plane import phasors

# For further stars, or fainter ones, the sharing is lost in the errors.
_MOST_STARS, _FAINTEST = 16, 0.01


def unshared(data: Observables, values: np.ndarray) -> np.ndarray:
    """A `matched` transform with the sharing undone as far as the power spectrum shows it."""
    if data.pointedness < 0.5:
        return values
    beam = gaussian(data.resolution, data.triplets.lengths / data.size)
    image = data.image(values * beam)
    peaks = np.argwhere((image == maximum_filter(image, 3, mode="wrap")) & (image > _FAINTEST * image.max()))
    peaks = peaks[np.argsort(-image[tuple(peaks.T)])][:_MOST_STARS]
    if len(peaks) < 2:
        return values
    slopes = phase_slopes(data).astype(np.float32)
    places = np.array([top_of_peak(values * beam**2, slopes, peak) for peak in peaks])
    exact, corners = phasors(-places @ slopes), np.floor(places)
    shares = (places - corners)[..., None].astype(np.float32)
    drawn = phasors(-corners @ slopes) * np.prod(1 - shares + shares * phasors(-slopes), axis=1)
    weighted = drawn * beam**2
    fluxes = np.linalg.lstsq((weighted @ drawn.conj().T).real, (weighted @ values.conj()).real)[0]
    change = matched(data, fluxes @ exact) - matched(data, fluxes @ drawn)
    weights = data.trusted / data.noisy_level
    slope = 2 * (change * (values + change / 2).conj()).real * weights
    share = slope @ ((data.power - np.abs(values) ** 2) * weights) / (slope @ slope + 1e-300)
    return (values + np.clip(share, 0, 1) * change).astype(np.complex64)
