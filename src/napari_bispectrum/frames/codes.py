"""The kinds of note that preparing frames can give."""

from napari_bispectrum.notes import Code, Severity


class FrameCode(Code):
    #: Frames without any light of the target were left out.
    BLANK = "frames-blank", Severity.WARNING
    #: Frames that hold garbage were left out.
    CORRUPT = "frames-corrupt", Severity.WARNING
    #: The target reaches the top of the detector's range.
    SATURATED = "frames-saturated", Severity.WARNING
    #: The target is so near the edge that some of its light is lost.
    NEAR_EDGE = "target-near-edge", Severity.WARNING
    #: The automatic crop leaves out other sources.
    SOURCES_OUTSIDE = "sources-outside-field", Severity.WARNING
    #: Text or a drawing is burnt into the frames, and was masked.
    OVERLAY = "overlay-masked", Severity.INFO
    #: Dust, fringes or another pattern stayed on the sensor while the scene moved, and were taken out.
    MARKS = "sensor-marks-removed", Severity.INFO
    #: The pixels show a colour mosaic that the file does not declare, and its colours were balanced.
    COLOUR_MOSAIC = "undeclared-colour-mosaic", Severity.WARNING
    #: Counts had wrapped around the end of their integer type, and were restored.
    WRAPPED = "counts-unwrapped", Severity.INFO
    #: The dark was on another scale than the frames, and was brought to theirs.
    DARK_RESCALED = "dark-rescaled", Severity.INFO
    #: The dark does not remove the pattern that the frames have.
    DARK_MISMATCH = "dark-mismatch", Severity.WARNING
    #: The noise shows that the counts are not proportional to the light, as after a gamma curve.
    NONLINEAR = "counts-nonlinear", Severity.WARNING
    #: The sky's noise outweighs the target, so only a box around the target was used.
    SKY_LEFT_OUT = "sky-left-out", Severity.INFO
