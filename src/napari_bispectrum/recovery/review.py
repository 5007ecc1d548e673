"""What becomes of the last image: it gets its verdict, and gives way to the aligned mean if it fails."""

import math
from dataclasses import replace

import scipy.fft

from napari_bispectrum.io import Verdict
from napari_bispectrum.measurement import ObjectFit
from napari_bispectrum.measurement.codes import MeasureCode
from napari_bispectrum.notes import Note, as_note
from napari_bispectrum.recovery.check.judging import as_field, judge
from napari_bispectrum.recovery.codes import RecoveryCode
from napari_bispectrum.recovery.result import Reconstruction
from napari_bispectrum.recovery.workspace import Workspace
from napari_bispectrum.spectra import Spectra
from napari_bispectrum.spectra.alignment import centring_ramp
from napari_bispectrum.spectra.codes import SpectraCode


def reviewed(
    result: Reconstruction, workspace: Workspace, found: ObjectFit | Note | None, is_default: bool
) -> Reconstruction:
    """The result with its verdict. ``found`` is what `measure` makes of it, if it may be stars.

    Only the image of the default settings is ever replaced: whoever chose others is shown what they give.
    """
    spectra = workspace.spectra
    for note in map(as_note, spectra.notes):
        if note.code == SpectraCode.FILLS_FRAME:
            return _given_up(
                result, is_default, "its scene fills the frame, and has no dark sky", note.remedy
            )
    if is_default and result.is_stars and isinstance(found, Note) and found.code != MeasureCode.EXTENDED:
        return _given_up(result, True, "no speckles stand out from the noise", found.remedy)

    remedy = _remedy(spectra) if is_default else "Try the default settings."
    verdict = judge(workspace, as_field(result.image, spectra.size), result.radius, remedy)
    if is_default and verdict.status == "failed":
        assert verdict.note is not None
        return _fallen_back(result, verdict.agreement, verdict.note.message, remedy)
    return replace(result, verdict=verdict)


def _given_up(result: Reconstruction, may_replace: bool, cause: str, remedy: str) -> Reconstruction:
    message = f"{result.spectra.name}: the reconstruction failed, as {cause}."
    if may_replace:
        return _fallen_back(result, math.nan, message, remedy)
    return replace(result, verdict=Verdict("failed", math.nan, RecoveryCode.FAILED.note(message, remedy)))


def _fallen_back(result: Reconstruction, agreement: float, message: str, remedy: str) -> Reconstruction:
    note = RecoveryCode.FELL_BACK.note(f"{message} The image is the aligned mean instead.", remedy)
    mean = result.spectra.target_sums.aligned.mean
    return replace(
        result,
        field=scipy.fft.irfft2(mean * centring_ramp(mean)),
        finished=None,
        spread=None,
        drawing=None,
        left=None,
        is_stars=False,
        is_smoothed=False,
        content="mean",
        fit_notes=(),
        verdict=Verdict("fallback", agreement, note),
    )


def _remedy(spectra: Spectra) -> str:
    for note in map(as_note, spectra.notes):
        if note.code in (
            SpectraCode.WIDE_FIELD,
            SpectraCode.REFERENCE_DOUBLE,
            SpectraCode.REFERENCE_RESOLVED,
        ):
            return note.remedy
    wanted = [
        "the optics" * (spectra.instrument.cutoff is None),
        "a reference star" * (spectra.reference_sums is None),
        "more frames",
    ]
    return (
        "Check that the object and its halo lie well inside the frame, unsaturated and alone, "
        f"or give {' or '.join(filter(None, wanted))}. A large body may do better with --tiles 64."
    )
