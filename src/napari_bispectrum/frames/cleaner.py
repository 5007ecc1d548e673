"""Turning raw frames into background-free fields."""

import numpy as np

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError
from napari_bispectrum.frames.calibration import Calibration
from napari_bispectrum.frames.codes import FrameCode
from napari_bispectrum.frames.counts import FrameCounts
from napari_bispectrum.frames.defects import hot_lines, hot_pixels, steady_image
from napari_bispectrum.frames.kernels import as_pixels, cut_fields, fill_gaps, over_frames
from napari_bispectrum.frames.log import Fate, FrameLog
from napari_bispectrum.frames.preparation import SMALLEST_SIDE, Preparation
from napari_bispectrum.frames.selection import Saturation, Sharpest, clipped_share
from napari_bispectrum.frames.survey import Reading, Survey
from napari_bispectrum.notes import Note


class FrameCleaner:
    """Learns a cube from its first frames, then cleans its frames block by block, in order.

    Good pixels are only offset, divided by the flat and moved by whole pixels, so their noise stays white.

    Parameters
    ----------
    sample
        The first raw frames, two or more. They are not consumed: give them to `clean` as well.
    cube, preparation
        Where they come from, and the user's options.
    shape
        Rows and columns that the field must have. It is padded with zeros if the frames are smaller.
    min_side
        The least side of an automatic crop.
    calibration
        The preparation's dark, flat and mask, if they have been read already.

    Attributes
    ----------
    shape
        Rows and columns of the field.
    window
        The taper, by which the fields are still to be multiplied.
    flux
        Usual counts in a field.
    origin
        Row and column of the field's first pixel in the first stored frame that is not blank.
    leading_blanks
        How many frames of the sample come before that one.
    counts
        What has become of the frames so far.

    Raises
    ------
    NoTargetError
        If the sample is blank.
    """

    def __init__(
        self,
        sample: np.ndarray,
        cube: Cube,
        preparation: Preparation,
        *,
        shape: tuple[int, int] | None = None,
        min_side: int = 0,
        calibration: Calibration | None = None,
    ) -> None:
        check_size(cube, len(sample))
        self._name, self._repair, self._region = cube.name, preparation.repair, preparation.region(cube)
        sample = as_pixels(sample[:, *self._region])
        steady = steady_image(sample)
        offset, self._flat = (calibration or Calibration(cube, preparation)).maps(steady)
        if preparation.crop is not None:
            shape = shape or offset.shape
        offset += hot_lines(steady - offset)[:, None]
        offset += hot_lines((steady - offset).T)

        def look() -> tuple[np.ndarray, Survey]:
            # Hot pixels are never taken for the target, even when they are to stay in the frames.
            masked = offset.copy()
            masked[hot_pixels(sample, steady - offset)] = np.nan
            return masked, Survey(sample, masked, cube.name, shape, min_side)

        self._masked, survey = look()
        correction = np.add.outer(*np.split(survey.pattern.astype(np.float32), [len(offset)]))
        if self._flat is not None and preparation.dark is not None:
            # What a dark leaves is sky, which has the flat's shape. Otherwise it is mostly bias.
            correction += np.float32(survey.background) * (self._flat - 1)
        if correction.any():
            offset += correction
            self._masked, survey = look()
        self._survey, self._offset = survey, self._masked if self._repair else offset
        self._saturation = Saturation(cube)
        self._sharpest = Sharpest(preparation.keep) if preparation.keep < 1 else None

        self.shape, self.window, self.flux = survey.field.shape, survey.field.window, survey.flux
        self.origin = (
            int(survey.origin[0] + self._region[0].start),
            int(survey.origin[1] + self._region[1].start),
        )
        self.leading_blanks = survey.first
        self.log = FrameLog()
        self.counts = FrameCounts(hot_pixels=int(np.sum(np.isnan(self._offset) & ~np.isnan(offset))))

    def clean(self, raw: np.ndarray, numbers: np.ndarray | None = None) -> np.ndarray:
        """Of the next frames, the fields worth using: float32, without background and not yet tapered."""
        field = self._survey.field
        if not len(raw):
            return np.empty((0, *self.shape), np.float32)
        raw = as_pixels(raw[:, *self._region])
        reading = self._survey.read(raw)
        lit = reading.lit
        corners = field.corners(reading.shifts)
        boxes = [tuple(map(slice, corner, corner + field.size)) for corner in corners]
        fields, gaps = np.empty((len(raw), *field.size), np.float32), np.empty(len(raw), np.int64)
        over_frames(cut_fields, (raw, fields, gaps, corners, self._background(raw, reading)), self._offset)

        rays = 0
        for frame in np.flatnonzero(reading.struck.any(axis=(1, 2)) & lit & self._repair):
            rows, columns = (np.arange(span.start, span.stop) // reading.cells.size for span in boxes[frame])
            limit = reading.limits[frame].take(columns, 1).take(rows, 0)
            found, pixels = self._survey.cosmic_rays.erase(fields[frame], limit)
            rays += found
            gaps[frame] += pixels

        self._saturation.watch(raw, np.where(lit, reading.cells.tops, -np.inf), self._masked)
        shares = np.zeros(len(raw))
        for frame in np.flatnonzero(lit & (reading.cells.tops >= self._saturation.limit)):
            shares[frame] = clipped_share(fields[frame], raw[frame][boxes[frame]] >= self._saturation.limit)
        sound = lit.copy()
        sound[lit] = ~self._saturation.spoilt(shares[lit])

        if self._flat is not None:
            for image, box in zip(fields, boxes, strict=True):
                image /= self._flat[box]
        if np.any(gaps := gaps * sound):
            over_frames(fill_gaps, (fields, gaps))
        used = sound.copy()
        if not sound.all():
            fields = fields[sound]
        light, sharpness = reading.fluxes(self._survey.aperture), np.full(len(raw), np.nan)
        sharpness[sound] = np.einsum("fyx,fyx->f", fields[:, 1:], fields[:, :-1]) / light[sound] ** 2
        if self._sharpest and sound.any():
            used[sound] = self._sharpest.choose(sharpness[sound])
            fields = fields[used[sound]]

        fates = np.select([~lit, ~sound, ~used], [Fate.BLANK, Fate.SATURATED, Fate.BLURRED], Fate.USED)
        numbers = self.counts.read + np.arange(len(raw)) if numbers is None else numbers
        self.log += FrameLog(numbers, light, sharpness, fates)
        self.counts += FrameCounts(
            read=len(raw),
            used=len(fields),
            blank=int(np.sum(~lit)),
            saturated=int(np.sum(shares > 0)),
            saturated_dropped=int(np.sum(lit & ~sound)),
            blurred=int(np.sum(sound & ~used)),
            cosmic_rays=rays,
            near_edge=int(np.sum(used & field.near_edge(reading.shifts))),
        )
        return field.padded(fields)

    def notes(self) -> tuple[Note, ...]:
        """What an observer should hear about the frames so far. No warning is issued."""
        notes = self.counts.notes(self._name, self.log)
        if outside := self._survey.field.left_out:
            notes.append(
                FrameCode.SOURCES_OUTSIDE.note(
                    f"{self._name}: the field of {self.shape[1]}×{self.shape[0]} pixels around the target leaves "
                    f"out {outside} other source{'s' * (outside > 1)}.",
                    "Give a crop to choose another.",
                )
            )
        return tuple(notes)

    def _background(self, raw: np.ndarray, reading: Reading) -> np.ndarray:
        """What to take from each row, then from each column, of each frame."""
        height, width = self._offset.shape
        levels = reading.levels.copy()
        lines = self._survey.lines.follow(raw, reading.shifts, levels)
        if lines is None:
            lines = np.zeros((len(raw), height + width))
        else:  # the dark cells held their share of the pattern, which must not be taken off twice
            rows, columns = (np.arange(side) // reading.cells.size for side in (height, width))
            for profile, weights in (
                (lines[:, :height], reading.dark.sum(axis=2)[:, rows]),
                (lines[:, height:], reading.dark.sum(axis=1)[:, columns]),
            ):
                levels -= np.sum(profile * weights, axis=1) / np.maximum(weights.sum(axis=1), 1)
        lines[reading.lit, :height] += self._survey.level.follow(levels[reading.lit])[:, None]
        return lines.astype(np.float32)


def check_size(cube: Cube, frames: int) -> None:
    """Refuse too few frames, or too small ones."""
    if frames < 2:
        raise DataError(
            f"{cube.name} holds {'a single frame' if frames else 'no frames'}. Speckle imaging needs many "
            "short exposures: give a cube, a video or a folder of frames."
        )
    if min(cube.shape[1:]) < SMALLEST_SIDE:
        raise DataError(
            f"{cube.name}: frames {cube.shape[2]} pixels wide and {cube.shape[1]} high are too small to hold "
            "speckles. Check that the axes are (frame, row, column)."
        )
