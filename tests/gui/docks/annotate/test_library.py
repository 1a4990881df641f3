from dataclasses import replace

from helpers.nist import reply, stand_in

import napari_gcxgc as gc
from napari_gcxgc.io.stored.state import remembered_nist_program

FIRST = (328 / 60, 1.0)


def test_a_nist_library(
    annotate_dock, detected, show, click, settle, choose_file, tmp_path, monkeypatch
):
    monkeypatch.setenv("GCXGC_STATE_DIR", str(tmp_path / "state"))
    hits = [("o-xylene", 910, "", "C8H10"), ("p-xylene", 905, "", "C8H10")]
    program, library = stand_in(tmp_path, reply(hits))
    panel = show(annotate_dock.library)
    assert not panel.program.visible
    program.parent.rename(tmp_path / "MSPepSearch")
    choose_file(library / "USER.DBU")
    detected.change_method("Few ions", library=gc.LibrarySettings(min_ions=0))
    panel.add.native.click()
    settle()
    assert detected.project.libraries == (str(library),) and panel.program.visible
    assert remembered_nist_program() == tmp_path / "MSPepSearch" / program.name

    click(*FIRST)
    row = [panel.hits.model().index(0, column).data() for column in range(4)]
    assert row == ["910", "915", "5", "o-xylene"]
    assert "one of several isomers of C8H10" in panel.verdict.value
    panel.use.native.click()
    (note,) = detected.project.annotations
    assert (note.name, note.nist_match, note.lead, note.match) == ("o-xylene", 910, 5, None)


def test_a_rule_filters_the_peak_table(annotate_dock, detected, show, settle):
    peaks, table = show(annotate_dock.edit).table, detected.curated.table
    settle()
    peaks.filter.value = "rank(91) = 1"
    assert peaks.table.shown_keys == table.id[table.base_ion == 91].tolist() != []
    peaks.filter.value = "rank(91 = 1"
    assert "')' is missing" in peaks.problem.value and not peaks.table.shown_keys
    peaks.filter.value = ""
    assert len(peaks.table.shown_keys) == len(table) and not peaks.problem.value


def test_a_rule_is_typed_into_a_group(quantify_dock, detected, show, settle):
    pair = gc.Group("pair", gc.Region.rectangle((6.4, 6.9), (1.2, 2.0)))
    detected.commit(replace(detected.project, groups=(pair,)), "Draw a group")
    model = show(quantify_dock.groups).table.model()
    for rule, n_peaks in (("base_ion = 77", 1), ("base_ion =", 1), ("", 2)):
        model.setData(model.index(0, model.names.index("rule")), rule)
        settle()
        assert detected.curated.groups.n_peaks[0] == n_peaks
        assert ("mistake" in quantify_dock.message.value) == (rule == "base_ion =")
