"""Laying mosaics on each other: the colours of one image, and the images of a series."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_bispectrum.frames.registration import Outline
from napari_bispectrum.io.products.result import as_planes
from napari_bispectrum.mosaic.flow import FlowMeter
from napari_bispectrum.mosaic.resampling import shifted
from napari_bispectrum.mosaic.result import Mosaic

_IMAGES = ("stack", "detail", "aligned_mean")
_LEAST_LIKENESS = 0.3
_STATUSES = ("passed", "unknown", "fallback", "failed")


def laid_on(mosaic: Mosaic, other: Mosaic) -> Mosaic | None:
    """A mosaic moved as a whole onto another, or None if they do not show the same scene."""
    own, fixed = (np.atleast_3d(each.stack).mean(axis=2) for each in (mosaic, other))
    shift, likeness = Outline(fixed).locate(Outline(own))
    if likeness < _LEAST_LIKENESS:
        return None
    # With a window as wide as the frame, the flow is one shift.
    flow, _ = FlowMeter(fixed, max(fixed.shape)).measure(own * (fixed.std() / own.std()), shift)
    shift = np.median(flow, axis=(1, 2))

    def moved(image: np.ndarray) -> np.ndarray:
        return np.dstack([shifted(plane, shift) for plane in as_planes(np.atleast_3d(image))]).reshape(
            image.shape
        )

    images: dict[str, Any] = {name: moved(getattr(mosaic, name)) for name in _IMAGES}
    return replace(mosaic, **images)


def in_colour(red: Mosaic, green: Mosaic, blue: Mosaic) -> Mosaic:
    """One mosaic of three, with red and blue moved onto green against dispersion. The maps are those of green."""
    channels = [laid_on(red, green) or red, green, laid_on(blue, green) or blue]
    notes: dict[str, str] = {}
    for channel in (green, red, blue):
        for note in channel.notes:
            notes.setdefault(getattr(note, "code", note), note)
    images: dict[str, Any] = {
        name: np.dstack([getattr(channel, name) for channel in channels]) for name in _IMAGES
    }
    return replace(
        green,
        **images,
        verdict=max(
            filter(None, (green.verdict, red.verdict, blue.verdict)),
            key=lambda each: _STATUSES.index(each.status),
        ),
        notes=tuple(notes.values()),
    )
