"""What is judged from all the frames, and holds for any part of them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_bispectrum.compute.threads import together
from napari_bispectrum.spectra import Spectra
from napari_bispectrum.spectra.transfer import Transfer, estimate_transfer


@dataclass(frozen=True, eq=False)
class Calibration:
    """The transfer function, the frequencies to trust, the kind of object, and how far its signal reaches."""

    transfer: Transfer
    trusted: np.ndarray
    is_stars: bool
    supported_radius: float
    static_phase: np.ndarray | None

    @classmethod
    def of(cls, spectra: Spectra) -> Self:
        together(
            lambda: (spectra.supported_radius, spectra.looks_like_stars, spectra.trusted),
            lambda: spectra.static_phase,
            lambda: spectra.bispectrum_sums.variance,
        )
        found = cls(
            spectra.transfer,
            spectra.trusted,
            spectra.looks_like_stars,
            spectra.supported_radius,
            spectra.static_phase,
        )
        # A transfer function taken from the object's own power would divide a resolved object out.
        return (
            found.for_extended(spectra) if found.transfer.method == "radial" and not found.is_stars else found
        )

    def for_extended(self, spectra: Spectra) -> Self:
        """The same for an object that looked like stars, but has turned out not to be."""
        sums = spectra.target_sums
        transfer = estimate_transfer(sums, spectra.reference_sums, spectra.instrument, may_be_stars=False)
        return replace(
            self, transfer=transfer, is_stars=False, supported_radius=spectra.supported_radius_with(transfer)
        )

    def for_part(self, part: Spectra) -> Self:
        """The same for some of the frames, whose signal does not reach as far."""
        return replace(self, supported_radius=part.supported_radius_with(self.transfer))
