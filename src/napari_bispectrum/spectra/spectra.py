"""`Spectra`: all that is kept of the frames."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

import astropy.units as u
import numpy as np
import scipy.fft
from astropy.io import fits

from napari_bispectrum.errors import DataError, SettingError, warn
from napari_bispectrum.frames import FrameCounts, FrameLog
from napari_bispectrum.instrument import Instrument, Observation
from napari_bispectrum.io import Comparison, Use, compare, product_cards, reading_record, with_options
from napari_bispectrum.io.products.timing import spanning, without_times
from napari_bispectrum.options import Options
from napari_bispectrum.recording import Recording
from napari_bispectrum.spectra.calibration import Calibration
from napari_bispectrum.spectra.checks import check_reference
from napari_bispectrum.spectra.noise import NoiseModel
from napari_bispectrum.spectra.plane import frame_in_field, whole_plane
from napari_bispectrum.spectra.static_phase import REFERENCE_INNER_RADIUS
from napari_bispectrum.spectra.storage import FORMAT_VERSION, read_fields, write_fields
from napari_bispectrum.spectra.sums import BispectrumSums, PowerSums
from napari_bispectrum.spectra.transfer import Transfer
from napari_bispectrum.spectra.triplets import SMALLEST_RADIUS
from napari_bispectrum.spectra.worth import relative_worth


@dataclass(frozen=True, eq=False, repr=False)
class Spectra:
    """The mean power spectrum and bispectrum of a target, with those of its reference star.

    Images and measurements are made from these without reading a frame again. Spectra of the same target add
    with ``+``, and `write` saves them for `read_spectra`. They are plain data: what has to be fitted, such as the
    seeing, is fitted anew each time that it is asked for. A `Solver` and its results keep their fits.

    Attributes
    ----------
    instrument, observation
        What is known of the optics and the target.
    inputs, reference_inputs
        The names of the cubes.
    frame_counts
        How many of the target's frames were read, used, blank or saturated.
    frame_log
        The light, sharpness and fate of each of them. It is empty for spectra that release 0.1.0 saved.
    notes
        The warnings given on the way.
    made_with, observer_cards
        The options of the pass over the frames, and the cards of the first cube that a product should keep.
    """

    target_sums: PowerSums
    bispectrum_sums: BispectrumSums
    reference_sums: PowerSums | None = None
    instrument: Instrument = field(default_factory=Instrument)
    observation: Observation = field(default_factory=Observation)
    inputs: tuple[str, ...] = ()
    reference_inputs: tuple[str, ...] = ()
    frame_counts: FrameCounts = field(default_factory=FrameCounts)
    target_notes: tuple[str, ...] = ()
    reference_notes: tuple[str, ...] = ()
    reference_bispectrum: BispectrumSums | None = None
    frame_log: FrameLog = field(default_factory=FrameLog)
    #: The frames as they were read. `recording` brings it up to date with the fields above.
    source: Recording = field(default_factory=Recording)
    made_with: Options = field(default_factory=Options)
    observer_cards: fits.Header = field(default_factory=fits.Header)

    def __repr__(self) -> str:
        return (
            f"<Spectra of {self.name}: {self.frames} frames of {self.shape[1]}×{self.shape[0]}, "
            f"radius {self.radius:g}, inner radius {self.inner_radius:g}, "
            f"{'no' if self.reference_sums is None else 'with a'} reference>"
        )

    @property
    def name(self) -> str:
        return ", ".join(self.inputs) or "the spectra"

    @property
    def recording(self) -> Recording:
        """The record by which these frames are compared with others."""
        return replace(self.source, name=self.name, instrument=self.instrument, observation=self.observation)

    @property
    def notes(self) -> tuple[str, ...]:
        return self.target_notes + self.reference_notes

    @property
    def frames(self) -> int:
        """The number of the target's frames that were used."""
        return self.target_sums.used

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of the field, and of images made from it."""
        rows, columns = self.target_sums.image.shape
        return rows, columns

    @property
    def size(self) -> int:
        """The side of the square that the field is padded to. Radii are in cycles across it."""
        return self.target_sums.size

    @property
    def radius(self) -> float:
        """The largest recovery radius that these spectra allow, in Fourier pixels."""
        return self.bispectrum_sums.triplets.radius

    @property
    def inner_radius(self) -> float:
        """The longest that a triplet's short side is, in Fourier pixels."""
        return self.bispectrum_sums.triplets.inner_radius

    @property
    def noise(self) -> NoiseModel:
        """The detector's noise, as it was stated or estimated.

        On a bright target an EMCCD cannot be told from a CCD of twice the gain, and need not be.
        """
        return self.target_sums.noise

    @property
    def transfer(self) -> Transfer:
        """The speckle transfer function that calibrates the modulus."""
        return Calibration(self).transfer

    @property
    def static_phase(self) -> np.ndarray | None:
        """The Fourier phase that fixed aberrations give a point, laid out as ``rfft2``, if the reference shows one."""
        return Calibration(self).static_phase

    @property
    def trusted(self) -> np.ndarray:
        """False at frequencies, laid out as ``rfft2``, that a pattern of the detector has spoilt."""
        return Calibration(self).trusted

    @property
    def supported_radius(self) -> float:
        """The radius out to which there is signal: the default for a reconstruction."""
        return Calibration(self).supported_radius

    def supported_radius_with(self, transfer: Transfer) -> float:
        """The same under a given transfer function."""
        return Calibration(self, transfer=transfer).supported_radius

    @property
    def looks_like_stars(self) -> bool:
        """Whether the object is made of points rather than resolved."""
        return Calibration(self).is_stars

    @property
    def seeing_in_pixels(self) -> float:
        """The width of a long exposure at the observed wavelength."""
        return Calibration(self).seeing_in_pixels

    @property
    def seeing(self) -> u.Quantity | None:
        """The width of a long exposure on the sky, if the pixel scale is known."""
        return Calibration(self).seeing

    @property
    def fried_parameter(self) -> u.Quantity | None:
        """r₀ at the observed wavelength, if that and the pixel scale are known."""
        return Calibration(self).fried_parameter

    @property
    def long_exposure(self) -> np.ndarray:
        """The mean frame, in counts above the background."""
        return self.target_sums.image * (self.target_sums.flux / self.target_sums.frames)

    @property
    def aligned_mean(self) -> np.ndarray:
        """The mean of the frames, each moved onto the others and weighted by its worth, in counts."""
        field = scipy.fft.irfft2(self.target_sums.aligned.mean) * np.float32(self.target_sums.flux)
        return field[frame_in_field(self.shape, self.size)]

    @property
    def power_spectrum(self) -> np.ndarray:
        """The object's power spectrum: debiased, calibrated, 1 at the origin, which is at ``size // 2``."""
        return Calibration(self).power_spectrum

    @property
    def snr(self) -> np.ndarray:
        """The signal-to-noise ratio of `power_spectrum`."""
        return whole_plane(self.target_sums.mean / np.sqrt(self.target_sums.variance))

    @property
    def autocorrelation(self) -> np.ndarray:
        """The object's autocorrelation, weighted against noise, with zero lag at ``size // 2`` and a peak of 1."""
        return Calibration(self).autocorrelation

    def with_radius(self, radius: float | None = None, inner_radius: float | None = None) -> "Spectra":
        """These spectra with fewer triplets."""
        radius = checked_radius("radius", self.radius if radius is None else radius, self.radius, self.name)
        most = min(self.inner_radius, radius)
        inner = checked_radius(
            "inner_radius", most if inner_radius is None else inner_radius, most, self.name
        )
        if (radius, inner) == (self.radius, self.inner_radius):
            return self
        # A stated radius would keep frames from being cropped as these were.
        is_cropped = self.made_with.crop is None and self.source.shape not in (None, self.shape)
        like = {"shape": self.shape, "radius": radius, "inner_radius": inner} if is_cropped else None
        star = self.reference_bispectrum
        return replace(
            self,
            bispectrum_sums=self.bispectrum_sums.within(radius, inner),
            reference_bispectrum=star and _within(star, radius * star.triplets.size / self.size),
            made_with=self.made_with.changed(spectra_radius=radius, inner_radius=inner, like=like),
        )

    def with_optics(self, **options: Any) -> "Spectra":
        """These spectra with another ``pixel_scale``, ``wavelength`` and so on, given as to `read_cube`."""
        instrument = with_options(self.instrument, **options)
        return replace(
            self, instrument=instrument, made_with=self.made_with.changed(**reading_record(**options))
        )

    def with_reference(self, star: "Spectra | None") -> "Spectra":
        """These spectra, calibrated by the target of other spectra, or by none."""
        if star is None:
            return replace(
                self, reference_sums=None, reference_bispectrum=None, reference_inputs=(), reference_notes=()
            )
        faults = check_reference(star.target_sums, self.instrument, star.name)
        found = [*_compared(self, star, Use.REFERENCE).notes, *faults]
        return replace(
            self,
            reference_sums=star.target_sums,
            reference_bispectrum=_within(star.bispectrum_sums, self.radius * star.size / self.size),
            reference_inputs=star.inputs,
            reference_notes=(*star.target_notes, *map(warn, found)),
        )

    def subset(self, groups: Sequence[int]) -> "Spectra":
        """The spectra of some groups of the target's frames."""
        return replace(
            self,
            target_sums=self.target_sums.subset(groups),
            bispectrum_sums=self.bispectrum_sums.subset(groups),
        )

    def __add__(self, other: "Spectra") -> "Spectra":
        if not isinstance(other, Spectra):
            return NotImplemented
        if self.shape != other.shape:
            raise DataError(
                f"The field of {self.name} has the shape {self.shape}, but that of {other.name} {other.shape}. "
                "Give the cubes to estimate_spectra together, or pass it the first spectra as `like`."
            )
        found = _compared(self, other, Use.ADD)
        notes = tuple(map(warn, found.notes))
        if found.is_copy:
            whole = max(self, other, key=lambda spectra: spectra.frames)
            return replace(whole, target_notes=_union(whole.target_notes, notes))
        power, bispectrum = _weighted_sum(
            (self.target_sums, self.bispectrum_sums), (other.target_sums, other.bispectrum_sums)
        )
        star, star_bispectrum = _both_references(self, other)
        observation = spanning(self.observation, other.observation)
        return replace(
            self,
            target_sums=power,
            bispectrum_sums=bispectrum,
            reference_sums=star,
            reference_bispectrum=star_bispectrum,
            observation=observation,
            observer_cards=without_times(
                self.observer_cards, keeps_start=observation.time == self.observation.time
            ),
            frame_log=self.frame_log + other.frame_log,
            inputs=_union(self.inputs, other.inputs),
            reference_inputs=_union(self.reference_inputs, other.reference_inputs),
            frame_counts=self.frame_counts + other.frame_counts,
            target_notes=_union(self.target_notes, (*other.target_notes, *notes)),
            source=self.recording + other.recording,
            reference_notes=_union(self.reference_notes, other.reference_notes),
        )

    def __radd__(self, other: int) -> "Spectra":
        # The built-in sum starts from 0.
        return self if other == 0 else NotImplemented

    def write(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Save as a FITS file, which any command takes in place of the cubes."""
        write_fields(vars(self), self.cards("SPECTRA", FORMAT_VERSION), path, overwrite=overwrite)

    def cards(
        self,
        kind: str,
        format_version: int,
        calibration: Calibration | None = None,
        notes: tuple[str, ...] = (),
    ) -> fits.Header:
        """The cards that a product of these spectra begins with, if it has some ``notes`` of its own."""
        calibration = calibration or Calibration(self)
        return (
            product_cards(kind, format_version, self, calibration, self.notes + notes) + calibration.cards()
        )


def read_spectra(path: str | PathLike[str]) -> Spectra:
    """Open a file that `Spectra.write` saved."""
    return Spectra(**read_fields(path))


def checked_radius(option: str, radius: Any, most: float, name: str) -> float:
    """A radius as a float, if it is in range."""
    least = SMALLEST_RADIUS if option == "radius" else 1
    try:
        if least <= float(radius) <= most:
            return float(radius)
    except (TypeError, ValueError):
        pass
    raise SettingError(
        f"{option} is {radius}, out of range for {name}. Give {least} to {most:g} Fourier pixels."
    )


def _within(star: BispectrumSums, radius: float) -> BispectrumSums:
    """What a target of this radius needs of a reference's bispectrum, however far that was summed."""
    radius = min(star.triplets.radius, max(radius, SMALLEST_RADIUS))
    return star.within(radius, min(star.triplets.inner_radius, REFERENCE_INNER_RADIUS))


def _compared(first: Spectra, second: Spectra, use: Use) -> Comparison:
    found = compare(first.recording, second.recording, use).checked()
    if found.flip:
        raise DataError(
            f"{first.name} and {second.name} lie differently on the sky or on the camera, and spectra cannot be "
            "turned. Give the second as frames, to estimate_spectra with the first or with the first as `like`."
        )
    return found


def _union(first: tuple[str, ...], second: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(first + second))


def _weighted_sum(
    first: tuple[PowerSums, BispectrumSums], second: tuple[PowerSums, BispectrumSums]
) -> tuple[PowerSums, BispectrumSums]:
    one, other = relative_worth(first[0], second[0])
    return first[0].scaled(one) + second[0].scaled(other), first[1].scaled(one) + second[1].scaled(other)


def _both_references(first: Spectra, second: Spectra) -> tuple[PowerSums | None, BispectrumSums | None]:
    """The sum of two references, or the better one if they are the same or do not add."""
    stars = [
        (each.reference_sums, each.reference_bispectrum) for each in (first, second) if each.reference_sums
    ]
    if len(stars) < 2:
        return stars[0] if stars else (None, None)
    (one, one_phase), (other, other_phase) = stars
    if one.image.shape != other.image.shape or np.array_equal(one.floors, other.floors):
        return max(stars, key=lambda star: star[0].frames)
    if one_phase is None or other_phase is None:
        return one + other, one_phase or other_phase
    return _weighted_sum((one, one_phase), (other, other_phase))
