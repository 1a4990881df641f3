import numpy as np
import pandas as pd
import pytest
from helpers import gui
from helpers.interface import VERSION_1
from qtpy.QtCore import Qt
from qtpy.QtGui import QPainter, QPicture
from qtpy.QtWidgets import QFileDialog

from napari_gcxgc.gui.widgets.plots import Plot


def id_near(document, rt1_s, rt2_s):
    return int(document.peaks.ids[np.abs(document.peaks.apex_s - rt1_s - rt2_s).argmin()])


def test_detect_select_sort_name_and_export(
    session, document, settle, click, tmp_path, monkeypatch
):
    dock = session.show_dock("Peaks")
    settle()
    dock.detect.native.click()
    settle()
    table, peak_id = dock.peak_table.table, id_near(document, 360, 2.8)
    click(6.0, 2.8)
    assert table.selected_keys == [peak_id]
    table.horizontalHeader().setSortIndicator(3, Qt.SortOrder.DescendingOrder)
    by_volume = document.curated.table.sort_values("volume", ascending=False)
    assert table.shown_keys == by_volume["id"].tolist() and table.selected_keys == [peak_id]
    table.selectRow(0)
    settle()
    ring = gui.marked(session, "Selection")[0]
    assert ring == pytest.approx(tuple(by_volume.iloc[0][["rt1_min", "rt2_s"]]))
    table.model().setData(table.model().index(0, table.model().names.index("name")), "=toluene")
    settle()
    dock.peak_table.filter.value = "TOLU"
    assert table.shown_keys == [by_volume["id"].iloc[0]]
    answer = (str(tmp_path / "out"), "CSV (*.csv)")
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: answer)
    gui.pick(dock.files.export, "Peak table")
    settle()
    written = pd.read_csv(tmp_path / "out.csv")
    assert np.allclose(written["volume"], document.curated.table["volume"])
    assert written["name"].dropna().tolist() == ["'=toluene"]
    assert written.columns[-1] == "halogens"


def test_settings_overlays_and_threshold(session, detected, settle):
    dock = session.show_dock("Peaks")
    for name in ("Slices (1D peaks)", "Merging lines"):
        session.frame.bar.menu.ticks[name].trigger()
    dock.tabs.current = dock.threshold
    gui.type_into(dock.form.fields["ions"], "91")
    assert detected.peaks is None
    gui.type_into(dock.form.fields["min_height"], "500")
    settle()
    # Only the compounds with m/z 91 and 77 give that ion.
    assert detected.peaks.apex_s == pytest.approx([362.8, 401.72], abs=0.03)
    members = len(detected.peaks.members)
    (boxes,), (links,) = map(session.overlays.shown, ("Slices (1D peaks)", "Merging lines"))
    assert (len(boxes.segments), len(links.segments)) == (6 * members, members - 2)
    assert "500 above the baseline" in dock.threshold.note.value
    _, baseline, threshold, _ = dock.threshold.plot.listDataItems()
    assert np.allclose(threshold.yData - baseline.yData, 500)
    gui.type_into(dock.form.fields["min_snr"], "0")
    assert "Least S/N must be at least 1" in dock.form.problem.value
    assert dock.form.fields["min_snr"].value == "5" and detected.peaks is not None


def test_a_stored_project_keeps_its_volumes_until_detected_again(session, settle):
    stored = pytest.approx(pd.read_csv(VERSION_1 / "peaks.csv")["volume"].tolist(), rel=1e-8)
    document, dock = session.open(VERSION_1 / "project.gcxgc"), session.show_dock("Peaks")
    for least_snr in range(6, 10):
        gui.type_into(dock.form.fields["min_snr"], str(least_snr))
        settle()
    for _ in range(4):
        document.undo()
    settle()
    assert document.peaks.volumes.tolist() == stored and "earlier version" in dock.summary.value
    dock.again.native.click()
    settle()
    share = document.peaks.parts.share_in_peaks
    assert f"hold {100 * share:.1f} % of the signal" in dock.summary.value
    assert document.is_dirty and not dock.again.visible
    images = []
    for part in ("Floor", "Signal in peaks", "Unresolved signal"):
        session.frame.bar.signal.native.setCurrentText(part)
        settle()
        assert session.maps.captions[0][0] == part
        images.append(session.maps.image)
        if part == "Floor":
            limits = np.nanmin(images[0]), np.nanmax(images[0])
            assert session.maps.layer.contrast_limits == pytest.approx(limits, rel=1e-4)
    assert np.allclose(sum(images), document.chrom.image, rtol=1e-4, equal_nan=True)
    document.undo()
    assert document.peaks.volumes.tolist() == stored


def test_the_close_up_has_numbers_on_a_high_baseline(qtbot):
    qtbot.addWidget(plot := Plot("Second dimension (s)"))
    plot.line([0, 1], [19850.02, 19850.09])
    plot.resize(300, 200)
    plot.show()
    qtbot.wait(100)
    picture = QPicture()
    *_, texts = plot.getAxis("left").generateDrawSpecs(painter := QPainter(picture))
    painter.end()
    assert len(texts) >= 2 and all(text.startswith("19850") for *_, text in texts)
