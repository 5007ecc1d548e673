"""What a burst is read as: grey or three colours, on the cube's pixels or on those of a colour sensor."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from napari_bispectrum.compute.smoothing import enlarged
from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError, SettingError
from napari_bispectrum.io import as_cube, master_frame, split_colours
from napari_bispectrum.io.colour import COLOURS, colours_of
from napari_bispectrum.io.options import with_pixels
from napari_bispectrum.mosaic.codes import MosaicCode
from napari_bispectrum.mosaic.sampling import Sampling
from napari_bispectrum.notes import Note
from napari_bispectrum.options import CALIBRATIONS, Options

# With a cut-off of so many cycles a pixel, a telescope keeps a twelfth of the contrast at Nyquist.
_COARSE = 0.6


class BurstPlanes(NamedTuple):
    #: Green, red and blue, or grey alone, each with its options.
    colours: list[tuple[Cube, Options]]
    sampling: Sampling
    #: Whether they are a Bayer mosaic's colours at each of the sensor's pixels.
    is_on_sensor: bool = False


def planes_of(cube: Cube, options: Options) -> BurstPlanes:
    """The planes that the options ask for."""
    on_sensor = colours_of(cube, on_sensor=True) if options.drizzle > 1 else []
    if not on_sensor or on_sensor[0].shape == cube.shape:
        if not options.colour:
            return BurstPlanes([(cube, options)], _sampling(cube, options.drizzle))
        colours = split_colours(cube)
        return BurstPlanes(
            [(colours[at], _calibrated(options, at)) for at in (1, 0, 2)], Sampling(options.drizzle)
        )
    if options.drizzle % 2:
        raise SettingError(
            f"drizzle is {options.drizzle}, but {cube.name} is a colour mosaic. "
            "Give 2 for the sensor's own pixels, or 4."
        )
    crop = options.crop and tuple(slice(2 * span.start, 2 * span.stop) for span in options.region(cube))
    chosen = (1, 0, 2) if options.colour else [COLOURS.index(cube.channel) if cube.channel in COLOURS else 1]
    colours_on_sensor = [
        (_halved(on_sensor[at]), _calibrated(options.changed(crop=crop), at, cube)) for at in chosen
    ]
    return BurstPlanes(
        colours_on_sensor, Sampling(options.drizzle // 2, is_green=chosen[0] == 1), is_on_sensor=True
    )


def colour_notes(cube: Cube, options: Options, planes: BurstPlanes) -> list[Note]:
    """A note if colour frames are reduced in grey though no channel was asked for."""
    if options.colour or "channel" in cube.options or not colours_of(cube):
        return []
    shown = planes.colours[0][0].channel
    message = f"its frames are in colour, and only {'their mean' if shown == 'mean' else shown} is restored, in grey."
    return [
        MosaicCode.IN_GREY.note(message, "For a colour image, give --colour (colour=True).").about(cube.name)
    ]


def _sampling(cube: Cube, drizzle: int) -> Sampling:
    cutoff = cube.instrument.cutoff
    return Sampling(drizzle, is_coarse=drizzle > 1 if cutoff is None else cutoff > _COARSE)


def _halved(cube: Cube) -> Cube:
    return replace(cube, instrument=with_pixels(cube.instrument, 0.5, "on the sensor"), fingerprints=())


def _calibrated(options: Options, colour: int, binned: Cube | None = None) -> Options:
    """The options for one colour: a dark or a flat in colour gives it its own, and a grey one serves all.

    With the ``binned`` cube, they are for the sensor's pixels.
    """
    own: dict[str, Any] = {}
    for name in CALIBRATIONS:
        if (given := getattr(options, name)) is None:
            continue
        cube = as_cube(given)
        colours = [] if name == "bad_pixels" else colours_of(cube, on_sensor=binned is not None)
        own[name] = colours[colour] if colours else cube
        if binned is None:
            continue
        if cube.shape[1:] != binned.shape[1:]:
            raise DataError(
                f"{cube.name} is not a colour mosaic like {binned.name}, nor of the size that it is binned to. "
                "Give one taken in the same way, which states its pattern in a BAYERPAT card."
            )
        if own[name].shape[1:] == binned.shape[1:]:
            own[name] = replace(
                own[name], source=(enlarged(np.asarray(master_frame([own[name]])), 2)), times=None
            )
        own[name] = _halved(own[name])
    return options.changed(**own)
