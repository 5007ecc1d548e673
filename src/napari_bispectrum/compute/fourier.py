"""Quick single-precision transforms of square fields. Sides that are not a power of two go to SciPy.

A real image is read as a complex one of half the width. That is transformed down its columns, eight at a time in a
strip that stays in the nearest cache, and written out transposed; doing so twice transforms both axes. The transforms
of the even and the odd columns are then told apart by their symmetry, and joined.
"""

import threading
from functools import lru_cache

import numpy as np
import scipy.fft

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.lanes import (
    LANES,
    aligned_zeros,
    complex_product,
    load,
    load_some,
    mirrored,
    prefetch,
    rotated,
    store,
    store_some,
    times_i,
    transpose,
    zeros,
)

_scratch = threading.local()
_NO_WINDOW = np.zeros((0, 0), np.float32)


def rfft2(images: np.ndarray) -> np.ndarray:
    """As ``scipy.fft.rfft2``, for one image or a stack."""
    size = images.shape[-1]
    if not (_is_covered(size) and images.shape[-2] == size and images.dtype == np.float32):
        return scipy.fft.rfft2(images)
    out = np.empty((*images.shape[:-1], size // 2 + 1), np.complex64)
    _run(np.ascontiguousarray(images), out.view(np.float32), size, is_inverse=False)
    return out


def rfft2_tapered(frames: np.ndarray, window: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Fill the contiguous ``out`` with the transforms of frames times a window, all in single precision.

    Each lies in a square of zeros, with its pixel ``shape // 2`` in the middle.
    """
    size = out.shape[1]
    if _is_covered(size):
        _run(np.ascontiguousarray(frames), out.view(np.float32), size, is_inverse=False, window=window)
        return out
    field = np.zeros((size, size), np.float32)
    inside = field[*(slice(size // 2 - side // 2, size // 2 - side // 2 + side) for side in window.shape)]
    for frame, transform in zip(frames, out, strict=True):
        np.multiply(frame, window, out=inside)
        transform[:] = scipy.fft.rfft2(field)
    return out


def irfft2(transforms: np.ndarray, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """As ``scipy.fft.irfft2``."""
    size = transforms.shape[-2]
    is_square = transforms.shape[-1] == size // 2 + 1 and shape in (None, (size, size))
    if not (_is_covered(size) and is_square and transforms.dtype == np.complex64):
        return scipy.fft.irfft2(transforms, shape)
    images = np.empty((*transforms.shape[:-1], size), np.float32)
    _run(np.ascontiguousarray(transforms).view(np.float32), images, size, is_inverse=True)
    return images


def sum_waves(factors: np.ndarray) -> np.ndarray:
    """``scipy.fft.ifft2(factors[..., :-1], norm="forward")``, for a stack of finite half planes in complex64."""
    size = factors.shape[-2]
    if not (_is_covered(size) and factors.shape[-1] == size // 2 + 1):
        return scipy.fft.ifft2(factors[..., :-1], norm="forward")
    sums = np.empty((*factors.shape[:-1], size // 2), np.complex64)
    source = np.ascontiguousarray(factors, np.complex64).view(np.float32)
    _run(source, sums.view(np.float32), size, is_inverse=True, is_real=False)
    return sums


def _is_covered(size: int) -> bool:
    return size >= LANES and size.bit_count() == 1


def _run(
    source: np.ndarray,
    target: np.ndarray,
    size: int,
    *,
    is_inverse: bool,
    is_real: bool = True,
    window: np.ndarray = _NO_WINDOW,
) -> None:
    # A read-only array would be another type to numba, and be compiled for anew.
    source = source if source.flags.writeable else source.copy()
    room = 2 * size * (size + 2 * LANES)
    if len(getattr(_scratch, "floats", ())) < room:
        _scratch.floats = aligned_zeros((room,))
    _transform(
        source.reshape(-1),
        target.reshape(-1),
        window,
        _scratch.floats,
        *_tables(size, is_inverse, is_real),
        is_inverse,
    )


@lru_cache(maxsize=16)
def _tables(size: int, is_inverse: bool, is_real: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The numbers with their bits reversed, the roots of one, and the factor on each frequency.

    After those comes the sum of that factor and the one on its mirror image, which is the same for all.
    """
    order = np.zeros(1, np.intp)
    while len(order) < size:
        order = np.concatenate([2 * order, 2 * order + 1])
    roots = np.exp(-2j * np.pi * np.arange(size) / size)
    factors = np.append((1 - 1j * roots) / 2, 1)
    if is_inverse:
        roots, factors = roots.conj(), factors.conj() * (2 / size**2)
    if not is_real:
        factors = np.ones(size + 1, complex)
    table = np.column_stack([roots.real, roots.real, -roots.imag, roots.imag])
    return order, table.astype(np.float32), factors.astype(np.complex64)


@kernel
def _transform(
    source: np.ndarray,
    target: np.ndarray,
    window: np.ndarray,
    scratch: np.ndarray,
    order: np.ndarray,
    roots: np.ndarray,
    factors: np.ndarray,
    is_inverse: bool,
) -> None:
    """Transform flat images into flat half planes, or back. ``scratch`` holds a strip and two fields."""
    size = len(order)
    # Rows of the fields are a little longer than need be, or a column would crowd into a few sets of the cache.
    wide, tall = size + LANES, 2 * size + LANES
    turned = size * LANES
    packed = turned + size // 2 * tall
    (height, width), both = window.shape, factors[size].real
    corner = packed + (size // 2 - height // 2) * wide + size // 2 - width // 2
    for frame in range(len(source if is_inverse else target) // (size * (size + 2))):
        image, plane = frame * size * size, frame * size * (size + 2)
        if 0 < height * width < size * size:
            for at in range(packed, packed + size * wide, LANES):
                store(scratch, at, zeros())
        for row in range(height):
            for column in range(0, width, LANES):
                at, left = (frame * height + row) * width + column, width - column
                prefetch(source, at + 64 * LANES)
                tapered = load_some(source, at, left) * load_some(window, row * width + column, left)
                store_some(scratch, corner + row * wide + column, left, tapered)
        coming = (frame + 1) * height * width
        for step in range(3):
            stage = step - 1 if is_inverse else step
            # Each stage reads rows of ``old`` from ``start``, ``pitch`` apart, and writes rows of ``new`` likewise.
            old, start, pitch, new, place, stride = scratch, packed, wide, scratch, turned, tall
            if stage == 1:
                start, pitch, place, stride = turned, tall, packed, wide
            if step == 0 and not height:
                old, start, pitch = source, plane if is_inverse else image, size + 2 * is_inverse
            if step == 2:
                new, place, stride = target, image if is_inverse else plane, size + 2 - 2 * is_inverse
            if stage < 0:
                place, stride = packed, wide

            if stage < 0 or stage == 2:
                if stage == 2:  # The packed transform is periodic, so its first column follows its last.
                    for row in range(size):
                        store(scratch, packed + row * wide + size, load(scratch, packed + row * wide))
                for row in range(size // 2 + 1):
                    facing = -row & (size - 1)
                    here, opposite = start + row * pitch, start + facing * pitch + size + 2 - LANES
                    there, across = place + row * stride, place + facing * stride + size + 2 - LANES
                    for column in range(0, size + 2, LANES):
                        at = column if column < size else size + 2 - LANES
                        prefetch(new, there + 2 * stride + at)
                        prefetch(new, across - 2 * stride - at)
                        own, other = load(old, here + at), mirrored(load(old, opposite - at))
                        change = complex_product(own - other, load(factors, at))
                        store(new, there + at, other * both + change)
                        store(new, across - at, mirrored(own * both - change))
                continue

            length = size >> stage
            for column in range(0, size << stage, LANES):
                # The first step needs no roots, and takes the rows in twos if their number is an odd power of two.
                span, half = 2 if length & 0x2AAAAAAA else 4, length // 2 * pitch
                for row in range(0, length, span):
                    at, here = row * LANES, start + (order[np.uint64(row)] >> stage) * pitch + column
                    a, b = load(old, here), load(old, here + half)
                    a, b = a + b, a - b
                    if span == 4:
                        c, d = load(old, here + half // 2), load(old, here + 3 * half // 2)
                        c, d = c + d, times_i(c - d)
                        store(scratch, at, a + c)
                        store(scratch, at + (1 + 2 * is_inverse) * LANES, b - d)
                        store(scratch, at + 2 * LANES, a - c)
                        store(scratch, at + (3 - 2 * is_inverse) * LANES, b + d)
                    else:
                        store(scratch, at, a)
                        store(scratch, at + LANES, b)
                while span < length:
                    gap, apart = span * LANES, size // (4 * span)
                    ahead = 3 * gap if is_inverse else gap
                    for quartet in range(length // (4 * span)):
                        first, turn = 4 * gap * quartet, 0
                        for at in range(first, first + gap, LANES):
                            a, b = load(scratch, at), rotated(load(scratch, at + gap), roots, 2 * turn)
                            c = rotated(load(scratch, at + 2 * gap), roots, turn)
                            d = rotated(load(scratch, at + 3 * gap), roots, 3 * turn)
                            a, b, c, d = a + b, a - b, c + d, times_i(c - d)
                            store(scratch, at, a + c)
                            store(scratch, at + ahead, b - d)
                            store(scratch, at + 2 * gap, a - c)
                            store(scratch, at + 4 * gap - ahead, b + d)
                            prefetch(source, coming)  # The next frame arrives while this one is worked on.
                            turn, coming = turn + apart, coming + stage * LANES
                    span *= 4
                for row in range(0, length, 8):
                    transpose(scratch, row * LANES, new, place + column // 2 * stride + 2 * row, stride)
