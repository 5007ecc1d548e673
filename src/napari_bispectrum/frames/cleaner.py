"""Turning raw frames into background-free fields."""

import numpy as np
from scipy.ndimage import binary_dilation

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError
from napari_bispectrum.frames.calibration import Calibration
from napari_bispectrum.frames.counts import FrameCounts
from napari_bispectrum.frames.garbage import swamped
from napari_bispectrum.frames.kernels import fill_gaps
from napari_bispectrum.frames.learning import learn
from napari_bispectrum.frames.log import Fate, FrameLog
from napari_bispectrum.frames.saturation import Saturation, clipped_share
from napari_bispectrum.frames.sharpness import Sharpest, sharpness_of
from napari_bispectrum.frames.survey import Reading
from napari_bispectrum.notes import Note
from napari_bispectrum.options import SMALLEST_SIDE, Options


class FrameCleaner:
    """Learns a cube from its first frames, then cleans its frames block by block, in order.

    Good pixels are only offset, divided by the flat and moved by whole pixels, so their noise stays white.

    Parameters
    ----------
    sample
        The first raw frames, two or more. They are not consumed: give them to `clean` as well.
    cube, options
        Where they come from, and the user's options.
    shape
        Rows and columns that the field must have. It is padded with zeros if the frames are smaller.
    min_side
        The least side of an automatic crop.
    calibration
        The options' dark, flat and mask, if they have been read already.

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
        How many frames of the sample, blank or corrupt, come before that one.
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
        options: Options,
        *,
        shape: tuple[int, int] | None = None,
        min_side: int = 0,
        calibration: Calibration | None = None,
    ) -> None:
        check_size(cube, len(sample))
        self._name, self._repair = cube.name, options.repair
        learnt = learn(sample, cube, options, calibration or Calibration(cube, options), shape, min_side)
        self.correction, self._survey, self.leading_blanks, self._notes = learnt
        self._saturation = Saturation()
        self._sharpest = Sharpest(options.keep) if options.keep < 1 else None
        self._logs = [FrameLog()]

        survey, region = self._survey, options.region(cube)
        self.shape, self.window, self.flux = survey.field.shape, survey.field.window, survey.flux
        self.origin = int(survey.origin[0] + region[0].start), int(survey.origin[1] + region[1].start)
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
        tops, stated = np.where(reading.lit, reading.cells.tops, -np.inf), self.correction.encoding.limit
        # A cosmic ray above a pile-up must not hide it.
        self._saturation.watch(pixels, np.where(is_struck, -np.inf, tops), self.correction.offset, stated)
        limit = min(stated, self._saturation.pile)
        rays, shares = 0, np.zeros(len(raw))
        for frame in np.flatnonzero(is_struck | (tops >= limit)).tolist():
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
        # Where the sky drowns the target, the clipped frames are the sharpest ones, and there is no light to spare.
        if not field.is_tight:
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
        return *self.correction.notes, *self.counts.notes(self._name, self.log), *self._notes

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
            lines = np.zeros((len(raw), height + width), np.float32)
        else:  # the dark cells held their share of the pattern, which must not be taken off twice
            for profile, axis in (lines[:, :height], 2), (lines[:, height:], 1):
                if profile.any():
                    weights = reading.dark.sum(axis, np.float32).repeat(reading.cells.size, 1)[
                        :, : profile.shape[1]
                    ]
                    levels -= np.vecdot(profile, weights) / np.maximum(weights.sum(axis=1), 1)
        lines[reading.lit, :height] += self._survey.level.follow(levels[reading.lit])[:, None]
        return lines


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
