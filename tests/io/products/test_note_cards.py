from importlib import import_module
from pathlib import Path

import pytest
from astropy.io import fits

import napari_bispectrum
from napari_bispectrum.io import get_notes, note_from_text, set_notes, set_text
from napari_bispectrum.io.products import version_1
from napari_bispectrum.notes import Code, Note, Severity

# Each kind of warning that release 0.1.0 gave, by today's code. ‖ stands for the space before the remedy.
RELEASED = """
planes-as-colours Each file of a has three planes, taken for the colours of one frame.‖If they are three frames, list the files.
mosaic-binned a: each 2×2 cell of its colour mosaic becomes one pixel (mean), so the pixel scale doubles.‖If the camera is monochrome, give --channel raw (channel='raw').
header-overruled a: header CD gives a scale of 72.5 mas a pixel, which is known to be wrong in this mode. Using a scale of 9.6 mas a pixel from profile Zorro.
header-overruled a: header CD gives north angle 0°, which gives way to a calibration. Using north angle 1° from profile b.
files-left-out Files of a that cannot be read are left out (1). b is cut short before the end of its first frame.
files-left-out Left out of a, as unlike its other frames: b.fits, c.fits.‖To use them, list the files.
files-left-out 2 pages of a are unlike its first, and are left out.
frames-undecodable a is a damaged GIF file (x). Copy or export it again. Frames that cannot be decoded are left out, starting with frame 3.
file-cut-short a is cut short: using its 5 whole frames of the 9 in its header.‖If it was still being written, try again.
file-cut-short a is cut short, or ends in frames that are empty.
file-not-closed a was not closed: its header counts no frames. Using the 3 whole frames it holds.
file-checksum a has no valid checksum, so frames may be corrupt.‖Copy it again.
byte-order-unknown The pixels of a do not show their byte order, and little-endian is assumed.‖If frames look like noise, give --byte-order big (byte_order='big').
several-series a holds more than one series of frames, and the first is used.‖Choose with --hdu (hdu=) from 0 (unnamed, 3×8×8).
several-series a holds 2 × 5 frames, read as one series.‖If the sets differ, give a frame range.
several-series The cubes in a are combined: b.fits, c.fits.‖If they are not of one target, name one.
option-unused The object is saved spectra, so --dark can act on the reference only.
pixels-not-square a: by HBIN and VBIN the pixels are not square. Separations and angles assume that they are.
parity-unknown a: its rows run top-down, so the sky is taken to be mirrored, with east clockwise from north.‖Give --mirrored or --no-mirrored (mirrored=) to settle it.
parity-unknown a: in 2019 both channels carry one CD matrix, though the red mirrors the blue.‖Check angles on a known pair, or give --mirrored or --no-mirrored (mirrored=).
card-implausible a: the obstruction is no smaller than the aperture, and is ignored.‖Give --obstruction.
profile-disagrees a: header CD gives a scale of 9.6 mas a pixel, which is used, but profile Zorro has a scale of 10.93 mas a pixel.‖Give --pixel-scale (pixel_scale=) to choose.
frames-repeated A file of a is given twice, so errors will look smaller than they are.
frames-repeated a is given more than once.‖Name each file once, as the object or as the reference.
optics-differ a has a wavelength of 562 nm, but b of 570. The finest detail may be miscalibrated.
filters-differ a was taken through the filter R, but b through I.
exposures-differ a and b are combined, though their exposures differ (0.1 and 0.2).
orientations-differ a and b are combined, though their orientations differ by 3.0°, which smears companions.
orientations-differ b is turned by 3.0° from a, which smears the image.
row-order-unstated a and b are combined, though their row orders may differ: only one says that it runs top-down.
targets-differ a and b are combined, though their roles differ ('object' and 'dark').
frames-blank a: 3 of 9 frames were blank and were left out.
frames-saturated a: 8 of 40 frames are saturated; they were kept.‖Saturation makes companions look too bright: lower the gain or shorten the exposure.
target-near-edge a: the target is near the edge in 8 of 40 frames, so some of its light is lost.‖Centre it.
sources-outside-field a: the field of 64×64 pixels around the target leaves out 2 other sources.‖Give a crop to choose another.
optics-contradicted a: the stated optics put the diffraction cut-off at 60 Fourier pixels, but the power ends at about 20.‖Check the pixel scale, wavelength and diameter.
reference-double The reference a looks double, with a companion at ±(3, 4) pixels.‖Choose another reference, or go without.
reference-resolved The reference a looks resolved: its speckles are broader than the optics make them.‖Unless the target's are blurred alike, choose another reference, or go without.
reference-set-aside The reference looks double, so the measurement was made without it.
light-misses-frame The seeing disc is 300 pixels wide, so most of the light misses frames of 64.‖Give a coarser pixel_scale or a larger shape.
streak a: the speckles are drawn out by about ±(1.0, 2.0) pixels, as by atmospheric dispersion or an unresolved pair. A close companion along that line may be false, or missed.
broad-speckles a: its speckles are broader than the reference's. It may be resolved, or have had faster seeing.
regular-stars a: the stars are evenly spaced or in line. Another arrangement, or an extended object, may fit.
diluted-fringes a: the noise is coloured, as from an intensifier, a colour mosaic or compression. It dilutes the fringes, so Δm is rough and the contrast curve too deep.
fading-fringes a: the fringes fade towards high frequencies, to 40% on average, so Δm is rough. The noise may be coloured, the stars may not share their speckles, or one be resolved.
flux-from-mean a: the fringes are too weak for the stars that the long exposure shows, so Δm was taken from it.
may-be-aberration a: the fit is poor, and fixed aberrations can imitate a close companion.‖Check with a reference.
quadrant-open a: the data do not settle the quadrant of companion 1 (probability 0.600). It may lie on the opposite side.
search-ended a: the search ended at 3 companions. There may be more, or the object may be extended.
no-fine-detail a shows too little fine detail to look for companions.‖Check the focus, or give the optics.
no-speckles a shows no speckles above the noise, so nothing can be said of companions.‖Take more frames.
extended a is extended, or its speckles are washed out: its power spectrum is not that of a few stars. Companions and contrast were not measured; look at its reconstruction.
parity-open a: one pair cannot tell whether the frames are mirrored, and they are taken not to be.‖Check on a second pair at another angle, and give mirrored if it comes out wrong.
north-ambiguous a: the pair's quadrant is not settled, so north may be wrong by 180°.‖Check it on an unequal pair.
north-ambiguous a: the pair's quadrant is not settled, so north may be wrong by 180°. The choice nearer to the earlier 3° was taken.
few-frames-for-phase a: 5 frames say little of the phase. The image may show false features, or be turned by 180°.
uncalibrated a is reduced without dark or flat. b has another size.
kept-apart b is not added to a: their exposures differ.
reference-far The reference is 3 hours away, so its seeing may differ.
reference-not-found No target or file in a is called 'b', as references are said to be.
encoding-guessed a is not UTF-8 at line 2, and is read as Windows-1252.‖If letters are wrong, save it as UTF-8.
file-skipped a is left out by the pairing table.
file-skipped a is a single frame, and speckle imaging needs many.
file-unusable a holds only empty frames.‖Record or copy it again.
not-reduced a could not be reduced (ValueError: x). It is tried again on restart.
"""  # noqa: E501


