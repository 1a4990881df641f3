import numpy as np
import pytest
from helpers import gui

from napari_gcxgc.gui.docks import resolution as dock_module
from napari_gcxgc.resolution import neighbours
from napari_gcxgc.workflow.corrections import delete


def id_near(document, rt1_s, rt2_s):
    return int(document.peaks.ids[np.abs(document.peaks.apex_s - rt1_s - rt2_s).argmin()])


def test_resolution_follows_selection_and_edits(viewer, session, detected, settle, click):
    dock = session.show_dock("Resolution")
    settle()
    pair = (id_near(detected, 400, 1.5), id_near(detected, 400, 1.72))
    dock.trajectories.native.click()
    click(400 / 60, 1.5)
    assert np.ptp(session.view.visible()[1]) < 2
    assert (np.abs(gui.marked(session, "Neighbours")[:, 1] - 1.61) < 0.03).any()
    *paths, _ = session.overlays.shown("Trajectories")
    ends_s = np.concatenate([each.segments for each in paths])[..., 1]
    assert len(ends_s) > 4 and np.abs(ends_s - (1.5, 1.72)).max() < 0.1
    assert {f"#{pair[0]}", f"#{pair[1]}"} < set(gui.labels_on_map(session))
    session.view.fit()
    pairs = detected.resolution.pairs
    click(5.1, 3.5)
    dock.table.selectRow(0)
    settle()
    # Two Gaussians 4.4 σ apart leave a valley of 18 %.
    assert detected.selection == pair and float(dock.detail.value[-5:]) == pytest.approx(
        0.82, abs=0.04
    )
    assert np.ptp(session.view.visible()[1]) < 4
    detected.commit(delete(detected.curated, [pair[1]]), "Delete")
    assert detected.resolution is None
    settle()
    assert f"of {len(detected.peaks)} volumes" in dock.summary.value
    assert len(detected.resolution.pairs) < len(pairs)
    detected.commit(delete(detected.curated, detected.peaks.ids.tolist()), "Delete")
    settle()
    assert dock.summary.value == "There are no peaks."
    detected.undo()
    viewer.window.remove_dock_widget(dock.native)
    settle()
    assert not session.overlays.shown("Neighbours") and not detected.wants_resolution
    again = session.show_dock("Resolution")
    settle()
    assert again is not dock and detected.resolution is not None


def test_doubt_rests_on_the_flag_and_not_on_v(session, detected, settle, drag, monkeypatch):
    monkeypatch.setattr(neighbours, "DOUBTFUL_BELOW_V", 1.1)
    session.editing.start_splitting()
    drag((5.8, 2.82), (6.2, 2.82))
    dock = session.show_dock("Resolution")
    settle()
    table = detected.curated.table
    flagged = table[table["flags"].str.contains("overlapped")]
    assert 0 < len(flagged) < detected.resolution.per_peak["doubtful"].sum()
    assert f"puts {len(flagged)} of {len(table)} volumes" in dock.summary.value


def test_the_map_is_grey_and_names_the_critical_pair_while_the_tab_is_in_front(
    session, detected, settle
):
    dock = session.show_dock("Resolution")
    settle()
    a, b = id_near(detected, 400, 1.5), id_near(detected, 400, 1.72)
    assert dock.summary.value.startswith(f"Critical pair: #{a} and #{b}, with V = 0.8")
    assert gui.labels_on_map(session) == ["Critical pair"]
    assert np.ptp(session.maps.layer.colormap.colors[:, :3], axis=1).max() < 0.01
    dock.table.selectRow(0)
    settle()
    assert f"V {detected.resolution.summary.min_v:.2f}" in gui.labels_on_map(session)
    session.show_dock("Fold")
    settle()
    assert gui.labels_on_map(session) == [] and session.maps.colours.name == "turbo"


def test_a_worse_pair_than_the_critical_one_is_announced(session, detected, settle, monkeypatch):
    dock = session.show_dock("Resolution")
    settle()
    assert "All pairs" not in dock.summary.value
    monkeypatch.setattr(dock_module, "notable_pairs", lambda pairs, *_: pairs[1:])
    dock.refresh()
    assert dock.summary.value.endswith(f"down to V = {detected.resolution.summary.min_v:.2f}.")
