"""The image of what `measure` finds, so that the picture and the table tell one story."""

import numpy as np
import scipy.fft

from napari_bispectrum.measurement import ObjectFit
from napari_bispectrum.recovery.points import draw_points
from napari_bispectrum.spectra.alignment import shift_ramp
from napari_bispectrum.spectra.plane import frequency_axes, radii


def draw_fit(found: ObjectFit, shape: tuple[int, int], size: int) -> np.ndarray:
    """A square field of unit flux, with the primary on its middle pixel if the frame's ``shape`` leaves room."""
    places, fluxes = found.places[:, ::-1], found.fluxes / found.fluxes.sum()
    has_room = np.all(np.abs(places) <= np.array(shape) // 2 - 3)
    nudge = 0 if has_room else -np.round((places.min(axis=0) + places.max(axis=0)) / 2)
    points = np.vstack([fluxes, (places + nudge + size // 2).T])
    if found.core.disc is None:
        return draw_points(points, size)
    rows, columns = frequency_axes(size)
    # A slight blur keeps the limb from ringing on the pixels.
    transform = found.core.disc.model.transform(columns / size, rows / size) * np.exp(
        -6 * (radii(size) / size) ** 2
    )
    disc = scipy.fft.irfft2(transform * shift_ramp(size, points[1:, 0]))
    disc *= disc > 0.01 * disc.max()
    return (draw_points(points[:, 1:], size) + disc * (fluxes[0] / disc.sum())).astype(np.float32)
