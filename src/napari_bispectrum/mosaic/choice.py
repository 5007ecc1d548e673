"""`reconstruct`, which chooses between one patch and tiles."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from napari_bispectrum import recovery
from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import SettingError
from napari_bispectrum.frames import Preparation
from napari_bispectrum.frames.extent import extent_of
from napari_bispectrum.mosaic.making import checked_tile, make_mosaic
from napari_bispectrum.mosaic.result import Mosaic
from napari_bispectrum.recovery import Reconstruction
from napari_bispectrum.recovery.regularizers import UserRegularizer
from napari_bispectrum.spectra import Spectra, estimate_spectra
from napari_bispectrum.spectra.estimate import opened_parts as opened

_PREPARATION = {each.name for each in fields(Preparation)}
_READING = {*inspect.signature(estimate_spectra).parameters} - {"target", "reference", "progress"}
_SOLVING = {*inspect.signature(recovery.reconstruct).parameters} - {"spectra", "callback"}


def reconstruct(
    spectra: Any,
    reference: Any = None,
    *,
    objective: str | None = None,
    method: str | None = None,
    regularizer: str | UserRegularizer | None = None,
    alpha: float | str = "auto",
    radius: float | None = None,
    start: str | Reconstruction | np.ndarray | None = None,
    lower: float | np.ndarray | None = None,
    upper: float | np.ndarray | None = None,
    max_iterations: int | None = None,
    uncertainty: bool = False,
    tiles: str | int = "auto",
    colour: bool = False,
    strength: float | None = None,
    progress: Callable[[int, int], Any] | None = None,
    callback: Callable[[Reconstruction], object] | None = None,
    **options: Any,
) -> Reconstruction | Mosaic:
    """Recover the image, as one patch or in tiles. What is left out is chosen from the data.

    Parameters
    ----------
    spectra, reference
        `Spectra`, or frames in any form that `estimate_spectra` takes.
    objective, method, regularizer, alpha, radius, start, lower, upper, max_iterations, uncertainty
        For one patch, as in `Solver.reconstruct`.
    tiles : {"auto", "off"} or int
        By default, frames of a scene much wider than the seeing give a `Mosaic`, unless a reference or an option
        of one patch is given. Anything else gives a `Reconstruction`. A number is the side of a tile in pixels.
    colour, strength
        As in `make_mosaic`. Either asks for tiles.
    progress
        Called with the frames read so far and their total. An exception that it raises stops the work.
    callback
        Called with each iterate of one patch, itself a `Reconstruction`. An exception stops the work too.
    **options
        The other keywords of `estimate_spectra`, such as ``dark``, ``frames`` and ``crop``.
    """
    parts = opened(spectra)
    solving: dict[str, Any] = {
        "objective": objective,
        "method": method,
        "regularizer": regularizer,
        "alpha": alpha,
    }
    solving |= {"radius": radius, "start": start, "lower": lower, "upper": upper}
    solving |= {"max_iterations": max_iterations, "uncertainty": uncertainty}
    if needs_tiles(parts, reference, tiles=tiles, colour=colour, strength=strength, **solving, **options):
        return make_mosaic(
            parts if len(parts) > 1 else parts[0],
            tile=None if tiles == "auto" else checked_tile(tiles),
            colour=colour,
            strength=1.0 if strength is None else strength,
            progress=progress,
            **{name: value for name, value in options.items() if name in _PREPARATION},
        )
    ready = parts[0] if len(parts) == 1 else None
    if (
        isinstance(ready, Spectra)
        and reference is None
        and (late := _PREPARATION.intersection(_given(options)))
    ):
        raise SettingError(
            f"{', '.join(sorted(late))} cannot be applied to spectra. Give the frames instead."
        )
    if not isinstance(ready, Spectra) or reference is not None or options:
        ready = estimate_spectra(parts, reference, radius=radius, progress=progress, **options)
    return recovery.reconstruct(ready, callback=callback, **solving)


def needs_tiles(
    target: Any,
    reference: Any = None,
    *,
    tiles: str | int = "auto",
    colour: bool = False,
    strength: float | None = None,
    window: int | None = None,
    **options: Any,
) -> bool:
    """Whether `reconstruct` would use tiles, given the same arguments. It reads about a dozen frames.

    The ``window`` of `mosaic_series` asks for tiles, as ``colour`` does.
    """
    if unknown := sorted(options.keys() - _READING - _SOLVING):
        raise TypeError(f"reconstruct() got an unexpected keyword argument {unknown[0]!r}")
    if isinstance(tiles, str) and tiles not in ("auto", "off"):
        raise SettingError(f"tiles is {tiles!r}. Give auto, off, or the side of a tile in pixels.")
    parts = opened(target)
    asked = {"colour": colour, "strength": strength is not None, "window": window is not None}
    for_tiles = [name for name, is_given in asked.items() if is_given]
    for_patch = [name for name in _given(options) if name not in _PREPARATION]
    if reference is not None:
        for_patch.append("a reference")
    if not all(isinstance(part, Cube) for part in parts):
        for_patch.append("spectra")
    if tiles == "off":
        for_patch.append("tiles='off'")
    elif tiles != "auto":
        for_tiles.append(f"tiles={checked_tile(tiles)}")
    if for_tiles and for_patch:
        raise SettingError(
            f"{' and '.join(for_tiles)} cannot go with {' and '.join(for_patch)}: the first is for a wide field in "
            "tiles, and the second for one patch. Leave one of them out."
        )
    if for_tiles or for_patch or not parts or not isinstance(parts[0], Cube):
        return bool(for_tiles)
    return extent_of(parts[0], Preparation(frames=options.get("frames"), crop=options.get("crop"))).is_wide


def _given(options: dict[str, Any]) -> list[str]:
    """The names of the options that are not at their defaults."""
    parameters = (
        inspect.signature(estimate_spectra).parameters | inspect.signature(recovery.reconstruct).parameters
    )
    return [
        name
        for name, value in options.items()
        if type(value) is not type(parameters[name].default) or value != parameters[name].default
    ]
