"""The reader: every format of `read_cube`, and our own products."""

import os
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from astropy.io import fits
from astropy.table import Table

from napari_bispectrum.errors import DataError
from napari_bispectrum.io import (
    SUFFIXES,
    interpret_header,
    product_type,
    read_cube,
    read_image,
)
from napari_bispectrum.plugin.layers import (
    Kind,
    LayerData,
    Origin,
    Placement,
    companions_layer,
    cube_layer,
    frame_limits,
    image_look,
)

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def get_reader(path: Paths) -> Callable[[Paths], list[LayerData]] | None:
    """`read_layers` for files that we know, and for folders that hold some."""
    return _read_for_viewer if all(map(_is_ours, _listed(path))) else None


def prepare_window() -> None:
    """Have the open window, if there is one, show the layers that are about to come the right way up."""
    if "napari._qt.qt_main_window" in sys.modules and threading.current_thread() is threading.main_thread():
        from napari import current_viewer

        from napari_bispectrum.plugin.canvas import Canvas

        if (viewer := current_viewer()) is not None:
            Canvas.of(viewer)


def _read_for_viewer(path: Paths) -> list[LayerData]:
    prepare_window()
    return read_layers(path)


def read_layers(path: Paths) -> list[LayerData]:
    """The layers of a file, a folder or a glob. Several of these make one cube."""
    paths = [str(one.expanduser().absolute()) for one in _listed(path)]
    name = _name(Path(paths[0]))
    if len(paths) > 1:
        return [cube_layer(read_cube(paths), name, f"read_cube({paths!r})")]
    if read_product := _PRODUCTS.get(product_type(paths[0]) or ""):
        return read_product(paths[0], name)
    return [cube_layer(read_cube(paths[0]), name, f"read_cube({paths[0]!r})")]


def _listed(path: Paths) -> list[Path]:
    return [Path(path)] if isinstance(path, str | os.PathLike) else [Path(one) for one in path]


def _is_ours(path: Path) -> bool:
    files = path.iterdir() if path.is_dir() else [path]
    return any(file.name.lower().endswith(SUFFIXES) for file in files)


def _name(path: Path) -> str:
    ending = max((len(suffix) for suffix in SUFFIXES if path.name.lower().endswith(suffix)), default=0)
    return path.name[: len(path.name) - ending] or path.name


def _image(path: str, name: str) -> list[LayerData]:
    """The image, under the restored one if its stars are not in their beam, and its errors and model hidden."""
    from napari_bispectrum.report.images import view_reach

    saved = read_image(path)
    is_stars, verdict = "RESTORED" in saved.extensions, saved.verdict
    kind = Kind.WIDE if saved.kind == "MOSAIC" else Kind.STARS if is_stars else Kind.OBJECT
    is_spread = is_stars and not saved.cards.get("SMOOTHED")
    shown: dict[Any, Any] = {
        "ERROR": saved.error,
        "MODEL": saved.model,
        0: saved.image,
        "RESTORED": saved.restored if is_spread else None,
    }
    found = {
        "notes": saved.notes,
        "passed": verdict.summary if verdict and verdict.status == "passed" else "",
    }
    layers = []
    for hdu, image in shown.items():
        if image is not None:
            title = f"{name} {str(hdu).lower()}" if hdu else name
            grey, options, layer_kind = cube_layer(
                read_cube(path, hdu=hdu), title, f"read_cube({path!r}, hdu={hdu!r})"
            )
            options |= image_look(image, kind) | {"visible": hdu == ("RESTORED" if is_spread else 0)}
            options["metadata"] |= found | {"has_stars": is_stars, "is_bright": kind is Kind.WIDE}
            options["metadata"]["reach"] = None if kind is Kind.WIDE else view_reach(image)
            layers.append((image if image.ndim == 3 else grey, options, layer_kind))
    return layers


def _spectra(path: str, name: str) -> list[LayerData]:
    """The long exposure, which the widgets take in place of the frames."""
    from napari_bispectrum.spectra import read_spectra

    spectra = read_spectra(path)
    image = spectra.long_exposure
    metadata = {
        "spectra": spectra,
        "instrument": spectra.instrument,
        "observation": spectra.observation,
        "paths": (Path(path),),
        "origin": Origin(image, f"read_spectra({path!r})"),
    }
    options = {"name": name, "metadata": metadata, "contrast_limits": frame_limits(image)}
    return [(image, options | Placement.of(spectra.instrument).options(image.shape), "image")]


def _measurement(path: str, name: str) -> list[LayerData]:
    try:
        header, companions = fits.getheader(path), Table.read(path, hdu="COMPANIONS")
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise DataError(f"{path} is damaged or cut short ({error}). Measure again.") from error
    places, options, kind = companions_layer(companions, Placement.of(interpret_header(header)[0]), name)
    return [(places, options | {"metadata": {"header": header}}, kind)]


_PRODUCTS = {"IMAGE": _image, "MOSAIC": _image, "SPECTRA": _spectra, "MEASUREMENT": _measurement}
