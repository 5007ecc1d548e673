"""What the widgets ask of the frames, and the spectra or the mosaic that answer it."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from napari_bispectrum.cube import Cube
from napari_bispectrum.instrument import Instrument
from napari_bispectrum.io import as_cube, with_options
from napari_bispectrum.mosaic import Mosaic
from napari_bispectrum.options import Options
from napari_bispectrum.plugin.layers import Origin
from napari_bispectrum.recording import Recording
from napari_bispectrum.reduction.way import Step, reduce
from napari_bispectrum.spectra import Spectra


class Source:
    """What a layer holds at one moment. Two are equal if that is the very same thing."""

    def __init__(self, layer: Any) -> None:
        self.layer, self.name = layer, layer.name
        origin = layer.metadata.get("origin")
        #: None for data that exists only in the viewer.
        self.origin = origin if isinstance(origin, Origin) and origin.data is layer.data else None
        self.data = layer.data[0] if layer.multiscale else layer.data
        if self.origin is not None:
            self.data = layer.metadata.get("spectra", self.data)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Source) and self.data is other.data

    @property
    def instrument(self) -> Instrument:
        return self.data.instrument if isinstance(self.data, Cube | Spectra) else Instrument()

    @property
    def has_frames(self) -> bool:
        return not isinstance(self.data, Spectra)

    @property
    def cube(self) -> Cube:
        return self.data if isinstance(self.data, Cube) else replace(as_cube(self.data), name=self.name)

    def recording(self, optics: dict[str, Any]) -> Recording:
        """The record to compare it by, for which no frame is read."""
        return Recording(self.name, tuple(self.data.shape[-2:]), with_options(self.instrument, **optics))

    def opened(self, optics: dict[str, Any]) -> Cube | Spectra:
        if isinstance(self.data, Spectra):
            return self.data.with_optics(**optics)
        return as_cube(self.cube, **optics) if optics else self.cube


@dataclass(frozen=True)
class Request:
    """The arguments of the pass over the frames.

    Attributes
    ----------
    sources
        The ``target``, and any ``reference``, ``dark`` and ``flat``.
    options
        The other keywords.
    optics
        The options of `read_cube` that overrule the headers of target and reference.
    """

    sources: dict[str, Source]
    options: dict[str, Any] = field(default_factory=dict)
    optics: dict[str, Any] = field(default_factory=dict)

    @property
    def paths(self) -> list[Path]:
        """The files that are read, and must never be written to."""
        return [path for source in self.sources.values() for path in source.layer.metadata.get("paths", ())]

    @property
    def is_repeatable(self) -> bool:
        """Whether reading the frames again is sure to give the same. An array may have been changed in place."""
        return all(source.origin for source in self.sources.values())

    def optics_of(self, role: str) -> dict[str, Any]:
        return self.optics if role in ("target", "reference") else {}

    def steps(self, progress: Callable[[int, int], None]) -> Generator[Step, None, None]:
        """`reduce`, for this request."""
        opened = {role: source.opened(self.optics_of(role)) for role, source in self.sources.items()}
        target, reference = opened.pop("target"), opened.pop("reference", None)
        return reduce(target, reference, Options.of(self.options | opened), progress=progress)


@dataclass(frozen=True, eq=False)
class Reduction:
    """What one pass over the frames has ``made``: spectra, with any optics that were edited after it, or a mosaic."""

    request: Request
    as_read: Spectra | Mosaic
    made: Spectra | Mosaic
    later_optics: dict[str, Any] = field(default_factory=dict)

    @property
    def is_repeatable(self) -> bool:
        return not self.later_optics and self.request.is_repeatable

    def answer(self, request: Request) -> "Reduction | None":
        """The reduction for a request, if that needs no frame to be read again."""
        read = self.request
        if replace(request, optics=read.optics) != read or read.optics.keys() - request.optics.keys():
            return None
        later = {name: value for name, value in request.optics.items() if read.optics.get(name) != value}
        if isinstance(self.as_read, Mosaic):
            return None if later or self.as_read.verdict is None else self
        if later == self.later_optics:
            return self
        return Reduction(read, self.as_read, self.as_read.with_optics(**later), later)
