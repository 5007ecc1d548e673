import numpy as np
import pytest
import tifffile
from astropy.io import fits

from napari_bispectrum import reconstruct
from napari_bispectrum.observing import jobs
from napari_bispectrum.simulation import simulate_wide_field

pytestmark = pytest.mark.usefixtures("quick_reports")


@pytest.fixture(scope="module")
def moon():
    return np.asarray(simulate_wide_field("moon", frames=32, shape=96, d_over_r0=3, seed=1).target)


@pytest.fixture
def mixed(site, moon):
    """Two bursts of the Moon, a pair and a reference star."""
    unknown = dict.fromkeys(("PIXSCALE", "WAVELEN"))
    site.fits("m1.fits", "Moon", "01:00", moon[:16], **unknown)
    site.fits("m2.fits", "Moon", "01:02", moon[16:], **unknown)
    site.fits("a.fits", at="01:10")
    site.reference("r.fits", "01:15")
    return site


def test_each_burst_of_a_wide_field_gets_the_mosaic_that_reconstruct_makes(mixed, monkeypatch):
    *bursts, pair, _ = rows = mixed.night(colour=True).reduce()
    assert [row.image.parent.name for row in bursts] == ["Moon_R_m1", "Moon_R_m2"]
    for row in bursts:
        expected = reconstruct(mixed.folder / row.cubes[0])
        np.testing.assert_allclose(fits.getdata(row.image), expected.image, rtol=1e-4)
        assert tifffile.imread(row.image.with_suffix(".tif")).shape == expected.image.shape
        assert (row.state, row.verdict, row.references, row.companions) == ("done", "passed", (), None)
    assert pair.references == ("r.fits",) and len(pair.companions) == 1

    for step in ("sum_cube", "restore_field"):
        monkeypatch.setattr(jobs, step, None)
    assert mixed.night(colour=True).reduce() == rows


@pytest.mark.slow
def test_without_tiles_a_scene_is_one_patch_and_is_said_to_have_failed(mixed):
    mixed.night().reduce()
    night = mixed.night(tiles="off")
    row, *_ = night.reduce()
    assert row.cubes == ("m1.fits", "m2.fits") and row.verdict != "passed"
    assert row.cells()[-1].startswith("image f") and not list(mixed.out.glob("Moon*/*.tif"))
    page = night.log.read_text("utf-8")
    assert "1 of the images did not pass" in page and "FAILED" in page
    assert f",{row.verdict}," in (mixed.out / "summary.csv").read_text("utf-8").splitlines()[1]


def test_a_wide_field_that_grows_is_restored_when_it_is_whole(site, moon):
    path = site.fits("m.fits", "Moon", frames=moon, PIXSCALE=None)
    whole = path.read_bytes()
    path.write_bytes(whole[: 3 * len(whole) // 4])
    with site.watching() as until:
        until(lambda _: len(until.seen) > 5)
        path.write_bytes(whole)
        (row,) = until(lambda rows: rows[0].state == "done")
    assert (row.frames, row.verdict) == (32, "passed")
    assert not any(seen.image for seen in until.seen if seen.state != "done")


@pytest.mark.slow
def test_a_cluster_restores_wide_fields(mixed, local_cluster):
    with local_cluster(n_workers=2, processes=False, protocol="tcp") as cluster:
        rows = mixed.night().reduce(scheduler=cluster.scheduler_address)
    assert [row.verdict for row in rows[:2]] == ["passed"] * 2
    np.testing.assert_allclose(
        fits.getdata(rows[1].image), reconstruct(mixed.folder / "m2.fits").image, rtol=1e-4
    )
