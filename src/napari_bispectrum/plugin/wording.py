"""What the widgets say about the image on top."""

from typing import Any, NamedTuple

from astropy.io import fits

from napari_bispectrum.io import get_notes
from napari_bispectrum.plugin.target import Outcome, Target
from napari_bispectrum.plugin.targets import Targets

NO_FRAMES = "Open a cube of short exposures, or try File ▸ Open Sample ▸ Bispectrum."


class Account(NamedTuple):
    """An image's notes, the files that they may name, and the self-check's words if it was passed."""

    notes: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    passed: str = ""


def account_of(layer: Any) -> Account:
    """What is known against or for a live, kept or saved image, or frames."""
    metadata = {} if layer is None else layer.metadata
    files = tuple(map(str, metadata.get("paths", ())))
    if (result := metadata.get("reconstruction")) is not None:
        return Account(
            result.spectra.notes + result.own_notes, result.spectra.inputs + result.spectra.reference_inputs
        )
    header = metadata.get("header")
    saved = get_notes(header) if isinstance(header, fits.Header) else ()
    return Account((*saved, *metadata.get("notes", ())), files)


def describe(targets: Targets, top: Any) -> str:
    """A line or two on what is on screen, and on how it stands to the current target."""
    target = targets.current
    if target is None:
        return NO_FRAMES
    if target.outcome is not None and top is target.image:
        if target.reduction is not target.outcome.reduction:
            return "This image was made before the inputs changed. Press Reconstruct."
        return _outcome(target.outcome)
    if top is target.frames:
        return (
            f"These are the frames of {target.name}. {targets.remark if target.image is None else ''}".strip()
        )
    return _something_else(target, top)


def _something_else(target: Target, top: Any) -> str:
    own = f"the {'frames' if target.image is None else 'live image'} of {target.name}"
    return (
        f"No image is visible, not even {own}." if top is None else f"On screen is “{top.name}”, not {own}."
    )


def _outcome(outcome: Outcome) -> str:
    result = outcome.result
    spectra = result.spectra
    is_cropped = "crop" in outcome.reduction.request.options
    facts = [
        f"{spectra.frames} frames",
        f"cropped to {spectra.shape[1]}×{spectra.shape[0]}" if is_cropped else None,
        "no reference" if spectra.reference_sums is None else None,
        None if spectra.seeing is None else f"seeing {spectra.seeing.value:.2f}″",
    ]
    ending = (result.stop_reason or "stopped before the end").partition(":")[0].capitalize()
    return f"{' · '.join(filter(None, facts))}\n{ending}."
