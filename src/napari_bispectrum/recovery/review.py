"""What becomes of the solver's last image: it is reconciled with the measurement, checked, and replaced if it fails."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.fft

from napari_bispectrum.io import Verdict
from napari_bispectrum.measurement import ObjectFit
from napari_bispectrum.measurement.codes import MeasureCode
from napari_bispectrum.measurement.fit_notes import fit_notes
from napari_bispectrum.measurement.object_fit import MAX_COMPANIONS, POOR_FIT
from napari_bispectrum.notes import Note, as_note
from napari_bispectrum.recovery.codes import RecoveryCode
from napari_bispectrum.recovery.fitted_image import draw_fit
from napari_bispectrum.recovery.result import Reconstruction
from napari_bispectrum.recovery.workspace import Workspace
from napari_bispectrum.spectra import Spectra
from napari_bispectrum.spectra.agreement import Agreement, agreement_with_mean
from napari_bispectrum.spectra.alignment import centred_on_field
from napari_bispectrum.spectra.codes import SpectraCode
from napari_bispectrum.spectra.cutoff import speckle_level
from napari_bispectrum.spectra.plane import padded

# The numbers in this module were set on random scenes like those of benchmarks/false_alarms.py.
# An object with this much of a star's power just beyond the seeing may be stars that wind or dispersion has blurred.
_BLURRED_STARS = 0.08
# Stars are a heap if the light within a beam of them is this many times their own, or they light so many pixels.
_CROWDING, _MOST_PIXELS = 1.6, 2000
# Stars that match the aligned mean less well than this give way to an image that misses it by this many times less.
_GOOD_AGREEMENT, _MUCH_BETTER = 0.94, 2.5


def reviewed(
    result: Reconstruction,
    workspace: Workspace,
    is_default: Callable[[], bool],
    fit: Callable[[], ObjectFit | Note],
    as_extended: Callable[[], Reconstruction],
) -> Reconstruction:
    """The result with its verdict.

    Only the image of the default settings is ever replaced: whoever chose others is shown what they give.
    ``fit`` measures the object, and ``as_extended`` solves again for an object that is not stars.
    """
    spectra = workspace.spectra
    for note in map(as_note, spectra.notes):
        if note.code == SpectraCode.FILLS_FRAME:
            return _given_up(
                result, is_default(), "its scene fills the frame, and has no dark sky", note.remedy
            )

    others = []
    if _may_be_stars(workspace) and is_default():
        found = fit()
        if result.is_stars and isinstance(found, Note) and found.code != MeasureCode.EXTENDED:
            return _given_up(result, True, "no speckles stand out from the noise", found.remedy)
        solved = result
        others = [lambda: solved, as_extended] if solved.is_stars else [lambda: solved]
        others = [as_extended] if solved.is_stars and _is_heap(solved) else others
        drawn = _as_measured(result, found) if isinstance(found, ObjectFit) else None
        result = drawn or others.pop(0)()

    agreement = _agreement(result)
    for other in others:
        if agreement.passes and agreement.shape >= _GOOD_AGREEMENT:
            break
        rival = _agreement(candidate := other())
        if rival.passes and (not agreement.passes or 1 - rival.shape < (1 - agreement.shape) / _MUCH_BETTER):
            result, agreement = candidate, rival
    if agreement.passes:
        return replace(result, verdict=Verdict("passed", agreement.shape))
    remedy = "Try the default settings, or a smaller α or radius." if not is_default() else _remedy(spectra)
    return _given_up(result, is_default(), f"its image {agreement.complaint}", remedy)


def _is_heap(result: Reconstruction) -> bool:
    """Whether the solver's stars crowd each other, as when it has cut a small body into points."""
    rows, columns = np.nonzero(result.field > 1e-3 * result.field.max())
    fluxes, beam = result.field[rows, columns], result.beam or 1.0
    if len(fluxes) > _MOST_PIXELS:
        return True
    squared = (rows[:, None] - rows) ** 2 + (columns[:, None] - columns) ** 2
    near, own = (fluxes @ np.exp(-squared / width**2) @ fluxes for width in (1.3 * beam + 1, 0.4 * beam + 1))
    return bool(near > _CROWDING * own)


def _may_be_stars(workspace: Workspace) -> bool:
    transfer = workspace.calibration.transfer
    level = speckle_level(workspace.spectra.target_sums, transfer.values, transfer.cutoff, (0.15, 0.35))
    return workspace.calibration.is_stars or level > _BLURRED_STARS


def _as_measured(result: Reconstruction, found: ObjectFit) -> Reconstruction | None:
    """The image of what was measured, unless the solver's can show more."""
    disc = found.core.disc
    if len(found.fluxes) > MAX_COMPANIONS or (
        disc is not None and (not result.is_stars or disc.roughness > POOR_FIT)
    ):
        return None
    spectra, gaps = result.spectra, np.linalg.norm(found.places[:, None] - found.places, axis=2)
    return replace(
        result,
        field=draw_fit(found, spectra.shape, spectra.size),
        gain=spectra.target_sums.flux,
        is_stars=disc is None,
        content="fit",
        least_gap=float(gaps[gaps > 0].min(initial=np.inf)),
        fit_notes=tuple(note.about(spectra.name) for note in fit_notes(found, MAX_COMPANIONS)),
    )


def _agreement(result: Reconstruction) -> Agreement:
    sums = result.spectra.target_sums
    field = padded(result.image / np.float32(sums.flux), sums.size)
    return agreement_with_mean(field, sums, result.calibration.transfer.seeing_radius)


def _given_up(result: Reconstruction, may_replace: bool, cause: str, remedy: str) -> Reconstruction:
    spectra, agreement = result.spectra, _agreement(result).shape
    message = f"{spectra.name}: the reconstruction failed, as {cause}."
    if not may_replace:
        return replace(
            result, verdict=Verdict("failed", agreement, RecoveryCode.FAILED.note(message, remedy))
        )
    note = RecoveryCode.FELL_BACK.note(f"{message} The image is the aligned mean instead.", remedy)
    return replace(
        result,
        field=scipy.fft.irfft2(centred_on_field(spectra.target_sums.aligned.mean)),
        gain=spectra.target_sums.flux,
        is_stars=False,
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
