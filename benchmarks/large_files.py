"""Reading speed and memory on files of real size: python benchmarks/large_files.py [SCRATCH_FOLDER]

It needs 4.5 GB of disk, which it frees again, and a few minutes. Unix only.
"""

import bz2
import resource
import struct
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import av
import numpy as np
from astropy.io import fits
from yardsticks import best_time

from napari_bispectrum import estimate_spectra, read_cube, simulate

SIDE = 256


def speckle_frames():
    """A thousand 16-bit frames: a hundred simulated ones, each with ten draws of read noise."""
    frames = np.asarray(simulate("binary", frames=100, shape=SIDE, reference=False, seed=1).target)
    noise = np.random.default_rng(1).normal(100, 5, (10, *frames.shape)).astype(np.float32)
    return (frames + noise).clip(0, 65535).astype(np.uint16).reshape(-1, SIDE, SIDE)


def write_ser(path, frames):
    """Over 4 GB of 1024×512 video, with the star small and off centre."""
    video = np.random.default_rng(2).normal(np.median(frames), 5, (100, 512, 1024)).astype("<u2")
    video[:, 100 : 100 + SIDE, 600 : 600 + SIDE] = frames[:100]
    repeats = 2**32 // video.nbytes + 2
    with path.open("wb") as file:
        file.write(struct.pack("<14s7i136x", b"LUCAM-RECORDER", 0, 0, 0, 1024, 512, 16, repeats * len(video)))
        for _ in range(repeats):
            file.write(video)


def write_mp4(path, frames):
    """The frames as 8-bit H.264."""
    with av.open(str(path), "w") as container:
        track = container.add_stream("libx264", rate=50, width=SIDE, height=SIDE, options={"preset": "fast"})
        for frame in (frames * (255 / frames.max())).astype(np.uint8):
            container.mux(track.encode(av.VideoFrame.from_ndarray(frame, format="gray")))
        container.mux(track.encode())


def decode(path):
    with av.open(str(path)) as container:
        container.streams.video[0].thread_count = 1
        for _ in container.decode(video=0):
            pass


def read_through(path):
    for _ in read_cube(path).blocks(64):
        pass


def decompress(path):
    with bz2.open(path) as file:
        while file.read(2**20):
            pass


def timed(work, path):
    """Seconds on the clock and of processor time. On a busy machine only the second means much."""
    clock, processor = time.perf_counter(), time.process_time()
    work(path)
    return np.array([time.perf_counter() - clock, time.process_time() - processor])


def reduce(path, warm_up):
    estimate_spectra(read_cube(warm_up)[:100])
    seconds = timed(estimate_spectra, path)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def in_new_process(work, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def write_files(plain, packed, video):
    frames = speckle_frames()
    fits.writeto(plain, frames)
    packed.write_bytes(bz2.compress(plain.read_bytes()))
    write_ser(video, frames)
    write_mp4(video.with_suffix(".mp4"), frames)


def main(folder):
    plain, packed, video = (folder / name for name in ("cube.fits", "cube.fits.bz2", "video.ser"))
    in_new_process(write_files, plain, packed, video)  # A child inherits its parent's peak memory.

    reading, raw = best_time(lambda: read_through(plain)), best_time(plain.read_bytes)
    print(f"Reading uint16 FITS: {reading:.3f} ms a frame, {reading / raw:.2f} × reading its bytes")

    film = video.with_suffix(".mp4")
    reading, raw = best_time(lambda: read_through(film)), best_time(lambda: decode(film))
    print(f"Reading H.264: {reading:.3f} ms a frame, {reading / raw:.2f} × decoding it")

    once = timed(decompress, packed)
    print(f"Decompressing .fits.bz2 once: {once[0]:.1f} s, {once[1]:.1f} s of processor time")
    print(
        "Reading it: {:.2f} × that on the clock, {:.2f} × in processor time".format(
            *timed(read_through, packed) / once
        )
    )
    seconds, peak = in_new_process(reduce, packed, plain)
    print("Reducing it: {:.2f} × on the clock, {:.2f} × in processor time".format(*seconds / once), end="")
    print(f"; peak memory {peak:.0f} MB (bound 1,000)")

    seconds, peak = in_new_process(reduce, video, plain)
    print(f"Reducing {video.stat().st_size / 1e9:.1f} GB of SER: {seconds[0]:.0f} s", end="")
    print(f"; peak memory {peak:.0f} MB (bound 1,000)")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if len(sys.argv) > 1 else None) as scratch:
        main(Path(scratch))
