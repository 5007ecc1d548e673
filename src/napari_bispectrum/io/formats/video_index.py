"""Where the frames of a video lie. A container's own count of them may be wrong or absent."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import av
import numpy as np

from napari_bispectrum.errors import DataError
from napari_bispectrum.io.formats.frames import MOST_PIXELS
from napari_bispectrum.io.streams import Stream

_PACKET = np.dtype(
    [
        ("position", "i8"),
        ("size", "i8"),
        ("decoded_at", "i8"),
        ("shown_at", "i8"),
        ("is_key", "?"),
        ("is_hidden", "?"),
    ]
)
_AVI_CHUNK_HEADER = 8


@dataclass(frozen=True)
class PacketIndex:
    """The packets of a video track, each of which holds one frame, in the order stored.

    Attributes
    ----------
    positions, stamps
        Each packet's offset in the file, and the time by which the container seeks it.
    keys
        The packets at which decoding can start.
    numbers
        Each packet's place among the frames as they are shown, or -1 if an edit hides it. None where only
        decoding from the start tells, as in an AVI file whose frames are stored out of order.
    count, promised
        How many frames there are, and how many the header says, if it does.
    times
        Seconds from the first frame to each.
    first_size
        The bytes in the first packet.
    """

    positions: np.ndarray
    stamps: np.ndarray
    keys: np.ndarray
    numbers: np.ndarray | None
    count: int
    promised: int | None
    times: np.ndarray
    first_size: int

    def number_of(self, packet: int) -> int:
        return packet if self.numbers is None else int(self.numbers[packet])

    def key_before(self, number: int) -> int:
        """The packet from which to decode, to come by a frame."""
        if self.numbers is None:
            return 0
        shown = self.numbers[self.keys]
        return int(self.keys[(shown >= 0) & (shown <= number)].max(initial=0))

    def key_after(self, packet: int) -> int:
        at = np.searchsorted(self.keys, packet, "right")
        return int(self.keys[at]) if at < len(self.keys) else len(self.positions)

    def packets_from(self, container: Any, key: int) -> Iterator[tuple[int, Any]]:
        """Yield the whole packets from ``key`` on, with their places, and then None to drain the decoder."""
        track = container.streams.video[0]
        places = dict(zip(self.positions.tolist(), range(len(self.positions)), strict=True))
        with suppress(av.FFmpegError):
            if key:
                if track.codec_context.pix_fmt == "pal8":  # The palette comes with the first packet.
                    track.codec_context.decode(next(container.demux(track)))
                with suppress(av.FFmpegError):  # Without a seek, the packets before are passed over.
                    container.seek(int(self.stamps[key]), stream=track)
            for packet in container.demux(track):
                if packet.size and not packet.is_corrupt and (at := places.get(packet.pos, -1)) >= key:
                    yield at, packet
        yield len(self.positions), None


def open_container(stream: Stream, kind: str) -> Any:
    """Open a video by its bytes and a named format, so that FFmpeg follows no link to anything else."""
    try:
        container = av.open(
            stream.as_file(),
            format="avi" if kind == "AVI" else "mov",
            options={"max_pixels": str(MOST_PIXELS)},
            metadata_errors="replace",
        )
    except av.FFmpegError as error:
        cause = (
            "its header is damaged"
            if kind == "AVI"
            else "its index, which is written last, is missing or damaged"
        )
        raise DataError(
            f"{stream.name} cannot be played: {cause}. Wait until it is written, or copy it again."
        ) from error
    if not container.streams.video or container.streams.video[0].codec_context is None:
        container.close()
        raise DataError(f"{stream.name} holds no video that FFmpeg can decode. Export it as SER or raw AVI.")
    return container


def index_packets(container: Any, stream: Stream, kind: str) -> PacketIndex:
    """List the whole packets of the first video track, without decoding them."""
    track = container.streams.video[0]
    is_reordered = bool(track.codec_context.has_b_frames)
    packets = None if is_reordered and kind != "AVI" else _listed(track, stream.size(), kind)
    if packets is None:
        packets = _scanned(container, track)
    shown = np.flatnonzero(~packets["is_hidden"])
    stamps = packets["decoded_at" if kind == "AVI" else "shown_at"][shown]
    numbers = np.full(len(packets), -1)
    numbers[shown[np.argsort(stamps, kind="stable")]] = np.arange(len(shown))
    # An AVI file counts the frames that the recorder dropped, for which it holds empty packets.
    if kind == "AVI":
        missing = track.frames - int(stamps.max(initial=-1)) - 1
    else:
        missing = max(len(getattr(track, "index_entries", ())) or track.frames, 0) - len(packets)
    is_counted = track.frames > 0 or kind != "AVI"
    return PacketIndex(
        packets["position"],
        packets["decoded_at" if kind == "AVI" else "shown_at"],
        np.flatnonzero(packets["is_key"]),
        None if is_reordered and kind == "AVI" else numbers,
        len(shown),
        len(shown) + max(missing, 0) if is_counted else None,
        (np.sort(stamps) - stamps.min(initial=2**62)) * float(track.time_base or 0),
        int(packets["size"][:1].sum()),
    )


def _listed(track: Any, file_size: int, kind: str) -> np.ndarray | None:
    """The packets in the container's own index, if that is whole. This saves reading gigabytes."""
    entries = [entry for entry in getattr(track, "index_entries", ()) if entry.size]
    lead = _AVI_CHUNK_HEADER if kind == "AVI" else 0
    if not entries or any(entry.pos + lead + entry.size > file_size for entry in entries):
        return None
    if (entries[-1].timestamp + 1 if kind == "AVI" else len(entries)) != track.frames:
        return None
    rows = [(e.pos + lead, e.size, e.timestamp, e.timestamp, e.is_keyframe, e.is_discard) for e in entries]
    return np.array(rows, _PACKET)


def _scanned(container: Any, track: Any) -> np.ndarray:
    rows: list[tuple[int, ...]] = []
    with suppress(av.FFmpegError):
        for packet in container.demux(track):
            if packet.size and not packet.is_corrupt and packet.pos is not None:
                decoded_at = len(rows) if packet.dts is None else packet.dts
                shown_at = decoded_at if packet.pts is None else packet.pts
                rows.append(
                    (packet.pos, packet.size, decoded_at, shown_at, packet.is_keyframe, packet.is_discard)
                )
    return np.array(rows, _PACKET)
