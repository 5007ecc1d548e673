"""The calibrated frames of a cube, whole and with their background, a few at a time."""

from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError
from napari_bispectrum.frames import Correction, Preparation
from napari_bispectrum.frames.saturation import Saturation

SMALLEST_SIDE = 32
BATCH = 8
# Frames of more pixels than this are held half as many at a time. Set by benchmarks/wide_speed.py.
_LARGE = 6e6


class Frame(NamedTuple):
    number: int
    pixels: np.ndarray
    is_corrupt: bool


class Burst:
    """The frames that a `Preparation` chooses.

    Attributes
    ----------
    numbers
        Their places in the cube.
    saturated
        After `sample`, the share of its frames in which each pixel is saturated.
    """

    def __init__(self, cube: Cube, preparation: Preparation) -> None:
        self.cube, self.numbers = cube, preparation.frame_range(cube)
        self.region = preparation.region(cube)
        self.shape = tuple(span.stop - span.start for span in self.region)
        if min(self.shape) < SMALLEST_SIDE:
            raise DataError(
                f"{cube.name}: a field of {self.shape[1]}×{self.shape[0]} pixels is too small for tiles, which need "
                f"{SMALLEST_SIDE} a side. Give a larger one, or --tiles off (tiles='off')."
            )
        self._batch = BATCH // 2 if self.shape[0] * self.shape[1] > _LARGE else BATCH
        first = [raw for _, raw in self._raw(self.numbers[: self._batch])]
        if not first:
            raise DataError(f"{cube.name}: none of its first frames can be read. Copy the file again.")
        self.correction = Correction(
            np.concatenate(first * 2 if len(first) == 1 else first), cube, preparation
        )
        self.saturated: np.ndarray = np.zeros(self.shape, np.float32)

    def sample(self) -> list[np.ndarray]:
        """Frames from all through the burst, without those that hold garbage."""
        places = np.unique(np.linspace(0, len(self.numbers) - 1, 2 * self._batch).round().astype(int))
        raws = [raw for _, raw in self._raw([self.numbers[place] for place in places])]
        sound = [raw for raw in raws if not self.correction.corrupt(raw)[0]] or raws
        pixels, saturation = self.correction.pixels(np.concatenate(sound)), Saturation()
        stated = self.correction.encoding.limit or np.inf
        saturation.watch(pixels, np.fmax.reduce(pixels, axis=(1, 2)), self.correction.offset, stated)
        # Compression leaves saturated pixels a little short of the top.
        if (top := min(0.99 * stated, saturation.pile)) < np.inf:
            self.saturated = np.asarray(np.mean(pixels >= top, axis=0, dtype=np.float32))
        return [self.correction.apply(raw)[0] for raw in sound]

    def batches(self) -> Generator[list[Frame], None, None]:
        """All the frames in order. The next batch is decoded while this one is worked on."""

        def read(start: int) -> list[Frame]:
            return [
                Frame(number, self.correction.apply(raw)[0], bool(self.correction.corrupt(raw)[0]))
                for number, raw in self._raw(self.numbers[start : start + self._batch])
            ]

        with ThreadPoolExecutor(1, "bispectrum-reader") as reader:
            coming = reader.submit(read, 0)
            for start in range(self._batch, len(self.numbers) + self._batch, self._batch):
                batch, coming = coming.result(), reader.submit(read, start)
                yield batch

    def _raw(self, numbers: range | list[int]) -> Iterator[tuple[int, np.ndarray]]:
        for number in numbers:
            for block in self.cube.blocks(1, number, number + 1):
                yield number, block
