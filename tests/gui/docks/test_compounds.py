"""Finding compounds in the Peaks dock, and seeing a hidden one."""

from helpers.hidden import row_of, write_run
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest


def test_find_compounds_look_at_a_hidden_one_and_go_back(session, settle, click, tmp_path):
    document = session.open(write_run(tmp_path / "hidden.cdf"))
    dock = session.show_dock("Peaks")
    settle()
    assert dock.detect.native.styleSheet() and not dock.compounds.native.styleSheet()
    dock.detect.native.click()
    settle()
    peaks = document.peaks
    assert len(peaks) == 3 and dock.compounds.visible and not dock.detect.visible
    dock.compounds.native.click()
    settle()
    assert dock.summary.value.startswith("4 compounds hold")
    assert dock.detect.visible and not dock.compounds.visible
    assert not dock.detect.native.styleSheet()

    hidden, inspector = row_of(document.curated.table, "hidden"), dock.peak_table.inspector
    click(hidden.rt1_min, hidden.rt2_s)
    assert document.selection == (hidden.id,)
    assert inspector.compound.visible and inspector.slices.isHidden()
    assert inspector.compound.ions.channels[0] == 105
    QTest.mouseClick(inspector.compound.map.viewport(), Qt.MouseButton.LeftButton)
    settle()
    assert session.maps.captions[0][0].startswith("m/z 105")

    session.editing.delete()
    dock.detect.native.click()
    settle()
    assert document.peaks.volumes.tolist() == peaks.volumes.tolist()
    document.undo()
    assert document.peaks.are_compounds and hidden.id not in document.peaks.ids
