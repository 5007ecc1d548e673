"""The library's calls: each gathers its keywords into `Options`, and runs `reduce`."""

from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import chain
from typing import Any

import numpy as np

from napari_bispectrum.errors import UnknownOptionError
from napari_bispectrum.io import Verdict, as_cube
from napari_bispectrum.mosaic import Mosaic, windows
from napari_bispectrum.options import CONTROLS, READING, Options, Stage
from napari_bispectrum.recovery import Reconstruction, Solver
from napari_bispectrum.recovery.penalties import UserRegularizer
from napari_bispectrum.recovery.solver import last_of
from napari_bispectrum.reduction.way import reduce
from napari_bispectrum.spectra import Spectra


def reconstruct(
    spectra: Any,
    reference: Any = None,
    *,
    objective: str | None = None,
    method: str | None = None,
    regularizer: str | UserRegularizer | None = None,
    alpha: float | str = "auto",
    radius: float | None = None,
    start: str | Reconstruction | np.ndarray | None = None,
    lower: float | np.ndarray | None = None,
    upper: float | np.ndarray | None = None,
    max_iterations: int | None = None,
    uncertainty: bool = False,
    tiles: str | int = "auto",
    colour: bool = False,
    drizzle: int = 1,
    strength: float | None = None,
    progress: Callable[[int, int], Any] | None = None,
    callback: Callable[[Reconstruction], object] | None = None,
    **options: Any,
) -> Reconstruction | Mosaic:
    """Recover the image, as one patch or in tiles. What is left out is chosen from the data, to suit what is given.

    To try many settings on the same spectra, a `Solver` is quicker.

    Parameters
    ----------
    spectra, reference
        `Spectra`, or frames in any form that `estimate_spectra` takes; or a `Mosaic` to restore with other settings.
    objective : {"joint", "e1-phase", "e2-phase", "e1-image", "e2-image"}
        ``joint`` fits bispectrum and modulus together. The others are the paper's, and fit the phase alone.
    method : {"lbfgs", "pgn", "pgd", "gn", "gd", "recursive"}
        ``pgn`` and ``pgd`` leave no negative pixel. ``lbfgs`` keeps the solution within bounds unless the regularizer
        is ``positivity``, but without given bounds the joint objective adds the data's noise. ``recursive``
        returns the start.
    regularizer : {"tv", "sparse", "gradient", "positivity", "none"} or callable
        A function is given the square field at unit flux, and returns its value and its gradient.
    alpha : float or "auto"
        The regularizer's weight, a pure number. The automatic one is 0.1, except for a function.
    radius
        The recovery radius in Fourier pixels, at most ``spectra.radius``. By default, as far as there is signal.
    start : {"recursive", "projection", "error-reduction"}, Reconstruction, image or path
        Where to begin.
    lower, upper
        Bounds in counts, as numbers, images or paths; by default 0 and none.
    max_iterations
        Replaces the method's own limit.
    uncertainty
        Whether to add an error map and the resolution reached, which takes six more reconstructions.
    tiles : {"auto", "on", "off"} or int
        By default the frames decide between a `Mosaic` and a `Reconstruction`, unless a reference or one of the
        options above asks for one patch. A number is the side of a tile in pixels. Once tiles are asked for,
        ``radius``, ``regularizer``, ``alpha``, ``method`` and ``max_iterations`` act on them.
    colour, drizzle, strength
        As in `make_mosaic`. Each asks for tiles.
    progress
        Called with the frames read so far and their total. An exception that it raises stops the work.
    callback
        Called with each iterate of one patch, itself a `Reconstruction`. An exception stops the work too.
    **options
        The keywords of `read_cube` and `estimate_spectra`, such as ``pixel_scale``, ``dark`` and ``crop``. Also
        ``support``, a mask that is zero where the image must be dark; and ``spectra_radius``, which is how far the
        spectra reach if that is not ``radius``: a number, or ``"auto"`` for the cut-off.
    """
    if "window" in options:
        raise UnknownOptionError("reconstruct makes one image. For a series of windows, use mosaic_series.")
    options |= {"objective": objective, "method": method, "regularizer": regularizer, "alpha": alpha}
    options |= {"radius": radius, "start": start, "lower": lower, "upper": upper}
    options |= {"max_iterations": max_iterations, "uncertainty": uncertainty}
    options |= {"tiles": tiles, "colour": colour, "drizzle": drizzle, "strength": strength}
    steps: Any = reduce(spectra, reference, Options.of(options), progress=progress)
    with closing(steps):
        first = next(steps)
        return (
            last_of(steps, callback) if isinstance(first, Spectra) else next(_finished(chain([first], steps)))
        )


