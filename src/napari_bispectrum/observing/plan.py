"""Which cubes are added together, and which reference, dark and flat each is given."""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import fmean

from napari_bispectrum.notes import Note
from napari_bispectrum.observing.codes import NightCode
from napari_bispectrum.observing.likeness import HOUR, close, difference, optics_agree, same_camera
from napari_bispectrum.observing.roles import filter_of, plain_name, role_of, target_of
from napari_bispectrum.observing.series import Series, digest

# The longest pause within one visit to a reference star, in seconds.
_VISIT = 600
_FAR_REFERENCE = 2 * HOUR


@dataclass(frozen=True, kw_only=True)
class Choice:
    """The user's word on a series. None leaves a matter to the rules; an empty tuple of files means none."""

    role: str | None = None
    target: str | None = None
    filter: str | None = None
    reference: tuple[str, ...] | None = None
    dark: tuple[str, ...] | None = None
    flat: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Part:
    """A series, with what it is of and how it is calibrated."""

    series: Series
    role: str
    target: str
    filter: str
    darks: tuple[Series, ...] = ()
    flats: tuple[Series, ...] = ()

    @property
    def identity(self) -> tuple:
        calibrations = [[each.identity for each in kind] for kind in (self.darks, self.flats)]
        return self.series.identity, self.role, calibrations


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


def make_plan(
    found: Iterable[Series],
    references: tuple[str, ...],
    overruled: Container[str],
    choices: Mapping[str, Choice] | None = None,
) -> Plan:
    """Pair the series by the rules, or by ``choices``, which then also say which series to use.

    ``overruled`` holds "dark" or "flat" if an option gives one for the whole night.
    """
    plan, usable = Plan(), dict[str, Part]()
    chosen = defaultdict(Choice, choices or {})
    for series in sorted(found, key=_in_time):
        choice = chosen[series.name] if choices is None or series.name in choices else Choice(role="skip")
        part = Part(
            series,
            choice.role or role_of(series, references),
            choice.target or target_of(series),
            filter_of(series) if choice.filter is None else choice.filter,
        )
        if reason := _set_aside(part):
            plan.others.append((part, *reason))
        if series.frames and not series.problem:
            usable[series.name] = part

    calibrations = [part for part, state, _ in plan.others if state == "done"]
    aside = {part.series.name for part, _, _ in plan.others}

    def matched(part: Part, role: str, names: tuple[str, ...] | None) -> tuple[Series, ...]:
        if role in overruled:
            return ()
        if names is None:
            return _nearest_calibration(part, role, calibrations)
        return tuple(usable[name].series for name in names if name in usable)

    def calibrated(part: Part) -> Part:
        choice = chosen[part.series.name]
        return replace(
            part, darks=matched(part, "dark", choice.dark), flats=matched(part, "flat", choice.flat)
        )

    parts = [calibrated(part) for name, part in usable.items() if name not in aside]
    plan.groups = _visits(parts)
    ready = [finished for visit in plan.groups if (finished := visit.finished()).parts]
    for group in _repeats([part for part in parts if part.role == "object"]):
        named = [names for part in group.parts if (names := chosen[part.series.name].reference) is not None]
        wanted = {name for names in named for name in names}
        if stars := [replace(usable[name], role="reference") for name in sorted(wanted) if name in usable]:
            stars.sort(key=lambda star: _in_time(star.series))
            plan.groups.append(replace(group, reference=Group(tuple(map(calibrated, stars)))))
        elif named and not wanted:
            plan.groups.append(group)
        else:
            plan.groups.append(_with_nearest_reference(group, ready))
    return plan


def _in_time(series: Series) -> tuple:
    return series.is_growing, series.time, series.name


