"""Time and peak memory of mosaics, each in a process of its own: python benchmarks/wide_speed.py [--large] [SOURCE]

SOURCE is the src folder of another release, which is then timed in turn with this one on two videos. With --large it
also takes 500 and 5,000 frames of 800×600, and 32 frames of 4096², which need some minutes.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import av
import numpy as np
from PIL import Image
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


def run(*arguments, source=None):
    """The seconds and the gigabytes that a process takes."""
    environment, start = os.environ | ({"PYTHONPATH": source} if source else {}), time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=environment)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss / 2**20


def write_raw_video(pictures, path):
    """800 frames, by repeating some pictures."""
    frames = [np.asarray(Image.open(picture)) for picture in pictures]
    with av.open(path, "w") as file:
        stream = file.add_stream("rawvideo", rate=30)
        (stream.height, stream.width), stream.pix_fmt = frames[0].shape[:2], "bgr24"
        for number in range(800):
            file.mux(stream.encode(av.VideoFrame.from_ndarray(frames[number % len(frames)], "rgb24")))


def videos(folder, scratch, other):
    write_raw_video(sorted(folder.glob("jupiter_dim/*.jpg")), scratch / "raw.avi")
    for path in (folder / "moon.avi", scratch / "raw.avi"):
        command = "-m", "napari_bispectrum", "reconstruct", path, "-o", scratch / "image.fits", "--overwrite"
        sources = [None, *other]
        # The first round may compile.
        rounds = np.array([[run(*command, source=source) for source in sources] for _ in range(6)])[1:]
        seconds = np.median(rounds[..., 0], axis=0)
        beside = "".join(f", {seconds[0] / each:.2f} of the other's time" for each in seconds[1:])
        print(
            f"{path.name:26}{seconds[0] / fft_unit():6.0f} FFT units, {rounds[:, 0, 1].max():.2f} GB{beside}"
        )


def main(*arguments):
    from napari_bispectrum import make_mosaic, simulate_wide_field

    # Strong seeing, so that the bispectrum is summed. Its mosaic compiles the kernels.
    small = np.asarray(simulate_wide_field("sun", frames=40, shape=192, d_over_r0=6).target)
    make_mosaic(small)
    with tempfile.TemporaryDirectory() as scratch:
        if folder := validation_data():
            videos(folder, Path(scratch), [each for each in arguments if each != "--large"])
        np.save(path := Path(scratch, "small.npy"), small)
        large = [(500, 600, 800), (5000, 600, 800), (32, 4096, 4096)] * ("--large" in arguments)
        for shape in [(200, 960, 1280), *large]:
            seconds, memory = run(__file__, "--child", path, *shape)
            name = "{} of {}×{}, D/r₀ 6".format(*shape)
            print(f"{name:26}{seconds / fft_unit():6.0f} FFT units, {memory:.2f} GB", flush=True)


if __name__ == "__main__":
    child(*sys.argv[2:]) if "--child" in sys.argv else main(*sys.argv[1:])
