"""An incomplete Cholesky factorization without fill-in."""

import numpy as np
import scipy.sparse

from napari_bispectrum.compute.compiling import kernel


class IncompleteCholesky:
    """L with L Lᵀ equal to a symmetric matrix wherever that has an entry, given its diagonal and what lies below."""

    def __init__(self, below: scipy.sparse.csr_array, diagonal: np.ndarray) -> None:
        below.sum_duplicates()
        self._starts, self._columns = below.indptr.astype(np.uint32), below.indices.astype(np.uint32)
        self._values = below.data.astype(np.float32)
        self._inverse = _factor(self._starts, self._columns, self._values, diagonal.astype(np.float32))

    def solve(self, target: np.ndarray) -> np.ndarray:
        """(L Lᵀ)⁻¹ target."""
        return _solve(self._starts, self._columns, self._values, self._inverse, target.astype(np.float32))


@kernel
def _factor(starts: np.ndarray, columns: np.ndarray, values: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """Overwrite ``values`` with L's, and return one over its diagonal."""
    inverse, dense = np.empty_like(diagonal), np.zeros_like(diagonal)
    for row in range(len(diagonal)):
        pivot = diagonal[row]
        for entry in range(starts[row], starts[row + 1]):
            column, value = columns[entry], values[entry]
            for other in range(starts[column], starts[column + 1]):
                value -= values[other] * dense[columns[other]]
            values[entry] = dense[column] = value * inverse[column]
            pivot -= values[entry] ** 2
        for entry in range(starts[row], starts[row + 1]):
            dense[columns[entry]] = 0
        # Without fill-in a pivot can fail; the matrix's own diagonal is then the safe choice.
        inverse[row] = 1 / np.sqrt(pivot if pivot > 0.01 * diagonal[row] else diagonal[row])
    return inverse


@kernel
def _solve(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, inverse: np.ndarray, vector: np.ndarray
) -> np.ndarray:
    for row in range(len(vector)):
        value = vector[row]
        for entry in range(starts[row], starts[row + 1]):
            value -= values[entry] * vector[columns[entry]]
        vector[row] = value * inverse[row]
    for row in range(len(vector) - 1, -1, -1):
        vector[row] = value = vector[row] * inverse[row]
        for entry in range(starts[row], starts[row + 1]):
            vector[columns[entry]] -= values[entry] * value
    return vector
