"""From the names on a command line to `Spectra`."""

import glob
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from napari_bispectrum.cli.groups import Flags, Group
from napari_bispectrum.cli.options import Noise, Objects, References
from napari_bispectrum.cli.terminal import progress
from napari_bispectrum.errors import warn
from napari_bispectrum.options import READING, SUMMING, Options, Stage, names

if TYPE_CHECKING:
    from napari_bispectrum.spectra import Spectra
    from napari_bispectrum.spectra.inputs import Inputs as Opened
    from napari_bispectrum.spectra.inputs import Part


@dataclass(frozen=True, kw_only=True)
class Inputs(Group):
    """All that a command needs to come by its spectra."""

    objects: Objects
    references: References = None
    options: Annotated[Options, Flags(["radius", *names(*SUMMING)], radius=Stage.SPECTRA)]
    noise: Noise

    def open(self, **more: Any) -> "tuple[Opened, list[Path]]":
        """The inputs under the flags and any ``more`` options, and the files that must not be written."""
        from napari_bispectrum.recovery.options import ready_to_solve
        from napari_bispectrum.spectra.inputs import open_inputs

        reach = self.options.spectra_radius or self.options.radius
        options = self.options.changed(**more, noise=self.noise.model(), spectra_radius=reach)
        options = ready_to_solve(options) if more else options
        (targets, files), (stars, star_files) = (
            open_parts(named, options) for named in (self.objects, self.references or [])
        )
        _warn_of_repeats(files + star_files)
        opened = open_inputs(targets, stars, options)
        return opened, [*files, *star_files, *opened.files]


def spectra_of(opened: "Opened") -> "Spectra":
    """The spectra of the inputs, with a progress bar."""
    from napari_bispectrum.spectra import estimate

    with progress("Reading frames") as update:
        return estimate.spectra_of(opened, update)


def open_parts(named: list[str], options: Options) -> "tuple[list[Part], list[Path]]":
    """The cubes and saved spectra that some names stand for, and their files."""
    from napari_bispectrum.io import natural_key, read_cube
    from napari_bispectrum.spectra import read_spectra

    reading = options.given(*READING)
    saved, frames, cubes = list[Path](), [], []
    for name in named:
        if found := _saved_spectra(name):
            saved += found
        else:
            frames.append(name)
    for name in frames:
        cubes.append(read_cube(name, **reading))
        if len(cubes[-1]) == 1 and len(frames) > 1:
            # Single frames are one series, and a shell lists frame10 before frame2.
            cubes = [read_cube(sorted(frames, key=lambda each: natural_key(Path(each))), **reading)]
            break
    spectra = list(map(read_spectra, saved))
    for note in (note for each in spectra for note in each.notes):
        warn(note)
    return [*spectra, *cubes], [*saved, *(path for cube in cubes for path in cube.paths)]


def _saved_spectra(name: str) -> list[Path]:
    """The files of a name, folder or glob, if they are all saved spectra."""
    from napari_bispectrum.io import SUFFIXES, product_type

    name = os.path.expanduser(name)  # noqa: PTH111 (Path.expanduser raises on a name like ~frames.fits)
    found = [name]
    if not os.path.isfile(name):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        pattern = f"{glob.escape(name)}/*" if os.path.isdir(name) else name  # noqa: PTH112
        found = sorted(each for each in glob.glob(pattern) if each.lower().endswith(SUFFIXES))  # noqa: PTH207
    return list(map(Path, found)) if all(product_type(each) == "SPECTRA" for each in found) else []


def _warn_of_repeats(files: list[Path]) -> None:
    from napari_bispectrum.io import MatchCode

    seen = set()
    for file in files:
        if file.resolve() in seen:
            remedy = "Name each file once, as the object or as the reference."
            warn(MatchCode.COPY.note(f"{file} is given more than once.", remedy))
            return
        seen.add(file.resolve())
