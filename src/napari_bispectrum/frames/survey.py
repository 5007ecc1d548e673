"""What the first frames of a cube tell about all of them."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter

from napari_bispectrum.errors import DataError
from napari_bispectrum.frames.background import Level, Lines
from napari_bispectrum.frames.cells import Cells, moved, trimmed
from napari_bispectrum.frames.defects import CosmicRays
from napari_bispectrum.frames.encoding import quantum
from napari_bispectrum.frames.field import Field
from napari_bispectrum.frames.garbage import Screen, Texture
from napari_bispectrum.frames.tracking import find_target

# A halo that covers this share of the frame may wander out of its aperture (benchmarks/frame_faults.py).
_OVERFLOWING = 0.2


class NoTargetError(DataError):
    """The frames hold nothing but background and noise."""


@dataclass(frozen=True)
class Reading:
    """What a block's cells show, with an entry for each frame.

    Frames that are ``corrupt`` are not ``lit``.
    ``limits`` are the cells' thresholds for cosmic rays and ``struck`` marks those above them. ``levels`` are
    the means of the ``dark`` cells.
    """

    cells: Cells
    shifts: np.ndarray
    lit: np.ndarray
    corrupt: np.ndarray
    limits: np.ndarray
    struck: np.ndarray
    dark: np.ndarray
    levels: np.ndarray

    def fluxes(self, pixels: np.ndarray) -> np.ndarray:
        """The counts in an aperture that moves with the target, given as pixels a cell."""
        weights = moved(pixels.astype(np.float32), self.shifts) * ~self.struck
        return (self.cells.mean_over(weights) - self.levels) * weights.sum(axis=(1, 2))


class Survey:
    """Learns the target, its field, the background and the limits of noise and speckles from a sample.

    Attributes
    ----------
    first
        The sample's first frame that is not blank.
    peak
        Row and column at which the target is usually brightest.
    origin
        Row and column of the field's first pixel in that frame.
    field, level, lines, cosmic_rays
        What cuts, levels and repairs the frames.
    background, flux
        The usual level, and the usual counts above it in the field.
    flux_error
        The noise in the counts that the aperture holds.
    energy
        The usual sum of a field's squares.
    pattern
        The fixed pattern that ``offset`` has left, as rows then columns.
    aperture
        Pixels a cell, of the cells that hold nearly all of the target's light.
    """

    def __init__(
        self,
        sample: np.ndarray,
        offset: np.ndarray,
        name: str,
        shape: tuple[int, ...] | None,
        min_side: int,
        may_tighten: bool,
    ) -> None:
        self._offset = offset
        cells = Cells.of(sample, offset)
        if (target := find_target(cells)) is None:
            raise NoTargetError(
                f"{name}: the frames are blank; nothing stands out from the noise. "
                "Check that the target was in the field, that its halo fits, and that this is not a dark."
            )
        scene, self._tracker, shifts, lit, noise = target
        # A halo that overflows the frame has little contrast to lose. Its blank frames are also smoother.
        overflows = scene.height < 2.5 * noise or scene.above(0.1).mean() > _OVERFLOWING
        self._roughest_blank = np.median(cells.roughness()[lit]) / 4 if overflows else None
        self.first = int(np.argmax(lit))
        variance = _pixel_variance(sample, offset, cells, shifts, lit) if may_tighten else None
        self.field = Field(scene, cells.size, offset.shape, shape, min_side, variance)
        self.peak = (scene.peak + np.median(shifts[lit], axis=0) + 0.5) * cells.size
        self.origin = self.field.origin(shifts[self.first])
        self.aperture = maximum_filter(scene.above(0.03), 5) * self.field.coverage
        self._dark = scene.dark((self.field.coverage > 0) | self.field.is_tight)
        self._tracker.shift = shifts[self.first]

        peaks = cells.peaks_above(cells.mean_over(moved(self._dark, shifts)))
        self.cosmic_rays = CosmicRays(moved(peaks[lit], -shifts[lit]))
        self._screen = Screen(Texture.of(cells), lit, quantum(sample[self.first]))
        reading = self._reading(cells, shifts, lit, np.zeros_like(lit), np.ones(len(sample)))
        self.background = float(np.median(reading.levels[lit]))
        # A slope in the background can outweigh a faint target in the whole field, but not in its aperture.
        fluxes = [np.mean(reading.fluxes(pixels)[lit]) for pixels in (self.field.coverage, self.aperture)]
        self.flux = float(fluxes[0] if fluxes[0] > fluxes[1] / 2 else fluxes[1])
        if self.flux <= 0:
            self.flux = float(np.sum(scene.relief * scene.above(0) * self.field.coverage))
        self.flux_error = noise * float(np.linalg.norm(self.aperture))
        self.energy = self._energy(sample, reading)
        self.level = Level(reading.levels[lit], noise / np.sqrt(self._dark.sum()))
        self.lines = Lines(scene, self._dark, cells.size, offset, self.cosmic_rays.ceiling)
        self.pattern = self.lines.learn(sample, shifts, reading.levels, lit)

    def read(self, raw: np.ndarray) -> Reading:
        """Follow the target through the next frames."""
        cells = Cells.of(raw, self._offset)
        corrupt = self._screen.rejects(Texture.of(cells))
        sound = ~corrupt if corrupt.any() else np.s_[:]
        shifts, brightness = np.tile(self._tracker.shift, (len(raw), 1)), np.zeros(len(raw))
        shifts[sound], brightness[sound] = self._tracker.follow(cells.means[sound])
        lit = np.zeros(len(raw), bool)
        lit[sound] = ~self._tracker.blank(cells.means[sound], brightness[sound])
        if self._roughest_blank is not None:
            lit |= (cells.roughness() > self._roughest_blank) & ~corrupt
        return self._reading(cells, shifts, lit, corrupt, brightness / self._tracker.usual)

    def _energy(self, sample: np.ndarray, reading: Reading) -> float:
        frames = np.flatnonzero(reading.lit)
        frame = frames[np.argsort(reading.cells.peaks.max(axis=(1, 2))[frames])[len(frames) // 2]]
        box = self.field.box(self.field.corners(reading.shifts)[frame])
        values = (sample[frame][box] - self._offset[box]).astype(float) - reading.levels[frame]
        return float(np.sum(values[np.isfinite(values)] ** 2))

    def _reading(
        self, cells: Cells, shifts: np.ndarray, lit: np.ndarray, corrupt: np.ndarray, brightness: np.ndarray
    ) -> Reading:
        dark = moved(self._dark, shifts)
        limits = self.cosmic_rays.limits(shifts, brightness)
        levels = cells.mean_over(dark)
        struck = cells.peaks_above(levels) > limits
        if struck.any():
            dark = dark & ~struck
            levels = cells.mean_over(dark)
        return Reading(cells, shifts, lit, corrupt, limits, struck, dark, levels)


def _pixel_variance(
    sample: np.ndarray, offset: np.ndarray, cells: Cells, shifts: np.ndarray, lit: np.ndarray
) -> np.ndarray:
    """The noise's variance in each cell of the light map, from the steps between pixels along one row of the cell."""
    frames, (height, width), side = np.flatnonzero(lit)[:16], cells.means.shape[1:], cells.size
    rows, columns = np.arange(height) * side, np.minimum(np.arange(width * side), offset.shape[1] - 1)
    lines = sample[frames[:, None], rows][..., columns] - offset[rows][:, columns]
    steps = np.diff(lines.reshape(len(frames), height, width, side))
    squares = np.where(np.isfinite(steps), steps, 0).astype(float) ** 2
    return trimmed(moved(squares.sum(axis=3) / (2 * max(side - 1, 1)), -shifts[frames])).mean(axis=0)
