"""The output folder: which of its names are ours, what is finished, and the sums kept for later."""

import json
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import locket

from napari_bispectrum.errors import DataError, OutputError
from napari_bispectrum.io import atomic_write, note_from_text
from napari_bispectrum.notes import Note
from napari_bispectrum.observing.codes import NightCode
from napari_bispectrum.observing.disk import NoRoomError, SumsCache, is_lack_of_room
from napari_bispectrum.observing.rows import IMAGE, REPORT
from napari_bispectrum.observing.series import unix_time

FORMAT_VERSION = 2
STATE_FOLDER = ".bispectrum"
PREVIEW = "preview_"
_UNFINISHED_WRITE = re.compile(r"\.(.+)-[0-9a-f]{12}\.\w+")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


class Store:
    """An output folder, held by one night at a time.

    Attributes
    ----------
    results
        By a group's label: the ``key`` of its inputs, its cubes' ``stamps``, when it ``began``, its
        ``files`` and ``row``, and for a star its ``catalogue`` rows and ``forecast``.
    failures
        By the key of a cube, why it cannot be reduced.
    wide
        The keys of the cubes that need tiles.
    """

    def __init__(self, out: Path) -> None:
        self.out, self.sums = out, SumsCache(out / STATE_FOLDER / "sums")
        self._ledger = out / STATE_FOLDER / "ledger.json"
        state = self._read_ledger()
        self._names: dict[str, str] = state["names"]
        self.results: dict[str, dict[str, Any]] = state["results"]
        self.failures: dict[str, str] = state["failures"]
        self.wide: set[str] = set(state["wide"])
        self._outdated: list[str] = state["outdated"]
        for result in self.results.values():
            if not all((out / file).is_file() for file in result["files"]):
                result["key"] = None
        self._clear_unfinished_writes()
        for label in list(self._names):
            self.drop_preview(label)

    def claim(self, label: str, stem: str, suffix: str = "") -> Path:
        """A path that is ours for good. It is numbered if the name is taken, in any case of letters."""
        if label not in self._names:
            taken = {
                name.casefold()
                for name in (*self._names.values(), *(path.name for path in self.out.iterdir()))
            }
            stem = _file_name(stem)
            names = (f"{stem}{f'-{number}' * (number > 1)}{suffix}" for number in count(1))
            self._names[label] = next(name for name in names if name.casefold() not in taken)
            self.save()
        return self.out / self._names[label]

    def write_files(self, label: str, stem: str, files: dict[str, bytes]) -> list[str]:
        """Put files in a group's folder, and return their paths below the output folder."""
        folder = self.claim(label, stem)
        paths = [f"{folder.name}/{name}" for name in files]
        self._outdated = [path for path in self._outdated if path not in paths]
        self._with_room(lambda: folder.mkdir(exist_ok=True))
        for name, contents in files.items():
            self.write_bytes(folder / name, contents)
        return paths

    def write_bytes(self, path: Path, contents: bytes) -> None:
        def write() -> None:
            with atomic_write(path, overwrite=True) as temporary:
                temporary.write_bytes(contents)

        self._with_room(write)

    def _with_room(self, write: Callable[[], None]) -> None:
        try:
            write()
        except OSError as error:
            if not is_lack_of_room(error):
                raise
            if not self.sums.give_up():
                raise NoRoomError(f"The disk of {self.out} is full.") from error
            self._with_room(write)

    def publish(self, label: str, stem: str, files: dict[str, bytes], result: dict[str, Any]) -> None:
        """Replace a group's result. It counts as finished only once every file is in place."""
        earlier = self.results.get(label)
        if earlier and files:
            earlier["key"] = None
            self.save()
        paths = self.write_files(label, stem, files) if files else []
        self._outdated += [path for path in (earlier or {}).get("files", ()) if path not in paths]
        self.results[label] = result | {"files": paths}
        self._save_if_possible()

    def withdraw(self, label: str) -> None:
        """Delete a result that another replaces."""
        self._outdated += self.results.pop(label)["files"]
        self._save_if_possible()
        self.drop_preview(label)

    def blame(self, key: str, reason: str) -> None:
        """Remember that a cube cannot be reduced."""
        self.failures[key] = reason
        self._save_if_possible()

    def drop_preview(self, label: str) -> None:
        """Delete a group's preview, and give up its folder if that leaves it empty."""
        if label not in self._names:
            return
        folder = self.out / self._names[label]
        for name in (IMAGE, REPORT):
            with suppress(OSError):
                (folder / f"{PREVIEW}{name}").unlink()
        if label not in self.results:
            with suppress(OSError):
                folder.rmdir()
            if not folder.exists():
                del self._names[label]

    def save(self) -> None:
        for file in list(self._outdated):
            with suppress(OSError):  # Windows deletes no file that is open, so that one is left for later.
                (self.out / file).unlink(missing_ok=True)
                self._outdated.remove(file)
        state = {"names": self._names, "results": self.results, "failures": self.failures}
        state |= {"format_version": FORMAT_VERSION, "outdated": self._outdated, "wide": sorted(self.wide)}
        self.write_bytes(self._ledger, json.dumps(state).encode())

    def _save_if_possible(self) -> None:
        """What is not saved now is saved with the next result, or else is done again after a restart."""
        with suppress(OSError):
            self.save()

    def _read_ledger(self) -> dict[str, Any]:
        if not self._ledger.exists():
            return {"names": {}, "results": {}, "failures": {}, "outdated": [], "wide": []}
        try:
            state = json.loads(self._ledger.read_bytes())
            if state["format_version"] == 1:
                _upgrade(state)
            if state["format_version"] <= FORMAT_VERSION:
                paths = [
                    *state["outdated"],
                    *state["names"].values(),
                    *(f for each in state["results"].values() for f in each["files"]),
                ]
                if any(Path(path).is_absolute() or ".." in Path(path).parts for path in paths):
                    raise ValueError("it names a file outside the folder")
                return (
                    state
                    | {name: dict(state[name]) for name in ("names", "results", "failures")}
                    | {"wide": set(state["wide"])}
                )
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise DataError(
                f"{self._ledger} is damaged ({error}). "
                "Delete it to reduce the night again beside the old results."
            ) from error
        raise DataError(
            f"{self.out} was made by a later release. Upgrade napari-bispectrum, or choose another folder."
        )

    def _clear_unfinished_writes(self) -> None:
        """Delete the hidden files that a killed run was writing."""
        ours = [self.out / name for name in self._names.values()]
        for folder in (self.out, self._ledger.parent, self.sums.folder, *ours):
            for path in folder.glob(".*"):
                match = _UNFINISHED_WRITE.fullmatch(path.name)
                if match and (folder != self.out or self.out / f"{match[1]}{path.suffix}" in ours):
                    path.unlink()


