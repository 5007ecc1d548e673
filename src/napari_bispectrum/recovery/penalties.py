"""The regularizers' mathematics: what an image should look like where the data do not say.

Each penalty is divided by its size for a typical image of the object, so that α is a pure number.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.fourier import rfft2
from napari_bispectrum.errors import SettingError
from napari_bispectrum.optimize import inner

# The units are set so that about this α suits most data, whatever the regularizer. benchmarks/accuracy.py judges the
# constants of variation, area and sparsity, and benchmarks/paper_problem.py those of positivity and gradient.
USUAL_ALPHA = 0.1
_POSITIVITY_UNIT, _GRADIENT_UNIT, _VARIATION_UNIT, _AREA_UNIT, _SPARSE_UNIT = 6000, 8, 10, 45, 1 / 30
# Steps under this share of the object's brightness count as slopes rather than as edges.
_EDGE_ROUNDING = 0.02

UserRegularizer = Callable[[np.ndarray], tuple[float, np.ndarray]]


@dataclass(frozen=True)
class Penalty:
    """A regularizer at one image.

    ``curvature`` multiplies by its approximate Hessian. ``spectrum`` gives that of a shift-invariant operator like
    it, laid out as ``rfft2``, for the preconditioner.
    """

    value: float
    gradient: np.ndarray
    curvature: Callable[[np.ndarray], np.ndarray]
    spectrum: Callable[[], np.ndarray | float]


PenaltyFunction = Callable[[np.ndarray], Penalty]


def brightness(image: np.ndarray) -> float:
    """The level of the pixels that hold most of the light."""
    return inner(image, image) / float(image.sum())


def positivity(typical: np.ndarray, alpha: float) -> PenaltyFunction:
    """½ Σ min(x, 0)²: the penalty of Glindemann and Dainty, for methods that know no bounds."""
    scale = _POSITIVITY_UNIT * alpha / inner(typical, typical)

    def penalty(image: np.ndarray) -> Penalty:
        stiffness = (image < 0) * np.float32(scale)
        gradient = stiffness * image
        return Penalty(
            inner(gradient, image) / 2, gradient, stiffness.__mul__, lambda: float(stiffness.mean())
        )

    return penalty


def smoothness(typical: np.ndarray, alpha: float) -> PenaltyFunction:
    """½ Σ |∇x|²."""
    ones = np.ones_like(typical)
    scale = _GRADIENT_UNIT * alpha / inner(typical, _diffuse(typical, ones))
    stiffness = ones * scale

    def penalty(image: np.ndarray) -> Penalty:
        gradient = _diffuse(image, stiffness)
        return Penalty(
            inner(gradient, image) / 2,
            gradient,
            lambda direction: _diffuse(direction, stiffness),
            lambda: scale * laplacian_spectrum(image.shape),
        )

    return penalty


def least_edge(typical: np.ndarray, sharpness: float = 1.0) -> float:
    """The step that counts as an edge. It grows as ``sharpness`` falls: a smooth object is not to be terraced."""
    return _EDGE_ROUNDING * 12 ** (1 - sharpness) * brightness(typical)


def variation_scale(typical: np.ndarray, alpha: float, edge: float | np.ndarray) -> float:
    """What `total_variation` is multiplied by."""
    return _VARIATION_UNIT * alpha / _variation(typical, _rows_of(edge, typical), np.float32(1))[0]


def _rows_of(edge: float | np.ndarray, image: np.ndarray) -> np.ndarray:
    return (
        np.full((1, image.shape[1]), edge, np.float32) if np.isscalar(edge) else np.asarray(edge, np.float32)
    )


def total_variation(
    typical: np.ndarray, alpha: float, edge: float | np.ndarray | None = None
) -> PenaltyFunction:
    """Σ √(|∇x|² + ε²), with the lagged diffusivity as its Hessian. ε is the least step that is an ``edge``."""
    edge = least_edge(typical) if edge is None else edge
    rounding, scale = _rows_of(edge, typical), np.float32(variation_scale(typical, alpha, edge))

    def penalty(image: np.ndarray) -> Penalty:
        value, stiffness = _variation(image, rounding, scale)
        return Penalty(
            value,
            _diffuse(image, stiffness),
            lambda direction: _diffuse(direction, stiffness),
            lambda: (
                inner(stiffness, np.abs(image)) / float(np.abs(image).sum()) * laplacian_spectrum(image.shape)
            ),
        )

    return penalty


def sparsity(alpha: float, stiffness: float) -> PenaltyFunction:
    """Σ log(1 + |x|/ε), which counts stars rather than their light, and so leaves their ratios alone.

    ε is about the faintest star that pays for itself, given the misfit's ``stiffness`` for one pixel.
    """
    scale = np.float32(_SPARSE_UNIT * alpha)
    knee = np.float32(np.sqrt(scale / (2 * stiffness)) + 1e-12)

    def penalty(image: np.ndarray) -> Penalty:
        value, gradient = _log_penalty(image.ravel(), scale, knee)
        # It is concave; the size of its curvature keeps Gauss–Newton's steps where its slope still holds.
        return Penalty(
            value,
            gradient.reshape(image.shape),
            lambda direction: scale / (np.abs(image) + knee) ** 2 * direction,
            lambda: 0.0,
        )

    return penalty


def on_dark_sky(regularizer: PenaltyFunction, typical: np.ndarray, alpha: float) -> PenaltyFunction:
    """Add the lit area, Σ |x| / (|x| + ε), with ε the object's brightness.

    An error in the transfer function wraps the object in a faint, smooth halo, which costs no variation.
    """
    knee = np.float32(brightness(typical))
    scale = np.float32(_AREA_UNIT * alpha * knee)

    def penalty(image: np.ndarray) -> Penalty:
        rest = regularizer(image)
        area, gradient = _lit_area(image.ravel(), knee, scale, rest.gradient.ravel())
        return replace(rest, value=rest.value + area, gradient=gradient.reshape(image.shape))

    return penalty


def from_function(function: UserRegularizer, alpha: float) -> PenaltyFunction:
    """A user's function of the image, which returns its value and gradient."""

    def evaluate(image: np.ndarray) -> tuple[float, np.ndarray]:
        result = function(image.astype(float))
        try:
            value, gradient = result
            if np.shape(gradient) == image.shape and np.isfinite(value) and np.isfinite(gradient).all():
                return alpha * float(value), alpha * np.asarray(gradient, float)
        except (TypeError, ValueError):
            pass
        raise SettingError("A regularizer must return a finite number and a gradient of the image's shape.")

    def penalty(image: np.ndarray) -> Penalty:
        value, gradient = evaluate(image)

        def curvature(direction: np.ndarray) -> np.ndarray:
            nudge = 1e-5 * float(np.abs(image).max()) / (float(np.abs(direction).max()) + 1e-300)
            return ((evaluate(image + nudge * direction.astype(float))[1] - gradient) / nudge).astype(
                np.float32
            )

        def spectrum() -> np.ndarray:
            impulse = np.zeros_like(image)
            impulse.flat[np.argmax(image)] = 1
            return np.abs(rfft2(curvature(impulse)))

        return Penalty(value, gradient.astype(np.float32), curvature, spectrum)

    return penalty


