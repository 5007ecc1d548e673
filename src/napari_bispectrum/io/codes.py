"""The kinds of note about files, headers, and frames that do not go together."""

from napari_bispectrum.notes import Code, Severity


class FileCode(Code):
    #: The file ends before its last frame. The whole frames are used.
    CUT_SHORT = "file-cut-short", Severity.WARNING
    #: The recorder never wrote the number of frames. The file's size gives it.
    NOT_CLOSED = "file-not-closed", Severity.WARNING
    #: Frames that cannot be decoded are left out.
    UNDECODABLE = "frames-undecodable", Severity.WARNING
    #: A compressed file fails its checksum.
    CHECKSUM = "file-checksum", Severity.WARNING
    #: The header is damaged or contradicts the pixels, and was mended.
    HEADER_MENDED = "header-mended", Severity.WARNING
    #: The pixels of a 16-bit SER file do not show their byte order.
    BYTE_ORDER = "byte-order-unknown", Severity.WARNING
    #: A file holds several series of frames, and the first is used or all are joined.
    SEVERAL_SERIES = "several-series", Severity.WARNING
    #: Files of a folder, or pages of a file, are unreadable or unlike the rest, and are left out.
    LEFT_OUT = "files-left-out", Severity.WARNING
    #: The three planes of each file in a folder are taken for colours.
    PLANES_AS_COLOURS = "planes-as-colours", Severity.INFO
    #: Each 2×2 cell of a Bayer mosaic became one pixel.
    MOSAIC_BINNED = "mosaic-binned", Severity.INFO
    #: Each frame of a video weaves two exposures together.
    INTERLACED = "video-interlaced", Severity.WARNING
    #: Options for frames cannot act on spectra that were saved.
    OPTION_UNUSED = "option-unused", Severity.WARNING


class HeaderCode(Code):
    #: The pixels are not square, so separations and angles on the sky are distorted.
    NOT_SQUARE = "pixels-not-square", Severity.WARNING
    #: Nothing settles whether the sky is mirrored, so position angles may be.
    PARITY_UNKNOWN = "parity-unknown", Severity.WARNING
    #: A card holds a program's default or an impossible value, and is ignored.
    IMPLAUSIBLE = "card-implausible", Severity.WARNING
    #: A profile, or another card, replaced a value of the header.
    OVERRULED = "header-overruled", Severity.INFO
    #: The header and a profile disagree, and the header's value is used.
    PROFILE_DISAGREES = "profile-disagrees", Severity.WARNING
    #: The time of the observation cannot be read, or its zone is not known.
    TIME_UNCLEAR = "time-unclear", Severity.WARNING
    #: On an alt-azimuth mount, north cannot be worked out.
    NORTH_UNKNOWN = "north-unknown", Severity.WARNING
    #: On an alt-azimuth mount, the field turns noticeably during the frames.
    FIELD_ROTATION = "field-rotation", Severity.WARNING


class MatchCode(Code):
    """A difference that forbids the use of two series together has the severity of a failure."""

    #: The same frames were given twice.
    COPY = "frames-repeated", Severity.WARNING
    #: Frames were flipped or turned by half a turn, to lie like the others.
    TURNED = "frames-turned", Severity.INFO
    #: The frames differ in size.
    SHAPE = "shapes-differ", Severity.WARNING
    #: The pixel scale, wavelength, aperture or binning differs.
    OPTICS = "optics-differ", Severity.WARNING
    #: The filters have different names.
    FILTER = "filters-differ", Severity.WARNING
    #: The cameras differ.
    CAMERA = "cameras-differ", Severity.WARNING
    #: A dark was taken at another gain.
    GAIN = "gains-differ", Severity.WARNING
    #: The exposures differ.
    EXPOSURE = "exposures-differ", Severity.WARNING
    #: The frames lie differently on the sky, or may.
    ORIENTATION = "orientations-differ", Severity.WARNING
    #: Only one of two series says that its rows run top-down.
    ROW_ORDER = "row-order-unstated", Severity.WARNING
    #: The headers name different targets or roles.
    TARGET = "targets-differ", Severity.WARNING
    #: The frames are of different nights, or the telescope pointed elsewhere.
    VISIT = "visits-differ", Severity.WARNING
    #: The frames of a wide field span so long that the scene may have turned or changed.
    LONG_SPAN = "long-span", Severity.WARNING
