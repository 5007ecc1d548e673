"""What is judged from all the frames, and holds for any part of them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_bispectrum.spectra import Spectra
from napari_bispectrum.spectra.seeing import signal_reach, speckle_reach
from napari_bispectrum.spectra.spectra import SMALLEST_RADIUS
from napari_bispectrum.spectra.transfer import Transfer


@dataclass(frozen=True, eq=False)
class Calibration:
    """The transfer function, the frequencies to trust, the kind of object, and how far its signal reaches."""

    transfer: Transfer
    trusted: np.ndarray
    is_stars: bool
    supported_radius: float

    @classmethod
    def of(cls, spectra: Spectra) -> Self:
        return cls(spectra.transfer, spectra.trusted, spectra.looks_like_stars, spectra.supported_radius)

    def for_part(self, part: Spectra) -> Self:
        """The same for some of the frames, whose signal does not reach as far."""
        return replace(self, supported_radius=_supported_radius(part, self.transfer))


def _supported_radius(part: Spectra, transfer: Transfer) -> float:
    reach = min(np.ceil(1.1 * signal_reach(part.target_sums)), np.floor(0.96 * transfer.cutoff))
    if transfer.method == "radial":
        reach = min(reach, speckle_reach(part.target_sums, part.bispectrum_sums))
    return float(min(max(reach, 2 * part.inner_radius, SMALLEST_RADIUS), part.radius))