def nothing(image: np.ndarray) -> Penalty:
    return Penalty(0.0, np.zeros_like(image), np.zeros_like, lambda: 0.0)


@lru_cache(maxsize=2)
def laplacian_spectrum(shape: tuple[int, ...]) -> np.ndarray:
    """What ∇ᵀ∇ multiplies each cell of an ``rfft2`` by."""
    rows, columns = (
        4 * np.sin(np.pi * axis) ** 2 for axis in (np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1]))
    )
    return np.add.outer(rows, columns).astype(np.float32)


@kernel
def _variation(image: np.ndarray, rounding: np.ndarray, scale: np.float32) -> tuple[float, np.ndarray]:
    """scale · Σ (√(|∇x|² + ε²) − ε) with periodic forward differences, and scale over each root."""
    (height, size), total = image.shape, 0.0
    stiffness = np.empty_like(image)
    for row in range(height):
        here, above, out = image[row], image[(row + 1) % height], stiffness[row]
        for column in range(size - 1):
            out[column] = here[column + 1] - here[column]
        out[-1] = here[0] - here[-1]
        part, least = np.float32(0), rounding[row % len(rounding)]
        for column in range(size):
            across, up = out[column], above[column] - here[column]
            root = np.sqrt(across * across + up * up + least[column] * least[column])
            part += root - least[column]
            out[column] = scale / root
        total += float(part)
    return float(scale * total), stiffness


@kernel
def _diffuse(image: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
    """∇ᵀ (stiffness · ∇x), with the same differences."""
    height, size = image.shape
    result, flow = np.empty_like(image), np.empty(size + 1, image.dtype)
    for row in range(height):
        here, above, below, out = image[row], image[(row + 1) % height], image[row - 1], result[row]
        own, lower = stiffness[row], stiffness[row - 1]
        for column in range(size - 1):
            flow[column + 1] = own[column] * (here[column + 1] - here[column])
        flow[0] = flow[size] = own[-1] * (here[0] - here[-1])
        for column in range(size):
            vertical = lower[column] * (here[column] - below[column]) - own[column] * (
                above[column] - here[column]
            )
            out[column] = flow[column] - flow[column + 1] + vertical
    return result


@kernel
def _lit_area(
    pixels: np.ndarray, knee: np.float32, scale: np.float32, gradient: np.ndarray
) -> tuple[float, np.ndarray]:
    """scale · Σ |x| / (|x| + ε), and its gradient added to another."""
    area, total = 0.0, np.empty_like(gradient)
    for index in range(len(pixels)):
        inverse = np.float32(1) / (abs(pixels[index]) + knee)
        area += abs(pixels[index]) * inverse
        slope = (scale * inverse) * (knee * inverse)
        total[index] = gradient[index] + (-slope if pixels[index] < 0 else slope)
    return float(scale * area), total


def _log_penalty(pixels: np.ndarray, scale: np.float32, knee: np.float32) -> tuple[float, np.ndarray]:
    lit = np.flatnonzero(pixels != 0)
    values, gradient = pixels[lit], np.full_like(pixels, scale / knee)
    gradient[lit] = scale / (values + np.copysign(knee, values))
    return float(scale * np.log1p(np.abs(values) / knee).sum(dtype=float)), gradient
