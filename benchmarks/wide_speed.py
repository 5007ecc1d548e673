"""Time and peak memory of mosaics, each in a process of its own: python benchmarks/wide_speed.py [--large]

With --large it also takes 2,000 frames of 1280×960 and 32 frames of 4096², which need some minutes.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from yardsticks import fft_unit, validation_data


class Repeated:
    """Frames of any size and number, made on demand by repeating a small burst in time and across the field."""

    def __init__(self, small, shape):
        self._small, self.shape, self.dtype = small, shape, small.dtype

    def __getitem__(self, frames):
        chosen = self._small[np.arange(self.shape[0])[frames] % len(self._small)]
        return np.pad(chosen, [(0, 0), *((0, size - chosen.shape[1]) for size in self.shape[1:])], "wrap")


def child(path, *shape):
    from napari_bispectrum import Cube, make_mosaic

    mosaic = make_mosaic(Cube(Repeated(np.load(path), tuple(map(int, shape)))))
    assert mosaic.frames == int(shape[0]), mosaic.notes


def measure(name, pixels, *arguments):
    before, start = fft_unit(), time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds, unit = time.perf_counter() - start, min(before, fft_unit())
    assert status == 0
    busy = usage.ru_utime + usage.ru_stime
    print(
        f"{name:36}{seconds / unit:8.0f} FFT units ({busy / unit:.0f} of processor time), "
        f"{1e9 * seconds / pixels:5.1f} ns a pixel, {usage.ru_maxrss / 2**20:.2f} GB",
        flush=True,
    )


def main():
    from napari_bispectrum import make_mosaic, simulate_wide_field

    # Strong seeing, so that the bispectrum is summed. Its mosaic compiles the kernels.
    small = np.asarray(simulate_wide_field("sun", frames=40, shape=192, d_over_r0=6).target)
    make_mosaic(small)
    with tempfile.TemporaryDirectory() as scratch:
        if folder := validation_data():
            command = (
                "-m",
                "napari_bispectrum",
                "reconstruct",
                folder / "moon.avi",
                "-o",
                Path(scratch, "moon.fits"),
            )
            for name in ("moon.avi, first run", "moon.avi"):
                measure(name, 101 * 960 * 1280, *command, "--overwrite")
        np.save(path := Path(scratch, "small.npy"), small)
        shapes = [(200, 960, 1280), *([(2000, 960, 1280), (32, 4096, 4096)] if "--large" in sys.argv else [])]
        for shape in shapes:
            measure(
                "{} frames of {}×{}, D/r₀ 6".format(*shape), np.prod(shape), __file__, "--child", path, *shape
            )


if __name__ == "__main__":
    child(*sys.argv[2:]) if "--child" in sys.argv else main()
