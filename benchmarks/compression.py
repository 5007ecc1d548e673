"""Pairs and single stars whose noise is not white. Usage: python benchmarks/compression.py [FIRST NIGHT]"""

import cmath
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import av
import numpy as np
from pointings import TELESCOPES, Pointing, share, show

from napari_bispectrum import BispectrumWarning, Instrument, measure, read_cube
from napari_bispectrum.simulation import Recording

NIGHTS, FRAMES = 2, 200
CAMERAS = {
    "JPEG, quality 85": {"recording": Recording(jpeg=85)},
    "H.264": {},
    "Intensifier": {"detector": "iccd"},
    "Debayered": {"recording": Recording(debayer=True)},
}


def as_h264(cube):
    """The frames after a round trip through 8 bits and the encoder's default quality."""
    frames = np.asarray(cube, np.float32)
    black, peak = np.percentile(frames, 1), np.median(frames.max(axis=(1, 2)))
    with tempfile.TemporaryDirectory() as folder:
        with av.open(path := Path(folder, "frames.mp4"), "w") as video:
            stream = video.add_stream("libx264", rate=30, height=cube.shape[1], width=cube.shape[2])
            for frame in np.rint((frames - black) / (peak - black) * 150).clip(0, 255).astype(np.uint8):
                video.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format="gray")))
            video.mux(stream.encode())
        return replace(cube, source=np.asarray(read_cube(path)))


def trials(pointing, camera):
    """The true companion or None, and the frames: of a pair and of a single star, with and without the optics."""
    rng, telescope = pointing.rng(3), pointing.telescope
    place = cmath.rect(telescope.beam * rng.uniform(2.5, 7), rng.uniform(0, 2 * np.pi))
    for truth in ((place.real, place.imag, rng.uniform(0.3, 2.5)), None):
        label = f"{camera.split(',')[0]}-{'pair' if truth else 'star'}"
        cube = pointing.cube(label, [truth] if truth else "star", **CAMERAS[camera])
        cube = as_h264(cube) if camera == "H.264" else cube
        yield truth, cube
        yield truth, replace(cube, instrument=Instrument())


def main(first):
    warnings.simplefilter("ignore", BispectrumWarning)
    pointings = [
        Pointing(each, night, 0, FRAMES) for each in TELESCOPES for night in range(first, first + NIGHTS)
    ]
    print(
        "Pairs of Δm 0.3 to 2.5 on real nights, without a reference: the worst errors, and false companions"
    )
    for camera in CAMERAS:
        misses, false = [], []
        for truth, cube in (trial for pointing in pointings for trial in trials(pointing, camera)):
            found = measure(cube).to_dict()
            false.append(len(found["companions"]) > bool(truth) or bool(found["shape"]))
            if truth:
                row = (found["companions"] or [dict.fromkeys(("dx", "dy", "delta_mag"), np.inf)])[0]
                misses.append(
                    (np.hypot(row["dx"] - truth[0], row["dy"] - truth[1]), abs(row["delta_mag"] - truth[2]))
                )
        worst = "{:.2f} px, {:.2f} mag".format(*np.max(misses, axis=0))
        show(
            f"{camera}: within 0.3 px and 0.2 mag", share(np.all(np.less(misses, (0.3, 0.2)), axis=1)), worst
        )
        show(f"{camera}: false companion or diameter", share(false), "none")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 11)
