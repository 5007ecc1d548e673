"""What the telescope looks at: stars at exact positions, or an image."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.fft
from astropy.table import Table
from numpy.typing import ArrayLike

from napari_bispectrum.errors import DataError, SettingError
from napari_bispectrum.simulation import checks
from napari_bispectrum.simulation.drawings import DRAWINGS, draw
from napari_bispectrum.simulation.ellipse import Ellipse
from napari_bispectrum.simulation.randomness import Stream, generator

_COLUMNS = ("dx", "dy", "delta_mag")


@dataclass(frozen=True, eq=False)
class Scene:
    """A scene in a frame.

    Attributes
    ----------
    truth
        The scene as an image of unit sum, centred on ``shape // 2``. A star between pixels is shared among
        the nearest four, which keeps its centroid; the frames are made from its exact position.
    stars
        ``dx``, ``dy`` and ``delta_mag`` of every star, brightest first, or None if the scene is an image.
    body
        The shape of the first of the stars, if it is not a point.
    """

    name: str
    truth: np.ndarray
    stars: Table | None = None
    body: Ellipse | None = None

    @property
    def reach(self) -> float:
        """How far the light lies from the centre, in pixels along an axis."""
        return float(np.abs(np.argwhere(self.truth) - np.array(self.truth.shape) // 2).max())

    def spectrum(self, rows: np.ndarray, columns: np.ndarray, field: int) -> np.ndarray:
        """The transform about the frame's first pixel, at whole cycles across ``field`` pixels."""
        if self.stars is None:
            across = scipy.fft.fft(self.truth, field, axis=1)[:, columns % field]
            return scipy.fft.fft(across, field, axis=0)[rows % field]
        y, x, flux = _positions(self.stars, self.truth.shape)
        turn = -2j * np.pi / field
        down, across = flux * np.exp(turn * np.outer(rows, y)), np.exp(turn * np.outer(x, columns))
        if self.body is None:
            return down @ across
        visibility = self.body.visibility(rows[:, None] / field, columns / field)
        return visibility * np.outer(down[:, 0], across[0]) + down[:, 1:] @ across[1:]


SceneLike: TypeAlias = str | Scene | Ellipse | Table | ArrayLike


