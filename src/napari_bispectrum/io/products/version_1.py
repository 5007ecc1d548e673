"""Codes for the notes in files of format version 1, which holds them as plain text.

This is the one place that reads a note's words. They are those of release 0.1.0, and so never change.
"""

import re

from napari_bispectrum.notes import Note, Severity, as_note

# For each code, words that only its notes hold. ‖ stands at the space before the remedy, if there is one.
_WORDS = {
    Severity.INFO: {
        "planes-as-colours": r"taken for the colours of one frame\.‖",
        "mosaic-binned": r"so the pixel scale doubles\.‖",
        "header-overruled": r", which (is known to be wrong in this mode|gives way to a calibration)\. Using",
        "file-skipped": r"is left out by the pairing table\.|is a single frame, and speckle imaging needs many\.",
        "reference-set-aside": r"so the measurement was made without it\.",
    },
    Severity.WARNING: {
        "uncalibrated": r" is reduced without dark or flat\.",
        "files-left-out": r"that cannot be read are left out \(|as unlike its other frames: .*\.‖(?=To use)"
        r"|are unlike its first, and are left out\.",
        "frames-undecodable": r"Frames that cannot be decoded are left out",
        "file-cut-short": r"is cut short: using its \d+ whole frames.*?\.‖|is cut short, or ends in frames",
        "file-not-closed": r"was not closed: its header counts",
        "file-checksum": r"so frames may be corrupt\.‖",
        "byte-order-unknown": r"and little-endian is assumed\.‖",
        "several-series": r"and the first is used\.‖|read as one series\.‖| are combined: .*\.‖(?=If they)",
        "option-unused": r"can act on the reference only\.",
        "pixels-not-square": r"pixels are not square",
        "parity-unknown": r"with east clockwise from north\.‖|\.‖(?=Check angles on a known pair)",
        "card-implausible": r"no smaller than the aperture, and is ignored\.‖",
        "profile-disagrees": r", which is used, but .*\.‖(?=Give --)",
        "frames-repeated": r"is given twice, so errors|is given more than once\.‖",
        "optics-differ": r"The finest detail may be miscalibrated\.",
        "filters-differ": r"was taken through the filter .*, but ",
        "exposures-differ": r"are combined, though their exposures differ",
        "row-order-unstated": r"are combined, though their row orders may differ",
        "orientations-differ": r"are combined, though their orientations differ"
        r"|, which smears the image\.",
        "targets-differ": r"are combined, though their (targets|roles) differ",
        "frames-blank": r"frames were blank and were left out\.",
        "frames-saturated": r"frames are saturated; .*?\.‖",
        "target-near-edge": r"so some of its light is lost\.‖",
        "sources-outside-field": r"around the target leaves out \d+ other sources?\.‖",
        "optics-contradicted": r"but the power ends at about \d+\.‖",
        "reference-double": r"looks double, with a companion at .* pixels\.‖",
        "reference-resolved": r"broader than the optics make them\.‖",
        "light-misses-frame": r"so most of the light misses frames of \d+\.‖",
        "streak": r"the speckles are drawn out by about",
        "broad-speckles": r"its speckles are broader than the reference's\.",
        "regular-stars": r"the stars are evenly spaced or in line\.",
        "diluted-fringes": r"It dilutes the fringes, so",
        "fading-fringes": r"the fringes fade towards high frequencies",
        "flux-from-mean": r"the fringes are too weak for the stars that the long exposure shows",
        "may-be-aberration": r"fixed aberrations can imitate a close companion\.‖",
        "quadrant-open": r"the data do not settle the quadrant of companion",
        "search-ended": r"the search ended at \d+ companions\.",
        "parity-open": r"and they are taken not to be\.‖",
        "north-ambiguous": r"so north may be wrong by 180°\.(‖(?=Check))?",
        "kept-apart": r" is not added to .*: the",
        "reference-far": r"hours away, so its seeing may differ\.",
        "reference-not-found": r", as references are said to be\.",
        "encoding-guessed": r"and is read as Windows-1252\.‖",
        "few-frames-for-phase": r"frames say little of the phase\.",
    },
    Severity.FAILURE: {
        "not-reduced": r"It is tried again on restart\.",
        "file-unusable": r"holds only empty frames\.‖",
        "no-fine-detail": r"shows too little fine detail to look for companions\.‖",
        "no-speckles": r"so nothing can be said of companions\.‖",
        "extended": r"is extended, or its speckles are washed out",
    },
}


def note_from_text(text: str) -> Note:
    """A note of release 0.1.0 with its code, severity and remedy. It is equal to ``text`` as a string."""
    if isinstance(text, Note):
        return text
    for severity, kinds in _WORDS.items():
        for code, words in kinds.items():
            if found := re.search(words.replace("‖", " "), text):
                if "‖" in words and found[0].endswith(". "):
                    return Note(code, severity, text[: found.end() - 1], text[found.end() :])
                return Note(code, severity, text)
    return as_note(text)
