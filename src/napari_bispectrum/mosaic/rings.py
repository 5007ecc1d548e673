"""Values that depend on frequency alone: by the rings of a tile, on one fine scale, and over a whole transform."""

import numpy as np

#: The cycles a pixel at which gains are held: from none to the corner of the plane.
FREQUENCIES = np.linspace(0, 0.72, 721)


def cosine_frequencies(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cycles a pixel of the rows and the columns of a discrete cosine transform, and of each of its cells."""
    rows, columns = (np.arange(size, dtype=np.float32) / (2 * size) for size in shape)
    return rows, columns, np.sqrt(rows[:, None] ** 2 + columns**2)


def at_frequencies(values: np.ndarray, tile: int) -> np.ndarray:
    """Values for the rings of a tile, interpolated to `FREQUENCIES`."""
    return np.interp(FREQUENCIES * tile, np.arange(len(values)), values)


def along_rings(values: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Values for whole rings, interpolated to each ``place``: ``np.interp`` in single precision, and faster."""
    fine = np.interp(np.arange(32 * len(values)) / 32, np.arange(len(values)), values).astype(np.float32)
    return fine.take((32 * place + 0.5).astype(np.int32), mode="clip")
