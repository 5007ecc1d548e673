"""`Solver`: any number of reconstructions from one set of spectra."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from threading import Lock
from typing import Any

import numpy as np

from napari_bispectrum.errors import warn
from napari_bispectrum.io import Result, Verdict
from napari_bispectrum.io.products.record import recorded
from napari_bispectrum.measurement import Measurement, ObjectFit, fit_object
from napari_bispectrum.measurement.codes import MeasureCode
from napari_bispectrum.measurement.fit_notes import fit_notes
from napari_bispectrum.measurement.measuring import check_measurable, measurement_of
from napari_bispectrum.notes import Note
from napari_bispectrum.optimize import Stop
from napari_bispectrum.options import Options, Stage
from napari_bispectrum.recovery.check.judging import as_field, judge
from napari_bispectrum.recovery.drawing import draw_fit, laid_on, left_by, may_be_stars
from napari_bispectrum.recovery.options import pose_problem, ready_to_solve, starting_image
from napari_bispectrum.recovery.problem import Problem
from napari_bispectrum.recovery.restoring import Beam, restore
from napari_bispectrum.recovery.result import HistoryRow, Reconstruction
from napari_bispectrum.recovery.review import reviewed
from napari_bispectrum.recovery.uncertainty import estimate_uncertainty, uncertainty_of_mean
from napari_bispectrum.recovery.workspace import Workspace
from napari_bispectrum.spectra import Calibration, Spectra, estimate_spectra


class Solver:
    """Recovers images from one set of spectra, and keeps the work that the next solve can use again.

    That is the calibrated data, the misfit and the recursive phase. An image is the same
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
        spectra, calibration = self.spectra, self._calibration.for_solving()
        found = self._object_fit() if calibration.is_stars else None
        if not isinstance(found, ObjectFit):
            is_extended = found is not None and found.code == MeasureCode.EXTENDED
            is_divided_out = is_extended and calibration.transfer.method == "radial"
            return Workspace(spectra, calibration.for_extended() if is_divided_out else calibration)
        is_points = found.is_points and (found.light is None or found.light.model.share < 0.5)
        power = np.abs(found.on_plane(spectra.size)) ** 2
        calibration = calibration.for_object(power, is_points=is_points, least_gap=found.least_gap)
        return Workspace(
            spectra, calibration, draw_fit(found, spectra.shape, spectra.size) if is_points else None
        )

    def measure(self) -> Measurement:
        """What `measure` gives by default. The ``model`` of an image is drawn from the same fit, which is made once."""
        check_measurable(self.spectra)
        return measurement_of(self.spectra, self._calibration, self._object_fit())

    def _object_fit(self) -> ObjectFit | Note:
        with self._fitting:
            self._fit = self._fit or fit_object(self.spectra, self._calibration)
            return self._fit

    def check(self, image: Any, *, radius: float | None = None) -> Verdict:
        """`check_image` against these spectra."""
        spectra, workspace = self.spectra, self._workspace
        reach = pose_problem(
            workspace, Options(radius=radius or getattr(image, "radius", None))
        ).formulation.radius
        remedy = "Compare it with reconstruct(spectra). If it was made with a smaller radius, give that."
        return judge(workspace, as_field(image, spectra.size), reach, remedy)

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
        for result in self._unfinished(problem, options):
            yield (
                result if result.stop_reason is None else self._finished(problem, result, options.uncertainty)
            )

    def _finished(self, problem: Problem, result: Reconstruction, wants_errors: bool) -> Reconstruction:
        # An iterate at which the user stopped is shown as it was on the way.
        is_cut_short = problem.max_iterations is not None and result.stop_reason == Stop.ITERATIONS
        result = replace(result, finished=None if is_cut_short else restore(problem, result.field))
        image = result.whole_field
        found = self._object_fit() if result.is_stars or may_be_stars(self._workspace) else None
        if isinstance(found, ObjectFit):
            notes = tuple(note.about(self.spectra.name) for note in fit_notes(found))
            drawing = laid_on(draw_fit(found, self.spectra.shape, len(image)), image)
            left = left_by(
                found, image, result.spread.smoothing if result.spread and result.is_smoothed else 0.0
            )
            result = replace(result, drawing=drawing, left=left, fit_notes=notes, least_gap=found.least_gap)
        result = reviewed(result, self._workspace, found, _is_default(problem, result.alpha))
        if not wants_errors:
            return result
        if result.content == "mean":
            return replace(result, uncertainty=uncertainty_of_mean(self.spectra, result.radius))
        return replace(result, uncertainty=estimate_uncertainty(problem, image, result.alpha))

    def _unfinished(self, problem: Problem, options: Options) -> Iterator[Reconstruction]:
        began, formulation, beam = time.perf_counter(), problem.formulation, Beam.of(problem.data)
        settings = formulation.settings(
            problem.automatic_alpha if formulation.alpha is None else formulation.alpha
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
            yield Reconstruction(
                self.spectra,
                settings,
                field,
                self.spectra.target_sums.flux,
                tuple(rows),
                stop,
                calibration=self._calibration,
                made_with=record if stop else replace(record, max_iterations=state.number, uncertainty=False),
                is_alpha_automatic=formulation.alpha is None,
                is_stars=beam.is_for_stars,
                is_smoothed=beam.is_for_stars and problem.is_restored,
                spread=beam if beam.is_for_stars or problem.is_restored else None,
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
        and alpha == usual.automatic_alpha
    )