def _set_aside(part: Part) -> tuple[str, Note | None] | None:
    """The state of a series that is not to be reduced, and why."""
    series = part.series
    if part.role == "skip":
        return "skipped", NightCode.SKIPPED.note(f"{series.name} is left out by the pairing table.")
    is_calibration = part.role in ("dark", "flat")
    if series.is_growing and (is_calibration or series.problem or series.frames < 2):
        return "waiting", None
    if series.problem:
        return "failed", NightCode.UNUSABLE.note(series.problem)
    if not series.frames:
        return "failed", NightCode.UNUSABLE.note(
            f"{series.name} holds only empty frames.", "Record or copy it again."
        )
    if is_calibration:
        return "done", None
    if series.is_single_frame:
        return "skipped", NightCode.SKIPPED.note(
            f"{series.name} is a single frame, and speckle imaging needs many."
        )
    return None


def _repeats(parts: list[Part]) -> list[Group]:
    by_name: dict[tuple[str, str], list[list[Part]]] = defaultdict(list)
    for part in parts:
        groups = by_name[plain_name(part.target), plain_name(part.filter)]
        if home := next((group for group in groups if not difference(group[0].series, part.series)), None):
            home.append(part)
        else:
            groups.append([part])
    made = []
    for first, *later in by_name.values():
        made.append(Group(tuple(first)))
        for group in later:
            one, two = first[0].series, group[0].series
            made.append(
                Group(
                    tuple(group),
                    notes=(
                        NightCode.KEPT_APART.note(
                            f"{two.name} is not added to {one.name}: {difference(one, two)}."
                        ),
                    ),
                )
            )
    return made


def _visits(parts: list[Part]) -> list[Group]:
    """The runs of cubes of a reference star, with nothing else between them in that filter."""
    visits: list[list[Part]] = []
    latest: dict[str, list[Part]] = {}
    for part in parts:
        visit = latest.pop(plain_name(part.filter), None)
        if part.role != "reference":
            continue
        if (
            visit is None
            or plain_name(visit[0].target) != plain_name(part.target)
            or part.series.time - visit[-1].series.time > _VISIT
            or difference(visit[0].series, part.series)
        ):
            visits.append(visit := [])
        visit.append(part)
        latest[plain_name(part.filter)] = visit
    return [Group(tuple(visit)) for visit in visits]


def _with_nearest_reference(group: Group, visits: list[Group]) -> Group:
    middle, band = group.time, plain_name(group.first.filter)

    def distance(visit: Group) -> tuple[float, float]:
        # Headers that give only the day leave it to the dates of the files.
        written = abs(visit.first.series.modified - group.first.series.modified)
        return min(abs(part.series.time - middle) for part in visit.parts), written

    for visit in sorted((visit for visit in visits if plain_name(visit.first.filter) == band), key=distance):
        if optics_agree(group.first.series, visit.first.series, 0.05):
            gap, notes = distance(visit)[0], group.notes
            if (
                gap > _FAR_REFERENCE
                and group.first.series.observation.time
                and visit.first.series.observation.time
            ):
                notes += (
                    NightCode.REFERENCE_FAR.note(
                        f"The reference is {gap / HOUR:.0f} hours away, so its seeing may differ."
                    ),
                )
            return replace(group, reference=visit, notes=notes)
    return group


def _nearest_calibration(part: Part, role: str, calibrations: list[Part]) -> tuple[Series, ...]:
    series, ranked = part.series, []
    for candidate in calibrations:
        other = candidate.series
        if candidate.role != role or other.shape != series.shape or not same_camera(series, other):
            continue
        other_filter = plain_name(candidate.filter) != plain_name(part.filter)
        other_exposure = not close(series.instrument.exposure, other.instrument.exposure, 0.05)
        if role == "flat" and other_filter and part.filter and candidate.filter:
            continue
        # A shorter exposure serves as a bias, but a longer one would take off too much.
        if (
            role == "dark"
            and other_exposure
            and (other.instrument.exposure or 0) > (series.instrument.exposure or 0)
        ):
            continue
        misfits = (other_exposure, other.gain != series.gain) if role == "dark" else ()
        ranked.append(((*misfits, other_filter, abs(other.time - series.time), other.name), other))
    return (min(ranked)[1],) if ranked else ()
