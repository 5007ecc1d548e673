"""Which cubes are added together, and which reference, dark and flat each is given."""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, replace

from napari_bispectrum.io import MatchCode, Use, compare
from napari_bispectrum.notes import Note, Severity, has_code
from napari_bispectrum.observing.codes import NightCode
from napari_bispectrum.observing.groups import Group, Part, Plan
from napari_bispectrum.observing.roles import filter_of, plain_name, role_of, target_of
from napari_bispectrum.observing.series import Series

_HOUR = 3600
# The longest pause within one visit to a reference star, in seconds.
_VISIT = 600
_FAR_REFERENCE = 2 * _HOUR


@dataclass(frozen=True, kw_only=True)
class Choice:
    """The user's word on a series. None leaves a matter to the rules; an empty tuple of files means none."""

    role: str | None = None
    target: str | None = None
    filter: str | None = None
    reference: tuple[str, ...] | None = None
    dark: tuple[str, ...] | None = None
    flat: tuple[str, ...] | None = None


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
    parts = [part for name, part in usable.items() if name not in aside]
    copies = _copies(parts, chosen)
    for name, (original, note) in copies.items():
        plan.others.append((replace(usable[name], target=original.target), "skipped", note))

    def matched(
        part: Part, role: str, names: tuple[str, ...] | None
    ) -> tuple[tuple[Series, ...], tuple[Note, ...]]:
        if role in overruled:
            return (), ()
        if names is None:
            return _nearest_calibration(part, role, calibrations)
        return tuple(usable[name].series for name in names if name in usable), ()

    def calibrated(part: Part) -> Part:
        choice = chosen[part.series.name]
        darks, dark_notes = matched(part, "dark", choice.dark)
        flats, flat_notes = matched(part, "flat", choice.flat)
        return replace(part, darks=darks, flats=flats, notes=dark_notes + flat_notes)

    parts = [calibrated(part) for part in parts if part.series.name not in copies]
    plan.groups = _visits(parts)
    ready = [finished for visit in plan.groups if (finished := visit.finished()).parts]
    objects = [part for part in parts if part.role == "object"]
    # The Sun and the planets change within minutes, and no star calibrates them.
    plan.groups += [Group((part,), notes=part.notes) for part in objects if part.series.is_wide]
    for group in _repeats([part for part in objects if not part.series.is_wide]):
        named = [names for part in group.parts if (names := chosen[part.series.name].reference) is not None]
        wanted = {
            copies[name][0].series.name if name in copies else name for names in named for name in names
        }
        if stars := [replace(usable[name], role="reference") for name in sorted(wanted) if name in usable]:
            stars.sort(key=lambda star: _in_time(star.series))
            plan.groups.append(_with_reference(group, Group(tuple(map(calibrated, stars)))))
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


def _copies(parts: list[Part], chosen: Mapping[str, Choice]) -> dict[str, tuple[Part, Note]]:
    """By the name of each copy, its original and a note. The original is the longest, and then the oldest."""
    originals, copies = defaultdict[tuple, list[Part]](list), {}
    for part in sorted(
        parts, key=lambda part: (-part.series.frames, part.series.modified, len(part.series.name))
    ):
        series = part.series
        # A copy to which the pairing table gives a target of its own is there on purpose.
        alike = originals[series.recording.fingerprints, part.role, chosen[series.name].target]
        for original in alike if series.recording.fingerprints else ():
            if (found := compare(original.series.recording, series.recording)).is_copy:
                copies[series.name] = original, found.notes[-1]
                break
        else:
            alike.append(part)
    return copies


def _objection(first: Part, other: Part) -> Note | None:
    """Why two series should not be added. No one is there to weigh a doubt, so that keeps them apart too."""
    notes = compare(first.recording, other.recording, Use.JOIN).notes
    return next((note for note in notes if note.severity > Severity.INFO), None)


def _repeats(parts: list[Part]) -> list[Group]:
    by_name: dict[tuple[str, str], list[list[Part]]] = defaultdict(list)
    for part in parts:
        groups = by_name[plain_name(part.target), plain_name(part.filter)]
        if home := next((group for group in groups if not _objection(group[0], part)), None):
            home.append(part)
        else:
            groups.append([part])
    made = []
    for groups in by_name.values():
        for group in groups:
            notes = list({note.code: note for part in reversed(group) for note in part.notes}.values())
            if group is not groups[0] and (why := _objection(groups[0][0], group[0])):
                notes.append(NightCode.KEPT_APART.note(f"{why.message} Each has a result of its own."))
            made.append(Group(tuple(group), notes=tuple(notes)))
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
            or _objection(visit[0], part)
            # A telescope's aberrations keep to the camera, so frames from across the pier must not be turned.
            or compare(visit[0].recording, part.recording).flip
        ):
            visits.append(visit := [])
        visit.append(part)
        latest[plain_name(part.filter)] = visit
    return [Group(tuple(visit)) for visit in visits]


def _with_reference(group: Group, visit: Group) -> Group:
    flip = compare(group.first.recording, visit.first.recording, Use.REFERENCE).flip
    # The later cubes are turned to match the first.
    return replace(
        group,
        reference=replace(visit, parts=(replace(visit.first, flip=flip), *visit.parts[1:]))
        if flip
        else visit,
    )


def _with_nearest_reference(group: Group, visits: list[Group]) -> Group:
    middle, band = group.time, plain_name(group.first.filter)

    def distance(visit: Group) -> tuple[float, float]:
        # Headers that give only the day leave it to the dates of the files.
        written = abs(visit.first.series.modified - group.first.series.modified)
        return min(abs(part.series.time - middle) for part in visit.parts), written

    for visit in sorted((visit for visit in visits if plain_name(visit.first.filter) == band), key=distance):
        if not compare(group.first.recording, visit.first.recording, Use.REFERENCE).obstacle:
            gap, notes = distance(visit)[0], group.notes
            if (
                gap > _FAR_REFERENCE
                and group.first.series.observation.time
                and visit.first.series.observation.time
            ):
                notes += (
                    NightCode.REFERENCE_FAR.note(
                        f"The reference is {gap / _HOUR:.0f} hours away, so its seeing may differ."
                    ),
                )
            return _with_reference(replace(group, notes=notes), visit)
    return group


def _nearest_calibration(
    part: Part, role: str, calibrations: list[Part]
) -> tuple[tuple[Series, ...], tuple[Note, ...]]:
    """The dark or flat that suits best, or else why one that might be expected to serve does not."""
    series, use = part.series, Use[role.upper()]
    ranked, obstacles = list[tuple[tuple[bool, ...], int, Series]](), list[Note]()

    def distance(other: Part) -> tuple:
        is_other_filter = plain_name(other.filter) != plain_name(part.filter)
        return is_other_filter, abs(other.series.time - series.time), other.series.name

    for other in sorted((each for each in calibrations if each.role == role), key=distance):
        found = compare(part.recording, other.recording, use)
        if not found.obstacle:
            misfits = tuple(has_code(found.notes, code) for code in (MatchCode.EXPOSURE, MatchCode.GAIN))
            ranked.append((misfits, len(ranked), other.series))
            if not any(misfits):
                break
        elif not has_code(found.notes, MatchCode.SHAPE, MatchCode.FILTER):
            obstacles.append(found.obstacle)
    if ranked:
        return (min(ranked)[2],), ()
    return (), tuple(
        NightCode.UNCALIBRATED.note(f"No {role} is used. {why.message}", why.remedy) for why in obstacles[:1]
    )
