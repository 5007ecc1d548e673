"""What the camera and the capture program did to every frame alike, and how to undo it."""

import numpy as np
from scipy import ndimage

from napari_bispectrum.compute.lanes import aligned_empty
from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError
from napari_bispectrum.frames.calibration import Calibration
from napari_bispectrum.frames.codes import FrameCode
from napari_bispectrum.frames.colour_mosaic import find_mosaic
from napari_bispectrum.frames.defects import hot_lines, hot_pixels, steady_image
from napari_bispectrum.frames.encoding import Encoding, quantum
from napari_bispectrum.frames.garbage import Screen, Texture
from napari_bispectrum.frames.kernels import as_pixels, cut_fields, fill_gaps, over_frames
from napari_bispectrum.frames.overlays import find_overlays
from napari_bispectrum.notes import Note
from napari_bispectrum.options import Options

#: The fewest frames that a sample is meant to have.
SMALLEST_SAMPLE = 4
# Sites of a colour mosaic with less of the best response are filled from the others (test_colour_mosaic.py).
_DARK_SITE = 0.1


class Correction:
    """Learns from a sample how to turn stored frames into counts of light, whatever the scene is.

    It undoes wrapping and gamma, applies the dark and flat, balances an undeclared colour mosaic, and repairs
    bad pixels, hot lines and overlays. The background stays. Only the options' region is kept.

    Parameters
    ----------
    sample
        Two or more raw frames in a row. Those that hold garbage are not learnt from.
    cube, options
        Where they come from, and the user's options.
    calibration
        The options' dark, flat and mask, if they have been read already.

    Attributes
    ----------
    screen, sound
        What tells garbage among stored frames, and which frames of the sample passed it.
    offset
        What to subtract from `pixels`. It is NaN at all faulty pixels, even those that are not to be repaired.
    gain
        What to multiply them by then.
    hot_pixels
        How many pixels were found faulty, and are repaired.
    """

    def __init__(
        self, sample: np.ndarray, cube: Cube, options: Options, calibration: Calibration | None = None
    ) -> None:
        self._name, self._repair, self._region = cube.name, options.repair, options.region(cube)
        self.encoding = Encoding(cube, sample[:, *self._region], options.gamma)
        pixels = self.pixels(sample)
        texture = Texture.of_raw(sample[:, *self._region])
        self.screen = Screen.of_smoothest(texture, SMALLEST_SAMPLE, quantum(sample[np.argmin(texture.grain)]))
        self.sound = ~self.screen.rejects(texture)
        if np.count_nonzero(self.sound) < 2:
            self.sound[:] = True
        if not self.sound.all():
            pixels = as_pixels(pixels[self.sound])

        self._steady = steady_image(pixels)
        calibration = calibration or Calibration(cube, options)
        self._offset, self.flat, self._notes = calibration.maps(self._steady, pixels[-1], self.encoding)
        self.gain = np.ones_like(self._offset) if self.flat is None else 1 / self.flat
        self._pedestal = np.float32(0)
        self._blanked = np.zeros(self._offset.shape, bool)
        if self._repair:
            self._mask_overlays(pixels)
        self._offset += hot_lines(self._steady - self._offset)[:, None]
        self._offset += hot_lines((self._steady - self._offset).T)
        self.subtract(np.float32(0), pixels)
        if cube.channel is None:
            self._balance_colours(pixels)

    @property
    def notes(self) -> tuple[Note, ...]:
        """What was found and undone so far. No warning is issued."""
        return (*self.encoding.notes(), *self._notes)

    def pixels(self, raw: np.ndarray) -> np.ndarray:
        """The region of the next raw frames, decoded and ready for the kernels."""
        return as_pixels(self.encoding.decode(raw[:, *self._region]))

    def apply(self, pixels: np.ndarray) -> np.ndarray:
        """Whole frames of `pixels`, corrected, as float32. A gap too wide to fill from its sides stays NaN."""
        if not len(pixels):
            return np.empty((0, *self.offset.shape), np.float32)
        lines = np.full((len(pixels), sum(self.offset.shape)), self._pedestal / 2, np.float32)
        frames, gaps, _ = self.cut(pixels, np.zeros((len(pixels), 2), np.int64), self.offset.shape, lines)
        if self._pedestal:  # the background is not to be given the colours' pattern
            frames += self._pedestal if self.flat is None else self._pedestal / self.flat
        fill_gaps(frames, gaps, np.nan)
        if self._blanked.any():
            frames[:, self._blanked] = np.nan
        return frames

    def corrupt(self, raw: np.ndarray) -> np.ndarray:
        """Which raw frames hold garbage."""
        if not len(raw):
            return np.zeros(0, bool)
        return self.screen.rejects(Texture.of_raw(raw[:, *self._region]))

    def cut(
        self,
        pixels: np.ndarray,
        corners: np.ndarray,
        size: tuple[int, ...],
        lines: np.ndarray,
        flux: float = 1,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Corrected boxes of `pixels` less their ``lines``, with the gaps and products of `cut_fields`.

        The products are those of boxes divided by ``flux``.
        """
        fields = aligned_empty((len(pixels), *size))
        gaps, products = np.empty((2, *fields.shape[:2]), np.float32)
        over_frames(
            cut_fields,
            (pixels, fields.reshape(len(fields), -1), gaps, products, corners, lines),
            *self._applied,
            np.float32(1 / flux),
        )
        return fields, gaps, products

    def subtract(self, pattern: np.ndarray | np.float32, pixels: np.ndarray) -> None:
        """Add a fixed pattern to the offset, and look afresh for hot pixels in the sample's sound `pixels`."""
        self._offset += pattern
        self.offset = self._offset.copy()
        self.offset[hot_pixels(pixels, self._steady - self._offset)] = np.nan
        offset = self.offset if self._repair else self._offset
        self.hot_pixels = int(np.count_nonzero(np.isnan(offset) & ~np.isnan(self._offset)))
        self._applied = offset, self.gain[:1] if (self.gain == 1).all() else self.gain
        if self._blanked.any():
            self._applied = np.where(self._blanked, 0, offset), np.where(self._blanked, 0, self.gain)

    def _mask_overlays(self, pixels: np.ndarray) -> None:
        if (mask := find_overlays(pixels)) is None:
            return
        self._offset[mask] = np.nan
        if np.isnan(self._offset).all():
            raise DataError(
                f"{self._name}: the frames hold a drawing and nothing else. Give frames of the sky."
            )
        # Thin lines are filled from their sides. There is nothing to fill the inside of a box from.
        self._blanked = ndimage.minimum_filter(mask, 5)
        rows, columns = (at + span.start for at, span in zip(np.nonzero(mask), self._region, strict=True))
        message = (
            f"text or a drawing is burnt into the frames. {len(rows)} pixels were masked, within columns "
            f"{columns.min()} to {columns.max()} and rows {rows.min()} to {rows.max()}."
        )
        self._notes.append(FrameCode.OVERLAY.note(message).about(self._name))

    def _balance_colours(self, pixels: np.ndarray) -> None:
        light, floor = self._steady - self.offset, 0.0
        if self.flat is not None:  # a bias that is still there must not be given the flat's pattern
            floor = np.nanmedian(light)
            light = (light - floor) * self.gain
        if (mosaic := find_mosaic(light)) is None:
            return
        self._pedestal = np.float32(floor + mosaic.level)
        dead = mosaic.response < _DARK_SITE * mosaic.response.max()
        self.gain = self.gain / np.where(dead, 1, mosaic.response)
        self.subtract(np.where(dead, np.float32(np.nan), mosaic.offset), pixels)
        cell = ", ".join(
            f"{share:.2f}" for share in np.abs(mosaic.response[:2, :2] / mosaic.response.max()).flat
        )
        self._notes.append(
            FrameCode.COLOUR_MOSAIC.note(
                f"the pixels show a 2×2 colour mosaic that the file does not declare, with responses of {cell}. "
                "They were balanced for the target's colour.",
                "For a companion of another colour, state the pattern in a BAYERPAT card.",
            ).about(self._name)
        )
