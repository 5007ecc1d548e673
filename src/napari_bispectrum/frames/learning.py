"""Learning a cube from those frames of a sample that deserve trust."""

from typing import NamedTuple

import numpy as np

from napari_bispectrum.cube import Cube
from napari_bispectrum.frames.calibration import Calibration
from napari_bispectrum.frames.codes import FrameCode
from napari_bispectrum.frames.correction import SMALLEST_SAMPLE, Correction
from napari_bispectrum.frames.garbage import byte_swapped
from napari_bispectrum.frames.linearity import looks_curved
from napari_bispectrum.frames.survey import NoTargetError, Survey
from napari_bispectrum.notes import Note
from napari_bispectrum.options import Options


class Learnt(NamedTuple):
    """How to clean a cube, the first frame of its sample that shows the target, and what was noticed."""

    correction: Correction
    survey: Survey
    first: int
    notes: list[Note]


def learn(
    sample: np.ndarray,
    cube: Cube,
    options: Options,
    calibration: Calibration,
    shape: tuple[int, ...] | None,
    min_side: int,
) -> Learnt:
    """Learn from the sample's sound frames, or raise `NoTargetError`. See `FrameCleaner` for the parameters."""
    trusted = np.flatnonzero(~byte_swapped(sample))
    if len(trusted) < 2:
        raise NoTargetError(
            f"{cube.name}: the two bytes of each pixel are the wrong way round. "
            "Give the other byte order, or save the frames again."
        )
    while True:
        correction = Correction(_some(sample, trusted), cube, options, calibration)
        sound, trusted = trusted[correction.sound], trusted[~correction.sound]
        pixels = correction.pixels(_some(sample, sound))
        if options.crop is not None:
            shape = shape or pixels.shape[1:]
        try:
            # Hot pixels are never taken for the target, even when they are to stay in the frames.
            survey = Survey(pixels, correction.offset, cube.name, shape, min_side, options.crop is None)
            if (pattern := _fixed_pattern(survey, correction, options)).any():
                correction.subtract(pattern, pixels)
                survey = Survey(pixels, correction.offset, cube.name, shape, min_side, options.crop is None)
        except NoTargetError:  # the smoothest frames, which judged the others, may be the blank ones
            if len(trusted) < SMALLEST_SAMPLE:
                raise
        else:
            notes = [note.about(cube.name) for note in _notes(pixels, correction, survey)]
            return Learnt(correction, survey, int(sound[survey.first]), notes)


def _some(sample: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    return sample if len(numbers) == len(sample) else sample[numbers]


def _fixed_pattern(survey: Survey, correction: Correction, options: Options) -> np.ndarray:
    pattern = np.add.outer(*np.split(survey.pattern.astype(np.float32), [len(correction.offset)]))
    if correction.flat is not None and options.dark is not None:
        # What a dark leaves is sky, which has the flat's shape. Otherwise it is mostly bias.
        pattern += np.float32(survey.background) * (correction.flat - 1)
    return pattern


def _notes(pixels: np.ndarray, correction: Correction, survey: Survey) -> list[Note]:
    notes = []
    if looks_curved(pixels, np.isnan(correction.offset), survey.peak):
        notes.append(
            FrameCode.NONLINEAR.note(
                "the noise shows that the counts are not proportional to the light, as after a gamma curve. "
                "That makes companions look too bright.",
                "Record with gamma off, or undo it with --gamma (gamma=), which is about 0.45 for video.",
            )
        )
    if outside := survey.field.left_out:
        height, width = survey.field.shape
        notes.append(
            FrameCode.SOURCES_OUTSIDE.note(
                f"the field of {width}×{height} pixels around the target leaves out {outside} other "
                f"source{'s' * (outside > 1)}.",
                "Give a crop to choose another.",
            )
        )
    if survey.field.is_tight:
        height, width = survey.field.size
        notes.append(
            FrameCode.SKY_LEFT_OUT.note(
                f"the sky's noise outweighs the target, so only the {width}×{height} pixels around it were used.",
                "To search farther out, give a crop.",
            )
        )
    return notes
