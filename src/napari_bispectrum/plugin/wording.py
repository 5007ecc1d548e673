"""What the widgets say about the image on top."""

from typing import Any, NamedTuple

from napari_bispectrum.mosaic import Mosaic
from napari_bispectrum.notes import Note, Severity
from napari_bispectrum.plugin.target import Outcome, Target
from napari_bispectrum.plugin.targets import Targets
from napari_bispectrum.recovery import Reconstruction

NO_FRAMES = "Open a cube of short exposures, or try File ▸ Open Sample ▸ Bispectrum."
_UNCHECKED = Note(
    "unchecked", Severity.INFO, "This image has had no self-check yet. That is made when the solver stops."
)


class Account(NamedTuple):
    """An image's notes, the files that they may name, and the self-check's words if it was passed."""

    notes: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    passed: str = ""


def account_of(layer: Any) -> Account:
    """What is known against or for a live, kept or saved image, or frames."""
    metadata = {} if layer is None else layer.metadata
    if (result := metadata.get("reconstruction")) is None:
        files = tuple(map(str, metadata.get("paths", ())))
        return Account(tuple(metadata.get("notes", ())), files, passed_words(metadata.get("passed", "")))
    files = result.inputs + result.reference_inputs
    if result.verdict is None:
        return Account((_UNCHECKED, *result.notes), files)
    return Account(
        result.notes, files, passed_words(result.verdict.summary) if result.verdict.status == "passed" else ""
    )


def passed_words(summary: str) -> str:
    return summary and f"Self-check {summary}."


def describe(targets: Targets, top: Any) -> str:
    """A line or two on what is on screen, and on how it stands to the current target."""
    target = targets.current
    if target is None:
        return NO_FRAMES
    if target.outcome is not None and top is target.image:
        if target.is_wide and not target.outcome.is_final:
            return "This is only the stack of the first frames. Press Reconstruct."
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
    if isinstance(result, Mosaic):
        return f"{result.frames} frames{_seeing(result.seeing)}\n{_failure(result.verdict) or f'{result.summary}.'}"
    spectra = result.spectra
    is_cropped = "crop" in outcome.reduction.request.options
    facts = [
        f"{spectra.frames} frames",
        f"cropped to {spectra.shape[1]}×{spectra.shape[0]}" if is_cropped else None,
        "no reference" if spectra.reference_sums is None else None,
    ]
    return f"{' · '.join(filter(None, facts))}{_seeing(result.seeing)}\n{_ending(result)}"


def _seeing(seeing: Any) -> str:
    return "" if seeing is None else f" · seeing {seeing.value:.2f}″"


def _failure(verdict: Any) -> str:
    return "" if verdict.status == "passed" else f"{verdict.summary[0].upper()}{verdict.summary[1:]}."


def _ending(result: Reconstruction) -> str:
    """How the solver stopped says nothing of the image, so it is never said alone."""
    if result.verdict is None:
        return "Stopped before the end, and not checked."
    if result.verdict.status != "passed":
        return _failure(result.verdict)
    return f"{str(result.stop_reason).partition(':')[0].capitalize()}, and passed the self-check."
