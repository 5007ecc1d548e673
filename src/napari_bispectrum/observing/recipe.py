"""The options of a night, sorted by the step that takes them."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_bispectrum import __version__
from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import SettingError
from napari_bispectrum.frames import Preparation
from napari_bispectrum.io import LONGEST_SIDE, as_cube, read_cube, read_profile
from napari_bispectrum.io.options import UNITS, plain_value
from napari_bispectrum.mosaic import needs_tiles
from napari_bispectrum.mosaic.result import checked_strength
from napari_bispectrum.observing.series import digest, file_stamp
from napari_bispectrum.recovery.settings import choose_settings
from napari_bispectrum.spectra import estimate_spectra
from napari_bispectrum.spectra.spectra import checked_radius

CALIBRATIONS = ("dark", "flat", "bad_pixels")
_SOLVING = ("objective", "method", "regularizer", "alpha", "uncertainty")
_TILING = ("tiles", "colour", "strength")


@dataclass(frozen=True)
class Recipe:
    """Keywords for `read_cube`, `estimate_spectra`, `reconstruct` and `make_mosaic`.

    Attributes
    ----------
    sums_key, results_key
        Change with the options that the sums depend on, and with all of them.
    """

    reading: dict[str, Any]
    summing: dict[str, Any]
    solving: dict[str, Any]
    tiling: dict[str, Any]
    tiles: str | int
    sums_key: str
    results_key: str

    @classmethod
    def of(cls, options: dict[str, Any]) -> "Recipe":
        """Check what can be checked without a cube, so that a slip does not fail every file of the night."""
        steps = (
            _keywords(read_cube),
            _keywords(estimate_spectra) - {"like", "progress"},
            set(_SOLVING),
            set(_TILING),
        )
        if unknown := sorted(set(options).difference(*steps)):
            raise SettingError(
                f"A night has no option {unknown[0]}. Choose from {', '.join(sorted(set().union(*steps)))}."
            )
        reading, summing, solving, tiling = (
            {name: options[name] for name in sorted(names) if options.get(name) is not None}
            for names in steps
        )
        if "profile" in reading:
            reading["profile"] = read_profile(reading["profile"])
        tiles = tiling.pop("tiles", "auto")
        tiles = int(tiles) if str(tiles).isdecimal() else tiles
        needs_tiles(as_cube(Cube(np.zeros((1, 1, 1))), **reading), tiles=tiles, **tiling)
        checked_strength(tiling.get("strength", 1.0))
        for name in summing.keys() & {"radius", "inner_radius"}:
            checked_radius(name, summing[name], LONGEST_SIDE / 2, "any cube")
        Preparation(**{name: summing[name] for name in summing.keys() & {"keep", "gamma"}})
        objective, method, regularizer, alpha = map(solving.get, _SOLVING[:4])
        choose_settings(objective, method, regularizer, alpha, 0.0, is_stars=True)

        stated = {
            name: plain_value(name, given) if name in UNITS else given for name, given in reading.items()
        }
        stamps = {}
        for name in CALIBRATIONS:
            if name in summing:
                summing[name] = tuple(path.absolute() for path in read_cube(summing[name]).paths)
                stamps[name] = [file_stamp(path) for path in summing[name]]
        sums_key = digest(__version__, stated, summing | stamps, tiles)
        return cls(reading, summing, solving, tiling, tiles, sums_key, digest(sums_key, solving, tiling))

    @property
    def uncalibrated(self) -> dict[str, Any]:
        """The keywords for `estimate_spectra`, but for the dark, flat and mask."""
        return {name: value for name, value in self.summing.items() if name not in CALIBRATIONS}


def _keywords(function: Callable[..., Any]) -> set[str]:
    parameters = inspect.signature(function).parameters.values()
    return {parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY}
