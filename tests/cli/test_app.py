import inspect
import os
import re
import shutil
import sys
from dataclasses import fields
from pathlib import Path

import astropy.units as u
import pytest
import typer

import napari_bispectrum as package
from napari_bispectrum.cli import main, simulating
from napari_bispectrum.cli.app import make_app
from napari_bispectrum.cli.measuring import Search
from napari_bispectrum.options import Options
from napari_bispectrum.recovery.settings import METHODS, OBJECTIVES, REGULARIZERS
from napari_bispectrum.recovery.starts import STARTS
from napari_bispectrum.simulation import DETECTORS, SCENES

COMMANDS = typer.main.get_command(make_app()).commands
FLAGS = {
    name: {
        flag for option in command.params for flag in option.opts + option.secondary_opts if flag[:2] == "--"
    }
    for name, command in COMMANDS.items()
}
ALL_FLAGS = set().union(*FLAGS.values(), {"--help", "--version"})


def flags_in(path):
    text = re.sub(r"var\(--\w+|--\w+:", "", path.read_text(encoding="utf-8"))  # Those are CSS.
    return set(re.findall(r"(?<![\w-])--[a-z][a-z0-9-]*[a-z0-9]", text))


def test_version_and_no_arguments(run):
    assert run("--version").out == f"napari-bispectrum {package.__version__}\n"
    assert "reconstruct" in run().out and "bool" not in run().out.casefold()


def test_patterns_reach_the_command_unexpanded_on_windows(run, pair, monkeypatch):
    class Windows:
        name = "nt"

        def __getattr__(self, name):
            return getattr(os, name)

    for name in ("star1.fits", "star2.fits"):
        shutil.copy(pair / "reference.fits", name)
    for module in {"typer.core", "click.core"} & sys.modules.keys():
        monkeypatch.setattr(f"{module}.os", Windows())
    monkeypatch.setattr(
        "sys.argv", ["bispectrum", "spectra", str(pair / "object.fits"), "-r", "star*.fits", "-o", "s.fits"]
    )
    monkeypatch.setattr("napari_bispectrum.cli._spare_the_collector", lambda: None)
    assert main() == 0
    assert "star" in package.read_spectra("s.fits").reference_inputs[0]


def test_help_loads_no_science(start):
    script = f"""
import sys
from napari_bispectrum.cli import main
assert not any(main([*words, "--help"]) for words in {[[], *([name] for name in COMMANDS)]})
print(sys.modules.keys() & {{"numpy", "astropy", "numba", "scipy", "matplotlib", "qtpy", "napari"}})
"""
    assert start(program=("-c", script)).communicate()[0].splitlines()[-1] == b"set()"


@pytest.mark.slow
def test_the_work_loads_no_qt(start, pair):
    script = """
import sys
from napari_bispectrum.cli import main
assert main(sys.argv[1:]) == 0
print([name for name in sys.modules if name.startswith(("PyQt", "PySide", "qtpy", "napari.", "magicgui"))])
"""
    process = start("measure", pair / "spectra.fits", "--report", "r.png", program=("-c", script))
    assert process.communicate()[0].splitlines()[-1] == b"[]"


@pytest.mark.parametrize("name", COMMANDS)
def test_help_fits_80_columns(run, monkeypatch, name):
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 80)
    monkeypatch.setattr("typer.rich_utils.COLOR_SYSTEM", None)
    text = run(name, "--help").out
    assert "…" not in text and "bool" not in text.casefold()
    assert set(text.split()) >= FLAGS[name]


@pytest.mark.parametrize(
    ("command", "function", "others"),
    [
        ("reconstruct", package.read_cube, {"source"}),
        ("reconstruct", package.estimate_spectra, {"target", "noise", "like", "progress", "options"}),
        ("reconstruct", package.NoiseModel, set()),
        ("reconstruct", package.reconstruct, {"spectra", "callback", "progress", "options"}),
        ("measure", package.measure, {"spectra", "reference", "options"}),
        ("calibrate", package.calibrate_instrument, {"measurement"}),
        (
            "simulate",
            package.simulate,
            {"scene", "tracking", "conditions", "recording", "reference_conditions", "progress"},
        ),
        ("simulate", package.Tracking, set()),
    ],
)
def test_every_keyword_has_a_flag(command, function, others):
    names = inspect.signature(function).parameters.keys() - others
    assert {f"--{name.replace('_', '-')}" for name in names} <= FLAGS[command]


@pytest.mark.parametrize(
    ("group", "function"),
    [
        (Options, package.estimate_spectra),
        (Options, package.reconstruct),
        (Search, package.measure),
        (simulating.Series, package.simulate),
        (simulating.Telescope, package.simulate),
    ],
)
def test_defaults_are_those_of_the_library(group, function):
    for option in fields(group):
        if option.default is not None and (
            group is not Options or option.name in inspect.signature(function).parameters
        ):
            usual = inspect.signature(function).parameters[option.name].default
            usual = usual * u.deg if option.name == "north_angle" else usual
            assert (u.Quantity(option.default) if isinstance(usual, u.Quantity) else option.default) == usual


@pytest.mark.parametrize(
    ("command", "option", "choices"),
    [
        ("reconstruct", "objective", OBJECTIVES),
        ("reconstruct", "method", METHODS),
        ("reconstruct", "regularizer", REGULARIZERS),
        ("reconstruct", "start", STARTS),
        ("simulate", "scene", SCENES),
        ("simulate", "detector", DETECTORS),
    ],
)
def test_help_names_every_choice(command, option, choices):
    (text,) = (each.help for each in COMMANDS[command].params if each.name == option)
    assert set(re.findall(r"[\w-]+", text)) >= set(choices)


def test_every_flag_that_a_message_names_exists():
    for path in Path(package.__file__).parent.rglob("*.py"):
        assert flags_in(path) <= ALL_FLAGS, path


def test_the_reference_lists_every_command_and_flag():
    page = Path(__file__).parents[2] / "docs" / "commands.md"
    assert flags_in(page) == ALL_FLAGS
    assert set(re.findall(r"^## `(\w+)`", page.read_text(encoding="utf-8"), re.MULTILINE)) == set(COMMANDS)
