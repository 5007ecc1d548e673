"""Picking one series of frames out of a folder or a glob, in natural order."""

import glob
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path, PurePath

from napari_bispectrum.errors import DataError, MissingFileError
from napari_bispectrum.io.cards import get_text
from napari_bispectrum.io.codes import FileCode
from napari_bispectrum.io.formats.files import FORMAT_NAMES, SUFFIXES, product_type
from napari_bispectrum.io.formats.frames import Planes, Stored
from napari_bispectrum.io.headers.translators import translator_for
from napari_bispectrum.notes import Note


def open_series(path: Path, open_file: Callable[[Path], Stored]) -> tuple[list[Stored], list[Note]]:
    """Open a file, or the frames among the files of a folder or glob, with notes on what was left out."""
    if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        return [open_file(path)], []
    files, errors = [], []
    for candidate in _candidates(path):
        try:
            stored = open_file(candidate)
            if len(stored.frames) == 0:
                raise DataError(f"{candidate} is cut short before the end of its first frame.")
            if "BSPTYPE" not in stored.header:
                files.append(stored)
        except (DataError, MissingFileError) as error:
            if product_type(candidate) is None:
                errors.append(error)
    if not files:
        reason = errors[0] if errors else f"Give {FORMAT_NAMES} files."
        raise DataError(f"There are no frames in {path}. {reason}")

    notes = []
    if errors:
        message = f"Files of {path} that cannot be read are left out ({len(errors)}). {errors[0]}"
        notes.append(FileCode.LEFT_OUT.note(message))
    series = _main_series(path, files)
    targets = sorted({target for stored in series if (target := get_text(stored.header, "OBJECT"))})
    if path.is_dir() and len(targets) > 1 and len(series[0].frames) > 1:
        raise DataError(f"{path} holds cubes of {targets[0]!r} and of {targets[1]!r}. Name the files of one.")
    if len(series) < len(files):
        kept = {stored.name for stored in series}
        strays = _names(stored for stored in files if stored.name not in kept)
        notes.append(
            FileCode.LEFT_OUT.note(
                f"Left out of {path}, as unlike its other frames: {strays}.", "To use them, list the files."
            )
        )
    if len(series) > 1 and all(
        stored.kind == "FITS" and stored.frames.shape[:-2] == (3,) for stored in series
    ):
        notes.append(
            FileCode.PLANES_AS_COLOURS.note(
                f"Each file of {path} has three planes, taken for the colours of one frame.",
                "If they are three frames, list the files.",
            )
        )
        for stored in series:
            stored.frames = Planes(stored.frames, 3)
    elif path.is_dir() and len(series[0].frames) > 1 and len(set(map(_name_pattern, series))) > 1:
        notes.append(
            FileCode.SEVERAL_SERIES.note(
                f"The cubes in {path} are combined: {_names(series)}.",
                "If they are not of one target, name one.",
            )
        )
    return series, notes


def natural_key(path: Path) -> list[str | int]:
    """Sort frame2 before frame10."""
    pieces = re.split(r"(\d+)", str(path).casefold())
    return [int(piece) if at % 2 else piece for at, piece in enumerate(pieces)]


def file_stem(path: PurePath) -> str:
    """A file's name without its ending, or that of its compression."""
    return re.sub(r"\.(mp4|m4v|[a-z]+)(\.gz|\.bz2|\.fz)?$", "", path.name, flags=re.IGNORECASE)


def _candidates(path: Path) -> list[Path]:
    if os.path.isdir(path):  # noqa: PTH112
        try:
            found = list(path.iterdir())
        except OSError as error:
            raise DataError(f"Cannot list {path}: {error.strerror}. Check its permissions.") from error
    elif os.path.exists(path):  # noqa: PTH110
        raise DataError(f"{path} is not an ordinary file. Save the frames to one first.")
    else:
        # Brackets in the name of a folder that exists are not a pattern.
        root = next((parent for parent in path.parents if os.path.isdir(parent)), Path())  # noqa: PTH112
        pattern = str(path.relative_to(root))
        found = [root / match for match in glob.glob(pattern, root_dir=root, recursive=True)]  # noqa: PTH207
        if not found:
            problem = "matches no file" if re.search(r"[*?]", str(path)) else "does not exist"
            raise MissingFileError(f"{path} {problem}. Check the path.")
    wanted = (
        file for file in found if file.name.lower().endswith(SUFFIXES) and not file.name.startswith(".")
    )
    return sorted((file for file in wanted if file.is_file()), key=lambda file: (natural_key(file), file))


def _main_series(path: Path, files: list[Stored]) -> list[Stored]:
    """The files of one format and size that hold the most frames, less calibration frames and odd names."""
    role_of = {stored.name: translator_for(stored.header).role()[0] for stored in files}
    for roles in (("dark", "flat"), ("reference",)):
        files = [stored for stored in files if role_of[stored.name] not in roles] or files
    groups = defaultdict(list)
    for stored in files:
        groups[stored.kind, stored.frames.shape[1:]].append(stored)
    series, *others = sorted(groups.values(), key=_standing, reverse=True)
    if others and _standing(others[0]) == _standing(series):
        raise DataError(
            f"{path} holds more than one series, such as {_names([series[0], others[0][0]])}. "
            'Name the files of one, or give a pattern such as "frame*.png".'
        )
    cubes = [stored for stored in series if len(stored.frames) > 1]
    if 2 * _frame_count(cubes) > _frame_count(series):
        # A single frame named like the cubes is the end of their series; any other is a preview or a stack.
        patterns = set(map(_name_pattern, cubes))
        return [stored for stored in series if _name_pattern(stored) in patterns]
    pattern, count = Counter(map(_name_pattern, series)).most_common(1)[0]
    if path.is_dir() and 2 * count > len(series):
        return [stored for stored in series if _name_pattern(stored) == pattern]
    return series


def _standing(files: list[Stored]) -> tuple[int, bool]:
    """Of two series of one length, one in a format for viewing is a copy of the other."""
    return _frame_count(files), files[0].kind not in ("JPEG", "BMP", "AVI", "MP4")


def _frame_count(files: list[Stored]) -> int:
    return sum(len(stored.frames) for stored in files)


def _name_pattern(stored: Stored) -> str:
    """A file's name without its numbers, punctuation and endings."""
    return re.sub(r"[\W\d_]+", "", file_stem(Path(stored.name.casefold())))


def _names(files: Iterable[Stored]) -> str:
    names = [Path(stored.name).name for stored in files]
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")
