import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask.array
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import NDData

from napari_bispectrum import BispectrumError, estimate_spectra, read_spectra, reconstruct, simulate

RADII = {"radius": 24, "inner_radius": 3}


@pytest.fixture(scope="module")
def seen():
    return simulate([(7, -4, 1)], shape=64, frames=120, d_over_r0=6)


@pytest.fixture(scope="module")
def spectra(seen):
    return estimate_spectra(seen.target, seen.reference, **RADII)


def distance(first, second):
    one, other = first.bispectrum_sums, second.bispectrum_sums
    return np.sqrt(np.mean((one.mean - other.mean) ** 2 / one.variance))


@pytest.mark.parametrize(
    "wrap", [np.asarray, lambda cube: NDData(np.asarray(cube)), dask.array.from_array, list]
)
def test_frames_come_in_any_wrapping(seen, wrap):
    frames = np.asarray(seen.target)
    assert distance(estimate_spectra(wrap(frames), **RADII), estimate_spectra(frames, **RADII)) == 0


def test_parts_add_up_to_the_whole(seen, spectra):
    parts = [
        estimate_spectra(seen.target, seen.reference, frames=span, **RADII) for span in ((0, 50), (50, 120))
    ]
    total = sum(parts)
    assert (total.frames, len(total.target_sums.counts), total.reference_sums.used) == (120, 8, 120)
    # Each part weighs its frames against its own, which moves the modulus a little but not the phase.
    one, other = (
        each.bispectrum_sums.mean[0] + 1j * each.bispectrum_sums.mean[1] for each in (total, spectra)
    )
    assert np.sqrt(np.mean((np.angle(one / other) * spectra.bispectrum_sums.snr) ** 2)) < 0.3
    assert np.median(np.abs(one / other)) == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(total.long_exposure.sum(), spectra.long_exposure.sum(), rtol=0.02)
    frames = np.asarray(seen.target)
    assert distance(estimate_spectra([frames[:50], frames[50:]], **RADII), total) < 0.02


def test_adding_keeps_the_smaller_radii_and_refuses_another_field(seen, spectra):
    total = spectra + estimate_spectra(seen.target, frames=(9, 120), radius=30, inner_radius=2)
    assert (total.radius, total.inner_radius) == (24, 2)
    cropped = np.asarray(seen.target)[:, 8:-8, 8:-8]
    with pytest.raises(BispectrumError, match="like"):
        spectra + estimate_spectra(cropped)
    assert (spectra + estimate_spectra(cropped, like=spectra)).frames == 240


def test_a_smaller_radius_needs_no_frames(seen, spectra):
    cut, summed = spectra.with_radius(15, 2), estimate_spectra(seen.target, radius=15, inner_radius=2)
    assert distance(cut, summed) < 1e-3
    # To the last bit, which a solver's many steps would magnify.
    np.testing.assert_array_equal(cut.bispectrum_sums.scatter, summed.bispectrum_sums.scatter)


def test_the_default_radii_follow_the_optics_and_the_seeing(seen):
    chosen = estimate_spectra(seen.target)
    assert chosen.radius == int(64 * seen.target.instrument.cutoff)
    assert chosen.inner_radius == pytest.approx(chosen.radius / 6, abs=1.1)


def test_several_threads_at_once(seen, spectra):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: estimate_spectra(seen.target, **RADII), range(4)))
    assert [distance(result, spectra) for result in results] == [0] * 4


def test_progress_counts_both_cubes_and_can_stop_the_work(seen):
    calls = []
    estimate_spectra(seen.target, seen.reference, progress=lambda *done: calls.append(done))
    assert calls == sorted(calls)
    assert calls[-1] == (240, 240)

    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        estimate_spectra(seen.target, progress=interrupt)


def test_the_views_show_the_pair(spectra):
    correlation = spectra.autocorrelation
    assert correlation[32, 32] == 1
    assert correlation[32 - 4, 32 + 7] == pytest.approx(0.398 / (1 + 0.398**2), abs=0.05)
    assert spectra.power_spectrum[32, 32] == pytest.approx(1)
    assert spectra.snr[32, 42] == pytest.approx(120**0.5, rel=0.5)


@pytest.mark.parametrize(
    ("frames", "options", "words"),
    [
        (np.s_[:1], {}, "single frame"),
        (np.s_[:], {"radius": 33}, "radius is 33.*3 to 32"),
        (np.s_[:], {"radius": 0}, "radius is 0"),
        (np.s_[:], {"radius": np.nan}, "radius is nan"),
        (np.s_[:], {"radius": 10, "inner_radius": 11}, "inner_radius is 11"),
        (np.s_[:], {"inner_radius": 0}, "inner_radius is 0"),
        (np.s_[:, 26:38, 26:38], {}, "too small"),
    ],
)
def test_bad_input_is_named(seen, frames, options, words):
    with pytest.raises(BispectrumError, match=words):
        estimate_spectra(np.asarray(seen.target)[frames], **options)


def test_saved_spectra_stand_in_for_the_cubes(spectra, tmp_path):
    path = tmp_path / "спектры 1.fits"
    spectra.write(path)
    for again in (read_spectra(path), estimate_spectra(path), pickle.loads(pickle.dumps(spectra))):
        assert (again.instrument, again.inputs, again.noise) == (
            spectra.instrument,
            spectra.inputs,
            spectra.noise,
        )
        assert np.array_equal(reconstruct(again).image, reconstruct(spectra).image)
    with pytest.raises(FileExistsError):
        spectra.write(path)


def test_a_damaged_or_later_file_is_refused(spectra, tmp_path):
    path = tmp_path / "spectra.fits"
    spectra.write(path)
    whole = path.read_bytes()
    fits.setval(path, "BSPFORMT", value=99)
    with pytest.raises(BispectrumError, match="later release"):
        read_spectra(path)
    for length in (len(whole) // 2, len(whole) - 5760):
        path.write_bytes(whole[:length])
        with pytest.raises(BispectrumError, match=r"spectra\.fits is damaged"):
            read_spectra(path)


def test_format_version_1_opens():
    """The file was written by the first release, from a simulated pair at (4, −3) with Δm 1. It is never remade."""
    stored = read_spectra(Path(__file__).parent / "spectra_v1.fits.gz")
    assert (stored.frames, stored.radius, stored.instrument.wavelength) == (80, 10, 832)
    image = reconstruct(stored).image
    assert image[12 - 3, 12 + 4] / image[12, 12] == pytest.approx(0.4, abs=0.12)
