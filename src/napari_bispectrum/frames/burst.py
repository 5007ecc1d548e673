"""Whole frames with their background, repaired and judged, for a scene that is restored in tiles."""

from collections.abc import Generator, Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from napari_bispectrum.compute.threads import ahead, in_threads
from napari_bispectrum.cube import Cube
from napari_bispectrum.frames.cells import Cells, moved
from napari_bispectrum.frames.correction import SMALLEST_SAMPLE, Correction
from napari_bispectrum.frames.defects import CosmicRays
from napari_bispectrum.frames.encoding import quantum
from napari_bispectrum.frames.kernels import as_pixels, fill_gaps
from napari_bispectrum.frames.log import Fate
from napari_bispectrum.frames.sample import usable_among, usable_sample
from napari_bispectrum.frames.saturation import SPOILT, Saturation
from napari_bispectrum.frames.scene import Scene
from napari_bispectrum.options import Options

BATCH = 8
# Frames of more pixels than this are held half as many at a time. Set by benchmarks/wide_speed.py.
_LARGE = 6e6


class Frame(NamedTuple):
    """A frame and its fate. One that is to be used has the scene's brightness, and the scene ``shift`` further on."""

    number: int
    pixels: np.ndarray
    fate: Fate
    #: Where it has no data, and its pixels only continue those beside. None if it has data everywhere.
    gaps: np.ndarray | None = None
    shift: np.ndarray = np.zeros(2)
    #: Its brightness as it came, over the scene's.
    light: float = 1.0


class Burst:
    """Learns a wide field from a sample of usable frames, and then gives all its frames.

    Attributes
    ----------
    numbers, region, shape
        The frames and the part of them that the options choose.
    correction, scene
        What is undone in every frame, and what most of them show.
    sample, usable
        Some frames that show it, and their share among those that were tried.
    saturated, missing
        The share of the sample in which each pixel is saturated, and in which it has no data.
    """

    def __init__(self, cube: Cube, options: Options) -> None:
        self.cube, self.numbers, self.region = cube, options.frame_range(cube), options.region(cube)
        self.shape = tuple(span.stop - span.start for span in self.region)
        self._batch = BATCH // 2 if self.shape[0] * self.shape[1] > _LARGE else BATCH
        drawn = usable_sample(cube, options, self.numbers, 2 * self._batch)
        # Burnt-in text is told by frames in a row.
        row = self.numbers[self.numbers.index(drawn.numbers[0]) :][: self._batch]
        run = usable_among(cube, options, row).raw
        run = run if len(run) >= SMALLEST_SAMPLE else drawn.raw
        self.correction = Correction(np.concatenate([run, run]) if len(run) == 1 else run, cube, options)
        self._saturation, self._most_clipped = Saturation(), drawn.clipped + SPOILT
        self._extension: tuple[np.ndarray, tuple[np.ndarray, ...]] | None = None
        self._rays: CosmicRays | None = None

        frames, clipped = self._corrected(drawn.numbers.tolist(), drawn.raw, np.zeros(len(drawn.raw), bool))
        self.saturated = np.asarray(clipped.mean(axis=0, dtype=np.float32))
        self.missing = sum(
            (frame.gaps for frame in frames if frame.gaps is not None), np.zeros(self.shape, "f")
        )
        self.missing /= len(frames)
        self.scene = Scene([frame.pixels for frame in frames])
        members = [frames[member] for member in self.scene.members]
        if options.repair:
            cells = in_threads(_cells, [frame.pixels for frame in members])
            peaks = np.maximum(
                np.concatenate([each.peaks - each.means for each in cells]), quantum(members[0].pixels)
            )
            self._rays = CosmicRays(moved(peaks, -np.rint(self.scene.shifts / cells[0].size).astype(int)))
        self.sample = [frame for frame in in_threads(self._placed, members) if frame.fate is Fate.USED]
        self.usable = len(self.sample) / len(frames)

    def batches(self) -> Generator[list[Frame], None, None]:
        """All the frames in order. The next batch is read while this one is used."""
        with closing(ahead(self._read())) as read:
            for batch in read:
                yield in_threads(self._placed, batch)

    def _read(self) -> Iterator[list[Frame]]:
        for start in range(0, len(self.numbers), self._batch):
            # One by one, as a damaged file leaves frames out.
            read = {
                at: raw
                for at in self.numbers[start:][: self._batch]
                for raw in self.cube.blocks(1, at, at + 1)
            }
            if read:
                raw = np.concatenate(list(read.values()))
                yield self._corrected(list(read), raw, self.correction.corrupt(raw))[0]

    def _corrected(
        self, numbers: list[int], raw: np.ndarray, is_corrupt: np.ndarray
    ) -> tuple[list[Frame], np.ndarray]:
        """Frames as far as they are repaired and judged without the scene, and the sound ones' clipped pixels."""
        pixels, fates = self.correction.pixels(raw), np.where(is_corrupt, Fate.CORRUPT, Fate.USED)
        clipped = np.zeros((0, *self.shape), bool)
        if not is_corrupt.all():
            sound = pixels[~is_corrupt] if is_corrupt.any() else pixels
            clipped, shares = self._saturation.of_scene(
                sound, self.correction.offset, self.correction.encoding.limit
            )
            fates[np.flatnonzero(~is_corrupt)[shares > self._most_clipped]] = Fate.SATURATED
        return list(map(self._filled, numbers, self.correction.apply(pixels), map(Fate, fates))), clipped

    def _filled(self, number: int, pixels: np.ndarray, fate: Fate) -> Frame:
        """Wide gaps take the nearest data. At any other level they would have an edge, which would pass for detail."""
        gaps = np.isnan(pixels)
        if not gaps.any():
            return Frame(number, pixels, fate)
        if gaps.all():
            return Frame(number, np.zeros_like(pixels), Fate.BLANK)
        if self._extension is None or not np.array_equal(self._extension[0], gaps):
            nearest = distance_transform_edt(gaps, return_distances=False, return_indices=True)
            self._extension = gaps, tuple(nearest[:, gaps])
        pixels[gaps] = pixels[self._extension[1]]
        return Frame(number, pixels, fate, gaps)

    def _placed(self, frame: Frame) -> Frame:
        if frame.fate is not Fate.USED:
            return frame
        if (found := self.scene.find(frame.pixels)) is None:
            return frame._replace(fate=Fate.BLANK)
        shift, light = found
        pixels = self.scene.undimmed(frame.pixels, light)
        if self._rays:
            _erase(self._rays, pixels, shift, light)
        return frame._replace(pixels=pixels, shift=shift, light=light)


def _cells(pixels: np.ndarray) -> Cells:
    return Cells.of(as_pixels(pixels[None]), np.zeros(pixels.shape, np.float32))


def _erase(rays: CosmicRays, pixels: np.ndarray, shift: np.ndarray, light: float) -> None:
    """Repair the cosmic rays of a frame. A scene has no dark background, so they stand out from their own cells."""
    cells = _cells(pixels)
    # The noise of a dim frame has been amplified with its light.
    limits = rays.limits(np.rint(shift[None] / cells.size).astype(int), np.ones(1))[0] / min(light, 1)
    if not np.any(cells.peaks[0] - cells.means[0] > limits):
        return
    within = np.ix_(*(np.arange(side) // cells.size for side in pixels.shape))
    detail = pixels - (cells.means[0] + np.float32(cells.floors[0]))[within]
    if rays.erase(detail, limits[within]):
        pixels[np.isnan(detail)] = np.nan
        fill_gaps(pixels[None], np.isnan(pixels).sum(axis=1, dtype=np.float32)[None], float(cells.floors[0]))
