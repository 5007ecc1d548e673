"""Errors and warnings. A message names the file, the cause and the remedy."""

import warnings
from typing import TypeVar

Text = TypeVar("Text", bound=str)


class BispectrumError(Exception):
    """Base of every error that the user can put right."""


class DataError(BispectrumError, ValueError):
    """A file or an array cannot be used."""


class SettingError(BispectrumError, ValueError):
    """An option is out of range, or does not suit the others."""


class UnknownOptionError(SettingError, TypeError):
    """A call was given an option that it does not take."""


class MissingFileError(BispectrumError, FileNotFoundError):
    """An input does not exist."""


class OutputError(BispectrumError, OSError):
    """A product could not be written."""


class OutputExistsError(OutputError, FileExistsError):
    """A product would replace a file without permission to."""


class BispectrumWarning(UserWarning):
    """The result stands, but the user should know something about it."""


def warn(note: Text) -> Text:
    """Issue a note as a warning, whose first argument it is, and return it for a product to keep."""
    warnings.warn(note, BispectrumWarning, stacklevel=3)
    return note
