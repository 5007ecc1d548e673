"""The Python script that makes a widget's image again."""

import re
from typing import Any

from napari_bispectrum.plugin.reduction import Reduction, Source
from napari_bispectrum.spectra import Spectra

#: The keywords of each `reconstruct` that led to an image. Each started from the image before it.
Steps = tuple[dict[str, Any], ...]
_NAMES = (
    *("as_cube", "estimate_spectra", "read_cube", "read_spectra", "reconstruct"),
    *("Ellipse", "simulate", "simulate_wide_field"),
)


def write_script(reduction: Reduction, steps: Steps) -> str:
    """A script that ends with ``result`` and ``image``, and writes no file."""
    request = reduction.request
    sources = request.sources
    lines = list(dict.fromkeys(source.origin.setup for source in sources.values() if source.origin))
    lines += [f"{role} = {_opening(source, request.optics_of(role))}" for role, source in sources.items()]
    arguments = ["target", *(f"{role}={role}" for role in sources if role != "target")]
    if not isinstance(reduction.made, Spectra):
        lines.append(
            f"result = reconstruct({', '.join([*arguments, *_keywords(request.options | steps[-1])])})"
        )
    else:
        summing = {name: value for name, value in request.options.items() if name != "tiles"}
        lines.append(f"spectra = estimate_spectra({', '.join([*arguments, *_keywords(summing)])})")
        if reduction.later_optics:
            lines.append(f"spectra = spectra.with_optics({', '.join(_keywords(reduction.later_optics))})")
        lines.append(f"\n{_solving(steps)}")
    lines.append('image = result.restored  # As on screen. result.write("image.fits") saves it.\n')
    body = "\n".join(filter(None, lines))

    used = [name for name in _NAMES if re.search(rf"\b{name}\(", body)]
    head = [f"from napari_bispectrum import {', '.join(used)}"]
    if not all(source.origin for source in sources.values()):
        head = [
            "# Some frames exist only in the viewer: run this in napari's console.",
            "import napari",
            "",
            *head,
        ]
        body = f"viewer = napari.current_viewer()\n{body}"
    return "\n".join([*head, "", body])


def _opening(source: Source, optics: dict[str, Any]) -> str:
    if source.origin:
        expression = source.origin.expression
    else:
        expression = f"viewer.layers[{source.layer.name!r}].data{'[0]' if source.layer.multiscale else ''}"
    if not optics:
        return expression
    keywords = ", ".join(_keywords(optics))
    if isinstance(source.data, Spectra):
        return f"{expression}.with_optics({keywords})"
    if expression.startswith("read_cube("):
        return f"{expression.removesuffix(')')}, {keywords})"
    return f"as_cube({expression}, {keywords})"


def _solving(steps: Steps) -> str:
    *earlier, last = (", ".join(_keywords(step)) for step in steps)
    lines = []
    if earlier:
        lines = [
            "# Each solve went on from the image before it. Leave these out for a fresh start.",
            "start = None",
            "for settings in [",
            *(f"    dict({keywords})," for keywords in earlier),
            "]:",
            "    start = reconstruct(spectra, **settings, start=start)",
            "",
        ]
        last = f"{last}{last and ', '}start=start"
    return "\n".join([*lines, f"result = reconstruct(spectra{last and ', '}{last})"])


def _keywords(options: dict[str, Any]) -> list[str]:
    return [f"{name}={value!r}" for name, value in options.items() if value is not None]
