"""Undoing the blur as far as the data support, with the methods and the regularizers of one patch."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_bispectrum.errors import SettingError
from napari_bispectrum.mosaic.limits import held_back
from napari_bispectrum.mosaic.misfit import FADE, Blurred, Misfit, Point
from napari_bispectrum.optimize import Bounds, Tolerances, descend
from napari_bispectrum.options import Options
from napari_bispectrum.recovery.methods import RECURSIVE
from napari_bispectrum.recovery.settings import Formulation, Settings, choose_settings

# The steps that a default solve takes: fewer on a large field, whose restoration would outlast its pass. On simulated
# bursts the error after four is within 1 % of that after fifty.
_STEPS, _PIXELS = (4, 12), 5e6


def formulation_of(options: Options, shape: tuple[int, ...]) -> Formulation:
    """The solver's options for a field of this shape. The radius is infinite unless it is given."""
    radius = options.radius
    if radius is not None and not (isinstance(radius, int | float | np.number) and 2 <= radius <= max(shape)):
        raise SettingError(f"radius is {radius!r}. Give cycles across the field, from 2 to {max(shape)}.")
    # A method that takes no step fits no objective, and gives Wiener's image.
    objective = None if options.method == RECURSIVE.name else "joint"
    return choose_settings(objective, options.method, options.regularizer, options.alpha, radius or math.inf)


def restore(
    blurred: Blurred, options: Options, after_step: Callable[[], object]
) -> tuple[np.ndarray, np.ndarray, Settings]:
    """The scene, its `floor_of`, and the settings that gave it."""
    shape = blurred.stack.shape
    formulation = formulation_of(options, shape)
    if formulation.radius == math.inf:  # The fading begins where the signal ends.
        reach = max(shape) / blurred.blend.period / (1 - FADE)
        formulation = replace(formulation, radius=round(reach))
    fit, method = Misfit(blurred, formulation.radius / max(shape)), formulation.method
    alpha = formulation.regularizer.automatic_alpha(fit) if formulation.alpha is None else formulation.alpha
    penalty = formulation.regularizer.penalty(fit, alpha)
    steps = options.max_iterations
    if steps is None or method.returns_start:
        steps = 0 if method.returns_start else int(np.clip(_PIXELS // math.prod(shape), *_STEPS))
    for state in descend(
        lambda image: Point(fit, image, penalty(image)),
        fit.typical,
        method.direction,
        bounds=Bounds(fit.floor) if formulation.is_bounded else None,
        tolerances=Tolerances(iterations=steps, most_products=5),
    ):
        field = state.position
        after_step()
    image = held_back(fit.in_counts(field), blurred.stack, blurred.spoilt, blurred.seeing)
    return image, fit.in_counts(fit.floor), formulation.settings(alpha)