def make_scene(scene: SceneLike, shape: int | tuple[int, int] = 256, *, seed: int = 0) -> Scene:
    """Put a named scene, a list of stars or an image in a frame. See `simulate` for the choices."""
    shape = checks.frame_shape(shape)
    rng = generator(checks.whole("seed", seed, 0), Stream.SCENE)
    if isinstance(scene, Scene):
        if scene.truth.shape != shape:
            raise SettingError(f"The scene was made for frames of {scene.truth.shape}, not {shape}.")
        return scene
    if isinstance(scene, Ellipse):
        return _from_ellipse(scene, shape)
    if isinstance(scene, str):
        if scene in _STAR_FIELDS:
            return _from_stars(scene, np.array(_STAR_FIELDS[scene](min(shape), rng), float), shape)
        if scene in DRAWINGS:
            return _from_image(scene, draw(scene, min(shape), rng), shape)
        raise SettingError(
            f"There is no scene {scene!r}. "
            f"Give {', '.join(SCENES)}, a list of (dx, dy, delta_mag) or an image."
        )
    try:
        values = np.array(
            [*zip(*scene[_COLUMNS].columns.values(), strict=True)] if isinstance(scene, Table) else scene,
            float,
        )
    except (KeyError, TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 2 or values.size == 0 or not np.isfinite(values).all():
        raise DataError("A scene must be a name, a list of (dx, dy, delta_mag) or a 2-D image, all finite.")
    return (
        _from_stars("stars", values, shape) if values.shape[1] == 3 else _from_image("image", values, shape)
    )


def _positions(stars: Table, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Row, column and share of the flux of each star."""
    dx, dy, delta_mag = (np.asarray(stars[name]) for name in _COLUMNS)
    flux = 10 ** (-0.4 * (delta_mag - delta_mag.min()))
    return dy + shape[0] // 2, dx + shape[1] // 2, flux / flux.sum()


def _from_stars(name: str, rows: np.ndarray, shape: tuple[int, int]) -> Scene:
    if rows[:, 2].min() > 0:  # these are companions, and the primary goes without saying
        rows = np.vstack([np.zeros(3), rows])
    stars = Table(rows[np.argsort(rows[:, 2], kind="stable")], names=_COLUMNS)
    y, x, flux = _positions(stars, shape)
    if min(y.min(), x.min()) < 0 or y.max() > shape[0] - 1 or x.max() > shape[1] - 1:
        raise SettingError(
            f"A star lies outside the frame of {shape[0]}×{shape[1]} pixels. "
            "Count dx and dy from its centre, or give a larger shape."
        )
    down, across = (
        np.maximum(1 - abs(np.arange(size) - at[:, None]), 0) for size, at in zip(shape, (y, x), strict=True)
    )
    return Scene(name, (flux * down.T) @ across, stars)


def _from_ellipse(body: Ellipse, shape: tuple[int, int]) -> Scene:
    if body.major + 3 > min(shape):
        raise SettingError(f"The ellipse is larger than the frame. Give a shape above {body.major + 3:g}.")
    points = _from_stars("ellipse", np.array([(0, 0, 0), *body.companions], float), shape)
    share = _positions(points.stars, shape)[2][0]
    truth = points.truth + share * _from_image("ellipse", body.image(), shape).truth
    truth[shape[0] // 2, shape[1] // 2] -= share
    return Scene("ellipse", truth, points.stars, body)


def _from_image(name: str, image: np.ndarray, shape: tuple[int, int]) -> Scene:
    if image.shape[0] > shape[0] or image.shape[1] > shape[1]:
        raise SettingError(f"The image is larger than the frame. Give a shape of at least {image.shape}.")
    if image.min() < 0 or image.max() == 0:
        raise DataError("The image must hold some light and no negative value. Try image.clip(0).")
    top, left = (frame // 2 - own // 2 for frame, own in zip(shape, image.shape, strict=True))
    truth = np.zeros(shape)
    truth[top : top + image.shape[0], left : left + image.shape[1]] = image / image.sum()
    return Scene(name, truth)


_Stars: TypeAlias = list[tuple[float, float, float]]


def _binary(side: int, rng: np.random.Generator) -> _Stars:
    place = max(side * rng.uniform(0.05, 0.09), 3) * np.exp(2j * np.pi * rng.random())
    return [(round(place.real, 2), round(place.imag, 2), round(rng.uniform(1, 2), 2))]


def _scattered(count: int, radius: float, faintest: float, rng: np.random.Generator) -> _Stars:
    """Companions on whole pixels within ``radius``, apart from each other as far as there is room."""
    radius = max(radius, 3)
    places = [0j]
    for place in np.round(radius * rng.random(200) ** 0.7 * np.exp(2j * np.pi * rng.random(200))):
        # A star opposite another would pass for its 180° ghost.
        nearest = min(min(abs(place - other), abs(place + other)) for other in places)
        if len(places) <= count and nearest >= max(radius / 6, 2):
            places.append(place)
    return [(place.real, place.imag, round(rng.uniform(0.5, faintest), 2)) for place in places[1:]]


_STAR_FIELDS: dict[str, Callable[[int, np.random.Generator], _Stars]] = {
    "star": lambda side, rng: [(0, 0, 0)],
    "binary": _binary,
    "triple": lambda side, rng: _scattered(2, 0.13 * side, 2.2, rng),
    "cluster": lambda side, rng: _scattered(13, 0.19 * side, 3.0, rng),
}

SCENES = (*_STAR_FIELDS, *DRAWINGS)
