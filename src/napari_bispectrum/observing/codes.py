"""The kinds of note that a night gives."""

from napari_bispectrum.notes import Code, Severity


class NightCode(Code):
    #: A file cannot be read, or holds no frame that can be used.
    UNUSABLE = "file-unusable", Severity.FAILURE
    #: A target could not be reduced, for a reason that a restart may cure.
    NOT_REDUCED = "not-reduced", Severity.FAILURE
    #: A file is a lone frame, or the pairing table leaves it out.
    SKIPPED = "file-skipped", Severity.INFO
    #: A repeat of a target cannot be added to the earlier cubes, and has a result of its own.
    KEPT_APART = "kept-apart", Severity.WARNING
    #: The nearest reference star was observed hours away.
    REFERENCE_FAR = "reference-far", Severity.WARNING
    #: No target or file has a name that was given for a reference.
    REFERENCE_UNSEEN = "reference-not-found", Severity.WARNING
    #: The dark or flat does not suit or could not be applied, so the cube was reduced without it.
    UNCALIBRATED = "uncalibrated", Severity.WARNING
    #: The disk has no room for results.
    DISK_FULL = "disk-full", Severity.FAILURE
    #: A result or a table cannot be replaced, as on Windows while another program has it open.
    NOT_SAVED = "not-saved", Severity.WARNING
    #: A pairing table or list is not in UTF-8, and its encoding was guessed.
    ENCODING_GUESSED = "encoding-guessed", Severity.WARNING
