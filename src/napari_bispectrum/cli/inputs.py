"""From the names on a command line to `Spectra`."""

import glob
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_bispectrum.cli.groups import Group
from napari_bispectrum.cli.options import Cleaning, Layout, Noise, Objects, Optics, Radii, References
from napari_bispectrum.cli.terminal import progress
from napari_bispectrum.errors import SettingError, warn
from napari_bispectrum.notes import has_code

if TYPE_CHECKING:
    from napari_bispectrum.cube import Cube
    from napari_bispectrum.spectra import Spectra


@dataclass(frozen=True)
class Opened:
    """Inputs whose headers have been read, but not yet their frames."""

    targets: "list[Cube | Spectra]"
    stars: "list[Cube | Spectra]"
    options: dict[str, Any] = field(default_factory=dict)
    #: Every file that is read, and so must not be written.
    files: list[Path] = field(default_factory=list)

    def spectra(self) -> "Spectra":
        from napari_bispectrum.spectra import estimate_spectra

        with progress("Reading frames") as update:
            return estimate_spectra(self.targets, self.stars or None, **self.options, progress=update)


@dataclass(frozen=True, kw_only=True)
class Inputs(Group):
    """All that a command needs to come by its spectra."""

    objects: Objects
    references: References = None
    radii: Radii
    optics: Optics
    cleaning: Cleaning
    noise: Noise
    layout: Layout

    def open(self) -> Opened:
        from napari_bispectrum.io import read_cube
        from napari_bispectrum.spectra import Spectra

        options = {**self.cleaning.given(), **self.radii.given(), "noise": self.noise.model()}
        targets, files = open_parts(self.objects, self.optics, self.layout)
        stars, star_files = open_parts(self.references or [], self.optics, self.layout)
        files += star_files
        self._check_saved(targets, stars)
        _warn_of_repeats(files)
        for name in options.keys() & {"dark", "flat", "bad_pixels"}:
            options[name] = read_cube(options[name], **replace(self.layout, hdu=None).given())
            files += options[name].paths
        for part in targets + stars:
            if isinstance(part, Spectra):  # The cubes behind them are as precious.
                files += map(Path, part.inputs + part.reference_inputs)
        if self.optics.profile:
            files.append(Path(self.optics.profile))
        return Opened(targets, stars, options, files)

    def _check_saved(self, targets: "list[Cube | Spectra]", stars: "list[Cube | Spectra]") -> None:
        """Refuse the options that come too late for saved spectra."""
        from napari_bispectrum.io import FileCode
        from napari_bispectrum.spectra import Spectra

        if not any(isinstance(part, Spectra) for part in targets):
            return
        given = self.cleaning.given() | self.noise.given() | self.layout.given()
        # A reference that is given as frames can still be calibrated.
        can_serve_reference = all(isinstance(part, Spectra) for part in targets) and not all(
            isinstance(part, Spectra) for part in stars
        )
        refuse_for_saved([name for name in given if not can_serve_reference or name in ("frames", "crop")])
        if given:
            message = f"The object is saved spectra, so {_flags(list(given))} can act on the reference only."
            warn(FileCode.OPTION_UNUSED.note(message))


def refuse_for_saved(names: list[str]) -> None:
    if names:
        raise SettingError(
            f"{_flags(names)} cannot be applied to saved spectra, whose frames have been read already. "
            "Give the cubes instead."
        )


def open_parts(names: list[str], optics: Optics, layout: Layout) -> "tuple[list[Cube | Spectra], list[Path]]":
    """The cubes and saved spectra that some names stand for, and their files."""
    from napari_bispectrum.io import natural_key, read_cube

    options = optics.given() | layout.given()
    saved, frames, cubes = list[Path](), [], []
    for name in names:
        if found := _saved_spectra(name):
            saved += found
        else:
            frames.append(name)
    for name in frames:
        cubes.append(read_cube(name, **options))
        if len(cubes[-1]) == 1 and len(frames) > 1:
            # Single frames are one series, and a shell lists frame10 before frame2.
            cubes = [read_cube(sorted(frames, key=lambda each: natural_key(Path(each))), **options)]
            break
    files = [*saved, *(path for cube in cubes for path in cube.paths)]
    return [*(_read_saved(path, optics) for path in saved), *cubes], files


def _saved_spectra(name: str) -> list[Path]:
    """The files of a name, folder or glob, if they are all saved spectra."""
    from napari_bispectrum.io import SUFFIXES, product_type

    name = os.path.expanduser(name)  # noqa: PTH111 (Path.expanduser raises on a name like ~frames.fits)
    found = [name]
    if not os.path.isfile(name):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        pattern = f"{glob.escape(name)}/*" if os.path.isdir(name) else name  # noqa: PTH112
        found = sorted(each for each in glob.glob(pattern) if each.lower().endswith(SUFFIXES))  # noqa: PTH207
    return list(map(Path, found)) if all(product_type(each) == "SPECTRA" for each in found) else []


def _read_saved(path: Path, optics: Optics) -> "Spectra":
    from napari_bispectrum.instrument import Rank
    from napari_bispectrum.io import describe, read_profile
    from napari_bispectrum.io.headers.interpret import settle
    from napari_bispectrum.spectra import read_spectra

    spectra, options = read_spectra(path), optics.given()
    for note in spectra.notes:
        warn(note)
    # The options of an earlier run count as a header's values, which a calibrated profile overrules.
    sources = {
        name: Rank.HEADER.source(f"earlier {was}") if spectra.instrument.rank(name) is Rank.OPTION else was
        for name, was in spectra.instrument.sources.items()
    }
    instrument, observation = replace(spectra.instrument, sources=sources), spectra.observation
    profiles = [read_profile(options.pop("profile"))] if "profile" in options else []
    instrument, observation, notes = settle(
        instrument, observation, describe(instrument, observation), profiles, options
    )
    fresh = [note.about(str(path)) for note in notes if not has_code(spectra.notes, note.code)]
    return replace(
        spectra,
        instrument=instrument,
        observation=observation,
        target_notes=(*spectra.target_notes, *map(warn, fresh)),
    )


def _warn_of_repeats(files: list[Path]) -> None:
    from napari_bispectrum.io import MatchCode

    seen = set()
    for file in files:
        if file.resolve() in seen:
            remedy = "Name each file once, as the object or as the reference."
            warn(MatchCode.COPY.note(f"{file} is given more than once.", remedy))
            return
        seen.add(file.resolve())


def _flags(names: list[str]) -> str:
    return ", ".join("--no-repair" if name == "repair" else f"--{name.replace('_', '-')}" for name in names)
