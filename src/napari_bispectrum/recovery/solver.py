"""`Solver`: any number of reconstructions from one set of spectra."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, cached_property, partial
from threading import Lock
from typing import Any

import numpy as np

from napari_bispectrum.errors import warn
from napari_bispectrum.io import Result
from napari_bispectrum.io.products.record import recorded
from napari_bispectrum.measurement import Measurement, ObjectFit, fit_object
from napari_bispectrum.measurement.measuring import check_measurable, measurement_of
from napari_bispectrum.notes import Note
from napari_bispectrum.options import Options, Stage
from napari_bispectrum.recovery.alpha import automatic_alpha
from napari_bispectrum.recovery.options import pose_problem, ready_to_solve, starting_image
from napari_bispectrum.recovery.problem import Problem
from napari_bispectrum.recovery.result import HistoryRow, Reconstruction
from napari_bispectrum.recovery.review import reviewed
from napari_bispectrum.recovery.uncertainty import estimate_uncertainty
from napari_bispectrum.recovery.workspace import Workspace
from napari_bispectrum.spectra import Calibration, Spectra, estimate_spectra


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
        self._calibration = Calibration(self._spectra)
        self._fit: ObjectFit | Note | None = None
        self._fitting = Lock()

    @property
    def spectra(self) -> Spectra:
        return self._spectra

    @cached_property
    def _workspace(self) -> Workspace:
        return Workspace(self.spectra, self._calibration.for_solving())

    def measure(self) -> Measurement:
        """What `measure` gives by default. The image of stars is drawn from the same fit, which is made once."""
        check_measurable(self.spectra)
        return measurement_of(self.spectra, self._calibration, self._object_fit())

    def _object_fit(self) -> ObjectFit | Note:
        with self._fitting:
            self._fit = self._fit or fit_object(self.spectra, self._calibration)
            return self._fit

    def reconstruct(
        self,
        *,
        start: str | Reconstruction | np.ndarray | None = None,
        uncertainty: bool = False,
        callback: Callable[[Reconstruction], object] | None = None,
        **options: Any,
    ) -> Reconstruction:
        """Recover the image, with any of the options that `reconstruct` has for the solver."""
        return last_of(with_warnings(self.iterate(start=start, uncertainty=uncertainty, **options)), callback)

    def iterate(
        self, *, start: str | Reconstruction | np.ndarray | None = None, **options: Any
    ) -> Iterator[Reconstruction]:
        """Yield the start and then each iterate. Only the last has a ``stop_reason`` and a verdict."""
        return self.solve(
            ready_to_solve(Options.of(options | {"start": start}, Stage.SOLVER, taker="A Solver"))
        )

    def solve(self, options: Options) -> Iterator[Reconstruction]:
        """`iterate`, with the solver's part of options that are `ready_to_solve`."""
        return self._iterates(pose_problem(self._workspace, options), options.only(Stage.SOLVER))

    def _iterates(self, problem: Problem, options: Options) -> Iterator[Reconstruction]:
        for result in self._unreviewed(problem, options):
            if result.stop_reason is not None:
                is_default = cache(partial(_is_default, problem, result.alpha))
                chosen = reviewed(result, self._workspace, is_default, self._object_fit, self._as_extended)
                error = (
                    estimate_uncertainty(problem, chosen.field, chosen.alpha) if options.uncertainty else None
                )
                result = replace(chosen, uncertainty=error, made_with=result.made_with)
            yield result

    def _as_extended(self) -> Reconstruction:
        def solve() -> Reconstruction:
            workspace = Workspace(self.spectra, self._workspace.calibration.for_extended())
            return last_of(self._unreviewed(pose_problem(workspace, Options()), Options()), None)

        return self._workspace.keep("as extended", None, solve)

    def _unreviewed(self, problem: Problem, options: Options) -> Iterator[Reconstruction]:
        began, formulation = time.perf_counter(), problem.formulation
        settings = formulation.settings(
            automatic_alpha(problem) if formulation.alpha is None else formulation.alpha
        )
        image = starting_image(problem, settings, options.start)
        record = self._record(options, image)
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
                calibration=self._calibration,
                made_with=record if stop else replace(record, max_iterations=state.number, uncertainty=False),
                is_alpha_automatic=formulation.alpha is None,
                is_stars=problem.workspace.calibration.is_stars,
            )

    def _record(self, options: Options, start: np.ndarray) -> Options:
        """The options that lead from the frames to this solve."""
        summed = self.spectra.made_with
        if isinstance(options.start, Result):
            options = options.changed(start={"field": start})
        # From frames, the spectra would reach as far as the radius unless they are told otherwise.
        reach = summed.spectra_radius or ("auto" if options.radius else None)
        return summed.changed(
            **recorded(options).given(),
            spectra_radius=None if reach == options.radius else reach,
            tiles="off",
        )


def with_warnings(iterates: Iterable[Reconstruction]) -> Iterator[Reconstruction]:
    """The iterates of a solve, with a warning for each thing that is wrong with the last."""
    for result in iterates:
        for note in result.own_notes if result.verdict else ():
            warn(note)
        yield result


def last_of(
    iterates: Iterable[Reconstruction], callback: Callable[[Reconstruction], object] | None
) -> Reconstruction:
    """Run a solve to its end."""
    for result in iterates:
        if callback is not None:
            callback(result)
    return result


def _is_default(problem: Problem, alpha: float) -> bool:
    """Whether these are the settings that the data would choose, whether they were named or left out."""
    usual = pose_problem(problem.workspace, Options())
    is_same = problem.formulation.settings(alpha) == usual.formulation.settings(alpha)
    return (
        is_same
        and problem.bounds is None
        and problem.max_iterations is None
        and alpha == automatic_alpha(usual)
    )
