"""A command's files are checked before its work starts, and then all are written or none, but for a series."""

import os
import re
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from typer import BadParameter

from napari_bispectrum.errors import OutputError, OutputExistsError

PAGE_ENDINGS = (".png", ".pdf")
_NOT_FITS = (
    *PAGE_ENDINGS,
    ".jpg",
    ".jpeg",
    ".gif",
    ".tif",
    ".tiff",
    ".npy",
    ".npz",
    ".csv",
    ".ecsv",
    ".json",
)


@dataclass(frozen=True)
class Outputs:
    """The files that a command will write, in a ``folder`` that is made for them if one is given."""

    paths: Sequence[Path]
    overwrite: bool
    folder: Path | None = None

    def check(self, inputs: Iterable[Path] = ()) -> None:
        from napari_bispectrum.io import check_output

        if self.folder and self.folder.is_file():
            raise OutputError(f"{self.folder} is a file. Give the name of a folder.")
        if missing := self._missing_folders():
            home = missing[-1].parent
            if not (home.is_dir() and os.access(home, os.W_OK)):
                raise OutputError(
                    f"Cannot make {self.folder}: {home} is not a folder that can be written to."
                )
            return
        inputs, seen = list(inputs), set()
        for path in self.paths:
            place = check_output(path, overwrite=self.overwrite, inputs=inputs).resolve()
            if place in seen:
                raise OutputError(f"{path} is named for two outputs. Give each its own name.")
            seen.add(place)

    @contextmanager
    def writing(self, finished: Container[Path] = ()) -> Iterator[None]:
        """If the block fails or is interrupted, take back the files and folders that it has added.

        Those stay that it has put among the ``finished`` by then.
        """
        folders = self._missing_folders()
        fresh = [path for path in self.paths if not path.exists()]
        try:
            for folder in reversed(folders):
                folder.mkdir(exist_ok=True)
            yield
        except OutputExistsError:
            raise  # Another program is writing these names, so they are not ours to remove.
        except BaseException:
            for remove in (
                *(path.unlink for path in fresh if path not in finished),
                *(folder.rmdir for folder in folders),
            ):
                with suppress(OSError):
                    remove()
            raise

    def rows(self) -> list[tuple[str, str]]:
        """The last lines of a summary."""
        return [("" if number else "Wrote", str(path)) for number, path in enumerate(self.paths)]

    def _missing_folders(self) -> list[Path]:
        """The deepest first."""
        chain = () if self.folder is None else (self.folder, *self.folder.parents)
        return [folder for folder in chain if not folder.exists()]


def output_path(text: str | Path) -> Path:
    """Parse the name of an output. A shell leaves the tilde in ``--output=~/image.fits``."""
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path.expanduser raises on a name like ~image.fits)


def fits_path(text: str) -> Path:
    if Path(text).suffix.lower() in _NOT_FITS:
        raise BadParameter(f"{text} would be a FITS file. End its name in .fits.")
    return output_path(text)


def page_path(text: str) -> Path:
    if Path(text).suffix.lower() not in PAGE_ENDINGS:
        raise BadParameter(f"{text} is of no known format. End its name in .png or .pdf.")
    return output_path(text)


def split_ending(path: Path) -> tuple[str, str]:
    """A name without its ending, such as .fits.gz, and that ending."""
    stem = re.sub(r"(\.fits?|\.fts|\.tiff?|\.png)?(\.gz|\.bz2)?$", "", path.name, flags=re.IGNORECASE)
    return stem, path.name[len(stem) :]
