"""`Spectra`: all that is kept of the frames."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from os import PathLike
from typing import Any, TypeVar

import astropy.units as u
import numpy as np
import scipy.fft

from napari_bispectrum.errors import DataError, SettingError, warn
from napari_bispectrum.frames import FrameCounts
from napari_bispectrum.instrument import RADIANS_PER_ARCSEC, SEEING_WIDTH, Instrument, Observation
from napari_bispectrum.io import with_options
from napari_bispectrum.notes import Note
from napari_bispectrum.spectra.checks import check_reference, compare_instruments, trusted_frequencies
from napari_bispectrum.spectra.codes import SpectraCode
from napari_bispectrum.spectra.noise import NoiseModel
from napari_bispectrum.spectra.plane import radii, whole_plane
from napari_bispectrum.spectra.seeing import signal_reach, speckle_reach
from napari_bispectrum.spectra.sums import BispectrumSums, PowerSums
from napari_bispectrum.spectra.transfer import Transfer, estimate_transfer, looks_like_stars

Derived = TypeVar("Derived")

SMALLEST_RADIUS = 3


@dataclass(frozen=True, eq=False, repr=False)
class Spectra:
    """The mean power spectrum and bispectrum of a target, with those of its reference star.

    Images and measurements are made from these without reading a frame again. Spectra of the same target add
    with ``+``, and `write` saves them for `read_spectra`.

    Attributes
    ----------
    instrument, observation
        What is known of the optics and the target.
    inputs, reference_inputs
        The names of the cubes.
    frame_counts
        How many of the target's frames were read, used, blank or saturated.
    notes
        The warnings given on the way.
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

    def __repr__(self) -> str:
        return (
            f"<Spectra of {self.name}: {self.frames} frames of {self.shape[1]}×{self.shape[0]}, "
            f"radius {self.radius:g}, inner radius {self.inner_radius:g}, "
            f"{'no' if self.reference_sums is None else 'with a'} reference>"
        )

    def __getstate__(self) -> dict[str, Any]:
        # What is derived is larger than it is slow to derive, so it does not travel.
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def remember(self, slot: str, key: Hashable, derive: Callable[[], Derived]) -> Derived:
        """Keep the last thing derived for a ``slot``, so that turning one knob does not redo the work of the others."""
        memory = vars(self).setdefault("_memory", {})
        entry = memory.get(slot)
        if entry is None or entry[0] != key:
            entry = memory[slot] = key, derive()
        return entry[1]

    @property
    def name(self) -> str:
        return ", ".join(self.inputs) or "the spectra"

    @property
    def notes(self) -> tuple[str, ...]:
        return self.target_notes + self.reference_notes

    @property
    def frames(self) -> int:
        """The number of the target's frames that were used."""
        return self.target_sums.frames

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

    @cached_property
    def transfer(self) -> Transfer:
        """The speckle transfer function that calibrates the modulus."""
        return estimate_transfer(self.target_sums, self.reference_sums, self.instrument)

    @cached_property
    def trusted(self) -> np.ndarray:
        """False at frequencies, laid out as ``rfft2``, that a pattern of the detector has spoilt."""
        return trusted_frequencies(self.target_sums)

    @cached_property
    def supported_radius(self) -> float:
        """The radius out to which there is signal: the default for a reconstruction."""
        reach = min(np.ceil(1.1 * signal_reach(self.target_sums)), np.floor(0.96 * self.transfer.cutoff))
        if self.transfer.method == "radial":
            reach = min(reach, speckle_reach(self.target_sums, self.bispectrum_sums))
        return float(min(max(reach, 2 * self.inner_radius, SMALLEST_RADIUS), self.radius))

    @cached_property
    def looks_like_stars(self) -> bool:
        """Whether the object is made of points rather than resolved."""
        return looks_like_stars(self.target_sums, self.transfer.values, self.transfer.cutoff)

    @property
    def seeing_in_pixels(self) -> float:
        """The width of a long exposure at the observed wavelength."""
        return float(SEEING_WIDTH * self.size / self.transfer.seeing_radius)

    @property
    def seeing(self) -> u.Quantity | None:
        """The width of a long exposure on the sky, if the pixel scale is known."""
        if self.instrument.pixel_scale is None:
            return None
        return self.seeing_in_pixels * self.instrument.pixel_scale * u.arcsec

    @property
    def fried_parameter(self) -> u.Quantity | None:
        """r₀ at the observed wavelength, if that and the pixel scale are known."""
        if self.seeing is None or self.instrument.wavelength is None:
            return None
        return (
            SEEING_WIDTH * self.instrument.wavelength * 1e-9 / (self.seeing.value * RADIANS_PER_ARCSEC) * u.m
        )

    @property
    def long_exposure(self) -> np.ndarray:
        """The mean frame, in counts above the background."""
        return self.target_sums.image * (self.target_sums.flux / self.frames)

    @property
    def power_spectrum(self) -> np.ndarray:
        """The object's power spectrum: debiased, calibrated, 1 at the origin, which is at ``size // 2``."""
        return whole_plane(self._object_power())

    @property
    def snr(self) -> np.ndarray:
        """The signal-to-noise ratio of `power_spectrum`."""
        return whole_plane(self.target_sums.mean / np.sqrt(self.target_sums.variance))

    @property
    def autocorrelation(self) -> np.ndarray:
        """The object's autocorrelation, weighted against noise, with zero lag at ``size // 2`` and a peak of 1."""
        speckles = self.transfer.values
        taper = np.cos(np.pi / 2 * np.minimum(radii(self.size) / self.transfer.cutoff, 1))
        taper *= speckles**2 / (speckles**2 + self.target_sums.floor**2 / self.frames)
        correlation = scipy.fft.irfft2(self._object_power() * taper)
        return scipy.fft.fftshift(correlation / correlation[0, 0])

    def _object_power(self) -> np.ndarray:
        power = self.target_sums.mean / (self.target_sums.mean[0, 0] * self.transfer.values)
        return power * self.trusted * (radii(self.size) < self.transfer.cutoff)

    def with_radius(self, radius: float | None = None, inner_radius: float | None = None) -> "Spectra":
        """These spectra with fewer triplets."""
        radius = checked_radius("radius", self.radius if radius is None else radius, self.radius, self.name)
        most = min(self.inner_radius, radius)
        inner = checked_radius(
            "inner_radius", most if inner_radius is None else inner_radius, most, self.name
        )
        return replace(self, bispectrum_sums=self.bispectrum_sums.within(radius, inner))

    def with_optics(self, **options: Any) -> "Spectra":
        """These spectra with another ``pixel_scale``, ``wavelength`` and so on, given as to `read_cube`."""
        return replace(self, instrument=with_options(self.instrument, **options))

    def with_reference(self, star: "Spectra | None") -> "Spectra":
        """These spectra, calibrated by the target of other spectra, or by none."""
        if star is None:
            return replace(self, reference_sums=None, reference_inputs=(), reference_notes=())
        return attach_reference(self, star.target_sums, star.instrument, star.inputs, star.target_notes)

    def subset(self, groups: Sequence[int]) -> "Spectra":
        """The spectra of some groups of the target's frames, with the transfer function of them all."""
        part = replace(
            self,
            target_sums=self.target_sums.subset(groups),
            bispectrum_sums=self.bispectrum_sums.subset(groups),
        )
        vars(part).update(
            transfer=self.transfer, trusted=self.trusted, looks_like_stars=self.looks_like_stars
        )
        return part

    def __add__(self, other: "Spectra") -> "Spectra":
        if not isinstance(other, Spectra):
            return NotImplemented
        if self.shape != other.shape:
            raise DataError(
                f"The field of {self.name} has the shape {self.shape}, but that of {other.name} {other.shape}. "
                "Give the cubes to estimate_spectra together, or pass it the first spectra as `like`."
            )
        notes = compare_instruments(self.instrument, other.instrument, (self.name, other.name))
        notes += _compare_orientations(self, other)
        return replace(
            self,
            target_sums=self.target_sums + other.target_sums,
            bispectrum_sums=self.bispectrum_sums + other.bispectrum_sums,
            reference_sums=_both_references(self.reference_sums, other.reference_sums),
            inputs=_union(self.inputs, other.inputs),
            reference_inputs=_union(self.reference_inputs, other.reference_inputs),
            frame_counts=self.frame_counts + other.frame_counts,
            target_notes=_union(self.target_notes, (*other.target_notes, *map(warn, notes))),
            reference_notes=_union(self.reference_notes, other.reference_notes),
        )

    def __radd__(self, other: int) -> "Spectra":
        # The built-in sum starts from 0.
        return self if other == 0 else NotImplemented

    def write(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Save as a FITS file, which any command takes in place of the cubes."""
        from napari_bispectrum.spectra.storage import write_spectra

        write_spectra(self, path, overwrite=overwrite)


def attach_reference(
    spectra: Spectra, star: PowerSums, instrument: Instrument, names: tuple[str, ...], notes: tuple[str, ...]
) -> Spectra:
    """Calibrate spectra by a star's sums, and warn if the star is a poor one."""
    name = ", ".join(names)
    found = compare_instruments(spectra.instrument, instrument, (spectra.name, f"the reference {name}"))
    found += check_reference(star, spectra.instrument, name)
    return replace(
        spectra, reference_sums=star, reference_inputs=names, reference_notes=(*notes, *map(warn, found))
    )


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


def _union(first: tuple[str, ...], second: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(first + second))


def _both_references(first: PowerSums | None, second: PowerSums | None) -> PowerSums | None:
    if first is None or second is None:
        return first or second
    if first.image.shape != second.image.shape or np.array_equal(first.floors, second.floors):
        return max(first, second, key=lambda sums: sums.frames)
    return first + second


def _compare_orientations(first: Spectra, second: Spectra) -> list[Note]:
    one, other = first.instrument, second.instrument
    if one.north_angle is None or other.north_angle is None:
        return []
    turn = abs((one.north_angle - other.north_angle + 180) % 360 - 180)
    if one.mirrored != other.mirrored or turn > 5:
        raise DataError(f"{first.name} and {second.name} lie differently on the sky. Reduce them one by one.")
    return (
        [
            SpectraCode.TURNED.note(
                f"{second.name} is turned by {turn:.1f}° from {first.name}, which smears the image."
            )
        ]
        if turn > 0.5
        else []
    )
