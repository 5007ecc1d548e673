"""A few usable frames from all through a cube, to judge it by before it is read."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError
from napari_bispectrum.frames.cells import cell_size
from napari_bispectrum.frames.correction import SMALLEST_SAMPLE
from napari_bispectrum.frames.encoding import Encoding, quantum
from napari_bispectrum.frames.garbage import Screen, Texture
from napari_bispectrum.frames.kernels import as_pixels
from napari_bispectrum.frames.saturation import SPOILT, Saturation
from napari_bispectrum.options import Options

#: A frame with less than this share of the usual light is blank.
LEAST_LIGHT = 0.1
# Means over cells n pixels wide span 3.3 σ/n in white noise, and pixels peak 1 σ or more above them. So a frame
# shows something if its cells span more than this many times its grain over n.
_RELIEF_OF_NOISE = 4


class Sample(NamedTuple):
    """Frames as they are stored, in order, with their numbers."""

    numbers: np.ndarray
    raw: np.ndarray
    #: The `clipped_share` of the least saturated quarter, which the scene itself is taken to have.
    clipped: float


def usable_sample(cube: Cube, options: Options, numbers: range, count: int) -> Sample:
    """Up to ``count`` frames, spread over ``numbers``, that are not blank, garbage or burnt out.

    If none shows anything, they are those that are not garbage.
    """
    sample = usable_among(cube, options, _spread(numbers, count))
    if 4 * len(sample.raw) < 3 * count < 3 * len(numbers):
        sample = usable_among(cube, options, _spread(numbers, 3 * count))
    chosen = _spread(range(len(sample.raw)), count)
    return sample._replace(numbers=sample.numbers[chosen], raw=_picked(sample.raw, chosen))


def usable_among(cube: Cube, options: Options, numbers: Sequence[int]) -> Sample:
    """Those of some frames that are usable, judged by each other."""
    read, raw = list[int](), np.empty((len(numbers), *cube.shape[1:]), cube.dtype)
    for number in numbers:
        for block in cube.blocks(1, number, number + 1):
            raw[len(read)] = block[0]
            read.append(number)
    if not read:
        raise DataError(f"{cube.name}: none of its first frames can be read. Copy the file again.")
    raw = raw[: len(read)]
    within = raw[:, *options.region(cube)]
    texture = Texture.of_raw(within)
    relief = texture.relief
    # Blank frames are the smoothest, and would make all others seem garbage. So they are set aside first.
    shows = relief * cell_size(within.shape[1:]) > _RELIEF_OF_NOISE * texture.grain
    kept = np.flatnonzero(shows) if np.count_nonzero(shows) > 1 else np.arange(len(raw))
    own = Texture(*(values[kept] for values in texture))
    is_garbage = Screen.of_smoothest(own, SMALLEST_SAMPLE, quantum(within[kept[own.grain.argmin()]])).rejects(
        own
    )
    kept = kept if is_garbage.all() else kept[~is_garbage]
    # By the second best, as one frame may have been struck.
    kept = kept[relief[kept] >= LEAST_LIGHT * np.sort(relief[kept])[-2:][0]]
    within = _picked(within, kept)
    encoding = Encoding(cube, within, 1.0)
    pixels = as_pixels(encoding.decode(within))
    shares = Saturation().of_scene(pixels, np.zeros(pixels.shape[1:], np.float32), encoding.limit)[1]
    clipped = float(np.quantile(shares, 0.25, method="lower"))
    kept = kept[shares <= clipped + SPOILT]
    return Sample(np.array(read)[kept], _picked(raw, kept), clipped)


def _picked(frames: np.ndarray, places: Any) -> np.ndarray:
    """The frames at some rising places, without a copy if that is all of them."""
    return frames if len(places) == len(frames) else frames[places]


def _spread(numbers: range, count: int) -> list[int]:
    return [
        numbers[place] for place in np.unique(np.linspace(0, len(numbers) - 1, count).round().astype(int))
    ]
