"""From frames or their `Spectra` to a `Measurement`."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from napari_bispectrum.errors import DataError, SettingError, warn
from napari_bispectrum.measurement.codes import MeasureCode
from napari_bispectrum.measurement.contrast import contrast_curve
from napari_bispectrum.measurement.fit_notes import fit_notes
from napari_bispectrum.measurement.object_fit import (
    MAX_COMPANIONS,
    THRESHOLD,
    fit_object,
    has_double_reference,
)
from napari_bispectrum.measurement.result import Measurement
from napari_bispectrum.measurement.tables import tabulate
from napari_bispectrum.notes import Note
from napari_bispectrum.spectra import Spectra, estimate_spectra


def measure(
    spectra: Any,
    reference: Any = None,
    *,
    threshold: float = THRESHOLD,
    max_companions: int = MAX_COMPANIONS,
    **options: Any,
) -> Measurement:
    """Find and fit a star's companions, and the contrast to which others are ruled out.

    It needs no starting guess, reference star or optics. An extended object gives empty tables and a warning.

    Parameters
    ----------
    spectra, reference
        `Spectra`, or the frames of the target and of a single star in any form that `estimate_spectra` takes.
    threshold
        The significance that a companion needs. At the default, noise passes it in under 1 field in 100.
    max_companions
        The search ends when it has found so many.
    options
        Passed on to `estimate_spectra`.
    """
    if not (isinstance(threshold, Real) and 3 <= float(threshold) < np.inf):
        raise SettingError(f"threshold is {threshold!r}. Give a significance of 3 or more, such as 5.5.")
    if not isinstance(max_companions, Integral) or max_companions < 1:
        raise SettingError(f"max_companions is {max_companions!r}. Give a whole number, 1 or more.")
    if not isinstance(spectra, Spectra) or reference is not None or options:
        spectra = estimate_spectra(spectra, reference, **options)
    if len(spectra.target_sums.counts) < 2:
        raise DataError(f"{spectra.name}: one group of frames gives no errors. Measure two or more.")

    notes = []
    if has_double_reference(spectra):
        message = "The reference looks double, so the measurement was made without it."
        notes.append(MeasureCode.REFERENCE_SET_ASIDE.note(message))
    found = fit_object(spectra, threshold=threshold, max_companions=max_companions)
    if isinstance(found, Note):
        system, curve = None, (np.empty(0), np.empty(0))
        notes.append(found.about(spectra.name))
    else:
        system, curve = found.system, contrast_curve(found.left, found.system)
        notes += [note.about(spectra.name) for note in fit_notes(found.left.fit, system, max_companions)]
    return tabulate(spectra, system, curve, tuple(map(warn, notes)))
