"""Joining the cubes of one target, if they belong together."""

import math
from dataclasses import replace

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError
from napari_bispectrum.io.formats.frames import Joined


def combine(cubes: list[Cube], name: str) -> Cube:
    """One cube of all their frames, described by the first. New notes are not issued."""
    first = cubes[0]
    if len(cubes) == 1:
        return first if first.name == name else replace(first, name=name)
    doubts: dict[str, str] = {}
    for cube in cubes[1:]:
        if conflict := _conflict(first, cube):
            raise DataError(
                f"{first.name} and {cube.name} cannot be combined: {conflict}. Reduce them apart."
            )
        for what, difference in _doubts(first, cube).items():
            doubts.setdefault(
                what, f"{first.name} and {cube.name} are combined, though {what} differ{difference}."
            )
    paths = tuple(path for cube in cubes for path in cube.paths)
    if len(set(paths)) < len(paths):
        doubts["twice"] = f"A file of {name} is given twice, so errors will look smaller than they are."
    levels = [cube.saturation for cube in cubes if cube.saturation is not None]
    times = [cube.observation.time for cube in cubes if cube.observation.time]
    return replace(
        first,
        source=Joined([cube.source for cube in cubes]),
        name=name,
        observation=replace(first.observation, time=min(times, default=None)),
        # The lowest level would condemn sound frames of a deeper file.
        saturation=max(levels) if len(levels) == len(cubes) else None,
        notes=(*dict.fromkeys(note for cube in cubes for note in cube.notes), *doubts.values()),
        paths=paths,
    )


def _conflict(first: Cube, other: Cube) -> str | None:
    one, two = first.instrument, other.instrument
    if first.shape[1:] != other.shape[1:]:
        return (
            f"their frames are {first.shape[2]}×{first.shape[1]} and {other.shape[2]}×{other.shape[1]} pixels"
        )
    for name, unit in (("pixel_scale", "arcsec"), ("wavelength", "nm"), ("diameter", "m")):
        a, b = getattr(one, name), getattr(two, name)
        if a and b and not math.isclose(a, b, rel_tol=0.01):
            return f"the {name.replace('_', ' ')} is {a:g} and {b:g} {unit}"
    if one.filter and two.filter and one.filter != two.filter and not (one.wavelength and two.wavelength):
        return f"their filters are {one.filter!r} and {two.filter!r}"
    if {first.top_down, other.top_down} == {True, False}:
        return "their rows run opposite ways"
    if None not in (one.north_angle, two.north_angle) and one.mirrored != two.mirrored:
        return "one is the mirror image of the other"
    return None


def _doubts(first: Cube, other: Cube) -> dict[str, str]:
    doubts = {}
    for what, a, b in (
        ("their targets", first.observation.target, other.observation.target),
        ("their roles", first.observation.role, other.observation.role),
        ("their exposures", first.instrument.exposure, other.instrument.exposure),
    ):
        if a and b and (a != b if isinstance(a, str) else not math.isclose(a, float(b), rel_tol=0.05)):
            doubts[what] = f" ({a!r} and {b!r})"
    one, two = first.instrument.north_angle, other.instrument.north_angle
    if one is not None and two is not None and (turn := abs(math.remainder(one - two, 360))) > 0.5:
        doubts["their orientations"] = f" by {turn:.1f}°, which smears companions"
    if bool(first.top_down) != bool(other.top_down):
        doubts["their row orders may"] = ": only one says that it runs top-down"
    return doubts
