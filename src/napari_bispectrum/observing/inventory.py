"""Finding the series in a folder, by looking again and again: file events do not cross a network mount."""

import os
import re
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import Any

from napari_bispectrum.compute.threads import in_threads
from napari_bispectrum.io import SUFFIXES, natural_key
from napari_bispectrum.observing.series import PACKINGS, Series, digest, inspect_file, printable
from napari_bispectrum.observing.store import STATE_FOLDER

# Single frames further apart than this, in seconds, begin a new series.
_LONGEST_PAUSE = 300
# A file that is slow to inspect is left alone for this many times as long.
_REST = 5
# A file that could not be read is tried again after this many seconds, in case the fault was the disk's.
_RETRY = 30
# A run of single frames is told from a copy of it by so many of its first.
_FINGERPRINTED = 8


@dataclass
class _File:
    version: tuple[int, int]
    series: Series | None
    changed: float
    inspected: float
    cost: float
    is_appended_to: bool


class Inventory:
    """The series below a folder. One not known to be whole is growing until it rests ``settle`` seconds."""

    def __init__(self, folder: Path, reading: dict[str, Any], settle: float) -> None:
        self._folder, self._reading, self._settle = folder, reading, settle
        self._files: dict[str, _File] = {}
        self._series: list[tuple[Series, float]] = []
        self._is_first_scan = True

    def scan(self) -> list[Series]:
        versions = dict(_walk(str(self._folder), set()))
        due = [path for path, version in versions.items() if self._is_due(path, version)]
        fresh = dict(zip(due, in_threads(lambda path: self._inspect(path, versions[path]), due), strict=True))
        if fresh or len(versions) != len(self._files):
            self._files = {path: fresh.get(path) or self._files[path] for path in versions}
            self._series = _gather([file for file in self._files.values() if file.series])
        self._is_first_scan = False
        lately = time.monotonic() - self._settle
        return [
            replace(series, is_growing=True) if series.extent != "whole" and changed > lately else series
            for series, changed in self._series
        ]

    def _is_due(self, path: str, version: tuple[int, int]) -> bool:
        if (file := self._files.get(path)) is None:
            return True
        waited = time.monotonic() - file.inspected
        if file.version != version:
            return waited > min(_REST * file.cost, self._settle / 2)
        if file.series is None or file.series.extent != "short":
            return False
        # A file that is written through a memory map fills up while its size and date stay the same.
        is_active = file.inspected - file.changed < self._settle
        return waited > max(_REST * file.cost, 0 if is_active else _RETRY)

    def _inspect(self, path: str, version: tuple[int, int]) -> _File:
        began, before = time.monotonic(), self._files.get(path)
        # Names are taken for UTF-8 in any locale, so that they match those in a table.
        name = os.fsencode(Path(path).relative_to(self._folder).as_posix()).decode(errors="backslashreplace")
        series = inspect_file(Path(path), printable(name), self._reading)
        # Some programs raise the count in the header with each frame, so that the file always looks whole.
        earlier = before and before.series
        is_appended_to = bool(before and before.is_appended_to) or bool(
            series and earlier and earlier.extent == "whole" and series.frames > earlier.frames
        )
        if series and is_appended_to and series.extent == "whole":
            series = replace(series, extent="open")
        changed = now = time.monotonic()
        if self._is_first_scan:  # Later only our own clock is trusted, as a file server's may differ.
            changed -= max(time.time() - version[1] / 1e9, 0)
        elif before and (before.version, before.series) == (version, series):
            changed = before.changed
        return _File(version, series, changed, now, now - began, is_appended_to)


def _walk(folder: str, visited: set[str]) -> Iterator[tuple[str, tuple[int, int]]]:
    """Yield each file of frames with its size and date, but nothing hidden and no folder of results."""
    if (real := os.path.realpath(folder)) in visited:
        return
    visited.add(real)
    with os.scandir(folder) as listing:
        entries = sorted(listing, key=lambda entry: (entry.is_symlink(), entry.name))
    if any(entry.name == STATE_FOLDER for entry in entries):
        return
    for entry in entries:
        try:
            if entry.name.startswith((".", "~")):
                continue
            if entry.is_dir():
                yield from _walk(entry.path, visited)
            elif entry.name.lower().endswith(SUFFIXES) and entry.is_file():
                status = entry.stat()
                yield entry.path, (status.st_size, status.st_mtime_ns)
        except (FileNotFoundError, PermissionError):  # Renamed meanwhile, or a folder such as lost+found.
            continue


def _gather(files: list[_File]) -> list[tuple[Series, float]]:
    """The cubes and the runs of single frames, each with the time of its last change."""
    changes = {file.series.name: file.changed for file in files if file.series}
    copies, singles = defaultdict(list), defaultdict(list)
    for series in sorted((file.series for file in files if file.series), key=_by_name):
        copies[_unpacked_name(series.name)].append(series)
    found = []
    for alike in copies.values():
        series = max(alike, key=lambda copy: copy.frames)
        if series.is_single_frame:
            singles[_kind_of_frame(series)].append(series)
        else:
            found.append((series, changes[series.name]))
    for frames in singles.values():
        found += [(_joined(run), max(changes[frame.name] for frame in run)) for run in _runs(frames)]
    return found


def _by_name(series: Series) -> tuple[list[str | int], str]:
    return natural_key(Path(series.name)), series.name


def _unpacked_name(name: str) -> str:
    """The same for a file and its compressed copy, which are one observation."""
    path = PurePosixPath(name)
    return str(path.with_suffix("")) if path.suffix.lower() in PACKINGS else name


def _kind_of_frame(frame: Series) -> tuple:
    path, seen, optics = PurePosixPath(frame.name), frame.observation, frame.recording.instrument
    exposure = optics.exposure and f"{optics.exposure:.2g}"
    return (
        path.parent,
        re.sub(r"\d+", "", path.name),
        frame.recording.shape,
        seen.target,
        seen.role,
        optics.filter,
        exposure,
    )


def _runs(frames: list[Series]) -> Iterator[list[Series]]:
    """Part HD1_001.png from HD2_001.png, unless a time in the names is what differs; and at pauses."""
    named = defaultdict(list)
    for frame in frames:
        stem = _unpacked_name(frame.name)
        named["" if frame.observation.target else re.sub(r"[\d:.T-]*\d(?=\D*$)", "", stem)].append(frame)
    for run in named.values() if 2 * len(named) <= len(frames) else [frames]:
        cuts = [
            at
            for at, (one, two) in enumerate(pairwise(run), 1)
            if one.observation.time and two.observation.time and abs(two.time - one.time) > _LONGEST_PAUSE
        ]
        yield from (run[start:stop] for start, stop in pairwise([0, *cuts, len(run)]))


def _joined(frames: list[Series]) -> Series:
    return replace(
        frames[0],
        paths=tuple(frame.paths[0] for frame in frames),
        stamp=digest(*(frame.stamp for frame in frames)),
        frames=len(frames),
        extent="open",
        recording=replace(frames[0].recording, fingerprints=_fingerprints(*frames[:_FINGERPRINTED])),
    )


@lru_cache(maxsize=4096)
def _fingerprints(*frames: Series) -> tuple[str, ...]:
    if len(frames) > 1:
        with suppress(Exception):  # What is wrong with them is said when they are reduced.
            return (
                replace(frames[0], paths=tuple(frame.paths[0] for frame in frames))
                .open({})
                .recording.fingerprints
            )
    return ()
