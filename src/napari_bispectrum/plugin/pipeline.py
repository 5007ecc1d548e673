"""The work on the current target: reading its frames only when it must, solving, and measuring."""

from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Layer, Points
from psygnal import Signal

from napari_bispectrum.errors import SettingError
from napari_bispectrum.measurement import Measurement, measure
from napari_bispectrum.mosaic import Mosaic
from napari_bispectrum.observing.warming import warm_up
from napari_bispectrum.options import Options
from napari_bispectrum.plugin import results
from napari_bispectrum.plugin.activity import Activity
from napari_bispectrum.plugin.canvas import Canvas
from napari_bispectrum.plugin.jobs import Job, Runner
from napari_bispectrum.plugin.layers import LayerData
from napari_bispectrum.plugin.per_viewer import PerViewer
from napari_bispectrum.plugin.reader import read_layers
from napari_bispectrum.plugin.reduction import Reduction, Request
from napari_bispectrum.plugin.settings import in_force
from napari_bispectrum.plugin.target import Outcome, Target
from napari_bispectrum.plugin.targets import Targets, is_frames, is_picture
from napari_bispectrum.plugin.wording import NO_FRAMES, describe
from napari_bispectrum.recovery import Reconstruction, Solver
from napari_bispectrum.recovery.settings import METHODS
from napari_bispectrum.reduction import reduce
from napari_bispectrum.spectra import Spectra

_IDLE_SECONDS = 0.5


