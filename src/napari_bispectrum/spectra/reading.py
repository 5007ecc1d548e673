"""One cube's frames, read once into `Spectra`."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from napari_bispectrum.compute.threads import ahead, begun
from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError, SettingError, warn
from napari_bispectrum.frames import FrameCleaner, FrameCode, Preparation, clean_blocks
from napari_bispectrum.frames.extent import Extent, extent_sample, judge_extent
from napari_bispectrum.frames.stream import Blocks
from napari_bispectrum.instrument import Instrument
from napari_bispectrum.notes import Note
from napari_bispectrum.recording import fingerprint
from napari_bispectrum.spectra.accumulation import Accumulator
from napari_bispectrum.spectra.alignment import Aligner
from napari_bispectrum.spectra.codes import SpectraCode
from napari_bispectrum.spectra.cutoff import check_cutoff, cutoff_radius
from napari_bispectrum.spectra.debiasing import debias
from napari_bispectrum.spectra.noise import NoiseModel
from napari_bispectrum.spectra.plane import field_size
from napari_bispectrum.spectra.seeing import fit_turbulence
from napari_bispectrum.spectra.spectra import SMALLEST_RADIUS, Spectra, checked_radius
from napari_bispectrum.spectra.triplets import Triplets, approximate_count, triplets_for
from napari_bispectrum.spectra.worth import Appraiser

SMALLEST_FIELD = 16
# Each triplet takes 76 bytes. The default radii keep to the first number; the second is refused.
USUAL_TRIPLETS = 2.5e6
MOST_TRIPLETS = 40e6
# How many of the first frames are looked at beforehand. More change no figure of benchmarks/accuracy.py.
_PILOT_FRAMES = 16


class Layout(NamedTuple):
    """What spectra must share if they are to be used together."""

    shape: tuple[int, int]
    radius: float
    inner_radius: float


@dataclass
class Reader:
    """Reads cubes, with a common count of progress over ``total`` frames."""

    noise: NoiseModel | None
    progress: Callable[[int, int], None] | None
    total: int
    #: Whether there is a reference, which shows that the user means the object to be one patch.
    is_calibrated: bool
    done: int = 0
    #: Issues a note as a warning, and returns it.
    issue: Callable[[Note], Note] = warn

    def read(
        self,
        cube: Cube,
        preparation: Preparation,
        radius: float | None,
        inner_radius: float | None,
        like: Spectra | Layout | None,
        *,
        optics: Instrument | None = None,
        announce: Callable[[Layout], None] | None = None,
        opened: "Opened | None" = None,
    ) -> Spectra:
        """The spectra of a cube. A reference is given the target's ``optics``, for when its own give no cut-off.

        ``announce`` is told their layout as soon as that is settled. The cube may have been ``opened`` already.
        """
        if radius is not None:
            most = field_size(like.shape if like else cube.shape[1:]) / 2
            radius = checked_radius("radius", radius, most, cube.name)
        # A stated radius counts cycles across the frame, so only frames too large to use whole are cropped.
        least = 0 if radius is None else max(512, int(2 * radius))
        if like is not None:
            radius = radius or like.radius
            inner_radius = min(like.inner_radius, radius) if inner_radius is None else inner_radius
        count = len(preparation.frame_range(cube))

        width_notes = (
            list
            if self.is_calibrated
            else begun(partial(_width_notes, cube.name, extent_sample(cube, preparation)))
        )
        cleaner, blocks, first, pilot, cutoff = opened or open_cube(
            cube, preparation, like.shape if like else None, least, optics
        )
        with closing(blocks):
            triplets = pilot.triplets(radius, inner_radius, cube.name)
            if announce:
                announce(Layout(cleaner.shape, triplets.radius, triplets.inner_radius))
            expected = max(2, round(count * preparation.keep))
            raw = Accumulator(cleaner.window, cleaner.flux, expected, triplets, pilot.aligner, pilot.appraise)
            counted = ((block, cleaner.counts.read) for block in chain([first], blocks))
            with closing(ahead(counted)) as ready:
                for block, read in ready:
                    raw.add(block)
                    if self.progress:
                        self.progress(self.done + min(read, count), self.total)
        self.done += count

        power, bispectrum = debias(raw, cutoff, self.noise, first)
        assert bispectrum is not None
        notes = [*width_notes(), *cleaner.notes(), *check_cutoff(power, cube.instrument, cube.name)]
        if optics is not None:  # No companion is sought around a reference.
            notes = [note for note in notes if note.code != FrameCode.SKY_LEFT_OUT]
        if power.colour is not None:
            message = (
                "the noise is not white, as after compression, debayering, resampling or an intensifier."
            )
            notes.append(
                SpectraCode.COLOURED_NOISE.note(f"{cube.name}: {message} Its spectrum was measured.")
            )
        source = cube.recording
        if preparation.frames is not None:
            numbers = preparation.frame_range(cube)
            chosen = slice(numbers.start, numbers.stop, numbers.step)
            source = replace(source, fingerprints=fingerprint(cube, chosen)) if numbers.start else source
        return Spectra(
            power,
            bispectrum,
            instrument=cube.instrument,
            observation=cube.observation,
            inputs=(cube.name,),
            frame_counts=cleaner.counts,
            source=source,
            frame_log=cleaner.log,
            target_notes=(*cube.notes, *cube.damage, *map(self.issue, notes)),
        )


class Opened(NamedTuple):
    """A cube that has been learnt from its ``first`` clean frames. ``cutoff`` is the stated one."""

    cleaner: FrameCleaner
    blocks: Blocks
    first: np.ndarray
    pilot: "_Pilot"
    cutoff: float | None


def open_cube(
    cube: Cube,
    preparation: Preparation,
    shape: tuple[int, int] | None,
    min_side: int,
    optics: Instrument | None,
) -> Opened:
    """All of `Reader.read` that does not depend on the radii."""
    # Nothing uses the mean of a reference, so its frames are not aligned.
    is_target = optics is None
    optics = optics if optics and cube.instrument.cutoff is None else cube.instrument
    cleaner, blocks = clean_blocks(cube, preparation, shape=shape, min_side=min_side)
    with ExitStack() as on_failure:
        on_failure.callback(blocks.close)
        if min(cleaner.shape) < SMALLEST_FIELD:
            raise DataError(
                f"{cube.name}: a field of {cleaner.shape[1]}×{cleaner.shape[0]} pixels is too small for "
                f"speckle imaging. It needs at least {SMALLEST_FIELD} a side."
            )
        first = next(blocks)
        first = first if len(first) > 1 else np.concatenate([first, next(blocks)])
        pilot = _Pilot(first, cleaner, optics, aligns=is_target)
        on_failure.pop_all()
    return Opened(cleaner, blocks, first, pilot, optics.cutoff)


def _width_notes(name: str, sample: np.ndarray) -> list[Note]:
    extent = judge_extent(sample)
    message = f"{name} shows {extent}, which one set of spectra cannot describe."
    remedy = "Use `bispectrum reconstruct`, or reconstruct(cube), which restores it in tiles; or crop a small part."
    code = SpectraCode.FILLS_FRAME if extent is Extent.FILLS_FRAME else SpectraCode.WIDE_FIELD
    return [code.note(message, remedy)] if extent.is_wide else []


class _Pilot:
    """A look at the first frames, which is enough to choose the radii and to weight and align all frames."""

    def __init__(self, first: np.ndarray, cleaner: FrameCleaner, optics: Instrument, *, aligns: bool) -> None:
        sample = np.ascontiguousarray(first[:: -(-len(first) // _PILOT_FRAMES)])
        raw = Accumulator(cleaner.window, cleaner.flux, len(sample), groups=4)
        raw.add_transformed(sample, transforms := raw.transform(sample))
        sums, _ = debias(raw, optics.cutoff)
        self._size, self._is_stated = sums.size, optics.cutoff is not None
        self._cutoff = cutoff_radius(sums, optics, is_star=False) * sums.size
        # Few frames show the power end too soon, so they can only raise a stated cut-off.
        self._cutoff = max(self._cutoff, (optics.cutoff or 0) * sums.size)
        self._seeing_radius = self._cutoff / fit_turbulence(sums, self._cutoff).d_over_r0
        self.appraise = Appraiser(transforms, cleaner.flux, sums, self._seeing_radius)
        self.aligner = Aligner(transforms) if aligns else None

    def triplets(self, radius: float | None, inner_radius: float | None, name: str) -> Triplets:
        """By default out to the cut-off, with short sides up to about r₀/λ, beyond which they add little but noise."""
        if radius is None:
            # Without the optics, all frames may show signal well beyond where these few do.
            reach = self._cutoff if self._is_stated else max(2 * self._cutoff, 128)
            radius = float(np.clip(np.floor(reach), SMALLEST_RADIUS, self._size // 2))
        if inner_radius is None:
            affordable = np.sqrt(USUAL_TRIPLETS / approximate_count(radius, 1))
            inner_radius = max(2, round(min(max(1.1 * self._seeing_radius, 3), 5, affordable, radius / 2)))
        inner_radius = checked_radius("inner_radius", inner_radius, radius, name)
        if approximate_count(radius, inner_radius) > MOST_TRIPLETS:
            raise SettingError(
                f"{name}: a radius of {radius:g} with an inner radius of {inner_radius:g} makes more than "
                f"{MOST_TRIPLETS:,.0f} triplets. Lower either, or crop the frames."
            )
        return triplets_for(self._size, radius, inner_radius)
