"""Turning raw frames into background-free fields."""

import numpy as np
from scipy.ndimage import binary_dilation

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError
from napari_bispectrum.frames.calibration import Calibration
from napari_bispectrum.frames.codes import FrameCode
from napari_bispectrum.frames.correction import SMALLEST_SAMPLE, Correction
from napari_bispectrum.frames.counts import FrameCounts
from napari_bispectrum.frames.garbage import byte_swapped, swamped
from napari_bispectrum.frames.kernels import fill_gaps
from napari_bispectrum.frames.linearity import looks_curved
from napari_bispectrum.frames.log import Fate, FrameLog
from napari_bispectrum.frames.preparation import SMALLEST_SIDE, Preparation
from napari_bispectrum.frames.saturation import Saturation, clipped_share
from napari_bispectrum.frames.sharpness import Sharpest, sharpness_of
from napari_bispectrum.frames.survey import NoTargetError, Reading, Survey
from napari_bispectrum.notes import Note

Shape = tuple[int, ...]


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
    counts, log
        What has become of the frames so far, in all and one by one.
    correction
        What is undone in every frame.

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
        self._name, self._repair = cube.name, preparation.repair
        calibration = calibration or Calibration(cube, preparation)
        trusted = np.flatnonzero(~byte_swapped(sample))
        if len(trusted) < 2:
            raise NoTargetError(
                f"{cube.name}: the two bytes of each pixel are the wrong way round. "
                "Give the other byte order, or save the frames again."
            )
        while True:
            frames = sample if len(trusted) == len(sample) else sample[trusted]
            self.correction = Correction(frames, cube, preparation, calibration)
            sound = self.correction.sound
            try:
                self._survey = self._learn(
                    frames if sound.all() else frames[sound], preparation, shape, min_side
                )
                break
            except NoTargetError:  # the smoothest frames, which judged the others, may be the blank ones
                if len(trusted := trusted[~sound]) < SMALLEST_SAMPLE:
                    raise
        self._saturation = Saturation()
        self._sharpest = Sharpest(preparation.keep) if preparation.keep < 1 else None
        self._logs = [FrameLog()]

        survey, region = self._survey, preparation.region(cube)
        self.shape, self.window, self.flux = survey.field.shape, survey.field.window, survey.flux
        self.origin = int(survey.origin[0] + region[0].start), int(survey.origin[1] + region[1].start)
        self.leading_blanks = int(trusted[sound][survey.first])
        self.counts = FrameCounts(hot_pixels=self.correction.hot_pixels)

    @property
    def log(self) -> FrameLog:
        self._logs = [FrameLog.joined(self._logs)]
        return self._logs[0]

    def clean(self, raw: np.ndarray, numbers: np.ndarray | None = None) -> np.ndarray:
        """Of the next frames, the fields worth using: float32, without background and not yet tapered.

        ``numbers`` are their places in the cube, if they do not simply follow those before.
        """
        field = self._survey.field
        if not len(raw):
            return np.empty((0, *self.shape), np.float32)
        pixels = self.correction.pixels(raw)
        reading = self._survey.read(pixels)
        fates = np.where(reading.lit, Fate.USED, np.where(reading.corrupt, Fate.CORRUPT, Fate.BLANK))
        corners = field.corners(reading.shifts)
        lines = self._background(pixels, reading)
        fields, gaps, products = self.correction.cut(pixels, corners, tuple(field.size), lines, self.flux)

        is_struck = reading.struck.any(axis=(1, 2)) & reading.lit
        tops = np.where(reading.lit, reading.cells.tops, -np.inf)
        stated = self.correction.encoding.limit
        # A cosmic ray above a pile-up must not hide it.
        self._saturation.watch(pixels, np.where(is_struck, -np.inf, tops), self.correction.offset, stated)
        limit = min(stated, self._saturation.pile)
        rays, shares = 0, np.zeros(len(raw))
        for frame in np.flatnonzero(is_struck | (tops >= limit)):
            box = field.box(corners[frame])
            image = fields[frame] if self._repair else fields[frame].copy()
            found = self._erase_rays(image, reading, frame, box)
            if found is None:
                fates[frame] = Fate.CORRUPT
                continue
            if found:
                missing = np.count_nonzero(~np.isfinite(image), axis=1)
                products[frame, binary_dilation(missing > gaps[frame])] = np.nan
                if self._repair:
                    rays, gaps[frame] = rays + found, missing
            if tops[frame] >= limit:
                clipped = (pixels[frame][box] >= limit) & ~np.isnan(self.correction.offset[box])
                shares[frame] = clipped_share(image, clipped)
        sound = np.flatnonzero(fates == Fate.USED)
        fates[sound[self._saturation.spoilt(shares[sound])]] = Fate.SATURATED
        gaps[fates != Fate.USED] = 0
        fill_gaps(fields, gaps)

        light = np.where(fates == Fate.CORRUPT, np.nan, reading.fluxes(self._survey.aperture))
        sharpness, errors = sharpness_of(
            products, self._lit_rows(reading, corners), light / self.flux, self._survey.flux_error / self.flux
        )
        sharpness[~reading.lit] = np.nan
        if self._sharpest and len(sound := np.flatnonzero(fates == Fate.USED)):
            fates[sound[~self._sharpest.choose(sharpness[sound], errors[sound])]] = Fate.BLURRED

        used = fates == Fate.USED
        numbers = self.counts.read + np.arange(len(raw)) if numbers is None else numbers
        self.record(FrameLog(numbers, light, sharpness, fates))
        self.counts += FrameCounts(
            saturated=int(np.count_nonzero(shares)),
            cosmic_rays=rays,
            near_edge=int(np.sum(used & field.near_edge(reading.shifts))),
        )
        return field.padded(fields if used.all() else fields[used])

    def record(self, log: FrameLog) -> None:
        """Enter some frames in the log and the counts."""
        self._logs.append(log)
        self.counts += FrameCounts.of(log)

    def notes(self) -> tuple[Note, ...]:
        """What an observer should hear about the frames so far. No warning is issued."""
        notes = [*self.correction.notes, *self.counts.notes(self._name, self.log)]
        if self._is_curved:
            notes.append(
                FrameCode.NONLINEAR.note(
                    "the noise shows that the counts are not proportional to the light, as after a gamma curve. "
                    "That makes companions look too bright.",
                    "Record with gamma off, or undo it with --gamma (gamma=), which is about 0.45 for video.",
                ).about(self._name)
            )
        if outside := self._survey.field.left_out:
            message = (
                f"the field of {self.shape[1]}×{self.shape[0]} pixels around the target leaves "
                f"out {outside} other source{'s' * (outside > 1)}."
            )
            notes.append(
                FrameCode.SOURCES_OUTSIDE.note(message, "Give a crop to choose another.").about(self._name)
            )
        return tuple(notes)

    def _learn(
        self, sample: np.ndarray, preparation: Preparation, shape: Shape | None, min_side: int
    ) -> Survey:
        """Survey the sound frames, and once more if that reveals a fixed pattern."""
        correction = self.correction
        pixels = correction.pixels(sample)
        if preparation.crop is not None:
            shape = shape or pixels.shape[1:]
        # Hot pixels are never taken for the target, even when they are to stay in the frames.
        survey = Survey(pixels, correction.offset, self._name, shape, min_side)
        self._is_curved = looks_curved(pixels, np.isnan(correction.offset), survey.peak)
        pattern = np.add.outer(*np.split(survey.pattern.astype(np.float32), [pixels.shape[1]]))
        if correction.flat is not None and preparation.dark is not None:
            # What a dark leaves is sky, which has the flat's shape. Otherwise it is mostly bias.
            pattern += np.float32(survey.background) * (correction.flat - 1)
        if not pattern.any():
            return survey
        correction.subtract(pattern, pixels)
        return Survey(pixels, correction.offset, self._name, shape, min_side)

    def _erase_rays(
        self, image: np.ndarray, reading: Reading, frame: int, box: tuple[slice, ...]
    ) -> int | None:
        """Set the cosmic rays in a frame's field to NaN and count them, or give None if it is spoilt even so."""
        rows, columns = (np.arange(span.start, span.stop) // reading.cells.size for span in box)
        if not reading.struck[frame, rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].any():
            return 0
        limit = reading.limits[frame].take(columns, 1).take(rows, 0) * self.correction.gain[box]
        rays = self._survey.cosmic_rays.erase(image, limit)
        return None if swamped(image, limit, self._survey.energy) else rays

    def _lit_rows(self, reading: Reading, corners: np.ndarray) -> np.ndarray:
        """Which rows of each field the target's light is in."""
        rows = (corners[:, :1] + np.arange(self._survey.field.size[0])) // reading.cells.size
        return self._survey.aperture.any(axis=1).take(rows - reading.shifts[:, :1], mode="clip")

    def _background(self, raw: np.ndarray, reading: Reading) -> np.ndarray:
        """What to take from each row, then from each column, of each frame."""
        height, width = raw.shape[1:]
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
