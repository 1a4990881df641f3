import numpy as np
import pytest
from helpers import gui
from qtpy.QtCore import QPointF, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFileDialog

import napari_gcxgc as gc
from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.docks.deconvolve import constraints
from napari_gcxgc.io.spectra.msp import write_msp
from napari_gcxgc.workflow.analysis import Analysis
from napari_gcxgc.workflow.exporting import export
from napari_gcxgc.workflow.projects import open_project, save_project

BLOB = (7.42, 1.95), (7.95, 2.55)


@pytest.fixture
def dock(session, detected, settle):
    dock = session.show_dock("Deconvolve")
    settle()
    return dock


def draw(dock, drag, settle, corners=BLOB):
    dock.drawing.start("rectangle")
    settle()
    drag(*corners)


def press(widget, settle):
    assert widget.enabled and widget.visible
    QTest.mouseClick(widget.native, Qt.MouseButton.LeftButton)
    settle()


def compound_layers(session):
    return [layer for layer in session.viewer.layers if layer.name[:-1] == "Compound "]


def test_draw_deconvolve_accept_save_and_undo(dock, session, detected, drag, settle, tmp_path):
    assert "Draw a shape" in dock.summary.value and not dock.start.enabled
    before = detected.peaks.to_frame()
    draw(dock, drag, settle)
    assert dock.summary.value == "Press Deconvolve."
    QTest.mouseClick(dock.start.native, Qt.MouseButton.LeftButton)
    dock.refresh()
    assert dock.summary.value == "Deconvolving…"
    settle()
    np.testing.assert_allclose(dock.result.to_frame().volume, [6000, 4000], rtol=0.03)
    assert dock.table.shown_keys == [1, 2] and dock.result.set_aside
    dock.list_aside.value = True
    settle()
    assert len(dock.table.shown_keys) == 2 + len(dock.result.set_aside)
    rt1_min, signal = dock.tabs.profiles.plotItem.listDataItems()[0].getOriginalDataset()
    assert rt1_min[signal.argmax()] == pytest.approx(460 / 60, abs=2 / 60)
    apexes = dock.result.to_frame()[["rt1_min", "rt2_s"]].to_numpy()
    for layer, apex in zip(compound_layers(session), apexes, strict=True):
        top = np.unravel_index(layer.data.argmax(), layer.data.shape)
        place = session.view.scale.to_retention(layer.data_to_world(top))
        np.testing.assert_allclose(place, apex, atol=0.02)

    press(dock.accept, settle)
    after = detected.curated.table
    assert (after.origin == "deconvolved").sum() == 2 and len(after) == len(before) + 1
    assert after.volume.sum() == pytest.approx(before.volume.sum(), rel=0.02)
    analysis = Analysis(detected.chrom, detected.detected, detected.project)
    save_project(analysis, tmp_path / "kept.gcxgc")
    reopened = open_project(tmp_path / "kept.gcxgc").curated.table
    np.testing.assert_allclose(reopened.volume, after.volume)

    detected.undo()
    settle()
    assert len(detected.peaks) == len(before) and dock.accept.text == "Accept"
    press(dock.delete, settle)
    assert not detected.project.regions and not compound_layers(session)


def test_a_pair_a_picked_count_and_revisiting(dock, detected, drag, settle):
    draw(dock, drag, settle)
    press(dock.start, settle)
    blob = dock.result
    table = detected.peaks.to_frame()
    detected.select(table.id[(table.rt1_min - 6.67).abs() < 0.1])
    settle()
    assert dock.start.text == "Deconvolve selected peaks"
    press(dock.start, settle)
    np.testing.assert_allclose(dock.result.to_frame().volume, [6000, 5000], rtol=0.03)

    dock.tabs.setCurrentIndex(2)
    settle()
    curve = dock.tabs.curve
    spot = curve.mapFromScene(curve.plotItem.vb.mapViewToScene(QPointF(1, -0.3)))
    QTest.mouseClick(curve.viewport(), Qt.MouseButton.LeftButton, pos=spot)
    settle()
    assert dock.result.n_components == dock.n_compounds.value == 1

    QTest.keyClick(dock.regions.native, Qt.Key.Key_Up)
    settle()
    assert dock.result is blob and dock.n_compounds.value == 0


def test_constraints_and_export(dock, drag, settle, monkeypatch, tmp_path):
    draw(dock, drag, settle)
    press(dock.start, settle)
    write_msp(dock.result.spectra[:1], tmp_path / "known.msp")
    monkeypatch.setattr(constraints, "ask_open_path", lambda *_: tmp_path / "known.msp")
    dock.constraints.known.native.click()
    settle()
    assert "Known: Compound 1" in dock.constraints.listed.value and not dock.result.warnings

    dock.constraints.absent.native.click()
    settle()
    drag((7.63, 1.95), (7.95, 2.55))
    assert len(dock.document.project.regions) == 1
    assert "probably wrong" in dock.warnings.value
    assert "without the constraints" in dock.summary.value
    dock.constraints.release.native.click()
    settle()
    gui.type_into(dock.form.fields["exclude_ions"], "85")
    settle()
    assert not dock.result.warnings and 85 not in dock.result.compounds[0].spectrum.mz

    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    gui.pick(dock.files.export, "This deconvolution")
    settle()
    assert len(gc.read_library(tmp_path / "spectra.msp")) == 2


def test_whole_run_and_refusals(dock, session, detected, simulation, drag, settle):
    draw(dock, drag, settle, ((7.4, 1.0), (7.9, 1.07)))
    press(dock.start, settle)
    assert "too small" in dock.message.value

    press(dock.whole_run, settle)
    press(dock.accept, settle)
    volumes = np.sort(detected.peaks.to_frame().volume)
    np.testing.assert_allclose(volumes, np.sort(simulation.truth.volume), rtol=0.03)

    session.add(Document(gc.Run(simulation.run.times, simulation.run.signal)))
    settle()
    assert "single channel" in dock.placeholder.value


def test_each_scheme_has_its_curve_and_only_shapes_a_margin(dock, detected, drag, settle, tmp_path):
    draw(dock, drag, settle, ((6.4, 1.42), (6.95, 2.0)))
    press(dock.start, settle)
    np.testing.assert_allclose(dock.result.to_frame().volume, [6000, 5000], rtol=0.03)
    assert not dock.warnings.value
    for scheme in ("paper", "free"):
        dock.scheme.value = scheme
        settle()
        assert dock.result.settings.scheme == detected.method.mcr.scheme == scheme
        assert dock.result.diagnostics.cv_error.size and dock.tabs.curve.plotItem.items
    assert dock.warnings.value == "\n".join(dock.result.warnings) != ""
    assert [compound.is_cut for compound in dock.result.compounds] == [True, False]
    assert (
        dock.constraints.picked_row == 2 and "Accept leaves out compound 1," in dock.left_out.value
    )

    press(dock.accept, settle)
    assert (detected.curated.table.origin == "deconvolved").sum() == 1
    assert dock.left_out.value == "The peak table does not list compound 1."
    analysis = Analysis(detected.chrom, detected.detected, detected.project)
    save_project(analysis, tmp_path / "kept.gcxgc")
    export(open_project(tmp_path / "kept.gcxgc"), tmp_path / "report.html")
    assert dock.left_out.value in (tmp_path / "report.html").read_text("utf-8")

    draw(dock, drag, settle)
    press(dock.start, settle)
    assert not dock.left_out.value
