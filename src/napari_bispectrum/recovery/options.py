"""The solver's options, turned into a problem and its start."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError, SettingError
from napari_bispectrum.instrument import Instrument
from napari_bispectrum.io.products.saved import one_image
from napari_bispectrum.optimize import Bounds
from napari_bispectrum.options import IMAGES, Options
from napari_bispectrum.recovery.problem import Problem
from napari_bispectrum.recovery.result import Reconstruction
from napari_bispectrum.recovery.settings import Formulation, Settings, choose_settings
from napari_bispectrum.recovery.starts import STARTS
from napari_bispectrum.recovery.workspace import Workspace
from napari_bispectrum.spectra import Spectra
from napari_bispectrum.spectra.plane import padded
from napari_bispectrum.spectra.spectra import checked_radius


def ready_to_solve(options: Options) -> Options:
    """The options with the images that they name opened. What is wrong whatever the frames is refused here."""
    _formulation(options, 0)
    paths = {name: path for name in IMAGES if isinstance(path := getattr(options, name), str | PathLike)}
    if (start := paths.get("start")) in STARTS:
        del paths["start"]
    elif start is not None and not Path(start).suffix and not Path(start).exists():
        raise SettingError(
            f"There is no start {start!r}. Give {', '.join(STARTS)}, an earlier result or an image."
        )
    return options.changed(**{name: one_image(path) for name, path in paths.items()})


def pose_problem(workspace: Workspace, options: Options) -> Problem:
    """The problem that options describe, once they are `ready_to_solve`."""
    spectra, calibration = workspace.spectra, workspace.calibration
    radius = (
        calibration.supported_radius
        if options.radius is None
        else checked_radius("radius", options.radius, spectra.radius, spectra.name)
    )
    formulation = _formulation(options, radius)
    return Problem(workspace, formulation, _bounds(spectra, formulation, options), options.max_iterations)


def starting_image(problem: Problem, settings: Settings, start: Any) -> np.ndarray:
    """The field to begin from, for any ``start`` that `reconstruct` takes."""
    spectra = problem.workspace.spectra
    if start is None or isinstance(start, str):
        return problem.start(None if start is None else STARTS[start])
    if isinstance(start, Reconstruction) and start.spectra.shape == spectra.shape:
        goes_on = start.spectra is spectra and start.settings == settings
        return start.field if goes_on else problem.warm_start(start.field, settings.alpha)
    # This is how a result records the field that it took from an earlier one.
    if isinstance(start, dict) and np.shape(start["field"]) == (spectra.size, spectra.size):
        return np.asarray(start["field"], np.float32)
    field = padded(_pixels(spectra, "start", getattr(start, "image", start)), spectra.size)
    if not (np.isfinite(field).all() and field.sum() > 0):
        raise SettingError("The start must be finite and hold some light.")
    return field / field.sum()


def _formulation(options: Options, radius: float) -> Formulation:
    return choose_settings(options.objective, options.method, options.regularizer, options.alpha, radius)


def _bounds(spectra: Spectra, formulation: Formulation, options: Options) -> Bounds | None:
    if options.lower is None and options.upper is None and options.support is None:
        return None
    if not formulation.is_bounded:
        raise SettingError("Bounds need an objective on the image and the method pgn, pgd or lbfgs.")

    def image(name: str, default: float) -> np.ndarray:
        value = default if (given := getattr(options, name)) is None else given
        return _pixels(spectra, name, np.full(spectra.shape, value) if np.ndim(value) == 0 else value)

    is_inside, flux = np.nan_to_num(image("support", 1)) != 0, np.float32(spectra.target_sums.flux)
    low, high = (
        padded(np.where(is_inside, bound, 0), spectra.size) / flux
        for bound in (image("lower", 0), image("upper", np.inf))
    )
    if not (np.all(low <= high) and low.sum() < np.inf and high.sum() > 0):
        raise SettingError(
            "lower must be at most upper in every pixel, and upper must leave room for some light."
        )
    return Bounds(low, high)


def _pixels(spectra: Spectra, option: str, image: Any) -> np.ndarray:
    """An image's pixels, if they lie as those of the result do."""
    name = option
    if isinstance(image, Cube):
        if _is_north_up(image.instrument) and _is_north_up(spectra.instrument) is False:
            raise DataError(
                f"{image.name} is north up, but the frames are not. For --{option}, write it without --north-up."
            )
        name, image = image.name, image[0]
    if np.shape(image) != spectra.shape:
        raise SettingError(
            f"{name} is {_size(np.shape(image))} pixels, but --{option} ({option}=) needs the size of the image, "
            f"{_size(spectra.shape)}. Make it from an earlier image of these frames."
        )
    return np.asarray(image, np.float32)


def _is_north_up(instrument: Instrument) -> bool | None:
    if instrument.north_angle is None:
        return None
    return instrument.north_angle % 360 == 0 and not instrument.mirrored


def _size(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, reversed(shape)))