def iterate_reconstruction(
    spectra: Spectra,
    *,
    objective: str | None = None,
    method: str | None = None,
    regularizer: str | UserRegularizer | None = None,
    alpha: float | str = "auto",
    radius: float | None = None,
    start: str | Reconstruction | np.ndarray | None = None,
    lower: float | np.ndarray | None = None,
    upper: float | np.ndarray | None = None,
    max_iterations: int | None = None,
) -> Iterator[Reconstruction]:
    """Yield the start and then each iterate of `reconstruct`. Only the last has a ``stop_reason``."""
    options: dict[str, Any] = {"objective": objective, "method": method, "regularizer": regularizer}
    options |= {"alpha": alpha, "radius": radius, "start": start, "lower": lower, "upper": upper}
    return Solver(spectra).iterate(**options, max_iterations=max_iterations)


def make_mosaic(
    target: Any,
    *,
    tile: int | None = None,
    colour: bool = False,
    drizzle: int = 1,
    strength: float = 1.0,
    progress: Callable[[int, int], object] | None = None,
    on_partial: Callable[[np.ndarray], object] | None = None,
    **preparation: Any,
) -> Mosaic:
    """Restore a scene that is wider than one isoplanatic patch, in tiles.

    Parameters
    ----------
    target
        A `Cube`, path, ndarray, ``NDData`` or dask array, or a list of these, which are joined.
    tile
        The side of a tile in pixels, from 32 to 256. By default it follows the seeing.
    colour
        Restore red, green and blue, and lay them on each other.
    drizzle
        How many times narrower the image's pixels are than the cube's, from 1 to 4. A Bayer mosaic is binned on
        reading, so 2 gives the sensor's own pixels.
    strength
        Of the restoration, as in `Mosaic.with_strength`.
    progress
        Called with the frames read so far and their total. An exception that it raises stops the work.
    on_partial
        Called now and then with the grey stack of the frames read so far. An exception stops the work too.
    **preparation
        ``dark``, ``flat``, ``bad_pixels``, ``frames``, ``crop``, ``keep``, ``repair`` and ``gamma``, as in
        `estimate_spectra`; those of `read_cube`; and those of `Mosaic.with_settings`.
    """
    options = _for_tiles("make_mosaic", tile, colour, strength, drizzle=drizzle, **preparation)
    with closing(
        reduce(as_cube(target, **options.given(*READING)), None, options, progress=progress)
    ) as steps:
        return next(_finished(steps, on_partial))


def mosaic_series(
    target: Any,
    *,
    window: int,
    frames: slice | tuple[int, int] | None = None,
    progress: Callable[[int, int], object] | None = None,
    **options: Any,
) -> Iterator[Mosaic]:
    """Cut a burst into windows of ``window`` frames, and yield the mosaic of each, laid on the one before.

    The options are those of `make_mosaic`. Each mosaic's ``observation`` has the time of its own first frame, where
    the cube tells it.
    """
    on_partial = options.pop("on_partial", None)
    checked = _for_tiles("mosaic_series", frames=frames, **options).changed(window=window)
    cube = as_cube(target, **checked.given(*READING))
    windows(cube, checked)  # A bad window is refused now, and not when the first mosaic is wanted.
    return _finished(reduce(cube, None, checked, progress=progress), on_partial)


def _for_tiles(
    taker: str, tile: int | None = None, colour: bool = False, strength: float = 1.0, **keywords: Any
) -> Options:
    own = {name: keywords.pop(name) for name in (*CONTROLS, "drizzle") if name in keywords}
    cleaning = Options.of(keywords, *READING, Stage.FRAMES, taker=taker)
    return cleaning.changed(**own, tiles=tile, colour=colour, strength=1.0 if strength is None else strength)


def _finished(
    steps: Iterator[Any], on_partial: Callable[[np.ndarray], object] | None = None
) -> Iterator[Mosaic]:
    for mosaic in steps:
        if mosaic.verdict is not None:
            yield mosaic
        elif on_partial:
            on_partial(mosaic.stack)


def check_image(image: Any, spectra: Any, *, radius: float | None = None) -> Verdict:
    """Test any image against the power spectrum and the bispectrum, down to the finest detail that they hold.

    Its place, flux and sky are free, and it may be in a Gaussian beam no wider than the data's resolution.

    Parameters
    ----------
    image
        An array, a result, a ``CCDData`` or a file. It must have the pixel scale and orientation of the frames.
    spectra
        `Spectra`, or frames in any form that `estimate_spectra` takes. For a wide field, give its `Mosaic`, and an
        image on the same pixels.
    radius
        How far to test, in Fourier pixels: by default a `Reconstruction`'s own radius, or as far as there is signal.
    """
    if isinstance(spectra, Mosaic):
        return spectra.check(image)
    return Solver(spectra).check(image, radius=radius)
