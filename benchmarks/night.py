"""How soon `watch` answers, whether its memory stays level, and how `batch` scales.

python benchmarks/night.py [latency] [memory] [scaling]
"""

import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import numpy as np
import psutil
from astropy.io import fits
from yardsticks import fft_unit

from napari_bispectrum import simulate
from napari_bispectrum.io import describe

COMMAND = [sys.executable, "-m", "napari_bispectrum"]


def write_cube(path, cube, target, frames=None, start=0):
    """Write a cube under a target's name, going round its frames from ``start`` until there are enough."""
    header = describe(cube.instrument, cube.observation)
    header["OBJECT"] = target
    fits.writeto(
        path, np.resize(np.roll(cube, -start, axis=0), (frames or len(cube), *cube.shape[1:])), header
    )
    return path


@contextmanager
def watching(folder):
    """Yield a watcher's process, and a function that waits until it says that a row is finished."""
    folder.mkdir()
    command = [*COMMAND, "watch", folder, "-o", folder / "out"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, encoding="utf-8"
    ) as watcher:

        def wait_for(target):
            for line in watcher.stdout:
                if line.startswith(f"{target} ") and " growing " not in line:
                    assert " done " in line or " reference " in line, line
                    return
            raise RuntimeError("The watcher has ended.")

        try:
            yield psutil.Process(watcher.pid), wait_for
        finally:
            watcher.kill()


def latency(root):
    observed, night = simulate("binary", frames=250), root / "night"
    with watching(night) as (_, wait_for):
        write_cube(night / "star.fits", observed.reference, "star")
        wait_for("star")
        time.sleep(3)
        for manner, seconds in (("copied in at once", 0), ("recorded over 15 s, with previews", 15)):
            delays, units = [], []
            for _ in range(3):
                target = f"T{seconds}-{len(delays)}"
                source = write_cube(root / "next.fits", observed.target, target, 1000)
                contents = memoryview(source.read_bytes())
                source.unlink()
                units.append(fft_unit())
                piece = len(contents) // 100 + 1
                with (night / f"{target}.fits").open("wb", buffering=0) as file:
                    for start in range(0, len(contents), piece):
                        time.sleep(seconds / 100)
                        file.write(contents[start : start + piece])
                last_byte = time.perf_counter()
                wait_for(target)
                delays.append(time.perf_counter() - last_byte)
            unit = min(units)
            print(
                f"watch, 1,000×256² {manner}: products {median(delays):.2f} s after the last byte; "
                f"{median(delays) / unit:.0f} FFT units of {1000 * unit:.1f} ms, at worst "
                f"{max(delays) / unit:.0f} of three"
            )


def memory(root):
    observed, night, sizes = simulate("binary", frames=100, shape=64, d_over_r0=8), root / "night", []
    with watching(night) as (watcher, wait_for):
        for number in range(200):
            cube = observed.reference if number % 20 == 0 else observed.target
            target = f"R{number}" if number % 20 == 0 else f"T{number // 2}"
            write_cube(root / "next.fits", cube, target, start=number % 2).rename(night / f"{number}.fits")
            wait_for(target)
            sizes.append(watcher.memory_info().rss / 2**20)
    early, middle, late = (median(sizes[start : start + 20]) for start in (20, 100, 180))
    print(
        f"watch, 200 cubes of 100×64²: {early:.0f} MB over cubes 21–40, {middle:.0f} over 101–120 and "
        f"{late:.0f} over 181–200; a ratio of {late / early:.2f}"
    )


def scaling(root):
    cube = simulate("binary", frames=250).target
    seconds = {}
    for run, count in enumerate((2, 2, 20)):  # The first run fills the caches.
        (night := root / f"night{run}").mkdir()
        for number in range(count):
            # The first frames differ, or these would be counted as copies.
            write_cube(night / f"T{number}.fits", cube, "", 1000, start=number)
        start = time.perf_counter()
        subprocess.run(
            [*COMMAND, "batch", night, "-o", night / "out", "--strict"], check=True, capture_output=True
        )
        seconds[count] = time.perf_counter() - start
        assert len(list(night.glob("out/*/report.png"))) == count
    print(
        f"batch, cubes of 1,000×256²: 2 in {seconds[2]:.1f} s and 20 in {seconds[20]:.1f} s; "
        f"a ratio of {seconds[20] / seconds[2]:.1f}"
    )


if __name__ == "__main__":
    for part in (latency, memory, scaling):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
