from dataclasses import replace

import numpy as np
import pytest
from helpers import targets as sim
from helpers.gui import lasso
from helpers.targets import VOLUMES

import napari_gcxgc as gc
from napari_gcxgc.io.runs.andi.writer import write_andi

SHIFT_S = (14.0, 0.3)


def type_cell(table, row, title, text):
    model = table.model()
    titles = [column.title for column in model.columns]
    model.setData(model.index(row, titles.index(title)), text)


def test_from_a_band_to_mass_percent(quantify_dock, detected, session, show, drag, settle):
    panel = show(quantify_dock.groups)
    panel.next_name.value = "aromatics"
    panel.drawing.start("polygon")
    lasso(session, (5.2, 0.7), (7.0, 0.7), (7.0, 3.2), (5.2, 3.2), (5.2, 2.0))
    panel.cut.native.click()
    for rt1_min in (6.35, 5.75):
        drag((rt1_min, 0.55), (rt1_min, 3.5))
    session.gestures.cancel()
    panel.first_carbon.value, panel.formula.value = 7, "CnH2n-6"
    panel.number.native.click()
    settle()
    assert panel.table.shown_keys[:3] == ["aromatics C7", "aromatics C8", "aromatics C9"]
    masses = np.array([9000 * 0.920, 4000 * 0.927, 11_000 * 0.933])
    table = detected.curated.groups
    assert list(table.mass_percent[:3]) == pytest.approx(100 * masses / masses.sum(), rel=0.03)

    panel.corners.value = True
    settle()
    corner = panel.handles.points[np.abs(panel.handles.points - (6.35, 3.2)).sum(axis=1).argmin()]
    drag(tuple(corner), (6.5, 3.6))
    tops = [max(rt2_s for _, rt2_s in group.region.vertices) for group in detected.project.groups]
    assert tops == pytest.approx([3.2, 3.6, 3.6], abs=0.02)
    assert not detected.curated.groups.overlap_percent.any()

    type_cell(panel.table, 0, "Factor", "1,5")
    settle()
    type_cell(panel.table, 1, "Formula", "C8H10O")
    assert [group.factor for group in detected.project.groups[:2]] == pytest.approx(
        [1.5, 0.927], 1e-3
    )
    assert "ECN correction" in quantify_dock.message.value
    assert show(quantify_dock.classes).table.model().index(3, 2).data() == "100.00"


def test_a_template_is_reviewed_accepted_and_undone(session, settle, drag, choose_file, tmp_path):
    work = sim.named(sim.analysis(sim.run(), phase_s=0.2, exclude=("0:1.4",)))
    lowest = gc.Group("lowest", gc.Region.rectangle((1.2, 6.5), (0.3, 0.92), 0.0))
    work = work.with_project(replace(work.project, groups=(lowest,)))
    gc.write_template(gc.make_template(work), choose_file(tmp_path / "t.toml"))
    write_andi(sim.run(shift_s=SHIFT_S, seed=1), tmp_path / "later.cdf")
    document = session.open(tmp_path / "later.cdf")
    document.request_peaks()
    dock = session.show_dock("Quantify")
    dock.tabs.current = dock.template
    settle()
    dock.template.apply.native.click()
    settle()
    review = dock.template.review
    assert "+14.0 s and +0.30 s. 2 of 2 named peaks" in review.summary.value
    assert not document.undo_label

    start = review.handles.points[3]
    drag(tuple(start), tuple(start + 0.1))
    assert review.handles.points[3] == pytest.approx(start + 0.1, abs=0.015)
    review.reset.native.click()
    settle()
    review.accept.native.click()
    settle()
    assert document.curated.groups.signal_volume[0] == pytest.approx(VOLUMES[::4].sum(), rel=0.03)
    assert document.chrom.exclusions[0].rt1_min[1] == pytest.approx(1.4 + 14 / 60, abs=0.02)

    dock.tabs.current = panel = dock.targets
    settle()
    panel.table.selectRow(0)
    settle()
    assert panel.table.model().index(0, 3).data() == "passed"
    ion = panel.qualifiers.value.partition(":")[0]
    panel.qualifiers.native.selectAll()
    panel.qualifiers.native.insert(f"{ion}:9")
    panel.qualifiers.native.editingFinished.emit()
    settle()
    assert panel.table.model().index(0, 3).data() == "failed"
    panel.suggest.native.click()
    settle()
    assert panel.table.model().index(0, 3).data() == "passed"

    for _ in range(3):
        document.undo()
    assert not (document.undo_label or document.project.groups or document.chrom.exclusions)
