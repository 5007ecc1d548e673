"""The list of commands."""

from collections.abc import Iterable
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from napari_bispectrum import __version__
from napari_bispectrum.cli.groups import with_groups
from napari_bispectrum.cli.terminal import say

# Each command and its module, in the order of the help.
COMMANDS = {
    "demo": "demo",
    "gui": "gui",
    "reconstruct": "imaging",
    "measure": "measuring",
    "watch": "night",
    "batch": "night",
    "info": "info",
    "spectra": "imaging",
    "calibrate": "calibrating",
    "simulate": "simulating",
}


class Command(TyperCommand):
    """Refuses ``target.fits -r star*.fits``, where the shell makes objects of all stars but the first."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        flags = [at for at, word in enumerate(args) if word in ("-r", "--reference")]
        after = args[flags[-1] + 1 : flags[-1] + 3] if flags else []
        rest = super().parse_args(ctx, args)
        if len(after) == 2 and after[1] in ctx.params.get("objects", ())[1:]:
            ctx.fail(
                f"It is not clear whether {after[1]} is an object or a reference, as -r takes one name. "
                'Repeat -r, or give it a folder or a pattern in quotes, such as -r "star*.fits".'
            )
        return rest

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _hide_types_of_flags(self, ctx)
        super().format_help(ctx, formatter)


class Commands(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _hide_types_of_flags(self, ctx)
        super().format_help(ctx, formatter)


def _hide_types_of_flags(command: TyperCommand | TyperGroup, ctx: Any) -> None:
    """Typer would show ``--json <bool>``, as if the flag took a value."""
    for parameter in command.get_params(ctx):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""


def bispectrum(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version and exit.")] = False,
) -> None:
    """Speckle imaging: diffraction-limited images and companions from short exposures."""
    if version or context.invoked_subcommand is None:
        say(f"napari-bispectrum {__version__}" if version else context.get_help())
        raise typer.Exit


def make_app(names: Iterable[str] = COMMANDS) -> typer.Typer:
    """The program with some of its commands. Setting up the flags of all ten takes a noticeable time."""
    app = typer.Typer(
        cls=Commands,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["--help", "-h"]},
    )
    app.callback(invoke_without_command=True)(bispectrum)
    for name in names:
        command = getattr(import_module(f"{__package__}.{COMMANDS[name]}"), name)
        app.command(cls=Command)(with_groups(command))
    return app
