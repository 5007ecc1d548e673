"""`reconstruct`, and the same as a generator of iterates."""

from collections.abc import Callable, Iterator

import numpy as np

from napari_bispectrum.recovery.penalties import UserRegularizer
from napari_bispectrum.recovery.result import Reconstruction
from napari_bispectrum.recovery.solver import Solver
from napari_bispectrum.spectra import Spectra


def reconstruct(
    spectra: Spectra,
    *,
    objective: str | None = None,
    method: str | None = None,
    regularizer: str | UserRegularizer | None = None,
    alpha: float | str = "auto",
    radius: float | None = None,
    start: str | Reconstruction | np.ndarray | None = None,
    lower: float | np.ndarray | None = None,
    upper: float | np.ndarray | None = None,
    max_iterations: int | None = None,
    uncertainty: bool = False,
    callback: Callable[[Reconstruction], object] | None = None,
) -> Reconstruction:
    """Recover the image. What is left out is chosen from the data, to suit what is given.

    To try many settings on the same spectra, a `Solver` is quicker.

    Parameters
    ----------
    spectra
        From `estimate_spectra` or `read_spectra`.
    objective : {"joint", "e1-phase", "e2-phase", "e1-image", "e2-image"}
        ``joint`` fits bispectrum and modulus together. The others are the paper's, and fit the phase alone.
    method : {"lbfgs", "pgn", "pgd", "gn", "gd", "recursive"}
        ``pgn`` and ``pgd`` keep the image within bounds, and so does ``lbfgs`` unless the regularizer is
        ``positivity``. ``recursive`` returns the start.
    regularizer : {"tv", "sparse", "gradient", "positivity", "none"} or callable
        A function is given the square field at unit flux, and returns its value and its gradient.
    alpha : float or "auto"
        The regularizer's weight, a pure number; about 0.1 is usual.
    radius
        The recovery radius in Fourier pixels, at most ``spectra.radius``. By default, as far as there is signal.
    start : {"recursive", "projection", "error-reduction"}, Reconstruction or image
        Where to begin.
    lower, upper
        Bounds in counts, as numbers or images; by default 0 and none. ``upper=np.where(mask, np.inf, 0)`` confines
        the object to a mask.
    max_iterations
        Replaces the method's own limit.
    uncertainty
        Whether to add an error map and the resolution reached, which takes six more reconstructions.
    callback
        Called with each iterate, itself a `Reconstruction`. An exception that it raises stops the work.
    """
    return Solver(spectra).reconstruct(
        objective=objective,
        method=method,
        regularizer=regularizer,
        alpha=alpha,
        radius=radius,
        start=start,
        lower=lower,
        upper=upper,
        max_iterations=max_iterations,
        uncertainty=uncertainty,
        callback=callback,
    )


def iterate_reconstruction(
    spectra: Spectra,
    *,
    objective: str | None = None,
    method: str | None = None,
    regularizer: str | UserRegularizer | None = None,
    alpha: float | str = "auto",
    radius: float | None = None,
    start: str | Reconstruction | np.ndarray | None = None,
    lower: float | np.ndarray | None = None,
    upper: float | np.ndarray | None = None,
    max_iterations: int | None = None,
) -> Iterator[Reconstruction]:
    """Yield the start and then each iterate of `reconstruct`. Only the last has a ``stop_reason``."""
    return Solver(spectra).iterate(
        objective=objective,
        method=method,
        regularizer=regularizer,
        alpha=alpha,
        radius=radius,
        start=start,
        lower=lower,
        upper=upper,
        max_iterations=max_iterations,
    )
