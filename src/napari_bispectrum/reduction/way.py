"""`reduce`, which the library's calls, the commands, the widgets and the night all go through."""

from collections.abc import Callable, Generator
from typing import Any

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import SettingError
from napari_bispectrum.frames import extent_of
from napari_bispectrum.io import as_cube
from napari_bispectrum.io.products.record import is_recorded
from napari_bispectrum.mosaic import Mosaic, mosaics
from napari_bispectrum.options import CONTROLS, READING, Options, Stage, spelled
from napari_bispectrum.recovery import Reconstruction, Solver
from napari_bispectrum.recovery.options import ready_to_solve
from napari_bispectrum.recovery.solver import with_warnings
from napari_bispectrum.spectra import Spectra
from napari_bispectrum.spectra.estimate import spectra_of
from napari_bispectrum.spectra.inputs import Inputs, open_inputs

Step = Spectra | Reconstruction | Mosaic


def reduce(
    target: Any,
    reference: Any,
    options: Options,
    *,
    progress: Callable[[int, int], object] | None = None,
    frames_decide: bool = False,
) -> Generator[Step, None, None]:
    """Yield what is made of the inputs, as it improves. Closing the generator stops the work.

    One patch yields its `Spectra` and then each iterate. Tiles yield the stack as it grows and then the mosaic, for
    each window if there are several. Only a finished result has a verdict.

    Parameters
    ----------
    target, reference
        Anything that `estimate_spectra` takes. To go on from earlier work, the target may be a `Solver` or a
        finished `Mosaic`, and then only the solver's options and the strength count.
    progress
        Called with the frames read so far and their total. An exception that it raises stops the work too.
    frames_decide
        Whether the options are meant for any target, as a night's are. Those that suit only one branch then do
        not ask for it, and are passed over if the frames call for the other.
    """
    if isinstance(target, Mosaic):
        yield _gone_on(target, options)
        return
    options = ready_to_solve(options)
    if not isinstance(target, Solver):
        inputs = open_inputs(target, reference, options)
        options, first = inputs.options, inputs.targets[0]
        is_tiled, extent = _asked_for_tiles(inputs, frames_decide), None
        if is_tiled is None:
            assert isinstance(first, Cube)
            is_tiled = (extent := extent_of(first, options)).is_wide
        if is_tiled:
            cube = first if isinstance(first, Cube) and len(inputs.targets) == 1 else as_cube(inputs.targets)
            own = options.only(*READING, Stage.FRAMES, Stage.TILES)
            own = own if frames_decide else own.changed(**_controls(options))
            yield from mosaics(cube, own, progress or (lambda *_: None))
            return
        if options.spectra_radius is None and any(isinstance(part, Cube) for part in inputs.targets):
            inputs = Inputs(inputs.targets, inputs.stars, options.changed(spectra_radius=options.radius))
        yield (spectra := spectra_of(inputs, progress, extent))
        target = Solver(spectra)
    yield from with_warnings(target.solve(options))


def _controls(options: Options) -> dict[str, Any]:
    return {name: value for name, value in options.given().items() if name in CONTROLS}


def _gone_on(mosaic: Mosaic, options: Options) -> Mosaic:
    """A mosaic with other settings. As for spectra, what is left out is automatic."""
    before = mosaic.made_with
    others = [name for name in options.given() if name not in (*CONTROLS, "strength")]
    if refused := [name for name in others if not is_recorded(name, options, before)]:
        raise SettingError(
            f"{spelled(refused)} cannot act on a finished mosaic, which takes strength, {', '.join(CONTROLS)}. "
            "Give the frames instead."
        )
    if _controls(options) != _controls(before):
        mosaic = mosaic.with_settings(**dict.fromkeys(CONTROLS) | _controls(options))
    return mosaic.with_strength(1.0 if options.strength is None else options.strength)


def _asked_for_tiles(inputs: Inputs, frames_decide: bool) -> bool | None:
    """Whether the inputs and the options call for tiles or for one patch, or None if that is left to the frames."""
    options = inputs.options
    if frames_decide:
        return None if options.tiles == "auto" else options.tiles != "off"
    for_tiles, for_patch = list(options.given(Stage.TILES)), list(options.given(Stage.SPECTRA, Stage.SOLVER))
    if options.tiles == "off":
        for_tiles.remove("tiles")
    if for_tiles:  # Alone, these ask for one patch, as they always have.
        for_patch = [name for name in for_patch if name not in CONTROLS]
    reasons = [
        spelled(for_patch),
        "tiles='off'" * (options.tiles == "off"),
        "a reference" * bool(inputs.stars),
        "spectra" * any(isinstance(part, Spectra) for part in inputs.targets),
    ]
    if for_tiles and any(reasons):
        raise SettingError(
            f"{spelled(for_tiles)} cannot go with {' and '.join(filter(None, reasons))}: the first is for a wide "
            "field in tiles, and the second for one patch. Leave one of them out."
        )
    return bool(for_tiles) if for_tiles or any(reasons) else None
