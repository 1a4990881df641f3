from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from helpers.gui import labels_on_map, marked, pick, type_into
from helpers.planted_run import AWKWARD_NAMES
from qtpy.QtCore import Qt

from napari_gcxgc.figures.label_layout import place_labels
from napari_gcxgc.gui.map.annotations import IMPORTED
from napari_gcxgc.io.spectra.msp import write_msp
from napari_gcxgc.io.tables.writing import csv_text
from napari_gcxgc.model.spectrum import Spectrum

CTRL = Qt.KeyboardModifier.ControlModifier
FIRST, SECOND = (328 / 60, 1.0), (6.0, 2.8)
LOWER, UPPER = (400 / 60, 1.5), (400 / 60, 1.72)


@pytest.fixture
def dock(annotate_dock):
    return annotate_dock


def peak_at(document, rt1_min, rt2_s):
    table = document.curated.table
    return table.loc[np.hypot(table.rt1_min - rt1_min, table.rt2_s - rt2_s).idxmin()]


def test_names_are_typed_shown_filtered_and_listed_when_lost(dock, detected, click, settle, show):
    ids = detected.peaks.ids[:5].tolist()
    for peak_id, name in zip(ids, AWKWARD_NAMES, strict=True):
        detected.select([peak_id])
        settle()
        type_into(dock.edit.entries["name"], name)
    settle()
    assert list(detected.curated.table["name"][:5]) == AWKWARD_NAMES
    assert set(labels_on_map(dock.session)) == set(AWKWARD_NAMES)
    dock.edit.table.filter.value = "pinene"
    assert dock.edit.table.table.shown_keys == [ids[2]]

    type_into(dock.edit.entries["cas"], "71-43-3")
    assert "check digit" in dock.message.value
    type_into(dock.edit.entries["cas"], "71-43-2")
    assert not dock.message.value

    # Text that is still being typed belongs to the peak that was selected at the time.
    dock.edit.entries["comment"].value = "unfinished"
    click(*SECOND)
    assert detected.curated.annotation(ids[4]).comment == "unfinished"
    assert dock.edit.entries["comment"].value == ""

    detected.change_method("Threshold", peaks=replace(detected.method.peaks, min_height=25_000))
    settle()
    kept = [name for name in detected.curated.table["name"] if name]
    listed = show(dock.lost).table.model()
    lost = [listed.index(row, 0).data() for row in range(listed.rowCount())]
    assert kept and lost and sorted(kept + lost) == sorted(AWKWARD_NAMES)
    dock.lost.table.selectAll()
    dock.lost.forget.native.click()
    assert len(detected.project.annotations) == len(kept)


def test_labels_touch_neither_each_other_nor_the_edge():
    rng = np.random.default_rng(0)
    points = rng.uniform(-50, (650, 950), (2000, 2))
    sizes = np.column_stack([np.full(2000, 15), rng.integers(20, 190, 2000)])
    points[0] = 2, 899
    placed = place_labels(points, sizes, points[:300], (600, 900))
    boxes = [(points[i] + corner, points[i] + corner + sizes[i]) for i, corner in placed.items()]
    assert 0 in placed and len(boxes) > 30
    assert all((low > -1e-9).all() and (high < (600.001, 900.001)).all() for low, high in boxes)
    assert all(((a[1] <= b[0]) | (b[1] <= a[0])).any() for a, b in combinations(boxes, 2))


def test_library_search(dock, detected, show, click, settle, choose_file, tmp_path):
    records = [
        Spectrum(np.array([mz - 2.0, mz, mz + 14]), np.array([0.2, 1, 0.4]), f"base {mz}")
        for mz in (57, 91, 43, 77, 71)
    ]
    write_msp(records, choose_file(tmp_path / "mine.msp"))
    with (tmp_path / "mine.msp").open("a", encoding="utf-8") as library:
        library.write("Name: broken\n55 x\n")
    panel = show(dock.library)
    with pytest.warns(match="broken"):
        panel.add.native.click()
        settle()
    assert "5 spectra. line 32: 'broken'" in dock.message.value

    click(*FIRST)
    assert panel.hits.model().index(0, 3).data() == "base 57"
    panel.hits.selectRow(1)
    second_best = panel.hits.model().index(1, 3).data()
    panel.use.native.click()
    panel.name_all.native.click()
    settle()
    names = [peak_at(detected, *place)["name"] for place in (FIRST, SECOND, LOWER, UPPER)]
    assert names == [second_best, "base 91", "base 43", "base 77"]
    assert peak_at(detected, 460 / 60, 2.2)["name"] == ""


