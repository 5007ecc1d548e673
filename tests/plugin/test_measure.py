import numpy as np
import pytest
from astropy.table import QTable

from napari_bispectrum import Ellipse, simulate
from napari_bispectrum.plugin.widgets.measure import MeasureWidget


@pytest.fixture
def measured(dock, loaded, settle):
    widget = dock(MeasureWidget, loaded)
    widget.start_button.native.click()
    settle(widget)
    return widget


def test_the_companion_is_ringed_tabled_and_plotted(measured):
    points, image = (measured.viewer.layers[name] for name in ("companions", "reconstruction"))
    assert points.data[0] == pytest.approx((-6, 9), abs=0.2) and points.text.values[0].startswith("1: Δm 1.")
    row, column = np.round(image.world_to_data(points.data_to_world(points.data[0]))).astype(int)
    assert image.data[row, column] == pytest.approx(10**-0.6 * image.data.max(), rel=0.3)
    table = measured.table
    assert table.verticalHeaderItem(0).text().startswith("Separation") and table.item(0, 0).text().startswith(
        "0.10"
    )
    curve = measured.plot.figure.axes[0].lines[0].get_ydata()
    assert np.array_equal(curve, measured.measurement.contrast["delta_mag"].value)


def test_it_uses_the_other_widget_s_spectra_and_image(widget, dock, settle, no_reading):
    no_reading()
    measuring = dock(MeasureWidget, widget.viewer)
    measuring.start()
    settle(measuring)
    assert len(measuring.measurement.companions) == 1
    assert widget.viewer.layers["reconstruction"].metadata["reconstruction"] is widget.result


def test_numbers_for_other_inputs_are_taken_away(measured, settle):
    measured.inputs.optics.edit("pixel_scale", "9.5")
    settle(measured)
    assert measured.measurement is None and not measured.tables_button.enabled
    assert "companions" not in measured.viewer.layers


def test_tables_and_report_are_saved(measured, tmp_path, settle):
    (tmp_path / "other_contrast.csv").write_text("mine")
    measured.save_tables(tmp_path / "other.csv", overwrite=True)
    assert (tmp_path / "other_contrast.csv").read_text() == "mine" and "exists" in measured.message.value
    measured.save_tables(tmp_path / "pair.ecsv")
    assert len(QTable.read(tmp_path / "pair.ecsv")) == 1
    measured.save_report(tmp_path / "pair.pdf")
    settle(measured)
    assert (tmp_path / "pair.pdf").read_bytes().startswith(b"%PDF")


def test_a_single_star_has_a_curve_and_no_points(dock, viewer, settle):
    viewer.add_image(np.asarray(simulate("star", frames=60, shape=64, d_over_r0=8, reference=False).target))
    widget = dock(MeasureWidget, viewer)
    widget.start()
    settle(widget)
    assert widget.summary.value.startswith("No companion") and "companions" not in viewer.layers
    assert widget.plot.figure.axes


def test_a_disc_is_shown_over_its_visibilities_and_can_be_limb_darkened(dock, viewer, settle):
    made = simulate(Ellipse(9, companions=[(13, -6, 3)]), frames=60, shape=64, d_over_r0=8, photons=1e5)
    viewer.add_image(made.target, name="disc", contrast_limits=(0, 1))
    viewer.add_image(made.reference, name="psf", contrast_limits=(0, 1))
    widget = dock(MeasureWidget, viewer)
    widget.start()
    settle(widget)
    uniform = widget.measurement.to_dict()["shape"]["major"]
    assert uniform == pytest.approx(9, rel=0.05) and "A resolved" in widget.summary.value
    assert widget.plot.figure.axes[0].get_ylabel() == "Squared visibility"
    moon = widget.target.image.world_to_data(
        viewer.layers["companions"].data_to_world(viewer.layers["companions"].data[0])
    )
    assert widget.target.image.data[*np.round(moon).astype(int)] > 0.2 * widget.target.image.data.max()
    widget.darkening.value = 0.6
    settle(widget)
    assert widget.measurement.to_dict()["shape"]["major"] > 1.03 * uniform
