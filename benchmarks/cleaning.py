"""The CPU time of preparing frames of 256², in FFT units: python benchmarks/cleaning.py"""

import time

import numpy as np
import scipy.fft

from napari_bispectrum import simulate
from napari_bispectrum.cube import Cube
from napari_bispectrum.frames import clean_blocks
from napari_bispectrum.options import Options


def cpu_time(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def clean(frames):
    for _ in clean_blocks(Cube(frames), Options())[1]:
        pass


def report(detector):
    frames = np.asarray(simulate("binary", frames=100, detector=detector, reference=None, seed=1).target)
    floats, many = frames.astype(np.float32), np.tile(frames, (10, 1, 1))
    works = {
        "unit": lambda: [scipy.fft.rfft2(frame).shape for frame in floats],
        "learning": lambda: clean_blocks(Cube(frames), Options()),
        "100 frames": lambda: clean(frames),
        "1,000 frames": lambda: clean(many),
    }
    # In turns, so that a busy host slows all alike. The first round compiles.
    unit, *times = np.median([[cpu_time(work) for work in works.values()] for _ in range(8)][1:], axis=0)
    print(
        detector,
        *(f"{name}: {each / unit:.1f}" for name, each in zip(list(works)[1:], times, strict=True)),
        sep="   ",
    )


if __name__ == "__main__":
    for detector in ("emccd", "cmos"):
        report(detector)
