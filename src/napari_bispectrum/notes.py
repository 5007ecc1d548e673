"""Notes: what went wrong, how badly, and what to do about it.

Each layer lists its own kinds of note in a `Code` enum. Code that reacts to a note reads its ``code`` or its
``severity``, and never its words.
"""

from collections.abc import Iterable, Mapping
from enum import IntEnum, StrEnum
from typing import Any, Self


class Severity(IntEnum):
    """How far a note bears on the result."""

    #: Something was mended or chosen, and the result is as good as without it.
    INFO = 1
    #: The result stands, with a reservation.
    WARNING = 2
    #: The result is not what was asked for, or is not to be believed.
    FAILURE = 3


class Note(str):
    """A warning that a result carries. As a string, it is the message followed by the remedy.

    Attributes
    ----------
    code
        A short name, such as ``"reference-double"``, that stays the same when the wording changes.
    severity
        A `Severity`.
    message, remedy
        What happened, and what to try. The remedy is empty if nothing need be done.
    """

    code: str
    severity: Severity
    message: str
    remedy: str

    def __new__(cls, code: str, severity: Severity, message: str, remedy: str = "") -> Self:
        note = super().__new__(cls, f"{message} {remedy}" if remedy else message)
        note.code, note.severity, note.message, note.remedy = str(code), Severity(severity), message, remedy
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, self.severity, self.message, self.remedy)

    def about(self, name: str) -> "Note":
        """This note, beginning with the name of the file that it concerns."""
        return Note(self.code, self.severity, f"{name}: {self.message}", self.remedy)

    def to_dict(self) -> dict[str, str]:
        """The note for JSON."""
        return {
            "code": self.code,
            "severity": self.severity.name.lower(),
            "message": self.message,
            "remedy": self.remedy,
        }

    @classmethod
    def from_dict(cls, record: Mapping[str, str]) -> Self:
        """The inverse of `to_dict`."""
        return cls(record["code"], Severity[record["severity"].upper()], record["message"], record["remedy"])


class Code(StrEnum):
    """Base of a layer's kinds of note. A member is written ``NAME = "its-code", Severity.WARNING``."""

    severity: Severity

    def __new__(cls, code: str, severity: Severity = Severity.WARNING) -> Self:
        member = str.__new__(cls, code)
        member._value_, member.severity = code, severity
        return member

    def note(self, message: str, remedy: str = "") -> Note:
        """A note of this kind."""
        return Note(self.value, self.severity, message, remedy)


class GeneralCode(Code):
    OTHER = "other", Severity.WARNING


def as_note(text: str) -> Note:
    """A note as it is, or plain text, such as a user's own, as a warning of no particular kind."""
    return text if isinstance(text, Note) else GeneralCode.OTHER.note(text)


def has_code(notes: Iterable[str], *codes: str) -> bool:
    """Whether any of the notes is of one of these kinds."""
    return any(as_note(note).code in codes for note in notes)