class Pipeline(PerViewer):
    """Brings the current target's image up to date with its inputs and settings, one job at a time."""

    #: The current target has another image, measurement or settings, or is another target.
    updated = Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.canvas, self.activity = Canvas.of(viewer), Activity()
        self.targets = Targets(self.canvas)
        self._audience: set[object] = set()
        self._warmer = Runner(lambda _: None, lambda: None)
        # Only the current target's is kept, because what a solver remembers is large.
        self._solver: Solver | None = None
        self._wants_measurement = self._has_image = False
        self.targets.switched.connect(self._switched)
        self.targets.edited.connect(self._edited)
        self.canvas.changed.connect(self._describe)
        self._describe()

    @property
    def is_covered(self) -> bool:
        """Whether something other than the current target's newest picture is on top."""
        target = self.targets.current
        return target is not None and self.canvas.top is not (target.image or target.frames)

    def attend(self, widget: object) -> None:
        """A widget now shows this. While it waits for the user, the kernels are compiled or loaded."""
        if not self._audience:
            self._warmer.start(partial(self.activity.noting_compilation, _warm_up))
        self._audience.add(widget)

    def leave(self, widget: object) -> None:
        """A widget has been closed. Its work stops, and without any widget none is begun."""
        self._audience.discard(widget)
        if not self._audience:
            self._warmer.cancel()
        if self.activity.is_running:
            self.cancel()

    def start(self, *, measuring: bool = False) -> None:
        """Solve from scratch, or go on to measure the image that there is."""
        self.targets.flush()
        target = self.targets.current
        self.activity.stop("")
        self._wants_measurement = measuring
        with self.activity.reporting():
            if target is None:
                raise SettingError(NO_FRAMES)
            known = target.reduction
            is_fresh = known is not None and (measuring or known.is_repeatable)
            self._obtain(target, known if is_fresh else None, keeps_image=measuring)

    def set(self, **settings: Any) -> None:
        """Change some of the current target's options for the solver, or its strength, and go on from its image."""
        self.targets.flush()
        if (target := self.targets.current) is None:
            return
        target.options = target.options.changed(**settings)
        if target.reduction is not None:
            self._solve(target, target.outcome)
        elif not self.activity.is_running:
            self.start()
        self.updated.emit()

    def cancel(self) -> None:
        self._wants_measurement = False
        self.activity.stop(f"Cancelled. {describe(self.targets, self.canvas.top)}")

    def open(self, paths: list[str], role: str) -> None:
        """Open files as a new ``"target"``, or as the current one's reference, dark or flat."""
        self.activity.run(
            f"Opening {Path(paths[0]).name}…", lambda job: job.send(self._add, read_layers(paths), role)
        )

    def load(self, doing: str, make: Callable[[Callable[[int, int], None]], list[LayerData]]) -> None:
        """Add the layers that a slow function makes, given a progress callback, and start on them."""

        def begin(layers: list[LayerData]) -> None:
            self._add(layers, "target")
            self.start()

        self.activity.run(doing, lambda job: job.send(begin, make(partial(job.send, self.activity.advance))))

    def _add(self, layers: list[LayerData], role: str) -> None:
        target = self.targets.current
        *_, added = (self.viewer.add_layer(Layer.create(*layer)) for layer in layers)
        self.activity.stop("")
        if not (is_frames(added) or (role in ("dark", "flat") and is_picture(added))):
            self.canvas.flush()
            self.activity.say(
                f"{added.name} is a single image. Speckle imaging needs many frames: open them together."
            )
        elif role == "target":
            self.targets.choose(added)
            self._describe()
        else:
            self.targets.choose(target and target.frames)
            self.targets.assign(role, added)
            self._describe()

    def _obtain(self, target: Target, known: Reduction | None, *, keeps_image: bool = False) -> None:
        """Get the spectra that the target's inputs ask for, and work on them."""
        self._warmer.cancel()
        target.reduction, target.asked = None, Request({})
        target.asked = request = target.request()
        reduction = known.answer(request) if known else None
        if reduction is None:
            self.activity.run("Reading the frames…", partial(self._read, target, request))
        elif keeps_image and target.outcome and target.outcome.reduction is reduction:
            target.reduction = reduction
            self.targets.present()
            if target.outcome.is_final:
                self._measure(target)
            else:
                self._solve(target, target.outcome)
        else:
            self._begin(target, reduction)

    def _read(self, target: Target, request: Request, job: Job) -> None:
        Points()  # The first one imports pandas, which would hold up the interface when the compass is drawn.
        show = partial(self._show, target)
        with closing(request.steps(partial(job.send, self.activity.advance))) as steps:
            for step in steps:
                assert not isinstance(step, Reconstruction)
                reduction = Reduction(request, step, step)
                if isinstance(step, Mosaic) and self._wants_measurement:
                    self._wants_measurement = False
                    raise _too_wide(target)
                if isinstance(step, Spectra) or step.verdict:
                    # The knobs may have been turned meanwhile, so the rest is a job of its own.
                    return job.send(self._begin, target, reduction)
                job.send(self.activity.say, "Restoring a wide field in tiles…")
                job.send(show, Outcome(step, reduction, ({},)))

    def _begin(self, target: Target, reduction: Reduction) -> None:
        target.reduction = reduction
        self._solve(target, None)

    def _solve(self, target: Target, earlier: Outcome | None) -> None:
        reduction = target.reduction
        assert reduction is not None
        if target.image is not None and self.canvas.top is not target.image:
            self.targets.present()
        if isinstance(reduction.made, Spectra):
            self._iterate(target, reduction, reduction.made, earlier)
            return
        mosaic = next(reduce(reduction.made, None, Options(strength=target.options.strength)))
        assert isinstance(mosaic, Mosaic)
        self._show(target, Outcome(mosaic, reduction, ({"strength": target.options.strength},)))

    def _iterate(
        self, target: Target, reduction: Reduction, spectra: Spectra, earlier: Outcome | None
    ) -> None:
        if self._solver is None or self._solver.spectra is not spectra:
            self._solver = Solver(spectra)
        options = in_force(target.options, spectra.radius)
        if earlier and (earlier.reduction is not reduction or _returns_start(options.method)):
            earlier = None
        start, before = (earlier.patch, earlier.steps) if earlier else (None, ())
        source: Solver | Spectra = self._solver
        if options.radius and not earlier:
            # From scratch it is the image of the command, whose spectra end at its radius.
            source, options = spectra, options.changed(spectra_radius=options.radius)
        show = partial(self._show, target)

        def solve(job: Job) -> None:
            for result in reduce(source, None, options.changed(start=start)):
                job.check()
                if isinstance(result, Reconstruction) and (
                    start is None or result.iterations or result.verdict
                ):
                    cut_short = {} if result.verdict else {"max_iterations": result.iterations}
                    # How many iterations are left is not known.
                    job.send(self.activity.advance, result.iterations, result.iterations + 20)
                    job.send(show, Outcome(result, reduction, (*before, options.given() | cut_short)))

        self.activity.run("Solving…", solve)

    def _show(self, target: Target, outcome: Outcome) -> None:
        if target.outcome and target.outcome.reduction is not outcome.reduction:
            target.measurement = None
        results.show(self.canvas, target, outcome)
        self._has_image = True
        self.updated.emit()
        if outcome.is_final and self._wants_measurement:
            self._measure(target)
        elif outcome.is_final:
            self._finish()

    def _measure(self, target: Target) -> None:
        if target.reduction is None or not isinstance(target.reduction.made, Spectra):
            self._wants_measurement = False
            raise _too_wide(target)
        spectra, darkening = target.reduction.made, target.limb_darkening
        self.activity.run(
            "Measuring…",
            lambda job: job.send(self._measured, target, measure(spectra, limb_darkening=darkening)),
        )

    def _measured(self, target: Target, measurement: Measurement) -> None:
        target.measurement, self._wants_measurement = measurement, False
        self.targets.present()
        results.mark(self.canvas, target)
        self.updated.emit()
        self._finish()

    def _finish(self) -> None:
        self.activity.stop(describe(self.targets, self.canvas.top))

    def _describe(self) -> None:
        if not self.activity.is_running:
            self._finish()

    def _switched(self) -> None:
        target = self.targets.current
        self._solver, self._wants_measurement, self._has_image = None, False, bool(target and target.image)
        self._finish()
        self.updated.emit()

    def _edited(self) -> None:
        target = self.targets.current
        if target is None or target.asked is None:
            if not self.activity.is_error:
                self._describe()
            return
        if self._has_image and target.image is None:  # The user has deleted it.
            self._has_image = False
            self.cancel()
            self.updated.emit()
        with suppress(SettingError):
            if target.request() == target.asked:
                return
        target.measurement = None
        self.canvas.remove(target.rings)
        self.activity.stop("")
        self.updated.emit()
        known = target.reduction or (target.outcome.reduction if target.outcome else None)
        target.reduction = None
        if self._audience:
            with self.activity.reporting():
                self._obtain(target, known)


def _too_wide(target: Target) -> SettingError:
    return SettingError(
        f"{target.name} is a wide field, in which no companions can be measured. Use Reconstruct."
    )


def _warm_up(job: Job) -> None:
    # Work that is asked for at once needs no rehearsal.
    job.cancelled.wait(_IDLE_SECONDS)
    job.check()
    warm_up(lambda *_: job.check())


def _returns_start(method: str | None) -> bool:
    return method is not None and METHODS[method].returns_start
