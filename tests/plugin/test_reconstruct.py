import threading
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from astropy.io import fits
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QAbstractButton, QAbstractSpinBox, QComboBox, QLineEdit, QSlider, QWidget

from napari_bispectrum import Note, Severity, estimate_spectra, reconstruct
from napari_bispectrum.cli import main
from napari_bispectrum.compute.compiling import COMPILING
from napari_bispectrum.plugin.widgets.measure import MeasureWidget
from napari_bispectrum.plugin.widgets.notes import Notes
from napari_bispectrum.plugin.widgets.reconstruct import ReconstructWidget
from napari_bispectrum.plugin.widgets.views import VIEWS
from napari_bispectrum.plugin.widgets.watch import WatchWidget
from napari_bispectrum.recovery.settings import CHOICES, CUSTOM


def test_one_click_gives_the_library_s_image_on_the_sky(widget, files):
    viewer, live = widget.viewer, widget.viewer.layers["reconstruction"]
    assert np.allclose(live.data, reconstruct(estimate_spectra(*files)).restored, atol=1e-3 * live.data.max())
    assert live.data_to_world((32, 42)) == pytest.approx((0, 0.1))
    assert [str(way) for way in viewer.scene.camera.orientation2d] == ["up", "right"]
    assert viewer.canvas.overlays.scale_bar.visible and str(viewer.layers.extent.units[-1]) == "arcsecond"
    assert widget.knobs.regularizer.native.currentText() == "auto (Total variation)"
    assert len(widget.diagnostics.convergence.values) == widget.result.iterations + 1


def test_knobs_go_on_from_the_image_and_read_no_frame(widget, settle, no_reading):
    no_reading()
    first = widget.result
    widget.knobs.radius.slider.value = 20
    widget.knobs.alpha.slider.value = 0
    assert widget.diagnostics.picture.radius == 20
    settle(widget)
    assert not widget.knobs.alpha.auto.value
    expected = reconstruct(first.spectra, alpha=1, radius=20, start=first)
    assert np.allclose(widget.result.image, expected.image, atol=1e-3 * expected.image.max())
    widget.knobs.radius.auto.value = True
    settle(widget)
    assert widget.result.radius == first.radius == widget.knobs.radius.slider.value


def test_twenty_quick_changes_end_on_the_last(widget, pause, settle, until, workers):
    for change in range(10):
        widget.knobs.alpha.choose(0.02 * (change + 1))
        widget.knobs.radius.choose(18 + change)
        pause(change)
        assert len(workers()) <= 2  # One may be on its way out.
    settle(widget)
    until(lambda: not workers())
    result = widget.result
    assert (result.alpha, result.radius) == (0.2, 27) and result.stop_reason
    assert np.array_equal(widget.viewer.layers["reconstruction"].data, result.restored)
    fresh = reconstruct(result.spectra, alpha=0.2, radius=27).restored
    assert np.linalg.norm(result.restored - fresh) < 0.1 * np.linalg.norm(fresh)


def test_exactly_the_valid_combinations_are_offered(dock, loaded):
    knobs, offered = dock(ReconstructWidget, loaded).knobs, {}
    for objective in knobs.objective.choices[1:]:
        knobs.objective.value = objective
        for method in knobs.method.choices[1:]:
            knobs.method.value = method
            offered[objective, method] = set(knobs.regularizer.choices[1:])
            assert knobs.alpha.enabled == (offered[objective, method] != {"none"})
    assert offered == {
        (objective, method): set(names) - {CUSTOM}
        for objective, methods in CHOICES.items()
        for method, names in methods.items()
    }


def test_every_choice_can_be_left_to_the_data_again(widget, settle):
    first, knobs = widget.result, widget.knobs
    knobs.objective.value, knobs.method.value, knobs.regularizer.value = "e2-image", "pgd", "tv"
    knobs.iterations.choose(2)
    knobs.alpha.choose(3)
    knobs.radius.choose(12)
    settle(widget)
    assert (widget.result.summary, widget.result.iterations) == ("e2-image, pgd, tv, α 3, radius 12", 2)
    knobs.objective.value = knobs.method.value = knobs.regularizer.value = None
    knobs.alpha.auto.value = knobs.radius.auto.value = knobs.iterations.auto.value = True
    settle(widget)
    assert widget.result.summary == first.summary and knobs.iterations.readout.value == str(
        widget.result.iterations
    )


def test_the_wheel_changes_no_control(widget, qapp):
    for control in (widget.knobs.alpha.slider, widget.knobs.regularizer, widget.inputs.keep):
        before = control.value
        for part in (control.native, *control.native.findChildren(QSlider)):
            turn = (QPointF(5, 5), QPointF(5, 5), QPoint(), QPoint(0, -360), Qt.MouseButton.NoButton)
            qapp.sendEvent(
                part, QWheelEvent(*turn, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase, False)
            )
        assert control.value == before


def test_a_chosen_alpha_and_regularizer_wait_out_an_objective_without_them(widget, settle):
    knobs = widget.knobs
    knobs.regularizer.value = "gradient"
    knobs.alpha.choose(0.5)
    knobs.objective.value, knobs.method.value = "e1-phase", "recursive"
    settle(widget)
    assert np.array_equal(
        widget.result.image,
        reconstruct(widget.result.spectra, objective="e1-phase", method="recursive").image,
    )
    knobs.objective.value = "joint"
    settle(widget)
    assert (widget.result.regularizer, widget.result.alpha) == ("gradient", 0.5)


def test_alpha_can_be_typed(dock, loaded):
    widget = dock(ReconstructWidget, loaded)
    for typed, alpha in (("nan", "auto"), ("x", "auto"), ("0,037", 0.037), ("1e9", 10), ("-1", 1e-4)):
        widget.knobs.alpha.readout.value = typed
        widget.knobs.alpha.readout.native.editingFinished.emit()
        assert widget.target.options.alpha == alpha


