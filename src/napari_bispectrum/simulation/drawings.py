"""Extended test objects. Each is a brightness over (x, y), within the unit circle."""

import numpy as np

_SUBSAMPLES = 4


def draw(name: str, side: int, rng: np.random.Generator) -> np.ndarray:
    """The named object, anti-aliased and turned at random, at its size for a frame of ``side`` pixels."""
    brightness, span = DRAWINGS[name]
    radius = span * side * rng.uniform(0.94, 1.06) / 2
    size = 2 * int(radius + 1) + 1
    axis = ((np.arange(size * _SUBSAMPLES) + 0.5) / _SUBSAMPLES - size / 2) / radius
    place = (axis + 1j * axis[:, None]) * np.exp(2j * np.pi * rng.random())
    fine = brightness(place.real, place.imag, rng)
    return fine.reshape(size, _SUBSAMPLES, size, _SUBSAMPLES).mean(axis=(1, 3))


def _texture(x: np.ndarray, y: np.ndarray, rng: np.random.Generator, scale: float) -> np.ndarray:
    """Mottling between -1 and 1, in patches about ``scale`` across."""
    waves = rng.normal(0, 2 / scale, (10, 2))
    return np.tanh(sum(np.cos(kx * x + ky * y + rng.uniform(0, 7)) for kx, ky in waves) / 3)


def _satellite(x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    def box(left: float, right: float, bottom: float, top: float) -> np.ndarray:
        return (left < x) & (x < right) & (bottom < y) & (y < top)

    x = x + rng.uniform(-0.25, 0.25) * y  # seen at a slant
    seams = ((x + 1) % 0.17 < 0.025) | (abs(y) < 0.012)
    dish = np.hypot(x - 0.1, (y - 0.56) * 1.5)
    parts: list[tuple[np.ndarray, np.ndarray | float]] = [
        (box(-0.4, 0.4, -0.025, 0.025), 0.6),
        (box(-0.93, -0.29, -0.19, 0.19), np.where(seams, 0.15, 0.45 + 0.12 * x)),
        (box(0.29, 0.78, -0.19, 0.19), np.where(seams, 0.2, 0.6 - 0.15 * y)),
        (box(0.04, 0.09, 0.2, 0.5), 0.6),
        (box(-0.11, -0.08, -0.82, -0.3), 0.7),
        (np.hypot(x + 0.095, y + 0.82) < 0.05, 1.1),
        (box(-0.17, 0.17, -0.4, 0.3), 0.8 - 0.8 * x + 0.15 * _texture(x, y, rng, 0.15)),
        (box(-0.02, 0.12, -0.28, -0.12), 0.25),
        (dish < 0.23, 0.45 + 2 * dish),
        (dish < 0.05, 1.3),
    ]
    image = np.zeros_like(x)
    for where, brightness in parts:
        image = np.where(where, brightness, image)
    return image


def _disc(x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    radius = np.hypot(x, y / rng.uniform(0.85, 1))
    face = 0.4 + 0.08 * _texture(x, y, rng, 0.3) + 0.45 * (np.hypot(x + 0.35, y - 0.25) < 0.12)
    face -= 0.25 * (np.hypot(x - 0.2, y + 0.3) < 0.18)
    return np.where(radius > 0.86, 1 + 0.3 * x, face) * (radius < 1)


def _ring(x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    y = y / rng.uniform(0.6, 0.85)
    band = (np.hypot(x, y) < 1) & (np.hypot(x - 0.05, y - 0.03) > 0.76)
    knot = np.hypot(x + 0.62, y - 0.62) < 0.11
    return band * (0.7 + 0.25 * y + 0.15 * _texture(x, y, rng, 0.25) + 0.7 * knot)


def _planet(x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    y = y / 0.94
    height = np.sqrt(np.maximum(1 - x**2 - y**2, 0))
    latitude = np.arcsin(np.clip(y, -1, 1)) + 0.025 * _texture(x, y, rng, 0.2)
    albedo = 1 + 0.12 * np.tanh(3 * np.sin(rng.uniform(9, 13) * latitude + rng.uniform(0, 7)))
    for contrast, size in ((-0.3, 0.13), (0.25, 0.09), (-0.35, 0.06)):
        spot_x, spot_y = rng.uniform(-0.55, 0.55, 2)
        albedo += contrast * (np.hypot((x - spot_x) / 1.5, y - spot_y) < size)
    return albedo * (height > 0) * (0.55 + 0.45 * height + 0.12 * x)


def _asteroid(x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    place = x + 1j * y / rng.uniform(0.55, 0.75)
    lumps = sum(np.cos(turns * np.angle(place) + rng.uniform(0, 7)) * 0.16 / turns for turns in (2, 3, 4, 5))
    height = np.sqrt(np.maximum(1 - (abs(place) / (0.83 * (1 + lumps))) ** 2, 0))
    face = 0.7 + 0.3 * height + 0.2 * x + 0.08 * _texture(x, y, rng, 0.3)
    return (height > 0) * face * (1 - 0.4 * (abs(place - 0.2 - 0.15j) < 0.2))


# Each with the share of the frame that it spans.
DRAWINGS = {
    "satellite": (_satellite, 0.44),
    "disc": (_disc, 0.28),
    "ring": (_ring, 0.32),
    "planet": (_planet, 0.32),
    "asteroid": (_asteroid, 0.25),
}
