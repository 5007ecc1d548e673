"""The kinds of note that spectra carry."""

from napari_bispectrum.notes import Code, Severity


class SpectraCode(Code):
    #: Cubes that are used together differ a little in their optics or filter.
    OPTICS_DIFFER = "optics-differ", Severity.WARNING
    #: Cubes that are added are turned a little against each other.
    TURNED = "turned", Severity.WARNING
    #: The power does not end at the diffraction cut-off of the stated optics.
    OPTICS_CONTRADICTED = "optics-contradicted", Severity.WARNING
    #: The reference star has a companion.
    REFERENCE_DOUBLE = "reference-double", Severity.WARNING
    #: The reference star's speckles are broader than the optics make them.
    REFERENCE_RESOLVED = "reference-resolved", Severity.WARNING