@contextmanager
def open_store(out: Path) -> Iterator[Store]:
    """Hold an output folder. The system frees the lock however the process ends."""
    try:
        (out / STATE_FOLDER / "sums").mkdir(parents=True, exist_ok=True)
        lock = locket.lock_file(out / STATE_FOLDER / "lock", timeout=0)
        lock.acquire()
    except locket.LockError as error:
        raise OutputError(
            f"Another watch or batch is writing to {out}. Stop it, or choose another folder."
        ) from error
    except OSError as error:
        raise OutputError(f"Cannot write to {out}: {error.strerror}. Choose another folder.") from error
    try:
        yield Store(out)
    finally:
        lock.release()


def saving_note(error: OSError) -> Note:
    """Why a result or a table is not saved yet."""
    if isinstance(error, NoRoomError):
        return NightCode.DISK_FULL.note(str(error), "No result can be saved until you make room.")
    return NightCode.NOT_SAVED.note(str(error))


def _upgrade(state: dict[str, Any]) -> None:
    """Bring a ledger of version 1 up to date. Its results had no self-check, so they are made again."""
    state |= {"outdated": [], "wide": []}
    for result in state["results"].values():
        row = result["row"]
        row["notes"] = [note_from_text(text).to_dict() for text in row["notes"]]
        result |= {"key": None, "began": unix_time(row["time"]) or 0.0}


def _file_name(text: str) -> str:
    """A name that is harmless on every system, in a shell and in a URL."""
    plain = "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))
    name = re.sub(r"[^\w+-]+", "_", unicodedata.normalize("NFC", plain))[:60].strip("_-") or "unnamed"
    return f"{name}_" if _WINDOWS_DEVICE.fullmatch(name) else name
