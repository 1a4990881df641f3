from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import gui
from helpers.joint import write_mixtures
from qtpy.QtWidgets import QFileDialog

import napari_gcxgc as gc
from napari_gcxgc.gui.docks.study.joint import COMPOUNDS
from napari_gcxgc.gui.docks.study.screening import LOADINGS, RANKED
from napari_gcxgc.io.runs.andi.writer import write_andi
from napari_gcxgc.io.tables.design import read_design
from napari_gcxgc.simulate.ms import render_ms
from napari_gcxgc.simulate.shapes import Elution
from napari_gcxgc.study.running import run_study

HOURS = [0, 1, 2, 4, 8, 24]
BY_GROUP, OVER_TIME = (340, 1.0), (380, 2.6)


@pytest.fixture(scope="module")
def dosed(tmp_path_factory):
    """Two subjects at six times: one compound tells them apart, and one rises and falls."""
    folder, rng = tmp_path_factory.mktemp("dosed"), np.random.default_rng(0)
    places = [BY_GROUP, OVER_TIME, (320, 2), (360, 3.2), (360, 1.6), (400, 0.7), (404, 1.9)]
    channels, times_s = np.arange(40.0, 70.0), 300 + np.arange(6000) / 50
    spectra, rows = rng.random((len(places), channels.size)) ** 8, []
    for group, hour in ((group, hour) for group in ("fed", "fasted") for hour in HOURS):
        volumes = 3000 * rng.lognormal(0, 0.05, len(places))
        volumes[:2] *= 3 if group == "fed" else 1, 1 + 5 * (np.exp(-0.2 * hour) - np.exp(-hour))
        elutions = [
            Elution(*at, volume, 3.4, 0.05) for at, volume in zip(places, volumes, strict=True)
        ]
        run = render_ms(
            elutions, spectra, channels, times_s, 4.0, rng, background=np.full(30, 3.0)
        ).run
        write_andi(run, folder / f"{group}{hour}.cdf")
        rows.append((f"{group}{hour}", group, hour))
    pd.DataFrame(rows, columns=["run", "group", "time (h)"]).to_csv(folder / "design.csv")
    method = gc.Method().updated({"fold": {"period_s": 4.0}})
    study = run_study(sorted(folder.glob("*.cdf")), folder / "study", method, workers=1)
    return study, read_design(folder / "design.csv")


def open_tab(session, settle, study, name):
    dock = session.show_dock("Study")
    dock.host.set_study(study)
    settle()
    dock.tabs.current = getattr(dock, name)
    settle()
    return dock, getattr(dock, name)


def press(widget, settle):
    widget.native.click()
    settle()


def plotted(plot):
    return [item.getData() for item in plot.plotItem.listDataItems()]


def test_screening_marks_the_map_and_plots_the_clicked_feature(
    session, settle, click, dosed, tmp_path, monkeypatch
):
    study, design = dosed
    dock, panel = open_tab(session, settle, study, "screening")
    assert not panel.start.enabled
    assert "choose a design" in panel.summary.value
    dock.host.set_design(design)
    press(panel.start, settle)
    best = study.positions.loc[panel.table.shown_keys[0]]
    assert (60 * best["rt1_min"], best["rt2_s"]) == pytest.approx(BY_GROUP, abs=0.1)
    marked = gui.marked(session, RANKED)[0]
    np.testing.assert_allclose(marked, best, atol=1e-3)
    assert session.overlays.shown(RANKED)[1].text == "rank 1"

    click(OVER_TIME[0] / 60, OVER_TIME[1])
    clicked = dock.host.feature_id
    assert panel.table.selected_keys == [clicked] != panel.table.shown_keys[:1]
    dots = np.concatenate([y for _, y in plotted(panel.plot)[::2]])
    np.testing.assert_allclose(np.sort(dots), np.sort(study.volumes.loc[clicked]))
    chosen, _, (log2_fold, _) = plotted(panel.volcano)
    assert log2_fold == pytest.approx([-np.log2(3)], abs=0.1)
    assert chosen[0] == pytest.approx([0], abs=0.2)
    assert panel.spectrum.isVisible()

    panel.kind.value = "kinetic"
    press(panel.start, settle)
    assert panel.table.shown_keys[0] == clicked
    assert plotted(panel.plot)[0][0].tolist() == HOURS
    monkeypatch.setattr(
        QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "r.csv"), "CSV (*.csv)")
    )
    press(panel.save, settle)
    assert pd.read_csv(tmp_path / "r.csv")["id"][0] == clicked

    panel.kind.value = "dose"
    press(panel.start, settle)
    assert "no column 'dose'" in dock.message.value
    assert not session.overlays.shown(RANKED)

    panel.kind.value = "pca"
    press(panel.start, settle)
    assert [x.size for x, _ in plotted(panel.plot)] == [6, 6]
    assert len(gui.marked(session, LOADINGS)) == len(study.features)
    session.show_dock("Fold")
    settle()
    assert not session.overlays.shown(LOADINGS)


@pytest.mark.filterwarnings("ignore::napari_gcxgc.GcxgcWarning")
def test_a_drawn_region_is_deconvolved_and_calibrated(session, settle, drag, tmp_path, monkeypatch):
    mixtures, paths = write_mixtures(tmp_path)
    method = gc.Method().updated({"fold": {"period_s": 2.0}, "study": {"alignment": "none"}})
    study = run_study(paths, tmp_path / "study", method, workers=1)
    dock, panel = open_tab(session, settle, study, "joint")
    dock.host.set_design(read_design(tmp_path / "design.csv"))
    assert not panel.start.enabled
    press(panel.draw, settle)
    drag((10.15, 0.7), (10.52, 1.4))
    press(panel.start, settle)
    assert panel.summary.value.startswith("2 compounds in 9 runs")
    assert len(gui.marked(session, COMPOUNDS)) == 2
    assert panel.equation.value.startswith("A: y = ")
    for result in (panel.result, replace(panel.result, calibration=None)):
        shown = panel._by_run(result, 1)[1]
        assert list(shown.volume_sd) == list(result.fit.volume_sd.loc[1]) and "flags" in shown
    _, _, (stated, areas), _ = plotted(panel.plot)
    np.testing.assert_allclose(areas, mixtures.volume_per_unit * stated, rtol=0.08)
    for index in range(1, len(panel.view) - 1):
        panel.view.native.setCurrentIndex(index)
        assert plotted(panel.plot)

    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path / "region"))
    press(panel.save, settle)
    assert len(pd.read_csv(tmp_path / "region" / "calibration.csv")) == 2

    panel.table.selectRow(3)
    press(panel.is_absent, settle)
    assert panel.result.fit.areas.loc[1, "standard4"] == 0
    assert "held absent from standard4" in dock.message.value
    panel.view.value = "diagnostics"
    assert len(panel.table.shown_keys) == len(panel.result.fit.diagnostics)
    dock.host.set_region(None)
    settle()
    assert panel.result is None
    assert not session.overlays.shown(COMPOUNDS)
