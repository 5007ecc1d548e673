"""A measurement in words and rounded numbers."""

import math
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from napari_bispectrum.measurement import Measurement
from napari_bispectrum.notes import as_note
from napari_bispectrum.spectra import Calibration, Spectra

# Each quantity's heading, and the most decimals that it is given.
HEADINGS = {
    "separation": ("Separation (″)", 5),
    "position_angle": ("PA (°)", 3),
    "dx": ("dx (px)", 3),
    "dy": ("dy (px)", 3),
    "delta_mag": ("Δm (mag)", 3),
}


def companion_rows(measurement: Measurement) -> list[list[str]]:
    """The headings, then each companion's row, rounded to suit its errors. Unknown columns are omitted."""
    companions = measurement.to_dict()["companions"]
    known = [name for name in HEADINGS if all(row[name] is not None for row in companions)]
    rows = [["#", *(HEADINGS[name][0] for name in known), "S/N", "P(quadrant)"]]
    for number, row in enumerate(companions, 1):
        values = [
            with_error(row[name], row[f"{name}_err"], HEADINGS[name][1], row.get(f"{name}_cal_err"))
            for name in known
        ]
        probability = row["quadrant_probability"]
        certainty = "> 0.999" if probability > 0.999 else f"{probability:.3f}"
        rows.append([str(number), *values, f"{row['significance']:.1f}", certainty])
    return rows


def with_error(value: float, error: float, most: int, calibration: float | None = None) -> str:
    """All to the error's first digit, or to its second if the first is 1 or 2, and to at most so many decimals."""
    error = max(error, 10.0**-most)
    decimals = min(max(-math.floor(math.log10(error / 3)), 0), most)
    words = f"{value:z.{decimals}f} ± {error:.{decimals}f}".replace("-", "−")
    return words if calibration is None else f"{words} [{calibration:.{decimals}f}]"


def remarks(measurement: Measurement) -> list[str]:
    """The lines that follow the table: the primary's shape or the limit on its width, and what brackets mean."""
    record, lines = measurement.to_dict(), []
    if record["shape"]:
        lines.append(_shape(record["shape"]))
    elif (limit := measurement.diameter_limit) is not None:
        width = (
            f"{1000 * limit.value:.3g} mas" if measurement.instrument.pixel_scale else f"{limit.value:.2g} px"
        )
        lines.append(f"The {'primary' if record['companions'] else 'star'} is under {width} across (3σ).")
    if any(row.get(f"{name}_cal_err") for row in record["companions"] for name in HEADINGS):
        lines.append("The errors in brackets come from the calibration, and add to the statistical ones.")
    return lines


def _shape(shape: dict[str, Any]) -> str:
    ending, factor, unit = ("", 1, "px") if shape["major_sky"] is None else ("_sky", 1000, "mas")
    major, minor = (
        with_error(factor * shape[axis + ending], factor * shape[f"{axis}{ending}_err"], 2)
        for axis in ("major", "minor")
    )
    darkening = f"limb darkening {shape['limb_darkening']:g}" if shape["limb_darkening"] else "uniform"
    if shape["angle"] is None:
        return f"A resolved disc ({darkening}), {major} {unit} across."
    name, frame = (
        ("angle", "from x toward y")
        if shape["position_angle"] is None
        else ("position_angle", "east of north")
    )
    angle = with_error(shape[name], shape[f"{name}_err"], 1)
    return f"A resolved ellipse ({darkening}), {major} by {minor} {unit}, its major axis {angle}° {frame}."


def title(spectra: Spectra) -> str:
    return spectra.observation.target or _file_names(spectra.inputs) or "Unnamed target"


def circumstances(spectra: Spectra, calibration: Calibration, measurement: Measurement) -> list[str]:
    """What is known of the observation: a line on its time and optics, and one on its frames and seeing."""
    optics, time, epoch = (
        spectra.instrument,
        spectra.observation.time,
        measurement.companions.meta.get("epoch"),
    )
    band = (
        optics.wavelength
        and f"{optics.wavelength:g}{f'/{optics.bandwidth:g}' if optics.bandwidth else ''} nm"
    )
    seeing = f"seeing {calibration.seeing_in_pixels:.0f} px"
    if calibration.seeing is not None:
        seeing = f"seeing {calibration.seeing.value:.2f}″"
    if calibration.fried_parameter is not None:
        seeing += f" (r₀ {100 * calibration.fried_parameter.value:.0f} cm)"
    lines: list[list] = [
        [
            time and f"{time[:19].replace('T', ' ')} UTC",
            epoch and f"J{epoch:.4f}",
            optics.name,
            optics.diameter and f"{optics.diameter:g} m",
            band or optics.filter,
            optics.pixel_scale and f"{1000 * optics.pixel_scale:.5g} mas/px",
        ],
        [
            f"{spectra.frames} frames" + (f" of {1000 * optics.exposure:.3g} ms" if optics.exposure else ""),
            seeing,
            f"reference {_file_names(spectra.reference_inputs)}"
            if spectra.reference_sums
            else "no reference",
        ],
    ]
    return ["  ·  ".join(str(part) for part in line if part) for line in lines if any(line)]


def limits(measurement: Measurement) -> str:
    """The contrast at the separations that papers quote, as far as the curve covers them."""
    contrast, scale = measurement.contrast, measurement.instrument.pixel_scale
    if not len(contrast):
        return ""
    separation = contrast["separation_px"].value * (scale or 1)
    usual = (0.1, 0.2, 0.5, 1, 2, 5) if scale else (5, 10, 20, 50, 100)
    quoted = [
        f"{np.interp(at, separation, contrast['delta_mag'].value):.1f} mag at {at:g}{'″' if scale else ' px'}"
        for at in usual
        if separation[0] <= at <= separation[-1]
    ]
    return f"5σ limits: {', '.join(quoted[:5])}." if quoted else ""


def warnings(spectra: Spectra, measurement: Measurement, of_image: tuple[str, ...] = ()) -> list[str]:
    """Each warning once, the gravest first, without the folders of the files that it names."""
    notes = list(dict.fromkeys(measurement.notes + of_image + spectra.notes))
    notes.sort(key=lambda note: (-as_note(note).severity, note in spectra.notes))
    for name in spectra.inputs + spectra.reference_inputs:
        notes = [note.replace(name, _file_names([name])) for note in notes]
    return notes


def _file_names(names: Sequence[str]) -> str:
    shown = ", ".join(PurePath(name).name or name for name in names[:2])
    return f"{shown} and {len(names) - 2} more" if len(names) > 2 else shown
