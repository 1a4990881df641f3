import numpy as np
import pytest
from helpers import gui
from helpers.gui import scan_at, value_at
from napari.layers import Points
from qtpy.QtCore import QEvent, Qt
from qtpy.QtTest import QTest

from napari_gcxgc.figures.colour_scale import automatic_scale
from napari_gcxgc.gui.map.colours import scale_of
from napari_gcxgc.gui.map.pictures import IonStack
from napari_gcxgc.io.runs.andi.writer import write_andi
from napari_gcxgc.model.ions import parse_ions
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.run import Run


def test_a_dropped_file_brings_map_axes_and_all_docks(viewer, session, settle, run_path):
    session.docks.have_opened = False
    (layer,) = viewer.open(run_path, plugin="napari-gcxgc")
    settle()
    assert session.maps.layer is layer and session.active.chrom.period_s == pytest.approx(4, 1e-3)
    assert all(ruler.isVisible() for ruler in session.frame.rulers)
    fold = viewer.window.dock_widgets["Fold (GCxGC)"]
    assert fold.is_in_front and len(session.window.tabifiedDockWidgets(fold.native.parent())) == 6
    assert (session.window.width(), session.window.height()) == (1366, 768)
    assert np.allclose(session.view.visible(), [(4.967, 7.967), (0, 4)], atol=0.04)


def test_the_drawn_map_agrees_with_its_axes(viewer, session, document, settle):
    for stretch in (1.0, 2.5):
        session.view.set_stretch(stretch)
        session.view.show((5.2, 5.8), (0.7, 1.4))
        settle()
        picture = viewer.screenshot(flash=False).astype(int)
        rows, columns = np.nonzero(picture[..., 0] > picture[..., 2] + 40)
        first, second = (
            [(p, float(t)) for p, t in r.labelled_ticks()] for r in session.frame.rulers
        )
        rt1_min = np.polyval(np.polyfit(*zip(*first, strict=True), 1), columns.mean())
        rt2_s = np.polyval(np.polyfit(*zip(*second, strict=True), 1), rows.mean())
        assert (rt1_min, rt2_s) == pytest.approx((328 / 60, 1.0), abs=0.012)
    gui.mouse(session, QEvent.Type.MouseMove, (328 / 60, 1.0))
    signal = document.run.signal[scan_at(document.run, 329)]
    assert session.frame.status.readout.text().startswith(f"5.467 min    1.000 s    {signal:,.0f}")


def test_ions_by_slider_summed_and_as_colours(viewer, session, document, simulation, settle):
    maps, bar = session.maps, session.frame.bar
    scan = scan_at(simulation.run, 362.8)
    spectrum = simulation.run.spectra(scan, scan + 1)[0]
    viewer.dims.set_current_step(0, 91)
    settle()
    assert viewer.dims.axis_labels[0] == "m/z" and not maps.layer.visible
    assert ">m/z 91<" in session.frame.caption.text()
    assert value_at(session, maps.slider.layer, 6.0, 2.8) == pytest.approx(spectrum[91 - 40], 1e-3)
    viewer.dims.set_current_step(0, 3)
    settle()
    assert viewer.dims.current_step[0] == 40
    bar.signal.native.setCurrentText("Ions summed")
    settle()
    gui.type_into(bar.ions, "91, 105")
    settle()
    (summed,) = maps.shown_layers
    assert value_at(session, summed, 6.0, 2.8) == pytest.approx(spectrum[[51, 65]].sum(), 1e-3)
    gui.type_into(bar.tolerance, "1,2")
    bar.signal.native.setCurrentText("Ions as colours")
    settle()
    green, magenta = maps.shown_layers
    assert green is summed and magenta.blending == "additive"
    assert green.colormap.name.startswith("green") and magenta.name == "m/z 105 ± 1.2"
    assert value_at(session, green, 6.0, 2.8) == pytest.approx(spectrum[50:53].sum(), 1e-3)
    maps.pick_ions(parse_ions("57"))
    settle()
    assert maps.shown_layers == [green] and magenta not in viewer.layers
    assert green.name == "m/z 57" and green.colormap.name.startswith("turbo")
    assert np.allclose(maps.image, document.chrom.ion(57), equal_nan=True)
    assert scale_of(green) == automatic_scale(document.chrom, maps.image)
    gui.type_into(bar.ions, "999")
    settle()
    assert "999 was not recorded" in session.frame.banner.text()
    assert maps.layer.visible and ">Total signal<" in session.frame.caption.text()


def test_contours_and_surface_never_read_the_whole_stack(
    viewer, session, document, settle, monkeypatch
):
    viewer.dims.set_current_step(0, 71)
    session.view.show((5.2, 5.8), (0.7, 1.4))
    session.frame.bar.menu.ticks["Contours"].trigger()
    settle()
    rt1_min, rt2_s = session.overlays.shown("Contours")[0].segments[:, 0].T
    assert (np.median(rt1_min), np.median(rt2_s)) == pytest.approx((328 / 60, 1.0), abs=0.03)
    before, keys, read = session.view.visible(), [], IonStack.__getitem__
    monkeypatch.setattr(IonStack, "__getitem__", lambda s, key: keys.append(key) or read(s, key))
    viewer.dims.roll()
    assert viewer.dims.order == (0, 1, 2)
    settle()
    session.view.show(*before)
    session.frame.bar.surface.native.click()
    settle()
    vertices = session.surface.layer.vertices
    top = session.view.scale.to_retention(
        vertices[vertices[:, 0] > 0.9 * vertices[:, 0].max()].mean(axis=0)
    )
    assert top == pytest.approx((328 / 60, 1.0), abs=0.03)
    viewer.dims.ndisplay = 2
    settle()
    assert len(keys) < 30 and "Surface" not in viewer.layers and viewer.dims.current_step[0] == 71
    assert session.maps.slider.layer.visible and session.overlays.isVisible()
    assert np.allclose(session.view.visible(), before, atol=0.02)


