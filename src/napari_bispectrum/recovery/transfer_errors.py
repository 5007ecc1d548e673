"""The few smooth ways in which the transfer function is most likely wrong, which the fit is allowed to discount.

An error of r₀ changes the power at the edge of the seeing disc's transform. Wind and dispersion that the reference did
not share draw it out in one direction. Either moves hundreds of frequencies together, and the image would follow if
each were taken for a separate measurement.
"""

import numpy as np

from napari_bispectrum.recovery.observables import Observables

# The misfit keeps this share of the weight of such an error (benchmarks/real_nights.py). The overall level of the
# speckles is not discounted, as the regularizer would use that freedom to soften the image.
_KEPT_OF_SEEING, _KEPT_OF_DIRECTION = 0.02, 0.12


def discounted_errors(data: Observables, response: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Rows D such that the weights less DᵀD are those of a misfit that discounts these errors.

    ``response`` is how each fitted value changes with the logarithm of the modulus.
    """
    triplets = data.triplets
    squared = (triplets.lengths / data.calibration.transfer.seeing_radius) ** 2
    direction = ((triplets.columns + 1j * triplets.rows) / triplets.lengths) ** 2
    edge = squared * np.exp(-squared)
    drawn_out = (
        np.stack([edge, squared**2 / (1 + squared**2), (triplets.lengths / triplets.radius) ** 2]) * direction
    )
    shapes = np.vstack([edge, drawn_out.real, drawn_out.imag]) * response
    normal = (shapes * weights) @ shapes.T
    kept = np.array([_KEPT_OF_SEEING] + [_KEPT_OF_DIRECTION] * 6)
    root = np.linalg.cholesky(normal + np.diag(kept * np.diag(normal) + 1e-30))
    return np.einsum("ij,jn->in", np.linalg.inv(root), shapes * weights).astype(np.float32)
