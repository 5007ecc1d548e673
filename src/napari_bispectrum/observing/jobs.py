"""Reducing one group: adding its cubes in order, from the sums already kept, and making its products."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate
from weakref import WeakValueDictionary

from napari_bispectrum.notes import as_note
from napari_bispectrum.observing.disk import NoRoomError
from napari_bispectrum.observing.groups import Group, Part
from napari_bispectrum.observing.recipe import Recipe
from napari_bispectrum.observing.rows import findings
from napari_bispectrum.observing.series import digest
from napari_bispectrum.observing.steps import (
    Check,
    Outcome,
    make_products,
    pattern_of,
    restore_field,
    sum_cube,
)
from napari_bispectrum.observing.store import Store
from napari_bispectrum.observing.workers import ClusterError, Workers
from napari_bispectrum.spectra import Calibration, Spectra
from napari_bispectrum.spectra.checks import check_reference


class CubeError(Exception):
    """One cube cannot be reduced, for the reason in ``__cause__``. The rest of its group still can."""

    def __init__(self, part: Part) -> None:
        super().__init__(part.series.name)
        self.part = part


@dataclass
class Following:
    """What a preview has read of a growing series, so that the next one reads only the new frames."""

    part: Part
    spectra: Spectra


class Reducer:
    """Reduces groups, on any number of threads at once."""

    def __init__(self, store: Store, recipe: Recipe, workers: Workers) -> None:
        self._store, self._recipe, self._workers = store, recipe, workers
        self._locks = WeakValueDictionary[str, threading.Semaphore]()
        self._naming = threading.Lock()

    def reduce(self, group: Group, check_sums: Check, check: Check, at_once: int) -> Outcome:
        """The final result, from one pass over each whole cube, so that it cannot depend on how they grew."""
        if group.first.role == "reference":
            star = self._kept_sums(group, check_sums)
            faults = check_reference(star.target_sums, star.instrument, group.first.target)
            return Outcome(findings(star.frames, Calibration(star), (*star.notes, *faults)), {})
        if group.first.series.is_wide:
            with _blaming(group.first):
                return self._workers.start(restore_field, group.first, self._recipe, check=check)()
        # The sums are written while the products are made.
        with ThreadPoolExecutor(1) as keeper:
            return self._products(group, self._sums(group, check_sums, keeper, at_once), check)

    def preview(self, group: Group, followed: dict[str, Following], check: Check) -> Outcome:
        """The result so far. ``followed`` is brought up to date."""
        finished = group.finished()
        spectra = self._kept_sums(finished, check) if finished.parts else None
        growing = group.parts[len(finished.parts) :]
        for name in followed.keys() - {part.series.name for part in growing}:
            del followed[name]
        for part in growing:
            before = followed.get(part.series.name)
            if before and not _continues(before, part, spectra):
                before = None
            if before is None or part.series.frames > before.part.series.frames + 1:
                model = before.spectra if before else spectra
                start = before.part.series.frames if before else 0
                new = sum_cube(part, self._recipe, pattern_of(model) if model else None, start, check)
                followed[part.series.name] = before = Following(part, _extended(before, new))
            spectra = before.spectra if spectra is None else spectra + before.spectra
        assert spectra is not None
        return self._products(group, spectra, check)

    def _products(self, group: Group, spectra: Spectra, check: Check) -> Outcome:
        check()
        observation = replace(spectra.observation, target=group.first.target)
        spectra = replace(
            spectra, observation=observation, target_notes=(*group.notes, *spectra.target_notes)
        )
        if group.reference:
            spectra = spectra.with_reference(self._kept_sums(group.reference, check))
        return self._workers.start(make_products, spectra, self._recipe, check=check)()

    def _kept_sums(self, group: Group, check: Check) -> Spectra:
        # Many targets may want one reference at once. The first reads it, and the others find it kept.
        with self._naming:
            lock = self._locks.setdefault(group.key, threading.Semaphore())
        with lock, ThreadPoolExecutor(1) as keeper:
            return self._sums(group, check, keeper)

    def _sums(self, group: Group, check: Check, keeper: ThreadPoolExecutor, at_once: int = 1) -> Spectra:
        """Add the cubes that follow the longest run already kept, keeping the new total after each."""
        parts = group.parts
        keys = list(accumulate((part.identity for part in parts), digest, initial=self._recipe.sums_key))
        done, total = len(parts), None
        while done and (total := self._store.sums.load(keys[done])) is None:
            done -= 1
        running: deque[Callable[[], Spectra]] = deque()
        pattern, keeping = None, None
        for number in range(done, len(parts)):
            pattern = pattern or (total and pattern_of(total))
            # The first cube chooses the field and the radii for the others.
            for part in parts[number + len(running) : number + (at_once if pattern else 1)]:
                running.append(self._workers.start(sum_cube, part, self._recipe, pattern, check=check))
            with _blaming(parts[number]):
                new = running.popleft()()
                total = new if total is None else total + new
            if keeping:
                keeping.result()
            keeping = keeper.submit(self._store.sums.keep, keys[number + 1], total, instead_of=keys[number])
        assert total is not None
        return total


@contextmanager
def _blaming(part: Part) -> Iterator[None]:
    try:
        yield
    except (ClusterError, NoRoomError):
        raise
    except Exception as error:
        raise CubeError(part) from error


def _continues(before: Following, part: Part, others: Spectra | None) -> bool:
    """Whether a series has only grown, and what was read of it can still be added to the others."""
    old, new = (
        (one.series.recording.shape, one.series.observation, one.darks, one.flats)
        for one in (before.part, part)
    )
    fits = others is None or others.shape == before.spectra.shape
    return old == new and fits and before.part.series.frames <= part.series.frames


def _extended(before: Following | None, new: Spectra) -> Spectra:
    """The sum, with each kind of note once, and tallies such as that of saturated frames for all pieces."""
    if before is None:
        return new
    total = before.spectra + new
    latest = {
        as_note(note).code: note for note in (*total.target_notes, *total.frame_counts.notes(total.name))
    }
    return replace(total, target_notes=tuple(latest.values()))
