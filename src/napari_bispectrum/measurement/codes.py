"""The kinds of note that a measurement carries."""

from napari_bispectrum.notes import Code, Severity


class MeasureCode(Code):
    #: The frames resolve too little beyond the seeing for fringes to be sought.
    NO_FINE_DETAIL = "no-fine-detail", Severity.FAILURE
    #: The speckles are lost in the noise.
    NO_SPECKLES = "no-speckles", Severity.FAILURE
    #: The object is neither a few stars nor a disc or an ellipse.
    EXTENDED = "extended", Severity.FAILURE
    #: The aligned mean holds light that the fitted stars or disc do not explain.
    MEAN_SHOWS_MORE = "mean-shows-more", Severity.WARNING
    #: A significant share of the light is not in the stars, but in a ring, a disc, a jet or a nebula.
    LIGHT_LEFT_OVER = "light-left-over", Severity.WARNING
    #: The reference star is double, so it was not used.
    REFERENCE_SET_ASIDE = "reference-set-aside", Severity.INFO
    #: The speckles are drawn out along a line, as by atmospheric dispersion.
    STREAK = "streak", Severity.WARNING
    #: The speckles are broader than the reference's, but not clearly enough for a diameter.
    BROAD_SPECKLES = "broad-speckles", Severity.WARNING
    #: A pair below the diffraction limit fits hardly better than a star that is drawn out by dispersion.
    MAY_BE_DISPERSION = "may-be-dispersion", Severity.WARNING
    #: A star that is drawn out by dispersion fits hardly better than a pair below the diffraction limit.
    MAY_BE_PAIR = "may-be-pair", Severity.WARNING
    #: A close pair and a small ellipse fit about equally well.
    PAIR_OR_DISC = "pair-or-disc", Severity.WARNING
    #: The body is resolved, but is not quite the ellipse that was fitted to it.
    NOT_AN_ELLIPSE = "not-an-ellipse", Severity.WARNING
    #: The stars are evenly spaced or in line, so another arrangement may fit as well.
    REGULAR_STARS = "regular-stars", Severity.WARNING
    #: Noise that is not white is left in the power spectrum, and weakens the fringes.
    DILUTED_FRINGES = "diluted-fringes", Severity.WARNING
    #: The fringes lose contrast towards high frequencies.
    FADING_FRINGES = "fading-fringes", Severity.WARNING
    #: The magnitude difference comes from the mean frame, not from the fringes.
    FLUX_FROM_MEAN = "flux-from-mean", Severity.WARNING
    #: A companion was found in the mean of the aligned frames, and not by its fringes.
    FOUND_IN_MEAN = "found-in-mean", Severity.WARNING
    #: A close companion may be an aberration of the telescope.
    MAY_BE_ABERRATION = "may-be-aberration", Severity.WARNING
    #: A companion may lie on the opposite side of the primary.
    QUADRANT_OPEN = "quadrant-open", Severity.WARNING
    #: The search stopped at the largest number of companions that it was allowed.
    SEARCH_ENDED = "search-ended", Severity.WARNING
    #: A calibration could not tell whether the frames are mirrored.
    PARITY_OPEN = "parity-open", Severity.WARNING
    #: The pairs or drifts of a calibration disagree by more than their errors.
    CALIBRATORS_DISAGREE = "calibrators-disagree", Severity.WARNING
    #: A drift's frames have no times of their own, so the exposure or the playing rate stood in for them.
    FRAME_TIME_ASSUMED = "frame-time-assumed", Severity.WARNING
    #: A calibration's north may be wrong by 180°.
    NORTH_AMBIGUOUS = "north-ambiguous", Severity.WARNING
