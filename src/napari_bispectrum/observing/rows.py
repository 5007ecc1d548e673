"""`NightRow`: how one target, or one other file, stands."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from napari_bispectrum.frames import FrameCode
from napari_bispectrum.io import FileCode, Result, Verdict
from napari_bispectrum.measurement import Measurement
from napari_bispectrum.measurement.result import SETTLED
from napari_bispectrum.mosaic import MosaicCode
from napari_bispectrum.notes import GeneralCode, Note, Severity, as_note
from napari_bispectrum.observing.codes import NightCode
from napari_bispectrum.observing.groups import Group
from napari_bispectrum.observing.series import printable
from napari_bispectrum.recovery.codes import RecoveryCode
from napari_bispectrum.spectra import Calibration
from napari_bispectrum.spectra.codes import SpectraCode

IMAGE, MEASUREMENT, REPORT = "image.fits", "measurement.ecsv", "report.png"
#: The separations at which the contrast is quoted, in arcseconds.
SEPARATIONS: tuple[float, ...] = (0.1, 0.2, 0.5, 1.0)
_VERDICTS = {"failed": "image failed", "fallback": "image fell back", "unknown": "image untested"}
# What the table calls a kind of note, where its code would be long or unclear.
_FLAGS: dict[str, str] = {
    FrameCode.SATURATED: "saturated",
    FrameCode.NEAR_EDGE: "near edge",
    FrameCode.BLANK: "blank frames",
    FileCode.CUT_SHORT: "cut short",
    SpectraCode.REFERENCE_DOUBLE: "double reference",
    SpectraCode.REFERENCE_RESOLVED: "resolved reference",
    SpectraCode.OPTICS_CONTRADICTED: "check optics",
    NightCode.REFERENCE_FAR: "old reference",
    MosaicCode.DISAGREES: _VERDICTS["failed"],
    RecoveryCode.FAILED: _VERDICTS["failed"],
    RecoveryCode.UNTESTED: _VERDICTS["unknown"],
    MosaicCode.UNTESTED: _VERDICTS["unknown"],
    RecoveryCode.FELL_BACK: _VERDICTS["fallback"],
}


@dataclass(frozen=True, kw_only=True)
class NightRow:
    """The cubes of a target in one filter, a visit to a reference star, or any other series of the night.

    Attributes
    ----------
    role
        ``"object"``, ``"reference"``, ``"dark"``, ``"flat"`` or ``"skip"``.
    state
        ``"waiting"``, ``"growing"`` or ``"reducing"``; then ``"done"``, ``"incomplete"`` if a file was
        cut short, ``"failed"``, ``"skipped"``, or ``"gone"`` if its files have left and its results remain.
    time
        Of its first cube, ISO 8601 in UTC, if the header says.
    frames
        How many have been written; once it is reduced, how many were used.
    cubes, references, darks, flats
        Paths below the night's folder. A run of single frames goes by its first.
    seeing, seeing_px
        In arcseconds, and in pixels.
    companions, shape
        As in `Measurement.to_dict`, or None if there is no measurement.
    contrast
        The 5σ limit in magnitudes at ``"0.1"``, ``"0.2"``, ``"0.5"`` and ``"1.0"`` arcseconds, where the
        curve reaches them, and at its ``"best"``.
    verdict, self_check
        The ``status`` of the image's `Verdict`, and its ``summary``.
    advice
        One line on what more frames would give, or how many would reach the contrast that was named.
    notes
        Its warnings, or why it failed, each a `Note`.
    image, report
        Its newest FITS image and PNG page. While it grows they are previews.
    files
        Those two, and the others beside them.
    revision
        Changes whenever those files do.
    """

    HEADINGS: ClassVar = (
        "Target",
        "Filter",
        "State",
        "Frames",
        "Seeing",
        "Companions",
        "Contrast",
        "Warnings",
    )

    target: str
    filter: str
    role: str
    state: str
    time: str | None = None
    frames: int = 0
    cubes: tuple[str, ...] = ()
    references: tuple[str, ...] = ()
    darks: tuple[str, ...] = ()
    flats: tuple[str, ...] = ()
    seeing: float | None = None
    seeing_px: float | None = None
    companions: tuple[Mapping[str, float | None], ...] | None = None
    contrast: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    image: Path | None = None
    report: Path | None = None
    revision: str = ""
    advice: str = ""
    shape: Mapping[str, float | None] | None = None
    verdict: str | None = None
    self_check: str = ""
    files: tuple[Path, ...] = ()

    def cells(self) -> tuple[str, ...]:
        """Short plain texts, one for each of `HEADINGS`."""
        at = next((at for at in ("0.5", "0.2", "0.1", "best") if at in self.contrast), None)
        return (
            self.target,
            self.filter,
            self.role if self.state == "done" and self.role != "object" else self.state,
            str(self.frames or ""),
            f"{self.seeing:.2f}″" if self.seeing else f"{self.seeing_px:.0f}px" if self.seeing_px else "",
            self._found_in_brief(),
            "" if at is None else f"{self.contrast[at]:.1f} at {at}{'' if at == 'best' else '″'}",
            self._warnings_in_brief(),
        )

    def _found_in_brief(self) -> str:
        found = [_shape_in_brief(self.shape)] if self.shape else []
        found += [_companions_in_brief(self.companions)] if self.companions else []
        return ", ".join(found) or ("" if self.companions is None else "none")

    def _warnings_in_brief(self) -> str:
        if self.state in ("failed", "skipped"):
            return " ".join(self.notes)
        notes = sorted(map(as_note, self.notes), key=lambda note: -note.severity)
        kinds = [
            note.code for note in notes if note.severity > Severity.INFO and note.code != GeneralCode.OTHER
        ]
        flags = [_FLAGS.get(code, code.replace("-", " ")) for code in dict.fromkeys(kinds)]
        if self.verdict in _VERDICTS:
            flags = list(dict.fromkeys([_VERDICTS[self.verdict], *flags]))
        if self.companions is not None and not self.references:
            flags.append("no reference")
        if rest := len(notes) - len(kinds):
            flags.append(f"{rest} note{'s' * (rest > 1)}")
        return ", ".join(flags)


def _shape_in_brief(shape: Mapping[str, Any]) -> str:
    ending, form, unit = ("", ".1f", "px") if shape["major_sky"] is None else ("_sky", ".3f", "″")
    widths = dict.fromkeys(format(shape[axis + ending], form) for axis in ("major", "minor"))
    return f"disc {'×'.join(widths)}{unit}"


def _companions_in_brief(companions: tuple[Mapping[str, Any], ...]) -> str:
    """The brightest, with a question mark if it may lie on the opposite side."""
    first = companions[0]
    separation, angle = first["separation"], first["position_angle"]
    place = f"{np.hypot(first['dx'], first['dy']):.1f}px" if separation is None else f"{separation:.3f}″"
    if angle is not None:
        place += f" {angle:.0f}°{'?' * (first['quadrant_probability'] < SETTLED)}"
    return f"{place} Δ{first['delta_mag']:.1f}" + (f" +{len(companions) - 1}" if companions[1:] else "")


def findings(
    frames: int, source: Calibration | Result, notes: Iterable[str], verdict: Verdict | None = None
) -> dict[str, Any]:
    """The fields of a row that a reduction finds, fit for JSON."""
    return {
        "frames": frames,
        "seeing": None if source.seeing is None else float(source.seeing.value),
        "seeing_px": source.seeing_in_pixels and float(source.seeing_in_pixels),
        "notes": note_records(notes),
        "verdict": verdict and verdict.status,
        "self_check": verdict.summary if verdict else "",
    }


def measured(measurement: Measurement) -> dict[str, Any]:
    """The fields of a row that a measurement gives, fit for JSON."""
    record, curve = measurement.to_dict(), measurement.contrast
    if not (len(curve) or record["companions"] or record["shape"]):
        return {}
    contrast = {}
    if len(limits := curve["delta_mag"].value):
        reach = curve["separation_px"].value * (measurement.instrument.pixel_scale or np.nan)
        covered = [at for at in SEPARATIONS if reach[0] <= at <= reach[-1]]
        contrast = {str(at): float(np.interp(at, reach, limits)) for at in covered}
        contrast["best"] = float(limits.max())
    return {"companions": record["companions"], "shape": record["shape"], "contrast": contrast}


def note_records(notes: Iterable[str]) -> list[dict[str, str]]:
    return [as_note(note).to_dict() for note in dict.fromkeys(notes)]


def reworded(text: str, change: Callable[[str], str]) -> Note:
    note = as_note(text)
    return Note(note.code, note.severity, change(note.message), change(note.remedy))


def describe_group(group: Group) -> dict[str, Any]:
    """The fields of a row that the plan gives, fit for JSON."""
    first, parts = group.first, group.parts
    return {
        "target": first.target,
        "filter": first.filter,
        "role": first.role,
        "time": first.series.observation.time,
        "frames": group.frames,
        "cubes": [part.series.name for part in parts],
        "references": [part.series.name for part in group.reference.parts] if group.reference else [],
        "darks": list(dict.fromkeys(dark.name for part in parts for dark in part.darks)),
        "flats": list(dict.fromkeys(flat.name for part in parts for flat in part.flats)),
    }


def restore_row(out: Path, result: dict[str, Any], state: str, advice: str = "") -> NightRow:
    """The row of a result as the store keeps it."""
    fields: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in result["row"].items()
    }
    fields["notes"] = tuple(reworded(Note.from_dict(note), printable) for note in fields.get("notes", ()))
    fields["files"] = files = tuple(out / file for file in result.get("files", ()))
    for name, ending in (("image", IMAGE), ("report", REPORT)):
        fields[name] = next((file for file in files if file.name.endswith(ending)), None)
    return NightRow(**fields, state=state, revision=result.get("key") or "", advice=advice)
