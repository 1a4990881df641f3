import pandas as pd
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest

from napari_gcxgc.gui.plots import Plot
from napari_gcxgc.gui.table import Table


def test_the_chosen_row_stays_in_sight_when_the_table_shrinks(qtbot):
    qtbot.addWidget(table := Table())
    table.resize(300, 400)
    table.show()
    table.set_frame(pd.DataFrame({"id": range(100)}))
    table.select([50])
    table.resize(300, 200)
    assert table.viewport().rect().contains(table.visualRect(table.currentIndex()))

    table.scrollToTop()
    table.resize(300, 150)
    assert table.rowAt(0) == 0


def test_text_that_may_be_cut_short_is_a_tooltip(qtbot):
    qtbot.addWidget(table := Table())
    table.set_frame(pd.DataFrame({"id": [1], "name": ["<b>2,6-dimethylnaphthalene"]}))
    number, name = (table.model().index(0, i).data(Qt.ItemDataRole.ToolTipRole) for i in (0, 1))
    assert not number and name == "<p>&lt;b&gt;2,6-dimethylnaphthalene</p>"


def test_zooming_into_a_spectrum_labels_its_small_ions(qtbot):
    qtbot.addWidget(plot := Plot("m/z"))
    plot.show()

    def labels():
        return {item.toPlainText() for item in plot.plotItem.items if hasattr(item, "toPlainText")}

    plot.sticks([204.1234, 325.0012, 341.0178], [1, 20, 100])
    assert labels() == {"341.0178"}
    view = plot.plotItem.vb
    view.setRange(xRange=(320, 330), yRange=(50, 60))
    view.sigRangeChangedManually.emit([True, True])
    bottom, top = view.viewRange()[1]
    assert labels() == {"325.0012"} and bottom <= 0 and 20 < top < 30
    view.setXRange(250, 260)
    view.sigRangeChangedManually.emit([True, True])
    assert not labels()
    QTest.mouseDClick(plot.viewport(), Qt.MouseButton.LeftButton, pos=QPoint(100, 50))
    assert labels() == {"341.0178"}
