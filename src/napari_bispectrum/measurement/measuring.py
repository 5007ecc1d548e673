"""From frames or their `Spectra` to a `Measurement`."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from napari_bispectrum.errors import DataError, SettingError, warn
from napari_bispectrum.measurement.codes import MeasureCode
from napari_bispectrum.measurement.fit_notes import fit_notes
from napari_bispectrum.measurement.object_fit import (
    MAX_COMPANIONS,
    THRESHOLD,
    ObjectFit,
    fit_object,
    has_double_reference,
)
from napari_bispectrum.measurement.result import Measurement
from napari_bispectrum.measurement.tables import tabulate
from napari_bispectrum.notes import Note
from napari_bispectrum.spectra import Calibration, Spectra, estimate_spectra


def measure(
    spectra: Any,
    reference: Any = None,
    *,
    threshold: float = THRESHOLD,
    max_companions: int = MAX_COMPANIONS,
    limb_darkening: float = 0.0,
    **options: Any,
) -> Measurement:
    """Find and fit a star's companions, a resolved body's shape, and the contrast to which others are ruled out.

    It needs no starting guess, reference star or optics, but only a reference reaches below λ/D. An object that
    is neither stars nor an ellipse gives empty tables and a warning.

    Parameters
    ----------
    spectra, reference
        `Spectra`, or the frames of the target and of a single star in any form that `estimate_spectra` takes.
    threshold
        The significance that a companion needs. At the default, noise passes it in under 1 field in 100.
    max_companions
        The search ends when it has found so many.
    limb_darkening
        The coefficient u, from 0 to 1, of a resolved disc's brightness 1 − u (1 − μ). The default is uniform.
    options
        Passed on to `estimate_spectra`.
    """
    if not (isinstance(threshold, Real) and 3 <= float(threshold) < np.inf):
        raise SettingError(f"threshold is {threshold!r}. Give a significance of 3 or more, such as 5.5.")
    if not isinstance(max_companions, Integral) or max_companions < 1:
        raise SettingError(f"max_companions is {max_companions!r}. Give a whole number, 1 or more.")
    if not (isinstance(limb_darkening, Real) and 0 <= float(limb_darkening) <= 1):
        raise SettingError(f"limb_darkening is {limb_darkening!r}. Give a coefficient from 0 to 1.")
    if not isinstance(spectra, Spectra) or reference is not None or options:
        spectra = estimate_spectra(spectra, reference, **options)
    check_measurable(spectra)
    calibration = Calibration(spectra)
    found = fit_object(
        spectra,
        calibration,
        threshold=threshold,
        max_companions=max_companions,
        limb_darkening=limb_darkening,
    )
    return measurement_of(spectra, calibration, found, max_companions, limb_darkening)


def check_measurable(spectra: Spectra) -> None:
    if len(spectra.target_sums.counts) < 2:
        raise DataError(f"{spectra.name}: one group of frames gives no errors. Measure two or more.")


def measurement_of(
    spectra: Spectra,
    calibration: Calibration,
    found: ObjectFit | Note,
    max_companions: int = MAX_COMPANIONS,
    limb_darkening: float = 0.0,
) -> Measurement:
    """The tables and warnings for what `fit_object` gave with these options."""
    notes = []
    if has_double_reference(spectra):
        message = "The reference looks double, so the measurement was made without it."
        notes.append(MeasureCode.REFERENCE_SET_ASIDE.note(message))
    if isinstance(found, Note):
        return tabulate(
            spectra, calibration, None, (*map(warn, notes), warn(found.about(spectra.name))), limb_darkening
        )
    notes += [note.about(spectra.name) for note in fit_notes(found, max_companions)]
    return tabulate(spectra, calibration, found, tuple(map(warn, notes)), limb_darkening)
