"""Peak memory of `bispectrum reconstruct` on FITS cubes: python benchmarks/memory.py

It needs 2.7 GB of temporary disk space, and a Unix.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def write_cube(path, scene, side, frames):
    """A hundred simulated frames over and over: what they show does not change the memory they take."""
    import numpy as np
    from astropy.io import fits

    from napari_bispectrum import simulate
    from napari_bispectrum.io import describe

    cube = simulate(scene, shape=side, d_over_r0=side / 10, reference=False).target
    header = fits.PrimaryHDU(np.asarray(cube), describe(cube.instrument, cube.observation)).header
    header["NAXIS3"] = frames
    signed = (np.asarray(cube).astype(np.int32) - 32768).astype(np.int16)
    with fits.StreamingHDU(path, header) as stream:
        for _ in range(frames // len(cube)):
            stream.write(signed)


def peak_megabytes(*arguments):
    process = subprocess.Popen(
        [sys.executable, "-m", "napari_bispectrum", *arguments], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main():
    for side, frames in ((256, 200), (256, 1000), (256, 10000), (512, 1000)):
        with tempfile.TemporaryDirectory() as folder:
            target_file, star_file, image = (
                Path(folder) / f"{name}.fits" for name in ("pair", "star", "image")
            )
            # A child's peak starts from its parent's, so this process stays small.
            with ProcessPoolExecutor(1) as pool:
                pool.submit(write_cube, target_file, "binary", side, frames).result()
                pool.submit(write_cube, star_file, "star", side, frames).result()
            peak = peak_megabytes("reconstruct", target_file, "-r", star_file, "-o", image)
        print(f"{frames:6,} frames of {side}², and as many of the reference: {peak:5.0f} MB")


if __name__ == "__main__":
    main()
