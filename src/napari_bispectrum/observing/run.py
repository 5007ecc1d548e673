"""One run over a night: it starts the jobs that the plan calls for, stops the others, and records results."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath
from typing import Any

from napari_bispectrum.errors import BispectrumError, DataError
from napari_bispectrum.instrument import Flip
from napari_bispectrum.io.folders import file_stem
from napari_bispectrum.notes import Note, has_code
from napari_bispectrum.observing.advice import Goal
from napari_bispectrum.observing.codes import NightCode
from napari_bispectrum.observing.disk import NoRoomError
from napari_bispectrum.observing.groups import Group, Part, Plan
from napari_bispectrum.observing.jobs import CubeError, Following, Reducer
from napari_bispectrum.observing.recipe import Recipe
from napari_bispectrum.observing.rows import (
    IMAGE,
    REPORT,
    NightRow,
    describe_group,
    note_records,
    restore_row,
)
from napari_bispectrum.observing.series import Series, digest
from napari_bispectrum.observing.steps import Outcome, Stopped, WideField
from napari_bispectrum.observing.store import PREVIEW, Store, saving_note
from napari_bispectrum.observing.workers import ClusterError, Workers

# A preview waits for this many new frames.
_PREVIEW_FRAMES = 16
# Seconds after which a cube that the disk or the network failed to deliver is tried again.
_RETRY = 30
# Seconds between attempts to save a result.
_RESAVE = 3


@dataclass
class _Job:
    group: Group
    future: Future[Outcome] = field(init=False)
    # When a repeat or a reference arrives, the result is no longer wanted but the sums still are.
    wants_result: bool = True
    wants_sums: bool = True

    def check_result(self, *_: object) -> None:
        if not self.wants_result:
            raise Stopped

    def check_sums(self, *_: object) -> None:
        if not self.wants_sums:
            raise Stopped

    def update(self, planned: Group | None) -> None:
        """Give up what the group, as it is planned now, has no use for."""
        if planned is None or self.group.is_growing:
            self.wants_sums &= planned is not None and planned.is_growing
        else:
            mine, theirs = (
                [part.identity for part in each.parts] for each in (self.group, planned.finished())
            )
            self.wants_sums &= mine == theirs[: len(mine)]
            self.wants_result &= self.wants_sums and self.group.key == planned.finished().key
        self.wants_result &= self.wants_sums


@dataclass
class _Preview:
    followed: dict[str, Following] = field(default_factory=dict)
    result: dict[str, Any] | None = None
    #: The frames that the last one was given, when it began, and the seconds that it took.
    frames: int = 0
    began: float = 0.0
    cost: float = 0.0

    def is_due(self, group: Group) -> bool:
        """Previews get half the time at most, and none begins that would hold up the final result."""
        new = abs(group.frames - (self.frames or group.finished().frames))
        waited, awaited = time.monotonic() - self.began, group.parts[-1].series.awaited
        if new < _PREVIEW_FRAMES or waited < 2 * self.cost:
            return False
        return not awaited or awaited * waited / new > 1.5 * self.cost


@dataclass
class _Unsaved:
    """A result that waits for room or for a viewer to let go. Without an outcome, it is made again."""

    group: Group
    outcome: Outcome | None
    note: Note
    due: float


class Run:
    """Only the calling thread writes results, and only those that the latest plan still wants."""

    def __init__(
        self,
        store: Store,
        recipe: Recipe,
        goal: Goal,
        workers: Workers,
        planner: Callable[[Iterable[Series]], Plan],
        live: bool,
    ) -> None:
        self._store, self._recipe, self._planner, self._is_live = store, recipe, planner, live
        self._goal = goal
        self._reducer, self._slots = Reducer(store, recipe, workers), workers.count
        self._threads = ThreadPoolExecutor(2 * self._slots + 2, thread_name_prefix="bispectrum-group")
        self._found: list[Series] | None = None
        self._plan = Plan()
        self._jobs: list[_Job] = []
        self._previews: dict[str, _Preview] = {}
        # Failures that a restart may cure, by the key of a cube or of a group.
        self._mishaps: dict[str, Note] = {}
        self._retries: dict[str, float] = {}
        self._unsaved: dict[str, _Unsaved] = {}
        self.rows: tuple[NightRow, ...] = ()

    @property
    def is_busy(self) -> bool:
        return bool(self._jobs)

    @property
    def notes(self) -> tuple[Note, ...]:
        """Why results are not being saved."""
        return tuple(dict.fromkeys(unsaved.note for unsaved in self._unsaved.values()))

    def advance(self, found: list[Series]) -> None:
        """Take in the series as they are now, record what has finished, and start what can be started."""
        ended = [job for job in self._jobs if job.future.done()]
        retries = [key for key, due in self._retries.items() if time.monotonic() > due]
        for key in retries:
            del self._retries[key], self._mishaps[key]
        if is_news := found != self._found or bool(retries):
            self._replan(found)
        for job in ended:
            self._jobs.remove(job)
            self._record(job)
        self._store.sums.make_way()
        resaved = [unsaved for unsaved in self._unsaved.values() if time.monotonic() > unsaved.due]
        for unsaved in resaved:
            del self._unsaved[unsaved.group.label]
            if unsaved.outcome:
                self._publish(unsaved.group, unsaved.outcome)
        if self._start_jobs() or is_news or ended or resaved:
            self.rows = self._make_rows()

    def pause(self, seconds: float) -> None:
        """Wait that long, or until a job ends."""
        if self._jobs:
            wait([job.future for job in self._jobs], seconds, FIRST_COMPLETED)
        else:
            time.sleep(seconds)

    def close(self) -> None:
        for job in self._jobs:
            job.update(None)
        self._threads.shutdown()

    def _key(self, group: Group) -> str:
        options = self._recipe.sums_key if group.first.role == "reference" else self._recipe.results_key
        return digest(options, group.key)

    def _cube_key(self, series: Series) -> str:
        return digest(self._recipe.sums_key, series.identity)

    def _is_finished(self, group: Group) -> bool:
        return self._store.results.get(group.label, {}).get("key") == self._key(group)

    def _failure_key(self, part: Part) -> str:
        """A cube that seems blank is tried again with the dark that arrives later."""
        return digest(self._recipe.sums_key, replace(part, flip=Flip.NONE).identity)

    def _plan_for(self, found: list[Series]) -> Plan:
        """The plan, with what has been learnt of the cubes: which need tiles, and which cannot be reduced."""
        known = [replace(series, is_wide=self._cube_key(series) in self._store.wide) for series in found]
        failures = self._store.failures | self._mishaps
        while True:  # A cube that is set aside can bring in another, such as its copy, which has failed too.
            plan = self._planner(known)
            groups = (each for group in plan.groups for each in (group, group.reference) if each and failures)
            keys = ((part.series.name, self._failure_key(part)) for group in groups for part in group.parts)
            if not (problems := {name: failures[key] for name, key in keys if key in failures}):
                return plan
            known = [replace(each, problem=problems.get(each.name, each.problem)) for each in known]

    def _replan(self, found: list[Series]) -> None:
        self._found, self._plan = found, self._plan_for(found)
        groups = self._plan.groups
        labels = {group.label: group for group in groups}
        for job in self._jobs:
            job.update(labels.get(job.group.label))
        self._unsaved = {
            label: unsaved
            for label, unsaved in self._unsaved.items()
            if label in labels
            and labels[label].finished().parts
            and labels[label].finished().key == unsaved.group.key
        }
        for label, preview in list(self._previews.items()):
            if label not in labels:
                del self._previews[label]
                self._store.drop_preview(label)
            elif not labels[label].is_growing:
                preview.followed = {}
        # A result whose cubes now serve another is out of date. One whose cubes have merely left is kept.
        parts = [
            *(part for group in groups for part in group.parts),
            *(part for part, *_ in self._plan.others),
        ]
        present = {part.series.stamp for part in parts if not part.series.problem and part.role != "skip"}
        for label, result in list(self._store.results.items()):
            if label not in labels and present.intersection(result["stamps"]):
                self._store.withdraw(label)

    def _start_jobs(self) -> bool:
        if has_code(self.notes, NightCode.DISK_FULL):
            return False
        started = len(self._jobs)
        # A job that was told to stop may hold sums that its successor needs, so that one waits for it.
        busy = {(job.group.label, job.group.is_growing) for job in self._jobs}
        due = [
            group
            for whole in self._plan.groups
            if (group := whole.finished() if whole.is_growing else whole).parts
            and (group.label, False) not in busy
            and group.label not in self._unsaved
            and not (
                self._is_finished(group) or self._is_finished(whole) or self._key(group) in self._mishaps
            )
        ]
        # At the telescope the newest cube matters most.
        due.sort(key=lambda group: group.parts[-1].series.time, reverse=self._is_live)
        finals = sum(not job.group.is_growing for job in self._jobs)
        at_once = -(-self._slots // max(finals + len(due), 1))
        for group in due[: self._slots - finals]:
            self._jobs.append(job := _Job(group))
            job.future = self._threads.submit(
                self._reducer.reduce, group, job.check_sums, job.check_result, at_once
            )
        if not any(job.group.is_growing for job in self._jobs):
            self._start_preview()
        return len(self._jobs) > started

    def _start_preview(self) -> None:
        busy = {job.group.label for job in self._jobs}
        waiting = [
            (self._previews.setdefault(group.label, _Preview()), group)
            for group in self._plan.groups
            if group.is_growing and group.first.role == "object" and group.label not in busy
        ]
        for preview, group in sorted(waiting, key=lambda pair: pair[0].began):
            if preview.is_due(group) and not self._is_finished(group):
                preview.frames, preview.began = group.frames, time.monotonic()
                self._jobs.append(job := _Job(group))
                job.future = self._threads.submit(
                    self._reducer.preview, group, preview.followed, job.check_result
                )
                return

    def _record(self, job: _Job) -> None:
        group, error = job.group, job.future.exception()
        if isinstance(error, ClusterError):
            raise error
        if not job.wants_result:
            return
        if group.is_growing:
            preview = self._previews[group.label]
            preview.cost = time.monotonic() - preview.began
            if error is None:  # One that fails has had too few frames, or only blank ones.
                self._keep_preview(group, job.future.result())
        elif error is None:
            self._publish(group, job.future.result())
        elif isinstance(error, CubeError):
            self._blame(error.part, error.__cause__)
        elif not isinstance(error, NoRoomError):
            self._mishaps[self._key(group)] = _explain(group.first.series, error)
        elif not self._store.sums.give_up():
            self._hold(group, None, error)

    def _publish(self, group: Group, outcome: Outcome) -> None:
        result = self._result(group, outcome) | {"stamps": [part.series.stamp for part in group.parts]}
        try:
            self._store.publish(group.label, _stem(group.first), outcome.files, result)
        except OSError as error:
            self._hold(group, outcome, error)
            return
        if outdone := self._previews.get(group.label):
            outdone.result, outdone.frames = None, 0
        self._store.drop_preview(group.label)

    def _hold(self, group: Group, outcome: Outcome | None, error: OSError) -> None:
        """A watch waits until it can save. A batch goes on to the other targets, if there is room for them."""
        note = saving_note(error)
        if not (self._is_live or isinstance(error, NoRoomError)):
            self._mishaps[self._key(group)] = note
            return
        self._unsaved[group.label] = _Unsaved(
            group, outcome, note, time.monotonic() + (_RESAVE if outcome else _RETRY)
        )
        if not self._is_live:
            self.rows = self._make_rows()
            raise NoRoomError(
                f"{error} Make room and run the command again: what is finished is kept."
            ) from error

    def _keep_preview(self, group: Group, outcome: Outcome) -> None:
        files = {PREVIEW + name: outcome.files[name] for name in (IMAGE, REPORT)}
        with suppress(OSError):  # As when a viewer holds the last one open.
            paths = self._store.write_files(group.label, _stem(group.first), files)
            self._previews[group.label].result = self._result(group, outcome) | {"files": paths}

    def _result(self, group: Group, outcome: Outcome) -> dict[str, Any]:
        key = PREVIEW * group.is_growing + self._key(group)
        return {
            "key": key,
            "began": group.began,
            "row": describe_group(group) | outcome.findings,
            **outcome.details,
        }

    def _blame(self, part: Part, error: BaseException | None) -> None:
        """Plan again, with what has been learnt of a cube that could not be added to its group."""
        key, reason = self._failure_key(part), _explain(part.series, error)
        is_disks = isinstance(error, OSError) or isinstance(error and error.__cause__, OSError)
        if isinstance(error, WideField):
            self._store.wide.add(self._cube_key(part.series))
        elif isinstance(error, DataError) and not is_disks:
            self._store.blame(key, reason)
        else:
            self._mishaps[key] = reason
        if is_disks and self._is_live:
            self._retries[key] = time.monotonic() + _RETRY
        self._replan(self._found or [])

    def _make_rows(self) -> tuple[NightRow, ...]:
        timed = [(group.began, self._row(group)) for group in self._plan.groups]
        for part, state, note in self._plan.others:
            fields = describe_group(Group((part,))) | {"notes": note_records([note] if note else [])}
            timed.append((part.series.time, self._restore({"row": fields}, state)))
        labels = {group.label for group in self._plan.groups}
        timed += [
            (result["began"], self._restore(result, "gone"))
            for label, result in self._store.results.items()
            if label not in labels and result["files"]
        ]
        return tuple(row for _, row in sorted(timed, key=lambda pair: (pair[0], pair[1].cubes)))

    def _restore(self, result: dict[str, Any], state: str) -> NightRow:
        return restore_row(self._store.out, result, state, self._goal.advice(result))

    def _row(self, group: Group) -> NightRow:
        result, fields = self._store.results.get(group.label), describe_group(group)
        if result and self._is_finished(group):
            is_short = any(part.series.extent == "short" for part in group.parts)
            return self._restore(result, "incomplete" if is_short else "done")
        if mishap := self._mishaps.get(self._key(group)):
            return self._restore({"row": fields | {"notes": note_records([mishap])}}, "failed")
        # Until the new result is there, the last one is shown.
        preview = self._previews.get(group.label)
        last = (preview and preview.result) or result or {"row": {}}
        if unsaved := self._unsaved.get(group.label):
            found = unsaved.outcome.findings if unsaved.outcome else last["row"]
            notes = [unsaved.note.to_dict(), *found.get("notes", ())]
            last = last | {"row": found | {"notes": notes}, "forecast": None}
        is_running = any(job.group.label == group.label for job in self._jobs)
        state = "growing" if group.is_growing else "reducing" if is_running else "waiting"
        return self._restore(last | {"row": last["row"] | fields}, state)


def _stem(part: Part) -> str:
    """What a result's folder is called. The cubes of a wide field each have one, so these go by their files."""
    is_one_of_many = part.series.is_wide and part.series.observation.target
    return (
        f"{part.target} {part.filter} {file_stem(PurePosixPath(part.series.name)) if is_one_of_many else ''}"
    )


def _explain(series: Series, error: BaseException | None) -> Note:
    if isinstance(error, BispectrumError):
        return NightCode.NOT_REDUCED.note(str(error))
    message = f"{series.name} could not be reduced ({type(error).__name__}: {error})."
    return NightCode.NOT_REDUCED.note(message, "It is tried again on restart.")
