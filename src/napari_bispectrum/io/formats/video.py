"""AVI, MP4 and MOV video, through PyAV. Frames are decoded in order, from the nearest key frame."""

import threading
from collections.abc import Iterator
from itertools import islice
from typing import Any

import av
import numpy as np
from astropy.io import fits

from napari_bispectrum.errors import DataError
from napari_bispectrum.io.codes import FileCode, HeaderCode
from napari_bispectrum.io.formats.frames import (
    Frames,
    Stored,
    check_size,
    cut_short,
    deeper_than_declared,
    not_closed,
    upright,
)
from napari_bispectrum.io.formats.video_index import PacketIndex, index_packets, open_container
from napari_bispectrum.io.formats.video_pixels import PixelForm, display_orientation
from napari_bispectrum.io.streams import Stream, decoding
from napari_bispectrum.notes import Note

# A frame's number, and the frame, or None if it is damaged.
Decoded = tuple[int, Any]


class VideoFrames(Frames):
    """The frames of a video. The decoder keeps its place, so that reading in order decodes each once."""

    def __init__(self, stream: Stream, kind: str, index: PacketIndex, form: PixelForm) -> None:
        self.stream, self.kind, self.index, self.form = stream, kind, index, form
        self.shape, self.dtype = (index.count, *form.shape), form.dtype
        self._lock = threading.Lock()
        self._decoder: Iterator[Decoded] | None = None
        self._ahead: Decoded | None = None
        self._position = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.stream, self.kind, self.index, self.form)

    def read(self, start: int, stop: int) -> np.ndarray:
        block, good = np.empty((stop - start, *self.shape[1:]), self.dtype), list[int]()
        with self._lock, decoding(self.stream.name, self.kind):
            for number, frame in self._decoded(start, stop):
                if frame is not None and self.form.suits(frame):
                    self.form.convert(frame, block[len(good)])
                    good.append(number)
        if len(good) < len(block):
            error = DataError(f"{self.stream.name} is a damaged {self.kind} video.")
            self.report_undecodable(error, min(set(range(start, stop)) - set(good)))
        return block[: len(good)]

    def _decoded(self, start: int, stop: int) -> Iterator[Decoded]:
        # The decoder is put back only at the end, since an interruption leaves its place unknown.
        decoder, ahead, self._decoder = self._decoder, self._ahead, None
        key = self.index.key_before(start)
        if decoder is None or start < self._position or self.index.number_of(key) > self._position:
            decoder, ahead = _decode(self.stream, self.kind, self.index, key), None
        while start < stop and (ahead := ahead or next(decoder, None)) and ahead[0] < stop:
            if ahead[0] >= start:
                yield ahead
                start = ahead[0] + 1
            ahead = None
        if stop < len(self):
            self._decoder, self._ahead, self._position = decoder, ahead, stop


def open_video(stream: Stream, kind: str) -> Stored:
    """Open the first video track of an ``"AVI"`` or ``"MP4"`` file. MOV is a form of MP4."""
    name = stream.name
    with decoding(name, kind), open_container(stream, kind) as container:
        track = container.streams.video[0]
        check_size(name, 0, track.codec_context.height or 1, track.codec_context.width or 1)
        aspect, is_raw = float(track.sample_aspect_ratio or 1), track.codec_context.name == "rawvideo"
        index = index_packets(container, stream, kind)
        pixels = track.codec_context.height * track.codec_context.width
        if is_raw and track.codec_context.pix_fmt in ("gray", "pal8") and index.first_size == 2 * pixels:
            raise deeper_than_declared(name)
        samples = _samples(stream, kind, index)
        if not samples:
            raise DataError(
                f"{name} holds no frame that can be decoded. Wait until it is written, or export it again."
            )
        form = PixelForm.of(samples, is_raw)
        frames = upright(VideoFrames(stream, kind, index, form), display_orientation(samples[0]))
    check_size(name, index.count, *form.shape[:2])
    header = fits.Header({"ROWORDER": "TOP-DOWN"})
    if form.mosaic:
        header["BAYERPAT"] = form.mosaic
    notes = _notes(name, index, samples[0].interlaced_frame, aspect)
    if form.is_mislabelled:
        message = f"{name} declares 16-bit colour, but holds 16-bit grey, and is read so."
        notes += (FileCode.HEADER_MENDED.note(message, "Look at a frame to make sure."),)
    return Stored(name, frames, header, index.promised, form.saturation, notes, times=index.times)


def _notes(name: str, index: PacketIndex, is_interlaced: bool, aspect: float) -> tuple[Note, ...]:
    notes = []
    if index.promised is None:
        notes.append(not_closed(name, 0, index.count))
    elif index.count < index.promised:
        notes.append(cut_short(name, index.count, index.promised))
    if is_interlaced:
        notes.append(
            FileCode.INTERLACED.note(
                f"{name} is interlaced: its odd and even rows are two exposures, whose speckles differ.",
                "Distrust detail finer than four rows, and record progressive video if the camera can.",
            )
        )
    if abs(aspect - 1) > 0.01:
        notes.append(
            HeaderCode.NOT_SQUARE.note(
                f"The pixels of {name} are {aspect:.3g} times as wide as they are high, "
                "so separations and angles on the sky are distorted.",
                "Record with square pixels.",
            )
        )
    return tuple(notes)


def _samples(stream: Stream, kind: str, index: PacketIndex) -> list[Any]:
    """A few good frames far apart, since the first may be blank and so say nothing of colour."""
    keys = sorted({index.key_before(index.count * third // 3) for third in range(3)}) if index.count else []
    samples: list[Any] = []
    for key in keys:
        good = (frame for _, frame in _decode(stream, kind, index, key) if frame is not None)
        samples += islice(good, 0, 1 if len(keys) > 1 else 41, 20)
    return samples


def _decode(stream: Stream, kind: str, index: PacketIndex, key: int) -> Iterator[Decoded]:
    """Yield the frames in the order shown, from the packet ``key`` on."""
    with open_container(stream, kind) as container:
        track = container.streams.video[0]
        codec = track.codec_context
        codec.thread_count = 1  # With threads, decoders do not mark the frames that they have patched up.
        if codec.name == "mjpeg":
            codec.options = {"err_detect": "explode"}
        # Frames are predicted from earlier ones, so damage lasts until the next key frame.
        spoilt = np.zeros(len(index.positions), bool)
        shown, expected = 0, key
        for at, packet in index.packets_from(container, key):
            if packet is not None:
                if at != expected:
                    spoilt[expected : max(index.key_after(at - 1), expected)] = True
                packet.pts, expected = at, at + 1  # The frame comes back with this mark.
            try:
                frames = codec.decode(packet)
            except av.FFmpegError:
                spoilt[at : index.key_after(at)] = True
                continue
            for frame in frames:
                made_from = min(at, len(spoilt) - 1) if frame.pts is None else frame.pts
                if frame.is_corrupt:
                    spoilt[made_from : index.key_after(made_from)] = True
                number = shown if index.numbers is None else index.number_of(made_from)
                shown += 1
                yield number, None if spoilt[made_from] else frame
