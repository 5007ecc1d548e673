"""How long a short command takes as a whole process, and how long the first run after an install compiles.

python benchmarks/startup.py [measure] [compiling]
"""

import os
import subprocess
import sys
import tempfile
import time

from yardsticks import fft_unit, validation_data

COMMAND = [sys.executable, "-m", "napari_bispectrum"]
IMPORTS = [sys.executable, "-c", "import numba, scipy.fft, astropy.io.fits, astropy.table"]


def cost(command, **environment):
    """The seconds that a process takes by the clock, and of the processors' time."""
    before, start = os.times(), time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
    seconds, after = time.perf_counter() - start, os.times()
    return (
        seconds,
        after.children_user + after.children_system - before.children_user - before.children_system,
    )


def measure():
    if (data := validation_data()) is None:
        return
    command = [*COMMAND, "measure", data / "eps_lyr.fits"]
    cost(command)
    rounds = [(*cost(command), *cost(IMPORTS)) for _ in range(5)]
    ours, our_cpu, imports, imports_cpu = map(min, zip(*rounds, strict=True))
    print(
        f"measure, 40 frames of ε Lyrae: {ours:.2f} s, against {imports:.2f} s to import numba, scipy.fft and "
        f"astropy; a ratio of {ours / imports:.2f}, or {our_cpu / imports_cpu:.2f} in processor time"
    )


def compiling():
    with tempfile.TemporaryDirectory() as scratch:
        demo = [*COMMAND, "demo", "-o", f"{scratch}/demo", "--overwrite"]
        (first, first_cpu), (later, later_cpu) = (cost(demo, NUMBA_CACHE_DIR=scratch) for _ in range(2))
    print(
        f"demo: {first:.1f} s with no kernel compiled, and {later:.1f} s afterwards; compiling takes "
        f"{(first - later) / fft_unit():.0f} FFT units, or {first_cpu - later_cpu:.1f} s of processor time"
    )


if __name__ == "__main__":
    for part in (measure, compiling):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
