"""Following a star across the frames, and fitting its steady motion."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import label, median_filter, uniform_filter

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError

# Frames that are sampled for the background, and pixels that are read at a time.
SAMPLES, BLOCK_PIXELS = 15, 2**23
# The constants below are set by benchmarks/calibration.py.
# A star counts from this signal-to-noise ratio, and from this part of its usual light.
FAINTEST, DIMMEST = 8, 0.2
FEWEST_FRAMES = 8
# The seeing moves a star slowly too. That error is read from the terms of up to this order in time.
WANDER_ORDER = 9


@dataclass(frozen=True)
class Trail:
    """A star's velocity in pixels a second, as vx + i vy, with its error along each axis.

    ``middle`` is the time, in seconds from the first frame, that it holds for.
    """

    velocity: complex
    error: float
    middle: float


def follow_star(cube: Cube, times: np.ndarray) -> Trail:
    """The steady motion of the brightest star. Frames without it, or in which it is at rest, are left out."""
    background, width = _survey(cube)
    numbers, places, light = np.array([*_sightings(cube, background, width)]).reshape(-1, 3).T
    if len(light) >= FEWEST_FRAMES:
        bright = light.real > DIMMEST * np.quantile(light.real, 0.8)
        times, places = times[numbers.real.astype(int)[bright]], places[bright]
        steady = _steady_part(times, places, width)
        if steady.sum() >= FEWEST_FRAMES:
            trail = _fit(times[steady], places[steady])
            if abs(trail.velocity) * np.ptp(times[steady]) > 2 * width:
                return trail
    raise DataError(
        f"{cube.name}: no star crosses the field at a steady speed in {FEWEST_FRAMES} frames or more. "
        "Put a bright star near the eastern edge, start the camera, and stop the drive."
    )


def _survey(cube: Cube) -> tuple[np.ndarray, float]:
    """What stays in place, such as hot pixels and the sky, and the width of the star in pixels."""
    numbers = np.unique(np.linspace(0, len(cube) - 1, SAMPLES).round().astype(int))
    frames = np.nan_to_num(np.concatenate([block for at in numbers for block in cube.blocks(1, at, at + 1)]))
    # A low quantile stays clear of a star that rests for most of the time.
    background = np.quantile(frames, 0.2, axis=0, method="lower").astype(np.float32)
    widths, peaks = [], []
    for frame in frames:
        image = _levelled(frame, background)
        smooth = uniform_filter(median_filter(image, 2), 7)
        patches = label(smooth > smooth.max() / 2)[0]
        widths.append(np.sqrt(np.count_nonzero(patches == patches.flat[smooth.argmax()])))
        peaks.append(smooth.max())
    return background, max(float(np.median(np.array(widths)[np.array(peaks) >= np.quantile(peaks, 0.75)])), 4)


def _levelled(frame: np.ndarray, background: np.ndarray) -> np.ndarray:
    image = np.nan_to_num(frame - background, copy=False).astype(np.float32, copy=False)
    return image - np.median(image[::3, ::3])


def _sightings(cube: Cube, background: np.ndarray, width: float) -> Iterator[tuple[int, complex, float]]:
    """The number of each frame that holds the whole star, its place x + iy there, and its light."""
    side, per_block = max(1, int(width / 2)), max(1, BLOCK_PIXELS // background.size)
    rows, columns = (length // side for length in background.shape)
    for first in range(0, len(cube), per_block):
        block = np.asarray(cube[first : first + per_block])
        # Which frame of a block is missing is not known, and so neither are the others' times.
        if len(block) < min(per_block, len(cube) - first):
            continue
        for number, frame in enumerate(block, first):
            image = _levelled(frame, background)
            cells = image[: rows * side, : columns * side].reshape(rows, side, -1).sum(axis=1)
            cells = uniform_filter(cells.reshape(rows, columns, side).sum(axis=2), 3)
            level = np.median(cells)
            if cells.max() - level <= FAINTEST * 1.48 * np.median(np.abs(cells - level)):
                continue
            start = side * (np.array(np.unravel_index(cells.argmax(), cells.shape)) + 0.5)
            if (place := _centre(image, start, width)) is not None:
                yield number, place, cells.max() - level


def _centre(image: np.ndarray, start: np.ndarray, width: float) -> complex | None:
    """The centre of light under a Gaussian window that follows it, unless the frame's edge cuts the star."""
    place = start
    spans = [
        np.arange(max(int(at - 3 * width), 0), min(int(at + 3 * width), side))
        for at, side in zip(start, image.shape, strict=True)
    ]
    patch = image[np.ix_(*spans)]
    for _ in range(8):
        down, across = (np.exp(-((span - at) ** 2) / width**2) for span, at in zip(spans, place, strict=True))
        total = down @ patch @ across
        if not total > 0:
            return None
        place = np.array([(down * spans[0]) @ patch @ across, down @ patch @ (across * spans[1])]) / total
    is_whole = np.all((place > width) & (place < np.array(image.shape) - 1 - width))
    return complex(place[1], place[0]) if is_whole else None


def _steady_part(times: np.ndarray, places: np.ndarray, width: float) -> np.ndarray:
    """The frames on the longest stretch of straight, steady motion."""
    tolerance = max(width / 2, 2 * float(np.median(np.abs(np.diff(places, 2)))))

    def near(velocity: complex, time: float, place: complex) -> np.ndarray:
        return np.abs(places - place - velocity * (times - time)) < tolerance

    marks = np.unique(np.linspace(0, len(times) - 1, 24).astype(int))
    lines = [
        ((places[late] - places[early]) / (times[late] - times[early]), times[early], places[early])
        for early in marks
        for late in marks[times[marks] > times[early]]
    ]
    if not lines:
        return np.zeros(len(times), bool)
    steady = near(*max(lines, key=lambda line: len(np.unique(np.round(places[near(*line)] / tolerance)))))
    for _ in range(2):
        velocity = _fit(times[steady], places[steady]).velocity
        steady = near(velocity, times[steady].mean(), places[steady].mean())
        if steady.sum() < FEWEST_FRAMES:
            return steady
    # Where the drive was still on, or on again, the frames next to the bend would pull the line.
    for beyond, end in ((times < times[steady][0], 0), (times > times[steady][-1], -1)):
        if beyond.sum() > 2 and steady.any():
            steady &= np.abs(velocity * (times - times[steady][end])) > 2 * tolerance
    return steady


def _fit(times: np.ndarray, places: np.ndarray) -> Trail:
    offsets = times - times.mean()
    order = max(1, min(WANDER_ORDER, len(times) - 2))
    shapes = np.linalg.qr(np.polynomial.legendre.legvander(offsets / np.abs(offsets).max(), order))[0]
    # The term of second order also holds the curve of the star's path round the pole.
    wander = np.abs(places @ shapes)[3:]
    error = np.sqrt(np.sum(wander**2) / max(2 * len(wander), 1) / (offsets @ offsets))
    return Trail(complex(offsets @ places / (offsets @ offsets)), float(error), float(times.mean()))