def test_deleting_and_renaming_layers_loses_nothing(viewer, session, detected, settle):
    session.maps.layer.name = "renamed"
    detected.change_method("Phase", fold=Method().updated({"fold": {"phase_s": 1.0}}).fold)
    settle()
    _, rt2_s = gui.marked(session, "Markers").T
    assert np.allclose(rt2_s, detected.curated.table["rt2_s"])
    viewer.layers.clear()
    settle()
    assert not session.frame.rulers[0].isVisible() and session.frame.bar.restore.visible
    session.frame.bar.restore.native.click()
    settle()
    assert len(gui.marked(session, "Markers")) == len(detected.peaks)
    assert session.maps.layer.visible and session.maps.slider.layer in viewer.layers


def test_a_second_run_and_closing(viewer, session, detected, run_path, settle):
    first_layer = session.maps.layer
    second = session.open(run_path)
    settle()
    assert session.active is second and not first_layer.visible
    assert len(gui.marked(session, "Markers")) == 0
    viewer.layers.selection.active = first_layer
    settle()
    assert session.active is detected and len(gui.marked(session, "Markers")) > 0
    session.close_guards[:] = [lambda documents: detected not in documents]
    session.frame.bar.close_run.native.click()
    assert session.documents == [detected, second] and not session.window.close()
    session.close_guards.clear()
    for _ in range(2):
        session.frame.bar.close_run.native.click()
        settle()
    assert not viewer.layers and not session.frame.bar.visible


def test_an_unmodulated_run_opens_and_can_be_folded(viewer, session, document, settle, tmp_path):
    times_s = np.arange(6000) / 10
    signal = 50 * np.exp(-0.5 * ((times_s - 200) / 3) ** 2)
    write_andi(
        Run(times_s, signal + np.random.default_rng(0).normal(size=6000)), tmp_path / "a.cdf"
    )
    viewer.open(tmp_path / "a.cdf", plugin="napari-gcxgc")
    dock = session.show_dock("Fold")
    settle()
    assert "No modulation period was found" in session.frame.banner.text()
    assert session.frame.unfolded.isVisible() and session.frame.banner.isVisible()
    gui.type_into(dock.form.fields["period_s"], "5")
    settle()
    assert session.frame.unfolded is None and viewer.layers["a"].data.shape == (50, 120)
    session.active.undo()
    settle()
    assert "a" not in viewer.layers and session.frame.unfolded.isVisible()


def test_a_new_layer_leaves_the_selection_and_a_removed_one_keeps_no_map(session, document, settle):
    layers, heard = session.viewer.layers, []
    layers.selection.events.changed.connect(heard.append)
    session.layers.insert(Points([[0, 0]], name="Marks"))
    settle()
    assert "Marks" in layers and list(layers.selection) == [session.maps.layer] and not heard

    session.maps.pick_ions(parse_ions("57"))
    settle()
    (ion,) = session.maps.ions.layers
    assert layers.selection.active is ion and ion.data.shape == document.chrom.image.shape
    session.maps.set_mode("total")
    settle()
    assert ion not in layers and ion.data.size == 1


def test_a_second_dropped_run_lies_below_the_shapes(viewer, session, document, settle, run_path):
    shapes = viewer.add_shapes()
    (second,) = viewer.open(run_path, plugin="napari-gcxgc")
    settle()
    assert session.maps.layer is second
    assert viewer.layers.index(second) < viewer.layers.index(shapes)


def test_a_refusal_outlasts_the_next_file(session, settle, run_path, tmp_path):
    (tmp_path / "bad.cdf").write_bytes(b"no run")
    session.open(tmp_path / "bad.cdf")
    session.open(run_path)
    settle()
    assert session.frame.banner.isVisible() and "bad.cdf" in session.frame.banner.text()


def test_typing_after_choosing_ions_replaces_those_from_last_time(session, document, settle):
    bar = session.frame.bar
    session.maps.pick_ions(parse_ions("57 91"))
    session.maps.set_mode("slider")
    settle()
    QTest.keyClick(bar.signal.native, Qt.Key.Key_Down)
    settle()
    assert (
        session.window.focusWidget() is bar.ions.native
        and bar.ions.native.selectedText() == "57, 91"
    )


def test_napari_offers_no_tool_that_is_switched_off(viewer, session, document):
    assert viewer.layers.selection.active is session.maps.layer and not viewer.help


def test_the_total_is_named_where_it_stands_in_for_ions(session, document, settle):
    session.maps.set_mode("sum")
    settle()
    assert [text for text, _ in session.maps.captions] == ["Total signal"]
