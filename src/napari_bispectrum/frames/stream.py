"""One pass over a cube, in order and in bounded memory."""

from collections.abc import Generator
from contextlib import closing

import numpy as np

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError
from napari_bispectrum.frames.calibration import Calibration
from napari_bispectrum.frames.cleaner import FrameCleaner, check_size
from napari_bispectrum.frames.correction import SMALLEST_SAMPLE
from napari_bispectrum.frames.garbage import Texture
from napari_bispectrum.frames.log import Fate, FrameLog
from napari_bispectrum.frames.survey import NoTargetError
from napari_bispectrum.options import Options

# The most frames to learn from, and the most pixels to hold in a sample and in a block (benchmarks/memory.py).
_SAMPLE = 64
_SAMPLE_PIXELS, _BLOCK_PIXELS = 2**26, 2**24

Blocks = Generator[np.ndarray, None, None]


def clean_blocks(
    cube: Cube,
    options: Options,
    *,
    shape: tuple[int, int] | None = None,
    min_side: int = 0,
    block: int = 64,
) -> tuple[FrameCleaner, Blocks]:
    """Learn a cube from its first good frames, and return its cleaner and its clean blocks.

    The cube is read once, in order. No block is empty or longer than ``block``.
    The other parameters are those of `FrameCleaner`.

    Raises
    ------
    DataError
        At once if the cube is blank or has a single frame; at the end if fewer than two were usable.
    """
    numbers = options.frame_range(cube)
    check_size(cube, len(numbers))
    calibration = Calibration(cube, options)
    pixels = cube.shape[1] * cube.shape[2]
    wanted = int(np.clip(_SAMPLE_PIXELS // pixels, SMALLEST_SAMPLE, _SAMPLE))
    step = int(np.clip(_BLOCK_PIXELS // pixels, 1, block))

    sample, rest = _read(cube, numbers[:wanted]), numbers[wanted:]
    skipped: list[Texture] = []
    while True:
        while rest and (missing := wanted - len(sample)):  # blank frames, or those a damaged file left out
            sample, rest = np.concatenate([sample, _read(cube, rest[:missing])]), rest[missing:]
        try:
            cleaner = FrameCleaner(
                sample, cube, options, shape=shape, min_side=min_side, calibration=calibration
            )
            blank = cleaner.leading_blanks
            if 2 * blank <= len(sample) or not rest:
                break
        except NoTargetError:
            if not rest:
                raise
            # A target in the last few frames alone would not have been believed.
            blank = len(sample) - min(SMALLEST_SAMPLE, len(sample) // 2)
        skipped.append(Texture.of_raw(sample[:blank, *options.region(cube)]))
        sample = sample[blank:]
    for texture in skipped:  # only now is it known what a good frame looks like
        fates = np.where(cleaner.correction.screen.rejects(texture), Fate.CORRUPT, Fate.BLANK)
        unknown = np.full(len(fates), np.nan)
        cleaner.record(
            FrameLog(np.array(numbers[cleaner.counts.read :][: len(fates)]), unknown, unknown, fates)
        )
    return cleaner, _cleaned(cleaner, cube.name, _raw_blocks([sample], cube, rest, step), block, numbers)


def _read(cube: Cube, numbers: range) -> np.ndarray:
    if numbers.step == 1:
        return np.asarray(cube.source[numbers.start : numbers.stop])
    return np.concatenate([cube.source[number : number + 1] for number in numbers])


def _raw_blocks(first: list[np.ndarray], cube: Cube, numbers: range, step: int) -> Blocks:
    yield first.pop()  # so that nothing else keeps the sample in memory
    for start in range(0, len(numbers), step):
        yield _read(cube, numbers[start : start + step])


def _cleaned(cleaner: FrameCleaner, name: str, raws: Blocks, block: int, numbers: range) -> Blocks:
    """Clean raw blocks. Large frames come a few at a time, so their fields are gathered into full blocks."""
    block = int(np.clip(_BLOCK_PIXELS // np.prod(cleaner.shape), 1, block))
    held: list[np.ndarray] = []
    with closing(raws):
        for raw in raws:
            for start in range(0, len(raw), block):
                part = raw[start : start + block]
                fields = cleaner.clean(part, np.array(numbers[cleaner.counts.read :][: len(part)]))
                if held and sum(map(len, held)) + len(fields) > block:
                    yield _joined(held)
                if len(fields):
                    held.append(fields)
                if 2 * sum(map(len, held)) > block:
                    yield _joined(held)
    counts = cleaner.counts
    if counts.used < 2:
        remedy = "Keep a larger fraction." if counts.blurred else "Check that the target stayed in the field."
        raise DataError(
            f"{name}: only {counts.used} of {counts.read} frames can be used ({counts.blank} are blank and "
            f"{counts.corrupt} are corrupt), and at least two are needed. {remedy}"
        )
    if held:
        yield _joined(held)


def _joined(held: list[np.ndarray]) -> np.ndarray:
    """Empty the list into one array."""
    fields = held[0] if len(held) == 1 else np.concatenate(held)
    held.clear()
    return fields
