"""The simulated observations that accuracy is judged on."""

from itertools import product

from napari_bispectrum import simulate

KINDS = ("satellite", "disc", "ring", "planet", "cluster", "triple")
STARS = ("cluster", "triple")
# Photons a frame from stars and from an extended object, and the camera.
LIGHT = {"bright": (1e5, 1e7, "cmos"), "faint": (5e3, 3e5, "emccd")}
CASES = list(product(KINDS, (10, 25, 40), LIGHT))


def observe(kind, d_over_r0, light, seed):
    """100 frames of 256² on an 8 m telescope, on a real night, with a reference in other seeing and wind."""
    seed = 1000 * seed + CASES.index((kind, d_over_r0, light))
    from_stars, from_body, detector = LIGHT[light]
    return simulate(
        kind,
        photons=from_stars if kind in STARS else from_body,
        detector=detector,
        d_over_r0=d_over_r0,
        real_night=True,
        reference_photons=3e4,
        seed=seed,
    )
