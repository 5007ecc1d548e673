"""Whole frames with their background, repaired and judged, for a scene that is restored in tiles."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.ndimage import distance_transform_edt

from napari_bispectrum.compute.threads import ahead, in_threads
from napari_bispectrum.cube import Cube
from napari_bispectrum.frames.cells import Cells, moved
from napari_bispectrum.frames.codes import FrameCode
from napari_bispectrum.frames.correction import SMALLEST_SAMPLE, Correction
from napari_bispectrum.frames.defects import CosmicRays
from napari_bispectrum.frames.encoding import quantum
from napari_bispectrum.frames.kernels import as_pixels, fill_gaps
from napari_bispectrum.frames.log import Fate
from napari_bispectrum.frames.marks import Marks, shifts_behind_marks
from napari_bispectrum.frames.sample import usable_among, usable_sample
from napari_bispectrum.frames.saturation import SPOILT, Saturation
from napari_bispectrum.frames.scene import Scene
from napari_bispectrum.notes import Note
from napari_bispectrum.options import Options

BATCH = 8
# Frames are held half as many at a time if a batch would have more pixels than this, which no cache holds. The sample
# has as many, in this range of frames. Set by benchmarks/wide_speed.py and wide_accuracy.py.
_PIXELS, _SAMPLE = 4e6, (12, 64)
# Frames of more pixels than this have a smaller sample still, to keep within memory.
_HUGE, _HUGE_SAMPLE = 6e6, 8

Made = TypeVar("Made")


class Frame(NamedTuple):
    """A frame and its fate. One that is to be used has the scene's brightness, and the scene ``shift`` further on."""

    number: int
    #: The plane that it is judged and aligned by, and then any other colours.
    planes: tuple[np.ndarray, ...]
    fate: Fate
    #: Where it has no data, and its pixels only continue those beside. None if it has data everywhere.
    gaps: np.ndarray | None = None
    shift: np.ndarray = np.zeros(2)
    #: Its brightness as it came, over the scene's.
    light: float = 1.0

    @property
    def pixels(self) -> np.ndarray:
        return self.planes[0]


class _Plane:
    """One colour of a burst, with what is undone in it."""

    def __init__(self, cube: Cube, options: Options, run: np.ndarray) -> None:
        self.correction = Correction(np.concatenate([run, run]) if len(run) == 1 else run, cube, options)
        self.marks: Marks | None = None
        self.rays: CosmicRays | None = None

    def learn_rays(self, frames: list[np.ndarray], shifts: np.ndarray) -> None:
        cells = in_threads(_cells, frames)
        peaks = np.maximum(np.concatenate([each.peaks - each.means for each in cells]), quantum(frames[0]))
        self.rays = CosmicRays(moved(peaks, -np.rint(shifts / cells[0].size).astype(int)))


