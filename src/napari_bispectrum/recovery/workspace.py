"""What is kept between solves, so that turning one knob does not redo the work of the others."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np

from napari_bispectrum.recovery.objectives import Objective
from napari_bispectrum.recovery.observables import Observables
from napari_bispectrum.recovery.recursion import recursive_phasors
from napari_bispectrum.spectra import Spectra
from napari_bispectrum.spectra.calibration import Calibration

Derived = TypeVar("Derived")


class Workspace:
    """Spectra, their calibration, and the last thing of each kind that was derived from them.

    ``guess`` is a field from which a solve may begin.
    """

    def __init__(self, spectra: Spectra, calibration: Calibration, guess: np.ndarray | None = None) -> None:
        self.spectra, self.calibration, self.guess = spectra, calibration, guess
        self._kept: dict[Hashable, tuple[Hashable, Any]] = {}

    def keep(self, slot: Hashable, key: Hashable, derive: Callable[[], Derived]) -> Derived:
        """What is in ``slot`` if it was derived for this ``key``. Otherwise it is derived and takes the slot."""
        entry = self._kept.get(slot)
        if entry is None or entry[0] != key:
            entry = self._kept[slot] = key, derive()
        return entry[1]

    def observables(self, radius: float) -> Observables:
        return self.keep("observables", radius, lambda: Observables(self.spectra, self.calibration, radius))

    def misfit(self, objective: Objective, radius: float) -> Any:
        # The check needs the joint misfit beside any other.
        slot, data = ("misfit", objective.fits_modulus), self.observables(radius)
        return self.keep(slot, (objective.name, radius), lambda: objective.misfit(data))

    def recursive_phasors(self, data: Observables) -> np.ndarray:
        """The recursive phase at the frequencies of ``data``. It works outward, so one serves every smaller radius."""
        radius, supported = data.triplets.radius, self.calibration.supported_radius
        reach = supported if radius <= supported else self.spectra.radius

        def recurse() -> np.ndarray:
            whole = data if reach == radius else Observables(self.spectra, self.calibration, reach)
            return whole.triplets.place(recursive_phasors(whole.triplets, whole.phasors, whole.weights))

        return data.triplets.pick(self.keep(("recursion", reach), None, recurse))

    def part(self, groups: Sequence[int]) -> "Workspace":
        """A workspace for some groups of the frames, calibrated as the whole is."""
        part = self.spectra.subset(groups)
        return Workspace(part, self.calibration.for_part(part), self.guess)