@pytest.mark.parametrize("kind", [ReconstructWidget, MeasureWidget, WatchWidget])
def test_every_control_has_a_tooltip(dock, viewer, kind):
    controls = [
        control
        for control in dock(kind, viewer).native.findChildren(QWidget)
        if isinstance(control, QAbstractButton | QAbstractSpinBox | QComboBox | QLineEdit | QSlider)
        and control.metaObject().className() != "QTableCornerButton"
    ]
    assert len(controls) > 10
    shown = [control for control in controls if not (control.isHidden() or control.parent().isHidden())]
    assert not [control for control in shown if not (control.toolTip() or control.parent().toolTip())]


def test_the_views_leave_the_viewer_alone(widget):
    layers, pictures = list(widget.viewer.layers), set()
    for name, view in VIEWS.items():
        widget.diagnostics.view.value = name
        picture = widget.diagnostics.picture
        assert picture.radius == (widget.result.radius if view.is_fourier else None)
        pictures.add(bytes(picture.grab().toImage().constBits()))
    assert len(pictures) == len(VIEWS) == 5 and list(widget.viewer.layers) == layers


def test_keep_freezes_and_the_user_s_contrast_stays(widget, settle):
    live, first = widget.viewer.layers["reconstruction"], widget.result
    widget.keep_button.native.click()
    live.contrast_limits = (0, 5)
    widget.knobs.radius.choose(12)
    settle(widget)
    assert np.array_equal(widget.viewer.layers[f"object: {first.summary}"].data, first.restored)
    assert not np.array_equal(live.data, first.restored) and list(live.contrast_limits) == [0, 5]


def test_save_writes_the_command_line_s_image_and_spares_other_files(widget, files, tmp_path):
    widget.save(tmp_path / "image.fits")
    assert (
        main(["reconstruct", str(files[0]), "-r", str(files[1]), "-o", str(tmp_path / "command.fits")]) == 0
    )
    ours, theirs = (fits.getdata(tmp_path / name) for name in ("image.fits", "command.fits"))
    assert np.allclose(ours, theirs, rtol=0, atol=1e-5 * theirs.max())
    widget.save(tmp_path / "image.fits")
    assert "exists" in widget.message.value
    widget.save(files[1], overwrite=True)
    assert "is an input" in widget.message.value


@pytest.mark.slow
@pytest.mark.parametrize("gone", ["object", "reconstruction", "dock", "nothing"])
def test_a_solve_can_be_interrupted(widget, endless, settle, until, workers, gone):
    widget.holder = QWidget()
    widget.native.setParent(widget.holder)
    endless()
    widget.knobs.alpha.choose(1)
    until(lambda: widget.result.stop_reason is None)
    if gone == "nothing":
        widget.cancel_button.native.click()
    elif gone == "dock":
        widget.native.setParent(None)
    else:
        widget.viewer.layers.remove(gone)
    until(lambda: not workers())
    assert not widget.activity.is_running and gone not in widget.viewer.layers
    if gone == "object":
        widget.inputs.target.value = widget.viewer.layers["reference"]
    widget.knobs.alpha.choose(0.3)
    settle(widget)
    assert widget.result.alpha == 0.3 and "reconstruction" in widget.viewer.layers


@pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")
def test_the_verdict_stands_beside_the_image_with_its_remedy(widget, settle, monkeypatch):
    assert widget.notes.toPlainText().startswith("✔ Self-check passed")
    monkeypatch.setattr("napari_bispectrum.recovery.check.judging._BEYOND_LIMIT", 1e-9)
    widget.knobs.regularizer.value = "gradient"
    settle(widget)
    note = widget.result.verdict.note
    assert (
        widget.notes.toPlainText().startswith("✖ object.fits") and note.remedy in widget.notes.toPlainText()
    )
    assert "FAILED" in widget.message.value and "Converged" not in widget.message.value


def test_notes_are_ranked_and_stay_text(qapp):
    notes = Notes()
    notes.fill(
        [
            Note("a", Severity.INFO, "/night/a.fits: mended."),
            Note("b", Severity.FAILURE, "<b>Bad.", "Retry."),
        ],
        ["/night/a.fits"],
    )
    assert notes.toPlainText().splitlines() == ["✖ <b>Bad. Retry.", "ⓘ a.fits: mended. "]


def test_it_warms_up_while_it_waits_and_says_compiling_only_when_it_is(
    dock, loaded, until, settle, monkeypatch
):
    warmed = threading.Event()
    monkeypatch.setattr("napari_bispectrum.plugin.pipeline.warm_up", lambda _check: warmed.set())
    widget = dock(ReconstructWidget, loaded)
    until(warmed.is_set)
    compiled = threading.Event()

    def work(_job):
        kernel = SimpleNamespace(py_func=estimate_spectra)
        with numba.core.event.trigger_event("numba:compile", {"dispatcher": kernel}):
            compiled.wait(60)

    widget.activity.run("Working…", work)
    until(lambda: widget.message.value == COMPILING)
    compiled.set()
    settle(widget)
    assert widget.message.value == "Working…"


def test_errors_are_messages_and_the_widget_goes_on(dock, viewer, pair, settle):
    widget = dock(ReconstructWidget, viewer)
    widget.start_button.native.click()
    assert "Open a cube" in widget.message.value
    blank = viewer.add_image(np.zeros((10, 32, 32)), name="<b>blank")
    widget.start_button.native.click()
    settle(widget)
    assert "<b>blank" in widget.message.value and widget.result is None and not widget.save_button.enabled
    blank.data = np.asarray(pair.target)
    settle(widget)
    assert widget.result.stop_reason and "no reference" in widget.message.value
