"""The ways to go downhill, each with what it can do."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Method:
    """An optimizer, as `reconstruct` offers it."""

    name: str
    #: The name that menus show.
    title: str
    #: The direction that `descend` takes.
    direction: Literal["gd", "gn", "lbfgs"]
    #: Whether it can keep the image within bounds, and whether it can do without them.
    runs_bounded: bool = False
    runs_unbounded: bool = True
    #: Whether it solves with the Gauss–Newton matrix, and so takes fewer and longer steps.
    is_second_order: bool = False
    #: Whether it takes no step, so that its start is its result.
    returns_start: bool = False


LBFGS = Method("lbfgs", "L-BFGS", "lbfgs", runs_bounded=True)
PGN = Method(
    "pgn", "Projected Gauss–Newton", "gn", runs_bounded=True, runs_unbounded=False, is_second_order=True
)
PGD = Method("pgd", "Projected gradient descent", "gd", runs_bounded=True, runs_unbounded=False)
GN = Method("gn", "Gauss–Newton", "gn", is_second_order=True)
GD = Method("gd", "Gradient descent", "gd")
RECURSIVE = Method("recursive", "Recursive, no fitting", "gd", returns_start=True)

METHODS = {method.name: method for method in (LBFGS, PGN, PGD, GN, GD, RECURSIVE)}
