"""Record a release: its public interface, and a small file of each format that it writes.

Run it once, with that release installed. It writes a folder named after the version, which is never remade.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import os
import tempfile
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
import typer
from astropy.io import fits

import napari_bispectrum as package
from napari_bispectrum.cli import main
from napari_bispectrum.cli.app import make_app

MODULES = ("napari_bispectrum", "napari_bispectrum.simulation")
# The manual says that these are made by functions, and not by calling the class.
NOT_CALLED = ("Measurement", "Reconstruction", "Scene", "Simulation", "Spectra")
OPERATORS = ("__add__", "__radd__", "__array__", "__getitem__", "__len__")
#: The date of the night's files, in nanoseconds. A night knows a file by it, and git does not keep it.
FILE_DATE = 1_772_326_800 * 10**9


def interface():
    """Every public name with its signature and members, and every command with its flags."""
    names = {
        f"{module.__name__}.{name}": _describe(getattr(module, name))
        for module in map(import_module, MODULES)
        for name in module.__all__
    }
    commands = {
        name: {
            "arguments": sum(each.param_type_name == "argument" for each in command.params),
            "required": sorted(each.opts[0] for each in command.params if each.required and _flags(each)),
            "flags": {flag: not each.is_flag for each in command.params for flag in _flags(each)},
        }
        for name, command in typer.main.get_command(make_app()).commands.items()
    }
    return {"names": names, "commands": commands}


def _flags(parameter):
    return [flag for flag in parameter.opts + parameter.secondary_opts if flag.startswith("-")]


def _describe(thing):
    if inspect.isfunction(thing):
        return {"parameters": _parameters(thing)}
    if not inspect.isclass(thing):
        return {"items": list(thing)}
    if issubclass(thing, BaseException):
        return {"bases": [base.__name__ for base in thing.__mro__]}
    ours = [base for base in thing.__mro__ if base.__module__.startswith(package.__name__)]
    members = {name: member for base in reversed(ours) for name, member in vars(base).items()}
    members |= {
        each.name: None for each in (dataclasses.is_dataclass(thing) and dataclasses.fields(thing)) or ()
    }
    return {
        "members": {
            name: _parameters(member) if inspect.isfunction(member) else None
            for name, member in members.items()
            if not name.startswith("_")
            or name in OPERATORS
            or (name == "__init__" and thing.__name__ not in NOT_CALLED)
        }
    }


def _parameters(function):
    return [
        f"{each.kind.name.lower()} {each.name}" + ("" if each.default is each.empty else f"={each.default!r}")
        for each in inspect.signature(function).parameters.values()
    ]


def command(line):
    """What a command prints."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(line.split()) == 0, line
    return printed.getvalue()


def write_night():
    """A pair with saturated frames and a double reference, a target that has left, and two bad files."""
    optics = {"shape": 40, "d_over_r0": 5, "north_angle": 30, "frames": 48, "reference_frames": 32}
    sky = package.simulate([(7, 4, 1.0)], reference=[(-5, 3, 1.5)], seed=1, **optics)
    pair = np.array(sky.target)
    pair[5:8] = np.minimum(pair[5:8] * 40.0, 65535)
    cloud = np.random.default_rng(0).integers(98, 102, (8, 40, 40)).astype("u2")
    with tempfile.TemporaryDirectory() as folder:
        sky.write(folder)
        header = fits.getheader(Path(folder, "object.fits"))
    Path("night").mkdir()
    for name, frames, target, role, minute in (
        ("pair", pair, "HD 1", "OBJECT", 0),
        ("star", np.asarray(sky.reference), "HR 2", "REFERENCE", 5),
        ("left", np.asarray(sky.target)[:24], "HD 3", "OBJECT", 10),
        ("cloud", cloud, "HD 4", "OBJECT", 15),
    ):
        header.update({"OBJECT": target, "OBSTYPE": role, "DATE-OBS": f"2026-03-01T01:{minute:02}:00"})
        header.update(RA=150.0, DEC=20.0, FILTER="R")
        fits.writeto(f"night/{name}.fits.gz", frames, header)
    Path("night/junk.fits").write_text("junk")
    for path in Path("night").iterdir():
        os.utime(path, ns=(FILE_DATE, FILE_DATE))
    command("batch night -o reduced --radius 12 --inner-radius 2")
    Path("night/left.fits.gz").unlink()
    command("batch night -o reduced --radius 12 --inner-radius 2")
    Path("pairing.csv").write_text(command("batch night --dry-run"), "utf-8")


def write_wide_field():
    """A grey mosaic with its mean and its pictures, and one in colour."""
    sun = package.simulate_wide_field("sun", frames=12, shape=48, d_over_r0=2, north_angle=30, seed=1)
    with tempfile.TemporaryDirectory() as folder:
        Path("sun.fits").write_bytes(sun.write(folder)[0].read_bytes())
        command("reconstruct sun.fits --tiles 32 --strength 0.8 -o mosaic.fits --mean mean.fits")
        for ending in ("tif", "png"):
            command(f"reconstruct sun.fits --tiles 32 --strength 0.8 -o mosaic.{ending}")
        np.save(Path(folder, "rgb.npy"), np.asarray(sun.target)[..., None] * [1, 0.8, 0.5])
        with contextlib.chdir(folder):
            coloured = package.reconstruct("rgb.npy", colour=True)
    coloured.write("mosaic_in_colour.fits")


def write_products():
    inputs = "night/pair.fits.gz --radius 14 --inner-radius 3"
    command(f"spectra {inputs} -o spectra.fits.gz")
    command(f"spectra {inputs} -r night/star.fits.gz -o spectra_with_reference.fits.gz")
    command("reconstruct spectra.fits.gz --uncertainty -o image.fits")
    for ending in ("fits", "ecsv", "csv"):
        command(f"measure spectra.fits.gz -o measurement.{ending}")
    command("calibrate spectra.fits.gz --separation 0.1arcsec --position-angle 100deg -o profile.toml")
    package.write_catalogue(package.make_catalogue([package.measure("spectra.fits.gz")]), "catalogue.ecsv")
    printed = {
        line: json.loads(command(line))
        for line in (
            "info night/pair.fits.gz --json",
            "info night/pair.fits.gz --profile profile.toml --json",
            "info spectra.fits.gz --json",
            "info spectra_with_reference.fits.gz --json",
            "info image.fits --json",
            "info mosaic.fits --json",
            "info mean.fits --json",
            "info measurement.fits --json",
            "measure spectra.fits.gz --json",
        )
    }
    Path("printed.json").write_text(json.dumps(printed, indent=1), "utf-8")


if __name__ == "__main__":
    folder = Path(__file__).with_name(package.__version__)
    folder.mkdir()
    with contextlib.chdir(folder), warnings.catch_warnings(action="ignore"):
        Path("interface.json").write_text(json.dumps(interface(), indent=1), "utf-8")
        write_night()
        write_wide_field()
        write_products()
