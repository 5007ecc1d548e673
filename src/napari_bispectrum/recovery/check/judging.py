"""The verdict on an image, from all the tests."""

import math
from typing import Any, NamedTuple

import numpy as np

from napari_bispectrum.compute.fourier import rfft2
from napari_bispectrum.compute.threads import together
from napari_bispectrum.errors import SettingError
from napari_bispectrum.io import Verdict
from napari_bispectrum.io.products.saved import pixels_of
from napari_bispectrum.io.products.verdict import agreement_of
from napari_bispectrum.recovery.check.closure import Closure
from napari_bispectrum.recovery.check.features import feature_misses
from napari_bispectrum.recovery.check.pixels import unshared
from napari_bispectrum.recovery.check.power import PowerCells, excess_beyond, matched
from napari_bispectrum.recovery.codes import RecoveryCode
from napari_bispectrum.recovery.objectives import JOINT
from napari_bispectrum.recovery.workspace import Workspace
from napari_bispectrum.spectra.agreement import LEAST_AGREEMENT, agreement_with_mean
from napari_bispectrum.spectra.plane import padded
from napari_bispectrum.spectra.sums import FEW_FRAMES

# The most standard errors that pass, of the power's calibration and of a band's phases, and the most by which the
# modulus may grow beyond the radius. True objects reached 4.5, 0 and 1.5 on nights 1 to 6 of benchmarks/image_check.py.
_POWER_LIMIT, _PHASE_LIMIT, _BEYOND_LIMIT = 5, 4, 2
# Fewer groups give no errors to speak of.
_FEWEST_GROUPS = 4


class Finding(NamedTuple):
    """Each test's miss over its limit, under the words for it, and the radius out to which phases are confirmed."""

    misses: dict[str, float]
    confirmed: float | None


def as_field(image: Any, size: int) -> np.ndarray:
    """Any image as a square of this side. Of a larger one, the part with the most light is taken."""
    pixels = pixels_of(image)
    if pixels.ndim != 2 or not pixels.size:
        raise SettingError(
            f"The image has the shape {pixels.shape}. Give rows and columns of one grey image."
        )
    for axis in (0, 1):
        if pixels.shape[axis] > size:
            profile = np.nan_to_num(pixels).sum(axis=1 - axis)
            start = int(np.convolve(profile, np.hanning(size), "valid").argmax())
            pixels = pixels.take(range(start, start + size), axis)
    # Another program's sky would otherwise end in a step at the edge of its image.
    return padded(
        pixels - np.median(np.concatenate([pixels[[0, -1]].ravel(), pixels[:, [0, -1]].ravel()])), size
    )


def judge(workspace: Workspace, field: np.ndarray, radius: float, remedy: str) -> Verdict:
    """The verdict on a square field, by the frequencies out to ``radius``."""
    name, (misses, confirmed) = workspace.spectra.name, examine(workspace, field, radius)
    worst = max(misses.values(), default=0.0)
    if worst > 1:
        # A broad fault upsets the later tests too, so the first that fails names it.
        fault = next(fault for fault, miss in misses.items() if miss > 1)
        note = RecoveryCode.FAILED.note(f"{name}: the reconstruction failed its check: {fault}.", remedy)
        return Verdict("failed", agreement_of(worst), note)
    if confirmed is None:
        message = f"{name}: the data are too poor to test the image's detail finer than the seeing."
        return Verdict(
            "unknown", math.nan, RecoveryCode.UNTESTED.note(message, "Take more frames, or more light.")
        )
    return Verdict("passed", agreement_of(worst), period=len(field) / confirmed)


def examine(workspace: Workspace, field: np.ndarray, radius: float) -> Finding:
    data, sums = workspace.observables(radius), workspace.spectra.bispectrum_sums
    if not (np.isfinite(field).all() and np.ptp(field) > 0):
        return Finding({"it is blank, or has pixels that are not numbers": math.inf}, None)
    if len(sums.counts) < _FEWEST_GROUPS:
        return Finding({}, None)
    transform = rfft2((field / np.abs(field).sum()).astype(np.float32))
    own = data.triplets.pick(transform)
    misfit, values = workspace.misfit(JOINT, radius), matched(data, own).astype(np.complex64)

    def broad_tests() -> tuple[float, bool, float]:
        cells = workspace.keep("cells", radius, lambda: PowerCells(data))
        return *cells.miss(own), _miss_of_mean(workspace, data.image(values), radius)

    def fine_tests(values: np.ndarray = values) -> tuple[float, float, float, float | None]:
        closure = Closure(data, misfit, sums, values)
        return *feature_misses(data, closure, values), *closure.by_band()

    fine, (by_power, is_harsh, by_mean) = together(fine_tests, broad_tests)
    if max(fine[:2]) > 1 and (redrawn := unshared(data, values)) is not values:
        fine = min(fine, fine_tests(redrawn), key=lambda found: max(found[:2]))
    in_power, in_phase, by_phase, confirmed = fine
    # Triplets are weighted by variances from these same frames, which makes their errors seem smaller by this factor.
    frames = workspace.spectra.frames
    honesty = math.sqrt(max(frames - 5, 0) / (frames - 1))
    fault = (
        "more detail than the frames: it is noisy or over-sharpened"
        if is_harsh
        else "less detail than the frames"
    )
    misses = {
        "blurred back to the seeing, it is not the aligned mean": by_mean,
        f"it has {fault}": by_power / _POWER_LIMIT,
        "it has a pattern finer than the data reach": excess_beyond(data, transform, values) / _BEYOND_LIMIT,
        "its fine phases are not those of the bispectrum": honesty * by_phase / _PHASE_LIMIT,
        "it lacks a feature that the power spectrum shows, or has one that is not there": in_power,
        "the bispectrum puts one of its features elsewhere, as on the other side": honesty * in_phase,
    }
    return Finding(misses, confirmed if frames >= FEW_FRAMES else None)


def _miss_of_mean(workspace: Workspace, field: np.ndarray, radius: float) -> float:
    """The one test that needs no transfer function, and so sees an object that has been divided out with it."""
    sums, seeing_radius = workspace.spectra.target_sums, workspace.calibration.transfer.seeing_radius
    return (1 - agreement_with_mean(field, sums, seeing_radius, radius)) / (1 - LEAST_AGREEMENT)
