"""Which layers are reference stars, and whether one suits a target."""

import re
from typing import Any

from napari_bispectrum.errors import DataError
from napari_bispectrum.plugin.reduction import Source
from napari_bispectrum.plugin.target import Target
from napari_bispectrum.spectra.checks import compare_instruments

_REFERENCE_NAME = re.compile(r"(?<![a-z])(ref|reference|psf|calibrator)(?![a-z])", re.IGNORECASE)


def role_of(layer: Any) -> str:
    """What a layer's frames show, by their header or their name: as `Observation.role`, but never None."""
    role = getattr(layer.metadata.get("observation"), "role", None) or "object"
    return "reference" if role == "object" and _REFERENCE_NAME.search(layer.name) else role


def objection(star: Any, target: Target, *, is_second_hand: bool) -> str:
    """Why a layer should not become a target's reference unasked, or nothing.

    One that was opened for another target must also have frames of the same size, which is all that can
    tell two cameras apart when their files have no headers.
    """
    if is_second_hand and star.data.shape[-2:] != target.frames.data.shape[-2:]:
        return f"Its frames have another size than those of {target.name}."
    try:
        return " ".join(
            compare_instruments(target.instrument, Source(star).instrument, (target.name, star.name))
        )
    except DataError as error:
        return str(error)