class Burst:
    """Learns a wide field from a sample of usable frames, and then gives all its frames.

    Parameters
    ----------
    colours
        The cube that frames are judged by, and any other colours of it, each with its options.

    Attributes
    ----------
    numbers, region, shape
        The frames and the part of them that the options choose.
    scene
        What most of them show.
    sample, usable
        Some frames that show it, and their share among those that were tried.
    saturated, missing
        The share of the sample in which each pixel is saturated, and in which it has no data.
    """

    def __init__(self, colours: Sequence[tuple[Cube, Options]], drizzle: int = 1) -> None:
        (cube, options), self._cubes = colours[0], [own for own, _ in colours]
        self.cube, self.numbers, self.region = cube, options.frame_range(cube), options.region(cube)
        self.shape = tuple(span.stop - span.start for span in self.region)
        size = math.prod(self.shape) * drizzle**2
        self._batch = BATCH if BATCH * size * len(colours) <= _PIXELS else BATCH // 2
        count = _HUGE_SAMPLE if size * len(colours) > _HUGE else int(np.clip(_PIXELS // size, *_SAMPLE))
        drawn = usable_sample(cube, options, self.numbers, count)
        # Burnt-in text is told by frames in a row.
        row = self.numbers[self.numbers.index(drawn.numbers[0]) :]
        run = usable_among(cube, options, row[: BATCH if size < _HUGE else SMALLEST_SAMPLE])
        run = run if len(run.raw) >= SMALLEST_SAMPLE else drawn
        self._planes = [
            _Plane(*colour, raw) for colour, raw in zip(colours, self._with_colours(*run[:2]), strict=True)
        ]
        self._saturation, self._most_clipped = Saturation(), drawn.clipped + SPOILT
        self._extension: tuple[np.ndarray, tuple[np.ndarray, ...]] | None = None

        raws = self._with_colours(drawn.numbers, drawn.raw)
        frames, clipped = self._corrected(drawn.numbers.tolist(), raws, np.zeros(len(drawn.raw), bool))
        self.saturated = np.asarray(clipped.mean(axis=0, dtype=np.float32))
        self.missing = sum(
            (frame.gaps for frame in frames if frame.gaps is not None), np.zeros(self.shape, "f")
        )
        self.missing /= len(frames)
        self.scene = Scene([frame.pixels for frame in frames])
        if options.repair:
            self._learn_faults(frames)
        placed = in_threads(self._placed, [frames[member] for member in self.scene.members])
        self.sample = [frame for frame in placed if frame.fate is Fate.USED]
        self.usable = len(self.sample) / len(frames)

    @property
    def notes(self) -> list[Note]:
        """What was found and undone. No warning is issued."""
        notes = {note.code: note for plane in self._planes[::-1] for note in plane.correction.notes}
        if depths := [plane.marks.depth for plane in self._planes if plane.marks]:
            message = (
                "marks that stay on the sensor while the scene moves, such as dust, fringes or the blocks of a "
                f"codec, were measured and taken out. They reach {max(depths):.0%} of the brightest light."
            )
            note = FrameCode.MARKS.note(message, "A flat (--flat) takes out dust and fringes better.")
            notes[note.code] = note.about(self.cube.name)
        return list(notes.values())

    def _with_colours(self, numbers: np.ndarray, raw: np.ndarray) -> list[np.ndarray]:
        others = [[cube[int(at)] for cube in self._cubes[1:]] for at in numbers]
        return [raw, *map(np.array, zip(*others, strict=True))]

    def _learn_faults(self, frames: list[Frame]) -> None:
        """The marks on the sensor, the scene without them, and what would be a cosmic ray."""
        members = [frames[member] for member in self.scene.members]
        if self.scene.has_detail:
            # Cloud changes the light far more than a mark does.
            pairs = zip(members, self.scene.shifts, strict=True)
            lights, shifts = [self.scene.light_of(one.pixels, shift) for one, shift in pairs], None
            for at, plane in enumerate(self._planes):
                own = [one.planes[at] for one in members]
                own = in_threads(lambda pair: self.scene.undimmed(*pair), zip(own, lights, strict=True))
                shifts = shifts_behind_marks(own, self.scene.shifts) if shifts is None else shifts
                plane.marks = Marks.among(own, shifts)
            if marks := self._planes[0].marks:
                self.scene = Scene([marks.removed(frame.pixels) for frame in frames])
        for at, plane in enumerate(self._planes):
            plane.learn_rays([frames[member].planes[at] for member in self.scene.members], self.scene.shifts)

    def batches(self, then: Callable[[Frame], Made]) -> Generator[list[Made], None, None]:
        """What is ``then`` made of all the frames, in order. The next batch is read while this one is used."""
        with closing(ahead(self._read())) as read:
            for batch in read:
                yield in_threads(lambda frame: then(self._placed(frame)), batch)

    def _read(self) -> Iterator[list[Frame]]:
        for start in range(0, len(self.numbers), self._batch):
            # One by one, as a damaged file leaves frames out.
            read = {
                at: blocks
                for at in self.numbers[start:][: self._batch]
                if (blocks := [raw for cube in self._cubes for raw in cube.blocks(1, at, at + 1)])
            }
            if read:
                raws = [np.concatenate(blocks) for blocks in zip(*read.values(), strict=True)]
                yield self._corrected(list(read), raws, self._planes[0].correction.corrupt(raws[0]))[0]

    def _corrected(
        self, numbers: list[int], raws: list[np.ndarray], is_corrupt: np.ndarray
    ) -> tuple[list[Frame], np.ndarray]:
        """Frames as far as they are repaired and judged without the scene, and the sound ones' clipped pixels."""
        corrections = [plane.correction for plane in self._planes]
        pixels = [correction.pixels(raw) for correction, raw in zip(corrections, raws, strict=True)]
        fates, clipped = np.where(is_corrupt, Fate.CORRUPT, Fate.USED), np.zeros((0, *self.shape), bool)
        if not is_corrupt.all():
            sound = pixels[0][~is_corrupt] if is_corrupt.any() else pixels[0]
            clipped, shares = self._saturation.of_scene(
                sound, corrections[0].offset, corrections[0].encoding.limit
            )
            fates[np.flatnonzero(~is_corrupt)[shares > self._most_clipped]] = Fate.SATURATED
        planes = zip(*(each.apply(own) for each, own in zip(corrections, pixels, strict=True)), strict=True)
        return list(map(self._filled, numbers, planes, map(Fate, fates))), clipped

    def _filled(self, number: int, planes: tuple[np.ndarray, ...], fate: Fate) -> Frame:
        """Wide gaps take the nearest data. At any other level they would have an edge, which would pass for detail."""
        if not any(np.isnan(plane.min()) for plane in planes):
            return Frame(number, planes, fate)
        gaps = np.asarray(np.isnan(planes).any(axis=0))
        if gaps.all():
            return Frame(number, tuple(map(np.zeros_like, planes)), Fate.BLANK)
        if self._extension is None or not np.array_equal(self._extension[0], gaps):
            nearest = distance_transform_edt(gaps, return_distances=False, return_indices=True)
            self._extension = gaps, tuple(nearest[:, gaps])
        for plane in planes:
            plane[gaps] = plane[self._extension[1]]
        return Frame(number, planes, fate, gaps)

    def _placed(self, frame: Frame) -> Frame:
        """A frame with its place and light. Its own pixels lose their marks, dimming and cosmic rays."""
        if frame.fate is not Fate.USED:
            return frame
        pairs = list(zip(self._planes, frame.planes, strict=True))
        for plane, pixels in pairs:
            if plane.marks:
                plane.marks.removed(pixels, out=pixels)
        if (found := self.scene.find(frame.pixels)) is None:
            return frame._replace(fate=Fate.BLANK)
        shift, light = found
        for plane, pixels in pairs:
            self.scene.undimmed(pixels, light, out=pixels)
            if plane.rays:
                _erase(plane.rays, pixels, shift, light)
        return frame._replace(shift=shift, light=light)


def _cells(pixels: np.ndarray) -> Cells:
    return Cells.of(as_pixels(pixels[None]))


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