def test_groups_ladder_and_import(
    dock, quantify_dock, detected, show, click, drag, settle, choose_file, tmp_path
):
    groups, template = show(quantify_dock.groups), quantify_dock.template
    groups.next_name.value = "pair"
    groups.drawing.start("rectangle")
    settle()
    drag((6.4, 1.2), (6.9, 2.0))
    row = detected.curated.groups.iloc[0]
    assert (row.group, row.n_peaks) == ("pair", 2)
    assert row.volume == pytest.approx(11_000, rel=0.03)
    choose_file(tmp_path / "groups.toml")
    show(template).save.native.click()
    settle()
    show(groups).table.selectRow(0)
    groups.delete.native.click()
    assert not detected.project.groups
    show(template).apply.native.click()
    settle()
    template.review.accept.native.click()
    assert detected.curated.groups.volume[0] == row.volume

    ladder = show(dock.ladder)
    click(*LOWER)
    click(*FIRST, keys=CTRL)
    ladder.add.native.click()
    picked_ri = peak_at(detected, *SECOND).ri
    assert picked_ri == pytest.approx(800 + 100 * 32 / 72, abs=0.02)
    settle()
    choose_file(tmp_path / "ladder.csv")
    ladder.save.native.click()
    detected.undo()
    ladder.read.native.click()
    assert peak_at(detected, *SECOND).ri == pytest.approx(picked_ri)

    blobs = "Compound Name,Retention I (min),Retention II (sec)\ntoluene,6.0,2.65\n"
    choose_file(tmp_path / "blobs.csv").write_text(blobs, encoding="utf-8")
    imported = show(dock.imported)
    imported.read.native.click()
    settle()
    assert "0 of 1 rows" in imported.note.value
    assert len(marked(dock.session, IMPORTED)) == 1
    imported.boxes["tolerance_rt2_s"].value = 0.2
    imported.take.native.click()
    assert peak_at(detected, *SECOND)["name"] == "toluene"


def test_exports_from_the_dock_and_from_napari(dock, detected, settle, choose_file, tmp_path):
    choose_file(tmp_path / "pairs.csv")
    pick(dock.files.export, "Pairs")
    settle()
    assert dock.session.frame.banner.text() == "Wrote pairs.csv."
    assert pd.read_csv(tmp_path / "pairs.csv").valley_to_peak.between(0, 1).all()

    starts = {"csv": b"id,rt1_min", "msp": b"Name: Peak 1", "html": b"<!DOC", "gcxgc": b"PK"}
    for suffix, start in {**starts, "pdf": b"%PDF"}.items():
        dock.session.viewer.layers.save(str(tmp_path / f"menu.{suffix}"), plugin="napari-gcxgc")
        assert (tmp_path / f"menu.{suffix}").read_bytes().startswith(start)
    assert detected.project_path == tmp_path / "menu.gcxgc"


def test_the_exported_method_gives_the_viewers_numbers(
    dock, detected, settle, choose_file, gcxgc, tmp_path
):
    fold, peaks = (
        replace(detected.method.fold, phase_s=0.7),
        replace(detected.method.peaks, min_snr=90),
    )
    detected.change_method("Settings", fold=fold, peaks=peaks)
    settle()
    method = choose_file(tmp_path / "method.toml")
    pick(dock.files.export, "Method")
    settle()
    printed = gcxgc("peaks", detected.run.path, "--method", method).out.splitlines()
    # The command adds the halogens as a last column.
    expected = csv_text(detected.peaks.to_frame()).splitlines()
    assert [line.rpartition(",")[0] for line in printed] == expected


def test_layers_of_no_run_are_left_to_other_writers(viewer, tmp_path):
    viewer.add_points([[1, 2], [3, 5]])
    viewer.layers.save(str(tmp_path / "plain.svg"), plugin="napari-gcxgc")
    assert (tmp_path / "plain.svg").read_text("utf-8").count("<circle") == 2
