"""What raw pixels show of their own depth and byte order, where a header cannot be trusted on them."""

import numpy as np

# How much rougher a camera's low bytes are than its high ones, at the least: where the file's size also speaks for
# 16 bits, and where nothing else does. The colours of a mosaic differ by less (tests/io/formats/test_ser.py).
_LIKELY_RATIO, _TELLING_RATIO = 1.5, 12


def byte_order_of(little: np.ndarray) -> str | None:
    """The order in which the picture is smoother: swapping the bytes multiplies its noise by 256."""
    big = little.byteswap()
    if np.array_equal(little, big):
        return "little"
    # Values six apart along a row are of one colour, in a mosaic and in RGB alike.
    rough_little, rough_big = (
        np.abs(pixels[6:].astype(np.int32) - pixels[:-6]).sum() for pixels in (little, big)
    )
    if rough_little < 0.8 * rough_big:
        return "little"
    return "big" if rough_big < 0.8 * rough_little else None


def holds_words(pixels: bytes, *, is_likely: bool) -> bool:
    """Whether bytes are the halves of 16-bit pixels, of which one holds the noise and the other hardly changes."""
    halves = np.frombuffer(pixels, np.uint8, len(pixels) // 2 * 2).reshape(-1, 2).astype(np.int16)
    smooth, rough = sorted(np.abs(halves[6:] - halves[:-6]).sum(axis=0))
    return bool(rough > (_LIKELY_RATIO if is_likely else _TELLING_RATIO) * smooth)
