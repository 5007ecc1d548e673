"""The objectives, each with what it needs. To add one, describe it here and list it in `OBJECTIVES`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from napari_bispectrum.optimize import Tolerances
from napari_bispectrum.recovery.image_objective import Misfit
from napari_bispectrum.recovery.joint_misfit import JointMisfit
from napari_bispectrum.recovery.methods import GD, GN, LBFGS, PGD, PGN, RECURSIVE, Method
from napari_bispectrum.recovery.observables import Observables
from napari_bispectrum.recovery.paper_misfits import PhaseMisfit

# The tolerances here are set where the image stops improving against a known truth. benchmarks/accuracy.py judges
# the joint objective's, and benchmarks/paper_problem.py the others.
_FIRST_ORDER = Tolerances(iterations=200, most_products=10)
_SECOND_ORDER = Tolerances(iterations=40, most_products=10)
_PAPERS_SECOND_ORDER = replace(_SECOND_ORDER, objective=1e-3, step=2e-2, decrement=0.025)


@dataclass(frozen=True, kw_only=True)
class Objective:
    """What is fitted to the data, and how."""

    name: str
    #: The name that menus show.
    title: str
    misfit: Callable[[Observables], Misfit]
    #: The methods that can minimize it, the default first.
    methods: tuple[Method, ...]
    #: Where those methods stop.
    first_order: Tolerances
    second_order: Tolerances
    #: Whether the unknowns are the phases rather than the pixels. Then there is no regularizer and no bound.
    is_on_phase: bool = False
    #: Whether the misfit sees the modulus too.
    fits_modulus: bool = False
    #: Whether first-order methods get the preconditioner. The paper's have none.
    is_preconditioned: bool = False
    #: Whether a method that can do either keeps bounds by default, rather than a penalty that stands in for them.
    prefers_bounds: bool = False

    def tolerances(self, method: Method) -> Tolerances:
        return self.second_order if method.is_second_order else self.first_order


JOINT = Objective(
    name="joint",
    title="Joint: phase and modulus",
    misfit=JointMisfit,
    methods=(LBFGS, PGN, GN, PGD, GD),
    first_order=replace(_FIRST_ORDER, objective=2e-5, step=2e-3, decrement=3e-3),
    second_order=replace(_SECOND_ORDER, objective=2e-5, step=2e-3, decrement=3e-3),
    fits_modulus=True,
    is_preconditioned=True,
    prefers_bounds=True,
)
_E1, _E2 = partial(PhaseMisfit, wrapped=True), partial(PhaseMisfit, wrapped=False)
_on_image = partial(
    Objective,
    methods=(PGN, GN, LBFGS, PGD, GD),
    first_order=replace(_FIRST_ORDER, step=1e-3),
    second_order=_PAPERS_SECOND_ORDER,
)
_on_phase = partial(
    Objective,
    methods=(GN, LBFGS, GD, RECURSIVE),
    # The phases are so ill-conditioned that a short gradient step is no sign of a minimum.
    first_order=replace(_FIRST_ORDER, step=1e-5),
    second_order=_PAPERS_SECOND_ORDER,
    is_on_phase=True,
)

#: The first that suits the other choices is the default.
OBJECTIVES: dict[str, Objective] = {
    objective.name: objective
    for objective in (
        JOINT,
        _on_image(name="e2-image", title="E2 on the image", misfit=_E2),
        _on_image(name="e1-image", title="E1 on the image", misfit=_E1),
        _on_phase(name="e2-phase", title="E2 on the phase", misfit=_E2),
        _on_phase(name="e1-phase", title="E1 on the phase", misfit=_E1),
    )
}
