"""The kinds of note that spectra carry."""

from napari_bispectrum.notes import Code, Severity


class SpectraCode(Code):
    #: The power does not end at the diffraction cut-off of the stated optics.
    OPTICS_CONTRADICTED = "optics-contradicted", Severity.WARNING
    #: The reference star has a companion.
    REFERENCE_DOUBLE = "reference-double", Severity.WARNING
    #: The reference star's speckles are broader than the optics make them.
    REFERENCE_RESOLVED = "reference-resolved", Severity.WARNING
    #: The noise is not white, and its spectrum was measured from the frames.
    COLOURED_NOISE = "coloured-noise-measured", Severity.INFO
    #: The scene is wider than one isoplanatic patch, so one set of spectra does not describe it.
    WIDE_FIELD = "wide-field", Severity.WARNING
    #: The scene fills the frame, so its spectra are those of the frame's edge as much as of the scene.
    FILLS_FRAME = "fills-frame", Severity.FAILURE
