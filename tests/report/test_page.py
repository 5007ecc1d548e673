from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.table import vstack
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from scipy.ndimage import gaussian_filter

from napari_bispectrum import (
    Instrument,
    Note,
    Severity,
    Verdict,
    estimate_spectra,
    measure,
    reconstruct,
    simulate,
    write_report,
)
from napari_bispectrum.errors import DataError, OutputExistsError, SettingError
from napari_bispectrum.instrument import Observation
from napari_bispectrum.report import companion_rows, draw_contrast, draw_sky
from napari_bispectrum.report.images import primary_place
from napari_bispectrum.report.page import report_figure


@pytest.fixture(scope="module")
def parts():
    """The spectra, measurement and image of a pair."""
    simulation = simulate([(9, -6, 0.5)], frames=100, shape=(56, 64), d_over_r0=6, reference=False)
    spectra = estimate_spectra(simulation.target)
    return spectra, measure(spectra), gaussian_filter(simulation.truth, 1)


def words(figure):
    return "\n".join(text.get_text() for text in figure.texts)


def test_png_and_pdf_are_written_and_not_replaced(parts, tmp_path):
    png, pdf = tmp_path / "page.PNG", tmp_path / "page.pdf"
    write_report([png, pdf], *parts)
    assert Image.open(png).width == 1500 and pdf.read_bytes().startswith(b"%PDF")
    with pytest.raises(OutputExistsError):
        write_report([tmp_path / "new.png", pdf], *parts)
    assert set(tmp_path.iterdir()) == {png, pdf}


def test_the_verdict_of_a_reconstruction_is_shown_with_its_cause(parts):
    note = Note("failed", Severity.FAILURE, "Its image is too wide.", "Take a reference.")
    result = replace(reconstruct(parts[0]), verdict=Verdict("failed", 0.4, note))
    page = words(report_figure(*parts, result))
    assert "do not trust this image" in page and "Its image is too wide. Take a reference." in page


def test_a_bright_moon_is_not_taken_for_its_body(parts):
    image = 1.0 * (np.hypot(*np.mgrid[-30:30, -30:30]) < 5)
    image[24, 39] = 3
    companions = parts[1].companions.copy()
    companions["delta_mag"] = 3.3 * u.mag
    assert primary_place(image, companions).tolist() == pytest.approx([30, 30], abs=1)


def test_bad_input_is_refused(parts, tmp_path):
    with pytest.raises(SettingError, match="png"):
        write_report(tmp_path / "page.doc", *parts)
    with pytest.raises(DataError, match="shape"):
        write_report(tmp_path / "page.png", *parts[:2], np.ones((5, 5)))


def test_threads_draw_the_same_page(parts, tmp_path):
    paths = [tmp_path / f"{number}.png" for number in range(3)]
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda path: write_report(path, *parts), paths))
    assert len({path.read_bytes() for path in paths}) == 1


@pytest.mark.parametrize(("north", "mirrored"), [(0, False), (70, False), (200, True)])
def test_the_companion_is_drawn_at_its_position_angle(parts, north, mirrored):
    spectra = parts[0].with_optics(north_angle=north * u.deg, mirrored=mirrored)
    canvas = FigureCanvasAgg(figure := Figure((3, 3), dpi=100))
    draw_sky(figure.add_axes((0, 0, 1, 1)), parts[2], spectra.instrument, reach=20)
    canvas.draw()
    red, _, blue, _ = np.moveaxis(np.asarray(canvas.buffer_rgba(), float), 2, 0)
    # Pixels that are bright and not white, away from the primary, as (down, right).
    lit = np.argwhere((red > 200) & (red - blue > 80)) - 149.5
    down, right = lit[np.hypot(*lit.T) > 40].mean(axis=0)
    angle = measure(spectra).companions["position_angle"][0].value
    assert np.degrees(np.arctan2(-right, -down)) % 360 == pytest.approx(angle, abs=1)


def test_the_view_is_centred_on_the_primary_wherever_the_image_has_it(parts):
    spectra, found, image = parts
    moved = np.roll(image, (6, -9), axis=(0, 1))
    shown = draw_sky(Figure().subplots(), moved, spectra.instrument, found.companions)
    left, _, bottom, _ = shown.get_extent()
    assert moved[int(-bottom), int(-left)] == moved.max()


@pytest.mark.filterwarnings("error")
def test_hostile_text_and_long_lists_stay_on_the_page(parts):
    spectra, found, image = parts
    name = "$\\frac{$ <b>星\n\x00" + "W" * 300
    notes = tuple(f"Note {number} $x^$ " + "word " * 10 * number for number in range(40))
    spectra = replace(spectra, observation=Observation(target=name), target_notes=notes)
    many = vstack([found.companions] * 20)
    figure = report_figure(spectra, replace(found, companions=many, notes=(*notes, "Its own")), image)
    FigureCanvasAgg(figure).draw()
    for text in figure.texts:
        assert all(figure.bbox.contains(*corner) for corner in text.get_window_extent().corners())
    for expected in ("$\\frac{$ <b>", "Its own", "5 fainter", "more, in the"):
        assert expected in words(figure)


def test_nothing_is_invented_without_optics(parts):
    spectra = replace(parts[0], instrument=Instrument())
    figure = report_figure(spectra, measure(spectra), parts[2])
    assert "″" not in words(figure) and "PA" not in words(figure)
    assert "north unknown" in [text.get_text() for text in figure.axes[0].texts]


def test_only_a_measured_star_is_said_to_have_no_companion(parts):
    spectra, found, image = parts
    single = replace(found, companions=found.companions[:0])
    extended = replace(single, contrast=found.contrast[:0])
    assert "No companion" in words(report_figure(spectra, single, image))
    assert "No companion" not in words(report_figure(spectra, extended, 0 * image))
    draw_contrast(axes := Figure().subplots(), extended)
    assert "No contrast curve" in axes.texts[0].get_text()


def test_values_are_rounded_to_suit_their_errors(parts):
    companions = parts[1].companions.copy()
    for name, value in {"dx": -12.3456, "dx_err": 0.052, "dy": -0.0001, "dy_err": 0.0123}.items():
        companions[name] = value * u.pix
    row = dict(zip(*companion_rows(replace(parts[1], companions=companions)), strict=True))
    assert (row["dx (px)"], row["dy (px)"]) == ("−12.35 ± 0.05", "0.000 ± 0.012")
