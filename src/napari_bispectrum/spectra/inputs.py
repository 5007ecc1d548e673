"""The inputs of a reduction, opened under its options: their headers are read, but not yet their frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError, SettingError, warn
from napari_bispectrum.instrument import Rank
from napari_bispectrum.io import FileCode, as_cube, describe, product_type, read_profile, reading_record
from napari_bispectrum.io.headers.interpret import settle
from napari_bispectrum.io.products.record import files_of, is_recorded
from napari_bispectrum.notes import has_code
from napari_bispectrum.options import CALIBRATIONS, READING, Options, Stage, names, spelled
from napari_bispectrum.spectra.spectra import Spectra, read_spectra

Part = Cube | Spectra


@dataclass(frozen=True)
class Inputs:
    """The cubes or saved spectra of a target and of its reference.

    ``options`` has the dark, flat and mask as cubes, and the options with which the first cube was opened.
    """

    targets: list[Part]
    stars: list[Part]
    options: Options

    @property
    def files(self) -> list[Path]:
        """Every file that is read, and so must not be written. The cubes behind saved spectra are as precious."""
        files = files_of(self.options)
        for part in self.targets + self.stars:
            files += part.paths if isinstance(part, Cube) else map(Path, part.inputs + part.reference_inputs)
        return files


def open_inputs(target: Any, reference: Any, options: Options) -> Inputs:
    """Open anything that `estimate_spectra` takes. What is open already stays as it is, if it suits the options."""
    reading = reading_record(**options.given(*READING))
    targets, stars = (opened_parts([] if each is None else each, reading) for each in (target, reference))
    if not targets:
        raise DataError("No frames were given. Name at least one cube of the target.")
    if isinstance(first := targets[0], Cube):
        reading = {**first.options, **reading}
    options = options.changed(**reading)
    _check_in_time(targets, stars, options)
    layout = {name: reading[name] for name in ("channel", "byte_order") if name in reading}
    given = {name: each for name in CALIBRATIONS if (each := getattr(options, name)) is not None}
    return Inputs(
        targets, stars, options.changed(**{name: as_cube(each, **layout) for name, each in given.items()})
    )


def opened_parts(source: Any, reading: dict[str, Any]) -> list[Part]:
    """Cubes and spectra, one for each part of a list; but a list of single frames is one cube."""
    if isinstance(source, str | PathLike) and product_type(source) == "SPECTRA":
        source = read_spectra(source)
    if isinstance(source, Spectra):
        return [_with_optics(source, reading)]
    if isinstance(source, Cube):
        _check_layout(source, reading)
    if not isinstance(source, list | tuple):
        return [as_cube(source, **reading)]
    parts = [opened for part in source for opened in opened_parts(part, reading)]
    if len(parts) > 1 and all(isinstance(part, Cube) and len(part) == 1 for part in parts):
        return [as_cube(source, **reading)]
    return parts


def _check_layout(cube: Cube, reading: dict[str, Any]) -> None:
    had = {"channel": cube.channel or reading.get("channel"), **cube.options}
    if late := [name for name in names(Stage.FILES) if name in reading and reading[name] != had.get(name)]:
        raise SettingError(f"{cube.name} is open already, without {spelled(late)}. Give its file instead.")


def _with_optics(spectra: Spectra, reading: dict[str, Any]) -> Spectra:
    optics = {name: reading[name] for name in names(Stage.OPTICS) if name in reading}
    if optics.items() <= spectra.made_with.given(Stage.OPTICS).items():
        return spectra
    made_with = spectra.made_with.changed(**optics)
    # The options of an earlier run count as a header's values, which a calibrated profile overrules.
    sources = {
        name: Rank.HEADER.source(f"earlier {was}") if spectra.instrument.rank(name) is Rank.OPTION else was
        for name, was in spectra.instrument.sources.items()
    }
    instrument, observation = replace(spectra.instrument, sources=sources), spectra.observation
    profiles = [read_profile(optics.pop("profile"))] if "profile" in optics else []
    instrument, observation, notes = settle(
        instrument, observation, describe(instrument, observation), profiles, optics
    )
    fresh = [note.about(spectra.name) for note in notes if not has_code(spectra.notes, note.code)]
    return replace(
        spectra,
        instrument=instrument,
        observation=observation,
        target_notes=(*spectra.target_notes, *map(warn, fresh)),
        made_with=made_with,
    )


def _check_in_time(targets: Sequence[Part], stars: Sequence[Part], options: Options) -> None:
    """Refuse options for frames that have been read already without them, unless there are others to act on."""
    saved = [part for part in targets if isinstance(part, Spectra)]
    asked = [*options.given(Stage.FILES, Stage.FRAMES), *(["noise"] if options.noise else [])]
    late = [name for name in asked if not all(is_recorded(name, options, part.made_with) for part in saved)]
    has_cube, has_star = (any(isinstance(part, Cube) for part in parts) for parts in (targets, stars))
    if idle := [name for name in late if not (has_cube or (has_star and name not in ("frames", "crop")))]:
        raise SettingError(
            f"{spelled(idle)} cannot be applied to saved spectra, whose frames have been read already. "
            "Give the cubes instead."
        )
    if late:
        others = "the other cubes" if has_cube else "the reference"
        warn(
            FileCode.OPTION_UNUSED.note(
                f"The object has saved spectra, so {spelled(late)} can act on {others} only."
            )
        )
