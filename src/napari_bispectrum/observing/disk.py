"""Living with a disk that can fill. The sums that save reading frames again are the first to make way."""

import errno
import shutil
import threading
from contextlib import suppress
from pathlib import Path

from napari_bispectrum.errors import BispectrumError, OutputError
from napari_bispectrum.spectra import Spectra, read_spectra

# In bytes: the most that the sums may take, and what they leave free for results and for the camera.
MOST_SUMS, LEAST_FREE = 4 * 2**30, 2**30


class NoRoomError(OutputError):
    """A disk is full."""


def is_lack_of_room(error: BaseException | None) -> bool:
    if error is None:
        return False
    return getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT) or is_lack_of_room(error.__cause__)


class SumsCache:
    """The spectra of the cubes reduced so far, by key. Losing one costs only time."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._writing, self._is_open = threading.RLock(), True

    def load(self, key: str) -> Spectra | None:
        with suppress(BispectrumError, OSError):
            spectra = read_spectra(path := self.folder / f"{key}.fits")
            path.touch()
            return spectra
        return None

    def keep(self, key: str, spectra: Spectra, instead_of: str) -> None:
        with self._writing, suppress(OSError):
            if self._is_open and not self._is_crowded():
                spectra.write(self.folder / f"{key}.fits", overwrite=True)
                (self.folder / f"{instead_of}.fits").unlink(missing_ok=True)
            self._trim(MOST_SUMS)

    def make_way(self) -> None:
        """Drop the oldest sums for as long as the disk is nearly full."""
        with suppress(OSError):
            if self._is_crowded():
                self._trim(MOST_SUMS)

    def give_up(self) -> bool:
        """Drop all sums and keep no more, as a quota shows only when a write fails. True the first time."""
        with self._writing:
            was_open, self._is_open = self._is_open, False
            with suppress(OSError):
                self._trim(0)
        return was_open

    def _is_crowded(self) -> bool:
        return shutil.disk_usage(self.folder).free < LEAST_FREE

    def _trim(self, most: int) -> None:
        with self._writing:
            kept = {path: path.stat() for path in self.folder.glob("[!.]*")}
            total = sum(status.st_size for status in kept.values())
            for number, path in enumerate(sorted(kept, key=lambda path: kept[path].st_mtime), 1):
                # The newest is kept however large it is, since the next cube is added to it.
                if (total > most and (number < len(kept) or not most)) or self._is_crowded():
                    with suppress(PermissionError):  # On Windows, while another thread reads it.
                        path.unlink()
                    total -= kept[path].st_size
