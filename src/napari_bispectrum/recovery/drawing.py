"""A drawing of what `measure` finds. It is a model, and no evidence."""

from dataclasses import replace

import numpy as np
import scipy.fft

from napari_bispectrum.measurement import ObjectFit
from napari_bispectrum.recovery.restoring import gaussian
from napari_bispectrum.recovery.workspace import Workspace
from napari_bispectrum.spectra.alignment import find_shift, shift_ramp
from napari_bispectrum.spectra.cutoff import speckle_level
from napari_bispectrum.spectra.plane import frequency_axes, radii

# A point that is nearer than this to a pixel's centre is drawn on that pixel alone.
_SNAP = 0.1
# A star needs this many beams between it and the frame's edge.
_MARGIN = 1.5
# An object with this much of a star's power just beyond the seeing may be a small disc, or stars that wind or
# dispersion has blurred. Others are not worth the time of a fit. Set on the scenes of benchmarks/false_alarms.py.
_BLURRED_STARS = 0.08


def may_be_stars(workspace: Workspace) -> bool:
    transfer = workspace.calibration.transfer
    level = speckle_level(workspace.spectra.target_sums, transfer.values, transfer.cutoff, (0.15, 0.35))
    return level > _BLURRED_STARS


def laid_on(drawn: np.ndarray, image: np.ndarray) -> np.ndarray:
    """A drawing, moved by whole pixels onto an image."""
    match = scipy.fft.irfft2(scipy.fft.rfft2(image) * scipy.fft.rfft2(drawn).conj())
    return np.roll(drawn, np.unravel_index(match.argmax(), match.shape), axis=(0, 1))


def left_by(found: ObjectFit, image: np.ndarray, smoothing: float) -> np.ndarray:
    """A square image less the fitted stars or disc, spread by so many pixels, at the place and flux that suit it."""
    size, own = len(image), scipy.fft.rfft2(image)
    model = replace(found, light=None).on_plane(size) * gaussian(smoothing, radii(size) / size)
    drawn = scipy.fft.irfft2(model * shift_ramp(size, find_shift(own, model)))
    return (image - drawn * (np.vdot(drawn, image) / np.vdot(drawn, drawn))).astype(np.float32)


def draw_points(points: np.ndarray, size: int) -> np.ndarray:
    """Share each (flux, row, column) among the four pixels around it, which keeps its centre of light."""
    fluxes, places = points[0], points[1:]
    places = np.where(np.abs(places - places.round()) < _SNAP, places.round(), places)
    corner = np.floor(places).astype(int)
    image = np.zeros((size, size), np.float32)
    for step in np.ndindex(2, 2):
        pixels = corner + np.array(step)[:, None]
        np.add.at(image, tuple(pixels % size), fluxes * np.prod(1 - np.abs(places - pixels), axis=0))
    return image


def draw_fit(found: ObjectFit, shape: tuple[int, int], size: int) -> np.ndarray:
    """A square field of unit flux, with the primary on its middle pixel if the frame's ``shape`` leaves room."""
    places, fluxes = found.places[:, ::-1], found.fluxes / found.fluxes.sum()
    has_room = np.all(np.abs(places) <= np.array(shape) // 2 - _MARGIN * found.left.beam)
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
