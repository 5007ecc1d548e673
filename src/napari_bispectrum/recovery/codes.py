"""The kinds of note that a reconstruction can carry."""

from napari_bispectrum.notes import Code, Severity


class RecoveryCode(Code):
    #: There are too few frames to fix the phase, so the image may be false or turned by 180°.
    FEW_FRAMES = "few-frames-for-phase", Severity.WARNING
    #: The data are too poor to confirm any detail of the image.
    UNTESTED = "image-untested", Severity.WARNING
    #: The regularizer is so weak that noise shows as detail.
    WEAK_ALPHA = "weak-alpha", Severity.WARNING
    #: The image failed its self-check, and the aligned mean stands in for it.
    FELL_BACK = "fell-back-to-mean", Severity.FAILURE
    #: The image, made with settings that the user chose, failed its self-check.
    FAILED = "self-check-failed", Severity.FAILURE
