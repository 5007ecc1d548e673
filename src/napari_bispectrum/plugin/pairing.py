"""Which layers are reference stars, and whether one suits a target."""

import re
from typing import Any

from napari_bispectrum.errors import BispectrumError, SettingError
from napari_bispectrum.frames import extent_of
from napari_bispectrum.io import Use, compare
from napari_bispectrum.notes import Severity
from napari_bispectrum.plugin.reduction import Source
from napari_bispectrum.plugin.target import Target

_REFERENCE_NAME = re.compile(r"(?<![a-z])(ref|reference|psf|calibrator)(?![a-z])", re.IGNORECASE)


def role_of(layer: Any) -> str:
    """What a layer's frames show, by their header or their name: as `Observation.role`, but never None."""
    role = getattr(layer.metadata.get("observation"), "role", None) or "object"
    return "reference" if role == "object" and _REFERENCE_NAME.search(layer.name) else role


def objection(star: Any, target: Target, *, is_strict: bool) -> str:
    """Why a layer should not become a target's reference unasked, or nothing.

    To be strict is for a star that may have been meant for another target. It must then raise no doubt at all, and
    have frames of the same size, which is all that tells two cameras apart when their files have no headers.
    """
    try:
        first, second = (Source(layer).recording(target.optics) for layer in (target.frames, star))
    except SettingError as error:
        return str(error)
    gravest = Severity.WARNING if is_strict else Severity.FAILURE
    doubts = [
        note.message for note in compare(first, second, Use.REFERENCE).notes if note.severity >= gravest
    ]
    if is_strict and first.shape != second.shape:
        doubts.append(f"Its frames are of another size than those of {target.name}.")
    if not doubts and _is_wide(target):
        doubts.append(f"{target.name} is a wide field, which is restored without one.")
    return doubts[0] if doubts else ""


def _is_wide(target: Target) -> bool:
    try:
        return extent_of(Source(target.frames).cube).is_wide
    except BispectrumError:  # It is reported when the frames are reconstructed.
        return False