def stored(header):
    return fits.Header.fromstring(header.tostring())


def test_each_released_warning_gets_a_code_of_today():
    for path in Path(napari_bispectrum.__file__).parent.glob("*/codes.py"):
        import_module(f"napari_bispectrum.{path.parent.name}.codes")
    today = {member.value: member.severity for kind in Code.__subclasses__() for member in kind}
    lines = [line.split(" ", 1) for line in RELEASED.strip().splitlines()]
    for code, marked in lines:
        note = note_from_text(text := marked.replace("‖", " "))
        assert (note, note.code, note.severity, note.remedy) == (
            text,
            code,
            today[code],
            marked.partition("‖")[2],
        )
    assert {code for code, _ in lines} == {code for kinds in version_1._WORDS.values() for code in kinds}


@pytest.mark.parametrize("remedy", ["", "Give --x 'a' & wait. " * 9 + "Then go."])
def test_notes_survive_a_header(remedy):
    notes = [Note("new-kind", Severity.FAILURE, "ε Lyr: 100% lost.", remedy), "A user's own."]
    header = fits.Header()
    set_notes(header, notes)
    assert [note.to_dict() for note in get_notes(stored(header))] == [
        notes[0].to_dict(),
        note_from_text(notes[1]).to_dict(),
    ]


def test_a_header_of_version_1_has_only_the_words():
    header = fits.Header()
    set_text(header, "NOTE1", "a: 3 of 9 frames were blank and were left out.")
    assert [note.code for note in get_notes(stored(header))] == ["frames-blank"]
