"""The options of a night, with the keys by which its store knows what was made under them."""

from dataclasses import dataclass
from typing import Any

from napari_bispectrum import __version__
from napari_bispectrum.errors import SettingError
from napari_bispectrum.instrument import Instrument
from napari_bispectrum.io import LONGEST_SIDE, read_cube, read_profile, reading_record, with_options
from napari_bispectrum.io.options import UNITS
from napari_bispectrum.observing.series import digest, file_stamp
from napari_bispectrum.options import ABOUT, CALIBRATIONS, READING, SUMMING, Options, Stage, spelled
from napari_bispectrum.recovery.options import ready_to_solve
from napari_bispectrum.spectra.spectra import checked_radius


@dataclass(frozen=True)
class Recipe:
    """What is done with every cube.

    Attributes
    ----------
    options
        Without those for reading, and with the dark, flat and mask as the paths of their files.
    reading
        The keywords of `read_cube`. A profile has been read, so that editing its file changes no running night.
    sums_key, results_key
        Change with the options that the sums depend on, and with all of them.
    """

    options: Options
    reading: dict[str, Any]
    sums_key: str
    results_key: str

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> "Recipe":
        """Check what can be checked without a cube, so that a slip does not fail every file of the night."""
        if str(tiles := keywords.get("tiles")).isdecimal():
            keywords = keywords | {"tiles": int(str(tiles))}
        options = Options.of(keywords, taker="A night")
        if particular := [name for name in options.given() if ABOUT[name].is_particular]:
            raise SettingError(f"A night has no option {spelled(particular)}, which suits one target only.")
        if options.tiles == "off" and len(options.given(Stage.TILES)) > 1:
            raise SettingError(
                "--colour, --drizzle and --strength are for tiles, and cannot go with --tiles off. Leave one out."
            )
        ready_to_solve(options)
        for name in ("radius", "inner_radius"):
            if getattr(options, name) is not None:
                checked_radius(name, getattr(options, name), LONGEST_SIDE / 2, "any cube")
        reading = reading_record(**options.given(*READING))
        with_options(Instrument(), **{name: reading.get(name) for name in UNITS})
        if options.profile is not None:
            reading["profile"] = read_profile(options.profile)
        files = {
            name: [path.absolute() for path in read_cube(given).paths]
            for name in CALIBRATIONS
            if (given := getattr(options, name)) is not None
        }
        reach = options.spectra_radius or options.radius
        options = options.changed(**dict.fromkeys(reading), **files, spectra_radius=reach)
        stamps = [file_stamp(path) for paths in files.values() for path in paths]
        sums_key = digest(
            __version__, sorted(reading.items()), options.given(*SUMMING), stamps, options.tiles
        )
        return cls(options, reading, sums_key, digest(sums_key, options.given()))
