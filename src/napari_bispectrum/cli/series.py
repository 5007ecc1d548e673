"""The numbered files of ``--window``: finished ones are kept, and no earlier series hides among them."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_bispectrum.cli.outputs import Outputs, split_ending
from napari_bispectrum.cli.terminal import say
from napari_bispectrum.errors import BispectrumError

if TYPE_CHECKING:
    from napari_bispectrum.io import Result


@contextmanager
def writing_series(
    outputs: Outputs, windows: list[dict[str, Path]], inputs: Sequence[Path]
) -> Iterator[Callable[["Result"], None]]:
    """Yield a function to call with each result, once the files of its window are written.

    With ``overwrite``, a complete series removes the rest of the one that it replaced, if that had the same input.
    """
    others = {first: _numbered_like(first, outputs.paths) for first in windows[0].values()}
    # The old first file tells which series the others would belong to, and it is about to be replaced.
    rests = {
        path: made_from
        for first, paths in others.items()
        if outputs.overwrite and paths
        for path, made_from in _of_its_series(first, paths).items()
        if not any(each.exists() and path.samefile(each) for each in inputs)
    }
    strays = [path for paths in others.values() for path in paths]
    earlier = [path for path in outputs.paths if path.exists()]
    finished: list[Path] = []
    sources: list[tuple[str, ...]] = []

    def note_written(result: "Result") -> None:
        finished.extend(windows[len(sources)].values())
        sources.append(result.inputs)

    try:
        with outputs.writing(finished):
            yield note_written
    except BaseException:
        if finished:
            say(
                f"Kept the {len(sources)} of {len(windows)} windows that were finished: {_listed(finished)}.",
                stderr=True,
            )
            _warn_of([*(path for path in earlier if path not in finished), *strays])
        raise
    removed = []
    for path in (path for path, made_from in rests.items() if made_from == sources[0]):
        with suppress(OSError):
            path.unlink()
            removed.append(path)
    if removed:
        say(f"Removed the rest of the series that this one replaces: {_listed(removed)}.", stderr=True)
    _warn_of([path for path in strays if path not in removed])


def _numbered_like(first: Path, own: Sequence[Path]) -> dict[Path, int]:
    """The other files that have the name of a series' first but for its number, with their numbers."""
    stem, ending = split_ending(first)
    before, after = re.split(r"(?<=-)0+1(?=(?:-preview)?$)", stem)
    pattern, taken = re.compile(rf"{re.escape(before)}(\d{{3,}}){re.escape(after + ending)}"), set(own)
    found = {
        path: pattern.fullmatch(path.name) for path in sorted(first.parent.iterdir()) if path not in taken
    }
    return {path: int(match[1]) for path, match in found.items() if match}


def _of_its_series(first: Path, numbered: dict[Path, int]) -> dict[Path, tuple[str, ...]]:
    """Those files that record the inputs and options of the first, and the frames that their number implies."""
    if (record := _record(first)) is None:
        return {}
    frames, (inputs, *_) = record
    length = len(range(frames.start, frames.stop, frames.step)) * frames.step
    return {
        path: inputs
        for path, number in numbered.items()
        if (own := _record(path))
        and own[1] == record[1]
        and own[0].start == frames.start + (number - 1) * length
    }


def _record(path: Path) -> tuple[slice, tuple[Any, ...]] | None:
    """The frames of a window's file and all else of how it was made, or None if it is no such file."""
    from napari_bispectrum.io import read_image, texts_of

    with suppress(BispectrumError, OSError, ValueError), warnings.catch_warnings(action="ignore"):
        if path.is_file() and not path.is_symlink():
            saved = read_image(path)
            frames = saved.made_with.frames
            if isinstance(frames, slice) and None not in (frames.start, frames.stop, frames.step):
                options = [text for text in texts_of(saved.cards, "OPTION") if not text.startswith("frames=")]
                return frames, (saved.inputs, saved.kind, options)
    return None


def _warn_of(paths: list[Path]) -> None:
    if paths:
        message = f"These files are numbered like this series, but are from before it: {_listed(paths)}."
        say(f"Warning: {message} Move or delete them before you use the series.", stderr=True)


def _listed(paths: list[Path]) -> str:
    return ", ".join(map(str, paths))
