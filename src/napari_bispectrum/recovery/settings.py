"""The choices that define a reconstruction, and which of them go together."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from napari_bispectrum.errors import SettingError
from napari_bispectrum.recovery.methods import METHODS, Method
from napari_bispectrum.recovery.objectives import OBJECTIVES, Objective
from napari_bispectrum.recovery.penalties import UserRegularizer
from napari_bispectrum.recovery.regularizers import REGULARIZERS, Custom, Regularizer

CUSTOM = Custom.name


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How an image was made, by name. It is plain data, so a result can be pickled whatever its regularizer was."""

    objective: str
    method: str
    regularizer: str
    radius: float
    alpha: float
    #: Whether there was anything for α to weigh.
    is_regularized: bool


@dataclass(frozen=True)
class Formulation:
    """A combination that makes sense, with nothing left open but perhaps α."""

    objective: Objective
    method: Method
    regularizer: Regularizer
    radius: float
    alpha: float | None = None

    @property
    def is_bounded(self) -> bool:
        """Whether the image is kept within bounds: wherever it can be, unless the penalty stands in for them."""
        return self.method.runs_bounded and not (
            self.objective.is_on_phase or self.regularizer.replaces_bounds
        )

    def settings(self, alpha: float) -> Settings:
        """The record of a solve with this α."""
        return Settings(
            objective=self.objective.name,
            method=self.method.name,
            regularizer=self.regularizer.name,
            radius=self.radius,
            alpha=alpha,
            is_regularized=self.regularizer.has_weight,
        )


def _suited(objective: Objective, method: Method, offered: Iterable[Any]) -> list[Any]:
    """Those of the offered regularizers, or of their classes, that go with these. The default comes first."""
    if objective.is_on_phase:
        return [each for each in offered if not each.has_weight]
    suited = [
        each
        for each in offered
        if (method.runs_bounded or not each.needs_bounds)
        and (method.runs_unbounded or not each.replaces_bounds)
    ]
    has_bounds_by_default = method.runs_bounded and objective.prefers_bounds
    return sorted(suited, key=lambda each: each.replaces_bounds == has_bounds_by_default)


#: The names of the regularizers that each method takes, for each objective. Whatever comes first is the default.
CHOICES = {
    objective.name: {
        method.name: tuple(each.name for each in _suited(objective, method, (*REGULARIZERS.values(), Custom)))
        for method in objective.methods
    }
    for objective in OBJECTIVES.values()
}


def choose_settings(
    objective: str | None,
    method: str | None,
    regularizer: str | UserRegularizer | None,
    alpha: Any,
    radius: float,
) -> Formulation:
    """Look the names up and fill in what is None to suit what is given, or say which combinations there are."""
    if isinstance(regularizer, str) and regularizer == CUSTOM:
        raise SettingError("For a regularizer of your own, pass the function itself.")
    objectives, methods = _look_up("objective", objective, OBJECTIVES), _look_up("method", method, METHODS)
    offered = (
        [Custom(regularizer)] if callable(regularizer) else _look_up("regularizer", regularizer, REGULARIZERS)
    )
    chosen = next(_defaults(objectives, methods, offered, radius), None)
    if chosen is None:
        given = {"objective": objective, "method": method, "regularizer": regularizer and offered[0].name}
        named = " and ".join(f"{option} {value}" for option, value in given.items() if value)
        raise SettingError(f"The {named} do not go together. These do:\n{describe_choices()}")
    return replace(chosen, alpha=_checked_alpha(alpha, chosen.regularizer))


def _look_up(option: str, name: Any, known: dict[str, Any]) -> list[Any]:
    """The one that is named, or all of them for None."""
    if name is None:
        return list(known.values())
    if not (isinstance(name, str) and name in known):
        raise SettingError(f"There is no {option} {name!r}. Choose from {', '.join(known)}.")
    return [known[name]]


def _defaults(
    objectives: list[Objective],
    methods: list[Method],
    offered: list[Regularizer],
    radius: float,
) -> Iterator[Formulation]:
    """For each objective and method that take one of the offered regularizers, the best of those."""
    for objective in objectives:
        for method in objective.methods:
            suited = _suited(objective, method, offered)
            if suited and method in methods:
                yield Formulation(objective, method, suited[0], radius)


def describe_choices() -> str:
    """The combinations that make sense, one line for each set of methods."""
    lines: dict[tuple[str, str], list[str]] = {}
    for objective, methods in CHOICES.items():
        by_regularizers: dict[str, list[str]] = {}
        for method in sorted(methods):
            names = ", ".join(name for name in REGULARIZERS if name in methods[method])
            by_regularizers.setdefault(names, []).append(method)
        for names, alike in by_regularizers.items():
            lines.setdefault((", ".join(alike), names), []).append(objective)
    return "\n".join(
        f"  objective {', '.join(objectives)}: method {methods}, with regularizer {regularizers}"
        for (methods, regularizers), objectives in lines.items()
    )


def _checked_alpha(alpha: Any, regularizer: Regularizer) -> float | None:
    if alpha is None or (isinstance(alpha, str) and alpha == "auto"):
        return None if regularizer.has_weight else 0.0
    if not isinstance(alpha, Real) or not 0 <= float(alpha) < math.inf:
        raise SettingError(f'alpha is {alpha!r}. Give "auto" or a number that is not negative, such as 0.1.')
    if alpha and not regularizer.has_weight:
        raise SettingError(
            f"alpha weighs a regularizer, and there is none here. Leave it out, or choose from:\n{describe_choices()}"
        )
    return float(alpha)
