"""`Solver`: any number of reconstructions from one set of spectra."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, cached_property, partial
from threading import Lock
from typing import Any

import numpy as np

from napari_bispectrum.errors import warn
from napari_bispectrum.measurement import Measurement, ObjectFit, fit_object
from napari_bispectrum.measurement.measuring import check_measurable, measurement_of
from napari_bispectrum.notes import Note
from napari_bispectrum.recovery.alpha import automatic_alpha, stars_are_blurred
from napari_bispectrum.recovery.options import pose_problem, starting_image
from napari_bispectrum.recovery.problem import Problem
from napari_bispectrum.recovery.result import HistoryRow, Reconstruction
from napari_bispectrum.recovery.review import reviewed
from napari_bispectrum.recovery.uncertainty import estimate_uncertainty
from napari_bispectrum.recovery.workspace import Workspace
from napari_bispectrum.spectra import Spectra, estimate_spectra


class Solver:
    """Recovers images from one set of spectra, and keeps the work that the next solve can use again.

    That is the calibrated data, the misfit, the recursive phase, the start and the automatic α. An image is the same
    as `reconstruct` gives, whatever was solved before it. Making a solver from spectra costs nothing.

    Parameters
    ----------
    spectra
        From `estimate_spectra` or `read_spectra`.
    """

    def __init__(self, spectra: Spectra) -> None:
        self._spectra = spectra if isinstance(spectra, Spectra) else estimate_spectra(spectra)
        self._fit: ObjectFit | Note | None = None
        self._fitting = Lock()

    @property
    def spectra(self) -> Spectra:
        return self._spectra

    @cached_property
    def _workspace(self) -> Workspace:
        return Workspace(self.spectra)

    def measure(self) -> Measurement:
        """What `measure` gives by default. The image of stars is drawn from the same fit, which is made once."""
        check_measurable(self.spectra)
        return measurement_of(self.spectra, self._object_fit())

    def _object_fit(self) -> ObjectFit | Note:
        with self._fitting:
            self._fit = self._fit or fit_object(self.spectra)
            return self._fit

    def reconstruct(
        self,
        *,
        start: str | Reconstruction | np.ndarray | None = None,
        uncertainty: bool = False,
        callback: Callable[[Reconstruction], object] | None = None,
        **options: Any,
    ) -> Reconstruction:
        """Recover the image, with any options of `reconstruct`."""
        problem = pose_problem(self._workspace, **options)
        for result in self._iterates(problem, start):
            if callback is not None:
                callback(result)
        for note in result.own_notes:
            warn(note)
        if uncertainty:
            result = replace(result, uncertainty=estimate_uncertainty(problem, result.field, result.alpha))
        return result

    def iterate(
        self, *, start: str | Reconstruction | np.ndarray | None = None, **options: Any
    ) -> Iterator[Reconstruction]:
        """Yield the start and then each iterate, with any options of `iterate_reconstruction`."""
        return self._iterates(pose_problem(self._workspace, **options), start)

    def _iterates(self, problem: Problem, start: Any) -> Iterator[Reconstruction]:
        for result in self._unreviewed(problem, start):
            if result.stop_reason is not None:
                is_default = cache(partial(_is_default, problem, result.alpha))
                result = reviewed(result, self._workspace, is_default, self._object_fit, self._as_extended)
            yield result

    def _as_extended(self) -> Reconstruction:
        def solve() -> Reconstruction:
            workspace = Workspace(self.spectra, self._workspace.calibration.for_extended(self.spectra))
            return deque(self._unreviewed(pose_problem(workspace), None), maxlen=1)[0]

        return self._workspace.keep("as extended", None, solve)

    def _unreviewed(self, problem: Problem, start: Any) -> Iterator[Reconstruction]:
        began, formulation = time.perf_counter(), problem.formulation
        settings = formulation.settings(
            automatic_alpha(problem) if formulation.alpha is None else formulation.alpha
        )
        image = starting_image(problem, settings, start)
        is_smoothed = formulation.regularizer.makes_points and stars_are_blurred(problem.workspace)
        rows: list[HistoryRow] = []
        for state, field in problem.solve(image, settings.alpha):
            seconds = time.perf_counter() - began
            rows[state.number :] = [
                HistoryRow(state.value, state.gradient_norm, state.trials, state.products, seconds)
            ]
            stop = (
                "the start is the result"
                if formulation.method.returns_start
                else state.stop and str(state.stop)
            )
            gain = self.spectra.target_sums.flux / (float(field.sum()) if problem.is_flux_free else 1)
            yield Reconstruction(
                self.spectra,
                settings,
                field,
                gain,
                tuple(rows),
                stop,
                is_alpha_automatic=formulation.alpha is None,
                is_smoothed=is_smoothed,
                is_stars=problem.workspace.calibration.is_stars,
            )


def _is_default(problem: Problem, alpha: float) -> bool:
    """Whether these are the settings that the data would choose, whether they were named or left out."""
    usual = pose_problem(problem.workspace)
    is_same = problem.formulation.settings(alpha) == usual.formulation.settings(alpha)
    return (
        is_same
        and problem.bounds is None
        and problem.max_iterations is None
        and alpha == automatic_alpha(usual)
    )
