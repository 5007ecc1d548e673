"""The arguments and options that commands share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from napari_bispectrum.cli.groups import Group
from napari_bispectrum.errors import SettingError

if TYPE_CHECKING:
    from napari_bispectrum.spectra import NoiseModel

Objects = Annotated[
    list[str],
    Argument(
        metavar="OBJECT", help="Cubes, folders, globs or single frames of the target, or saved spectra."
    ),
]
References = Annotated[
    list[str] | None,
    Option(
        "--reference",
        "-r",
        metavar="PATH",
        help="Frames or spectra of a single star nearby. May be repeated.",
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace outputs that exist.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON, and nothing else.")]


@dataclass(frozen=True, kw_only=True)
class Noise(Group):
    """The ``noise`` of `estimate_spectra`."""

    panel = "Detector (by default, estimated from the frames)"

    gain: Annotated[
        float | None, Option(metavar="NUMBER", help="Counts per photoelectron, with any multiplication.")
    ] = None
    detector: Annotated[str | None, Option(metavar="NAME", help="With --gain: ccd, cmos or emccd.")] = None
    read_noise: Annotated[float | None, Option(metavar="NUMBER", help="With --gain: in counts.")] = None

    def model(self) -> "NoiseModel | None":
        from napari_bispectrum.spectra import NoiseModel

        if self.given() and self.gain is None:
            raise SettingError("--detector and --read-noise need --gain. Give it, or leave them out.")
        return NoiseModel(**self.given()) if self.given() else None
