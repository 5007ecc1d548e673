"""One parameter of a command for many flags: those of a reduction's `Options`, or a `Group` of the command's own."""

import inspect
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields
from functools import wraps
from typing import Annotated, Any, ClassVar, get_args

from typer import BadParameter, Option

from napari_bispectrum.options import ABOUT, DEFAULTS, Options, Stage


@dataclass(frozen=True, kw_only=True)
class Group:
    """The base of a dataclass whose fields are typer options, named as the library's keywords, or groups."""

    panel: ClassVar[str | None] = None

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults, ready to pass on as keywords."""
        values = vars(self)
        return {each.name: values[each.name] for each in fields(self) if values[each.name] != each.default}


class Flags:
    """Marks a parameter that takes `Options`, of which the command has a flag for each of those ``named``."""

    def __init__(self, named: Iterable[str], **panels: Stage) -> None:
        self.names, self._panels = [name for name in named if ABOUT[name].help], panels

    def parameters(self) -> Iterator[inspect.Parameter]:
        for name in self.names:
            about, default, flag = ABOUT[name], DEFAULTS[name], name.replace("_", "-")
            is_typers = about.parse in (str, int, float, bool)
            option = Option(
                f"--{flag}/--{'no-' + flag}" if about.parse is bool and default is not False else f"--{flag}",
                metavar=about.metavar,
                help=about.help,
                parser=None if is_typers else _parser(about.parse),
                rich_help_panel=self._panels.get(name, about.stage).value,
            )
            annotation = Annotated[about.parse if is_typers else Any, option]  # type: ignore[valid-type]
            yield inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
            )


def _parser(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    # Not a partial, as older releases of typer want a parser's name.
    def value(text: str) -> Any:
        try:
            return parse(text)
        except ValueError as error:
            raise BadParameter(f"{error}, not {text!r}.") from None

    return value


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as typer wants it, with a parameter for each field of each `Group` and for each of `Flags`."""

    @wraps(command)
    def flat(**values: Any) -> None:
        _call(command, values)

    parameters = list(_flattened(command))
    flat.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flat


def _is_group(annotation: Any) -> bool:
    return inspect.isclass(annotation) and issubclass(annotation, Group)


def _flags_of(annotation: Any) -> Flags | None:
    return next((part for part in get_args(annotation) if isinstance(part, Flags)), None)


def _flattened(taker: Callable[..., Any]) -> Iterator[inspect.Parameter]:
    for parameter in inspect.signature(taker).parameters.values():
        if _is_group(parameter.annotation):
            yield from _flattened(parameter.annotation)
        elif flags := _flags_of(parameter.annotation):
            yield from flags.parameters()
        else:
            if panel := getattr(taker, "panel", None):
                get_args(parameter.annotation)[1].rich_help_panel = panel
            yield parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)


def _call(taker: Callable[..., Any], values: dict[str, Any]) -> Any:
    def value(parameter: inspect.Parameter) -> Any:
        if flags := _flags_of(parameter.annotation):
            return Options.of({name: values[name] for name in flags.names})
        return (
            _call(parameter.annotation, values) if _is_group(parameter.annotation) else values[parameter.name]
        )

    return taker(
        **{name: value(parameter) for name, parameter in inspect.signature(taker).parameters.items()}
    )
