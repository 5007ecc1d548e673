"""What a plan is made of: series with their calibration, and the groups of them that are added."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import fmean

from napari_bispectrum.instrument import Flip
from napari_bispectrum.notes import Note
from napari_bispectrum.observing.series import Series, digest
from napari_bispectrum.recording import Recording


@dataclass(frozen=True)
class Part:
    """A series, with what it is of and how it is calibrated."""

    series: Series
    role: str
    target: str
    filter: str
    darks: tuple[Series, ...] = ()
    flats: tuple[Series, ...] = ()
    notes: tuple[Note, ...] = ()
    #: What is done to a reference's frames, so that they lie like its target's.
    flip: Flip = Flip.NONE

    @cached_property
    def recording(self) -> Recording:
        """The series' record, in which the plan's word on its target, role and filter replaces the header's."""
        recorded = self.series.recording
        return replace(
            recorded,
            instrument=replace(recorded.instrument, filter=self.filter or None),
            observation=replace(recorded.observation, target=self.target, role=self.role),
        )

    @property
    def identity(self) -> tuple:
        calibrations = [[each.identity for each in kind] for kind in (self.darks, self.flats)]
        return self.series.identity, self.role, calibrations, self.flip.value


@dataclass(frozen=True)
class Group:
    """Cubes that are added to make one result: the finished ones in order of time, then the growing ones."""

    parts: tuple[Part, ...]
    reference: "Group | None" = None
    notes: tuple[Note, ...] = ()

    @property
    def first(self) -> Part:
        return self.parts[0]

    @cached_property
    def label(self) -> str:
        """Stays the same as repeats and references arrive."""
        return digest(self.first.series.name, self.first.role, self.first.target, self.first.filter)

    @cached_property
    def key(self) -> str:
        """Changes with anything that the result is made from."""
        inputs = [part.identity for part in self.parts]
        return digest(self.label, inputs, self.reference and self.reference.key, self.notes)

    @property
    def time(self) -> float:
        return fmean(part.series.time for part in self.parts)

    @property
    def began(self) -> float:
        return self.first.series.time

    @property
    def frames(self) -> int:
        return sum(part.series.frames for part in self.parts)

    @property
    def is_growing(self) -> bool:
        return self.parts[-1].series.is_growing

    def finished(self) -> "Group":
        return replace(self, parts=tuple(part for part in self.parts if not part.series.is_growing))


@dataclass
class Plan:
    """The groups of targets and of references, and each other series with its state and the reason."""

    groups: list[Group] = field(default_factory=list)
    others: list[tuple[Part, str, Note | None]] = field(default_factory=list)
