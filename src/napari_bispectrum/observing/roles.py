"""What a series is of, and what it is for."""

import re
from fnmatch import translate
from functools import lru_cache
from pathlib import PurePosixPath

from napari_bispectrum.io.folders import file_stem
from napari_bispectrum.observing.series import Series, printable

ROLES = ("object", "reference", "dark", "flat")
_WORDS = {
    "dark": r"(master)?(flat)?(darks?|bias(es)?)(flats?)?",
    "flat": r"(master|dome|sky)?flat(s|fields?)?",
    "reference": r"refs?|references?|refstars?|psfs?|calibrators?",
}
# "dark_subtracted.fits" is no dark.
_PROCESSED = r"sub|subtracted|corr|corrected|fielded|calibrated"


def target_of(series: Series) -> str:
    """The name in its header, or else its own, so that series without one are never added by a guess."""
    if target := (series.observation.target or "").strip():
        return printable(target)
    path = PurePosixPath(series.name)
    if len(series.paths) == 1:
        return str(path.with_name(file_stem(path)))
    unnumbered = re.sub(r"[\W_]*\d+(?=\D*$)", "", file_stem(path))
    return str(path.parent / unnumbered) if unnumbered or path.parent.name else file_stem(path)


def filter_of(series: Series) -> str:
    optics = series.recording.instrument
    return printable((optics.filter or "").strip()) or (
        f"{optics.wavelength:g}nm" if optics.wavelength else ""
    )


def role_of(series: Series, references: tuple[str, ...]) -> str:
    """By the header, the user's names for references, or a word in its name.

    A header that says "object" settles nothing, since programs write that unless they are told otherwise.
    """
    if series.observation.role not in (None, "object"):
        return str(series.observation.role)
    path = PurePosixPath(series.name.casefold())
    words = re.findall(r"[a-z]+", f"{file_stem(path)} {series.observation.target or ''}".casefold())
    is_processed = any(re.fullmatch(_PROCESSED, word) for word in words)
    # A folder's whole name must be the word, so that "dark_site" is not one.
    folders = [re.sub(r"[^a-z]", "", folder) for folder in path.parent.parts]
    for role, pattern in _WORDS.items():
        believed = folders + (words if role == "reference" or not is_processed else [])
        if any(re.fullmatch(pattern, word) for word in believed):
            return role
    return "reference" if is_called(series, references) else "object"


def is_called(series: Series, patterns: tuple[str, ...]) -> bool:
    """Whether one of some names, with any ``*`` and ``?``, is that of its target, its file or a folder."""
    path = PurePosixPath(series.name)
    names = (target_of(series), series.name, file_stem(path), *path.parts, *map(str, path.parents[:-1]))
    return bool(patterns) and any(_compiled(patterns).match(plain_name(name)) for name in names)


@lru_cache
def _compiled(patterns: tuple[str, ...]) -> re.Pattern[str]:
    plain = (plain_name(pattern).replace("\\", "/").rstrip("/").replace("[", "[[]") for pattern in patterns)
    return re.compile("|".join(map(translate, plain)))


def plain_name(name: str) -> str:
    """The same for "HD 123", "hd123" and "HD_123"."""
    return re.sub(r"[\s_]+", "", name).casefold()
