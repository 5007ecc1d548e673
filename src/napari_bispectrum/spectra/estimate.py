"""From cubes to `Spectra`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError, warn
from napari_bispectrum.frames import Extent, extent_of
from napari_bispectrum.instrument import Instrument
from napari_bispectrum.io import MatchCode, Use, compare, flipped
from napari_bispectrum.notes import Note
from napari_bispectrum.options import CALIBRATIONS, SUMMING, Options
from napari_bispectrum.recording import Recording
from napari_bispectrum.spectra.inputs import Inputs, Part, open_inputs
from napari_bispectrum.spectra.noise import NoiseModel
from napari_bispectrum.spectra.reading import Reader, stated_radius
from napari_bispectrum.spectra.spectra import Spectra
from napari_bispectrum.spectra.static_phase import REFERENCE_INNER_RADIUS


def estimate_spectra(
    target: Any,
    reference: Any = None,
    *,
    radius: float | None = None,
    inner_radius: float | None = None,
    noise: NoiseModel | None = None,
    dark: Any = None,
    flat: Any = None,
    bad_pixels: Any = None,
    frames: slice | tuple[int, int] | None = None,
    crop: tuple[slice, slice] | tuple[int, int, int, int] | None = None,
    keep: float = 1.0,
    repair: bool = True,
    gamma: float = 1.0,
    like: Spectra | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Spectra:
    """Read the frames once, and keep their mean power spectrum and bispectrum.

    Parameters
    ----------
    target, reference
        Frames of the object and of a single star near it: a `Cube`, path, ndarray, ``NDData`` or dask array,
        `Spectra` or a file of them, or a list of these, which are added.
    radius
        The highest frequency of the bispectrum, in cycles across the field. By default, the cut-off.
    inner_radius
        The longest that a triplet's short side may be. By default about r₀/λ.
    noise
        The detector's noise. By default it is estimated from the frames.
    dark, flat, bad_pixels
        A frame or a cube to average, and a mask that is not zero at faulty pixels. They calibrate the
        reference too, if its frames have the same size.
    frames
        The part of each cube of the target to use, as a slice or (start, stop).
    crop
        The part of the target's frames to use, as (row slice, column slice) or (x0, y0, width, height).
    keep
        The fraction of frames to keep, the sharpest ones.
    repair
        Whether to find and repair hot pixels and cosmic rays.
    gamma
        The exponent of a gamma curve to undo: stored values are the light to this power. Video has about 0.45.
    like
        Spectra whose field and radii to adopt, so that the two can be added.
    progress
        Called with the frames read so far and their total. An exception that it raises stops the work.
    **options
        Those of `read_cube`, such as ``pixel_scale``.
    """
    options |= {"dark": dark, "flat": flat, "bad_pixels": bad_pixels, "frames": frames, "crop": crop}
    options |= {"keep": keep, "repair": repair, "gamma": gamma}
    options = {"spectra_radius": radius, "inner_radius": inner_radius, "noise": noise, "like": like} | options
    return spectra_of(
        open_inputs(target, reference, Options.of(options, *SUMMING, taker="estimate_spectra")), progress
    )


def spectra_of(
    inputs: Inputs, progress: Callable[[int, int], object] | None, extent: Extent | None = None
) -> Spectra:
    """The branch of one patch, as far as the sums. ``extent`` is that of the first cube, if it has been judged."""
    options, like = inputs.options.only(*SUMMING), inputs.options.like
    saved = like if isinstance(like, Spectra) else _first_saved(inputs.targets)
    # A mismatch should not wait for the end of the pass.
    first = (saved or inputs.targets[0]).recording
    targets, notes = _lying_like(first, inputs.targets, Use.ADD)
    stars, star_notes = _lying_like(first, inputs.stars, Use.REFERENCE)
    total = sum(len(options.frame_range(cube)) for cube in targets if isinstance(cube, Cube))
    reader = Reader(progress, total + sum(len(cube) for cube in stars if isinstance(cube, Cube)))

    layout, spectra = _layout_of(saved) if saved else like, None
    for part in targets:
        if isinstance(part, Cube):
            # A reference shows that the user means the object to be one patch.
            seen = Extent.COMPACT if stars else extent if extent and not spectra else extent_of(part, options)
            part = reader.read(part, options.changed(like=layout), extent=seen)
        else:
            part = part.with_radius(stated_radius(options), options.inner_radius)
        layout, spectra = layout or _layout_of(part), part if spectra is None else spectra + part
    assert spectra is not None
    if stars:
        spectra = spectra.with_reference(_reference(stars, spectra, targets[0], options, reader))
    notes = list(map(warn, notes + star_notes))
    return replace(spectra, target_notes=(*spectra.target_notes, *notes)) if notes else spectra


def _first_saved(parts: list[Part]) -> Spectra | None:
    return next((part for part in parts if isinstance(part, Spectra)), None)


def _layout_of(spectra: Spectra) -> dict[str, Any]:
    """What spectra must share if they are to be used together: all that is needed, and recorded, of ``like``."""
    return {"shape": spectra.shape, "radius": spectra.radius, "inner_radius": spectra.inner_radius}


def _lying_like(first: Recording, parts: list[Part], use: Use) -> tuple[list[Part], list[Note]]:
    """The parts, with any cube flipped that has to be, and notes of that. Other differences are noted on adding."""
    turned, notes = [], []
    for part in parts:
        found = compare(first, part.recording, use).checked()
        if found.flip and isinstance(part, Cube):
            part = flipped(part, found.flip)
            notes += [note for note in found.notes if note.code == MatchCode.TURNED]
        turned.append(part)
    return turned, notes


def _reference(
    stars: list[Part],
    spectra: Spectra,
    target: Part,
    options: Options,
    reader: Reader,
) -> Spectra:
    """The spectra of all cubes of the reference, in the field of any saved ones, or else in the target's."""
    like, total = _first_saved(stars) or spectra, None
    own = options.changed(
        frames=None,
        crop=None,
        like=_layout_of(like),
        spectra_radius=like.radius,
        inner_radius=REFERENCE_INNER_RADIUS,
    )
    for star in stars:
        if isinstance(star, Cube):
            is_alike = not isinstance(target, Cube) or star.shape[1:] == target.shape[1:]
            suited = own if is_alike else own.changed(**dict.fromkeys(CALIBRATIONS))
            star = reader.read(star, suited, optics=spectra.instrument)
        elif star.shape != like.shape:
            raise DataError(f"The references {like.name} and {star.name} differ in size. Give one of them.")
        if total is None:
            total = star
        else:
            # References keep to the camera, so their places on the sky are no reason to turn or refuse them.
            total += replace(
                star,
                instrument=_oriented_as(star.instrument, total.instrument),
                observation=total.observation,
            )
    assert total is not None
    return total


def _oriented_as(instrument: Instrument, other: Instrument) -> Instrument:
    return replace(
        instrument, north_angle=other.north_angle, mirrored=other.mirrored, pier_side=other.pier_side
    )
