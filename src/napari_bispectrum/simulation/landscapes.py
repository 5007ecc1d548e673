"""Scenes that fill the frame, or much of it. Their detail has a fixed size in pixels."""

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from napari_bispectrum.simulation.drawings import DRAWINGS

Shape = tuple[int, int]


def _fractal(shape: Shape, slope: float, longest: float, rng: np.random.Generator) -> np.ndarray:
    """Noise of unit variance whose amplitude falls as frequency to the ``slope``, below a period of ``longest``."""
    frequency = np.hypot(scipy.fft.fftfreq(shape[0])[:, None], scipy.fft.rfftfreq(shape[1]))
    spectrum = scipy.fft.rfft2(rng.standard_normal(shape)) * np.hypot(frequency, 1 / longest) ** -slope
    field = scipy.fft.irfft2(spectrum, shape)
    return (field - field.mean()) / field.std()


def _places(shape: Shape) -> np.ndarray:
    """x + iy of each pixel, from the centre."""
    return (np.arange(shape[1]) - shape[1] // 2) + 1j * (np.arange(shape[0]) - shape[0] // 2)[:, None]


def _anywhere(side: float, rng: np.random.Generator) -> complex:
    return complex(*rng.uniform(-side / 2, side / 2, 2))


def _sun(shape: Shape, side: int, rng: np.random.Generator) -> np.ndarray:
    """Granules between dark lanes, bright points and a pore."""
    granule = rng.uniform(15, 22)
    centres = rng.random((int(np.prod(shape) / granule**2) + 3, 2)) * shape
    bent = np.indices(shape) + np.array([granule / 7 * _fractal(shape, 3, 2 * granule, rng) for _ in "yx"])
    distances, owners = KDTree(centres).query(bent.reshape(2, -1).T, 2)
    rise = (
        np.tanh(np.diff(distances)[:, 0] / (0.25 * granule))
        * rng.uniform(0.6, 1.2, len(centres))[owners[:, 0]]
    )
    rise = rise.reshape(shape)
    points = gaussian_filter((rng.random(shape) < 0.004) * (rise < 0.15) * 3.0, 1)
    image = 0.75 + 0.38 * rise + 0.03 * _fractal(shape, 1.6, 30, rng) + points
    edge = abs(_places(shape) - _anywhere(side / 2, rng)) - 16 + 3 * _fractal(shape, 2.5, 30, rng)
    return gaussian_filter(image + (0.3 - image) * (1 - np.tanh(edge / 2)) / 2, 0.6)


def _moon(shape: Shape, side: int, rng: np.random.Generator) -> np.ndarray:
    """Craters in a low sun, dark seas, and the limb across one side."""
    place, height = _places(shape), 1.2 * _fractal(shape, 2.2, 80, rng)
    for radius in np.minimum(1.5 / rng.random(place.size // 250) ** 0.55, 40):
        row, column = rng.random(2) * shape
        near = tuple(slice(max(int(at - 3 * radius), 0), int(at + 3 * radius) + 1) for at in (row, column))
        out = abs(place[near] - place[0, 0] - complex(column, row)) / radius
        height[near] += (
            rng.uniform(0.1, 0.35) * radius * np.where(out < 1, out**2 - 0.75, 0.25 * np.exp(4 - 4 * out))
        )
    down, across = np.gradient(height)
    sun, outward = np.exp(2j * np.pi * rng.random(2))
    albedo = 0.8 + 0.2 * np.tanh(3 * _fractal(shape, 2, 300, rng)) + 0.03 * _fractal(shape, 1, 50, rng)
    inside = 2 * side - abs(place + 1.72 * side * outward)
    lit = np.maximum(1 + sun.real * across + sun.imag * down, 0.03)
    return gaussian_filter(albedo * lit * np.clip(inside + 0.5, 0, 1), 0.5)


def _giant(shape: Shape, side: int, rng: np.random.Generator) -> np.ndarray:
    """A banded planet, two thirds of the frame across, with fine cloud and a moon."""
    place = _places(shape) * np.exp(2j * np.pi * rng.random()) / (side / 3)
    globe = DRAWINGS["planet"][0](place.real, place.imag, rng) * (1 + 0.04 * _fractal(shape, 1.4, 40, rng))
    return gaussian_filter(globe + 0.6 * (abs(place - 1.22) < 0.035), 0.7)


def _ground(shape: Shape, side: int, rng: np.random.Generator) -> np.ndarray:
    """Buildings with windows, and posts, among trees under a blank sky."""
    place = _places(shape) * np.exp(1j * rng.uniform(-0.08, 0.08))
    x, y = place.real, place.imag
    trees = 0.3 * np.exp(0.35 * _fractal(shape, 1.4, 60, rng))
    image = np.where(y > side * (0.3 + 0.04 * _fractal(shape, 2, 100, rng)), 1.1, trees)
    for _ in range(max(place.size // 14000, 2)):
        centre, (width, height) = _anywhere(max(shape), rng), rng.uniform(12, 40, 2)
        wall = (abs(x - centre.real) < width) & (abs(y - centre.imag) < height)
        pitch = rng.uniform(9, 20)
        windows = ((x - centre.real) % pitch < pitch / 2) & (y % (1.3 * pitch) < 0.6 * pitch)
        image = np.where(wall, np.where(windows, 0.15, rng.uniform(0.5, 1.3)), image)
        foot = _anywhere(max(shape), rng)
        image[(abs(x - foot.real) < 1.2) & (abs(y - foot.imag) < 35)] = rng.choice([0.08, 1.2])
    return gaussian_filter(image, 0.6)


# Each is given the shape to fill, which has a margin, and the shorter side of the frame.
LANDSCAPES = {"sun": _sun, "moon": _moon, "giant": _giant, "ground": _ground}
WIDE_SCENES = tuple(LANDSCAPES)
