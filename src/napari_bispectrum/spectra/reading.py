"""One cube's frames, read once into `Spectra`."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from napari_bispectrum.compute.threads import ahead
from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError, SettingError, warn
from napari_bispectrum.frames import Fate, FrameCleaner, FrameCode, clean_blocks
from napari_bispectrum.frames.extent import Extent
from napari_bispectrum.instrument import Instrument
from napari_bispectrum.io.products.record import recorded
from napari_bispectrum.io.products.timing import frames_used
from napari_bispectrum.notes import Note
from napari_bispectrum.options import Options
from napari_bispectrum.recording import fingerprint
from napari_bispectrum.spectra.accumulation import Accumulator
from napari_bispectrum.spectra.alignment import Aligner
from napari_bispectrum.spectra.codes import SpectraCode
from napari_bispectrum.spectra.cutoff import check_cutoff, cutoff_radius
from napari_bispectrum.spectra.debiasing import debias
from napari_bispectrum.spectra.noise import NoiseModel
from napari_bispectrum.spectra.plane import field_size
from napari_bispectrum.spectra.seeing import fit_turbulence
from napari_bispectrum.spectra.spectra import Spectra, checked_radius
from napari_bispectrum.spectra.triplets import SMALLEST_RADIUS, Triplets, approximate_count, triplets_for
from napari_bispectrum.spectra.worth import Appraiser

SMALLEST_FIELD = 16
# Each triplet takes 76 bytes. The default radii keep to the first number; the second is refused.
USUAL_TRIPLETS = 2.5e6
MOST_TRIPLETS = 40e6
# How many of the first frames are looked at beforehand. More change no figure of benchmarks/accuracy.py.
_PILOT_FRAMES = 16


@dataclass
class Reader:
    """Reads cubes, with a common count of progress over ``total`` frames."""

    progress: Callable[[int, int], object] | None
    total: int
    done: int = 0

    def read(
        self,
        cube: Cube,
        options: Options,
        *,
        extent: Extent = Extent.COMPACT,
        optics: Instrument | None = None,
    ) -> Spectra:
        """The spectra of a cube. A reference is given the target's ``optics``, for when its own give no cut-off."""
        like, radius, inner_radius = options.like, stated_radius(options), options.inner_radius
        if radius is not None:
            most = field_size(like["shape"] if like else cube.shape[1:]) / 2
            radius = checked_radius("radius", radius, most, cube.name)
        # A stated radius counts cycles across the frame, so only frames too large to use whole are cropped.
        least = 0 if radius is None else max(512, int(2 * radius))
        if like is not None:
            radius = radius or like["radius"]
            inner_radius = min(like["inner_radius"], radius) if inner_radius is None else inner_radius
        numbers, is_target = options.frame_range(cube), optics is None
        optics = optics if optics and cube.instrument.cutoff is None else cube.instrument

        cleaner, blocks = clean_blocks(cube, options, shape=like and like["shape"], min_side=least)
        with closing(blocks):
            if min(cleaner.shape) < SMALLEST_FIELD:
                raise DataError(
                    f"{cube.name}: a field of {cleaner.shape[1]}×{cleaner.shape[0]} pixels is too small for "
                    f"speckle imaging. It needs at least {SMALLEST_FIELD} a side."
                )
            first = next(blocks)
            first = first if len(first) > 1 else np.concatenate([first, next(blocks)])
            counted = ((block, cleaner.counts.read) for block in chain([first], blocks))
            # Nothing uses the mean of a reference, so its frames are not aligned.
            pilot = _Pilot(first, cleaner, optics, aligns=is_target)
            triplets = pilot.triplets(radius, inner_radius, cube.name)
            expected = max(2, round(len(numbers) * options.keep))
            raw = Accumulator(cleaner.window, cleaner.flux, expected, triplets, pilot.aligner, pilot.appraise)
            with closing(ahead(counted)) as ready:
                for block, read in ready:
                    raw.add(block)
                    if self.progress:
                        self.progress(self.done + min(read, len(numbers)), self.total)
        self.done += len(numbers)
        noise = NoiseModel(**options.noise) if isinstance(options.noise, dict) else options.noise
        power, bispectrum = debias(raw, optics.cutoff, noise, first)
        assert bispectrum is not None

        notes = [
            *_width_notes(cube.name, extent),
            *cleaner.notes(),
            *check_cutoff(power, cube.instrument, cube.name),
        ]
        if not is_target:  # No companion is sought around a reference.
            notes = [note for note in notes if note.code != FrameCode.SKY_LEFT_OUT]
        if power.colour is not None:
            message = (
                "the noise is not white, as after compression, debayering, resampling or an intensifier."
            )
            notes.append(
                SpectraCode.COLOURED_NOISE.note(f"{cube.name}: {message} Its spectrum was measured.")
            )
        source = cube.recording
        if numbers.start:
            source = replace(
                source, fingerprints=fingerprint(cube, slice(numbers.start, numbers.stop, numbers.step))
            )
        observation, cards = frames_used(cube, numbers, cleaner.log.number[cleaner.log.fate == Fate.USED])
        return Spectra(
            power,
            bispectrum,
            instrument=cube.instrument,
            observation=observation,
            inputs=(cube.name,),
            frame_counts=cleaner.counts,
            source=source,
            frame_log=cleaner.log,
            target_notes=(*cube.notes, *cube.damage, *map(warn, notes)),
            made_with=recorded(options),
            observer_cards=cards,
        )


def stated_radius(options: Options) -> float | None:
    """How far spectra are to reach, or None if that is left to the data."""
    return None if options.spectra_radius == "auto" else options.spectra_radius


def _width_notes(name: str, extent: Extent) -> list[Note]:
    codes = {Extent.FILLS_FRAME: SpectraCode.FILLS_FRAME, Extent.WIDE: SpectraCode.WIDE_FIELD}
    message = f"{name} shows {extent}, which one set of spectra cannot describe."
    remedy = "Use `bispectrum reconstruct`, or reconstruct(cube), which restores it in tiles; or crop a small part."
    remedy += " With --tiles on (tiles='on'), the radius, regularizer, α and method act on the tiles."
    return [codes[extent].note(message, remedy)] if extent in codes else []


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
