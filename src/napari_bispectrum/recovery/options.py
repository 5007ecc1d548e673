"""The options of `reconstruct`, checked and turned into a problem and its start."""

from numbers import Integral
from typing import Any

import numpy as np

from napari_bispectrum.errors import SettingError
from napari_bispectrum.optimize import Bounds
from napari_bispectrum.recovery.penalties import UserRegularizer
from napari_bispectrum.recovery.problem import Problem
from napari_bispectrum.recovery.result import Reconstruction
from napari_bispectrum.recovery.settings import Formulation, Settings, choose_settings
from napari_bispectrum.recovery.starts import STARTS
from napari_bispectrum.recovery.workspace import Workspace
from napari_bispectrum.spectra import Spectra
from napari_bispectrum.spectra.plane import padded
from napari_bispectrum.spectra.spectra import checked_radius


def pose_problem(
    workspace: Workspace,
    *,
    objective: str | None = None,
    method: str | None = None,
    regularizer: str | UserRegularizer | None = None,
    alpha: float | str = "auto",
    radius: float | None = None,
    lower: float | np.ndarray | None = None,
    upper: float | np.ndarray | None = None,
    max_iterations: int | None = None,
) -> Problem:
    """The problem that these options describe."""
    spectra, calibration = workspace.spectra, workspace.calibration
    if max_iterations is not None and not (isinstance(max_iterations, Integral) and max_iterations >= 0):
        raise SettingError(f"max_iterations is {max_iterations!r}. Give a whole number that is not negative.")
    radius = (
        calibration.supported_radius
        if radius is None
        else checked_radius("radius", radius, spectra.radius, spectra.name)
    )
    formulation = choose_settings(
        objective, method, regularizer, alpha, radius, is_stars=calibration.is_stars
    )
    return Problem(workspace, formulation, _bounds(spectra, formulation, lower, upper), max_iterations)


def starting_image(problem: Problem, settings: Settings, start: Any) -> np.ndarray:
    """The field to begin from, for any ``start`` that `reconstruct` takes."""
    spectra = problem.workspace.spectra
    if start is None or isinstance(start, str):
        if start not in (None, *STARTS):
            raise SettingError(
                f"There is no start {start!r}. Give {', '.join(STARTS)}, an earlier result or an image."
            )
        return problem.start(None if start is None else STARTS[start])
    if isinstance(start, Reconstruction) and start.spectra.shape == spectra.shape:
        goes_on = start.spectra is spectra and start.settings == settings
        return start.field if goes_on else problem.warm_start(start.field, settings.alpha)
    field = _field(spectra, "start", getattr(start, "image", start))
    if not (np.isfinite(field).all() and field.sum() > 0):
        raise SettingError("The start must be finite and hold some light.")
    return field / field.sum()


def _bounds(spectra: Spectra, formulation: Formulation, lower: Any, upper: Any) -> Bounds | None:
    if lower is None and upper is None:
        return None
    if not formulation.is_bounded:
        raise SettingError("Bounds need an objective on the image and the method pgn, pgd or lbfgs.")
    low, high = (
        _field(spectra, name, np.full(spectra.shape, value) if np.ndim(value) == 0 else value)
        / np.float32(spectra.target_sums.flux)
        for name, value in (
            ("lower", 0 if lower is None else lower),
            ("upper", np.inf if upper is None else upper),
        )
    )
    if not (np.all(low <= high) and low.sum() < np.inf and high.sum() > 0):
        raise SettingError(
            "lower must be at most upper in every pixel, and upper must leave room for some light."
        )
    return Bounds(low, high)


def _field(spectra: Spectra, option: str, image: Any) -> np.ndarray:
    if np.shape(image) != spectra.shape:
        raise SettingError(
            f"{option} has the shape {np.shape(image)}. Give an image of the shape {spectra.shape}."
        )
    return padded(np.asarray(image, np.float32), spectra.size)
