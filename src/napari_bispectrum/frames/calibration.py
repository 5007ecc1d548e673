"""Dark, flat and bad-pixel images."""

from dataclasses import replace

import numpy as np

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError
from napari_bispectrum.frames.dark_scale import dark_scale
from napari_bispectrum.frames.encoding import Encoding
from napari_bispectrum.io import MatchCode, Use, as_cube, compare, master_frame
from napari_bispectrum.notes import Note, Severity
from napari_bispectrum.options import Options

# Pixels with less than this share of the usual response are repaired, not amplified (test_calibration.py).
_DEAD = 0.2


class Calibration:
    """The dark, flat and mask for a cube, each read and averaged once."""

    def __init__(self, cube: Cube, options: Options) -> None:
        self._cube, self._region = cube, options.region(cube)
        given = {"dark": options.dark, "flat": options.flat, "mask": options.bad_pixels}
        cubes = {role: as_cube(source) for role, source in given.items() if source is not None}
        self._images: dict[str, tuple[np.ndarray, bool]] = {}
        self._notes: list[Note] = []
        for role, other in cubes.items():
            if other.shape[1:] != cube.shape[1:]:
                raise DataError(
                    f"{other.name}: this {role} is {other.shape[2]}×{other.shape[1]} pixels, but the frames of "
                    f"{cube.name} are {cube.shape[2]}×{cube.shape[1]}. "
                    "Give one taken with the same binning and window."
                )
            # Without fingerprints, so that no frame is read out of turn.
            ours, theirs = (replace(each, fingerprints=()).recording for each in (cube, other))
            found = compare(ours, theirs, Use.FLAT if role == "flat" else Use.DARK)
            for note in found.notes:
                if note.code == MatchCode.ORIENTATION and note.severity is Severity.FAILURE:
                    raise DataError(note)
                if role != "mask" and note.code != MatchCode.ROW_ORDER and note.severity > Severity.INFO:
                    # It was given on purpose, so it is used all the same.
                    self._notes.append(Note(note.code, Severity.WARNING, note.message, note.remedy))
            is_unsure = (cube.top_down is None) != (other.top_down is None)
            self._images[role] = found.flip.apply(master_frame([other])[0]), is_unsure

    def maps(
        self, steady: np.ndarray, frame: np.ndarray, encoding: Encoding
    ) -> tuple[np.ndarray, np.ndarray | None, list[Note]]:
        """What to subtract from decoded frames (NaN at bad pixels), what to divide them by, and any notes.

        ``steady`` is the frames' mean and ``frame`` is one of them. They settle the scale of the dark, and the
        row order of an image if only one of the two states it.
        """
        images = {role: self._upright(*stored, steady) for role, stored in self._images.items()}
        dark, scale = images.get("dark", np.zeros(steady.shape, np.float32)), 1.0
        notes: list[Note] = []
        if "dark" in images:
            scale, notes = dark_scale(dark, encoding.curved(steady), encoding.curved(frame), self._cube.name)
        offset = encoding.linear(dark * np.float32(scale))
        flat = None
        if "flat" in images:
            # A flat in raw counts has a dark in raw counts, whichever scale the frames are on.
            flat = _response(images["flat"], dark * np.float32(max(scale, 1)), encoding, self._cube)
            dead = ~(flat > _DEAD)
            flat[dead], offset[dead] = 1, np.nan
        if "mask" in images:
            offset[images["mask"] != 0] = np.nan
        if np.isnan(offset).mean() > 0.9:
            raise DataError(
                f"{self._cube.name}: the dark, flat or bad-pixel mask leaves almost no good pixel. "
                "A mask must be 0 where pixels are good."
            )
        return offset, flat, self._notes + notes

    def _upright(self, image: np.ndarray, is_unsure: bool, steady: np.ndarray) -> np.ndarray:
        """The region of an image, turned over if its row order is unsure and it then fits clearly better."""
        same, flipped = image[self._region], image[::-1][self._region]
        if is_unsure and _correlation(flipped, steady) > 6 + 2 * abs(_correlation(same, steady)):
            return flipped
        return same


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """By how many σ the fine detail of two images is correlated. Row and column patterns do not count."""
    a, b = (np.nan_to_num(np.diff(np.diff(image, axis=0), axis=1)) for image in (first, second))
    scale = np.linalg.norm(a) * np.linalg.norm(b)
    # Neighbouring differences share pixels, which widens the scatter by half.
    return float(np.vdot(a, b) / scale * np.sqrt(a.size) / 1.5) if scale else 0.0


def _response(flat: np.ndarray, dark: np.ndarray, encoding: Encoding, cube: Cube) -> np.ndarray:
    """A flat scaled to a median of 1. One that is still in raw counts has the dark taken off first."""
    good = np.isfinite(flat - dark)
    is_raw = good.any() and np.median(flat[good]) > max(2, 1.2 * np.median(dark[good]))
    flat = encoding.linear(flat) - (encoding.linear(dark) if is_raw else 0)
    usual = np.median(flat[good]) if good.any() else 0
    if usual <= 0:
        raise DataError(f"The flat given for {cube.name} holds no light. Give one of an evenly lit field.")
    return flat / usual
