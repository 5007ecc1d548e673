"""The kinds of note that a mosaic can carry."""

from napari_bispectrum.notes import Code, Severity


class MosaicCode(Code):
    #: There are too few frames to tell detail from noise, so they were aligned and averaged only.
    TOO_FEW_FRAMES = "too-few-frames-to-restore", Severity.FAILURE
    #: The frames are few, so the warp of the air has not averaged out and little can be restored.
    FEW_FRAMES = "few-frames-for-mosaic", Severity.WARNING
    #: Two halves of the frames share no detail, so there is nothing to restore.
    NO_DETAIL = "no-detail", Severity.FAILURE
    #: The restored image disagrees with the aligned mean, and the plain stack is given instead.
    DISAGREES = "mosaic-disagrees", Severity.FAILURE
    #: Frames that show something else, as after a cut in a video, were left out.
    OTHER_SCENE = "frames-other-scene", Severity.WARNING
    #: The field drifted so far that frames were left out, or that the edges rest on few of them.
    DRIFTED = "field-drifted", Severity.WARNING
    #: Part of the scene is saturated, and is not restored.
    SATURATED = "scene-saturated", Severity.WARNING
    #: Part of the field has no data in any frame, and is filled from the pixels beside it.
    NO_DATA = "scene-has-gaps", Severity.INFO
    #: The detail ends far from the stated cut-off, so the cut-off was taken from the data.
    OPTICS_OVERRULED = "mosaic-optics-overruled", Severity.WARNING
    #: No optics are stated, and the scene's edges do not show the telescope's blur, so some or all of it is left.
    TELESCOPE_LEFT = "telescope-blur-left", Severity.INFO
    #: Colour frames were restored in grey.
    IN_GREY = "colour-in-grey", Severity.INFO
    #: The last frames do not fill a window, and were left out of the series.
    WINDOW_SHORT = "window-short", Severity.INFO
    #: A window of a series could not be laid on the one before it.
    SERIES_BROKEN = "series-broken", Severity.WARNING
    #: Nothing speaks against the image, but the frames cannot confirm its detail either.
    UNTESTED = "mosaic-untested", Severity.WARNING
