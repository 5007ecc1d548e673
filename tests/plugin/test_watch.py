import shutil

from napari_bispectrum.plugin.widgets.watch import WatchWidget


def test_cubes_that_land_are_tabled_and_shown(dock, viewer, files, tmp_path, until, settle):
    widget = dock(WatchWidget, viewer)
    widget.folder.value = str(tmp_path)
    widget.contrast.value, widget.contrast_at.value = "1,5", "0.1arcsec"
    widget.start_button.native.click()
    assert not widget.start_button.enabled
    for path in files:
        shutil.copy(path, tmp_path)
    until(lambda: any(row.references and row.state == "done" for row in widget.rows))
    number, row = next((number, row) for number, row in enumerate(widget.rows) if row.references)
    assert "0.108″" in widget.table.item(number, 2).text()
    widget.pick(number)
    assert widget.canvas.top.metadata["paths"] == (row.image,) and "compass" in viewer.layers
    assert "1.5 is reached" in widget.advice.value and widget.notes.toPlainText().startswith("✔")
    assert widget.log_button.enabled and widget.report_button.enabled
    widget.cancel_button.native.click()
    settle(widget)
    assert widget.start_button.enabled and (tmp_path / "reduced" / "index.html").exists()


def test_a_wrong_folder_is_a_message(dock, viewer, tmp_path):
    widget = dock(WatchWidget, viewer)
    widget.folder.value = str(tmp_path / "absent")
    widget.start_button.native.click()
    assert "There is no folder" in widget.message.value and widget.start_button.enabled
