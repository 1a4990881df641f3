import pandas as pd
from helpers.gui import pick
from qtpy.QtWidgets import QMenu, QTabWidget

from napari_gcxgc.gui.napari_compat import layer_panels
from napari_gcxgc.gui.widgets.table import Table


def test_every_tab_opens_saves_and_exports_in_one_place(session, settle, choose_file, run_path):
    session.docks.have_opened = False
    choose_file(run_path)
    pick(session.show_dock("Study").files.open, "Run or project")
    settle()
    assert session.active.run.path == run_path
    assert [panel.isVisible() for panel in layer_panels(session.window)] == [False, False]
    places = set()
    for title in session.docks.titles:
        dock = session.show_dock(title)
        settle()
        button = dock.files.export.native
        places.add(button.mapTo(session.window, button.rect().center()).y())
        assert not any(t.findChildren(QTabWidget) for t in dock.native.findChildren(QTabWidget))
    assert len(places) == 1


def test_naparis_file_menu_opens_saves_and_exports(
    viewer, session, settle, choose_file, run_path, tmp_path
):
    def choose(menu, text):
        next(action for action in menu.actions() if action.text().startswith(text)).trigger()
        settle()

    (menu,) = [m for m in viewer.window.file_menu.findChildren(QMenu) if "IO" in m.title()]
    menu.aboutToShow.emit()
    choose(menu, "Save the project")
    assert session.frame.banner.text() == "No GC×GC run is open."
    choose_file(run_path)
    choose(menu, "Open a run")
    choose_file(tmp_path / "kept.gcxgc")
    choose(menu, "Save the project")
    assert session.active.project_path == tmp_path / "kept.gcxgc"
    choose_file(tmp_path / "method.toml")
    choose(menu, "Export…")
    session.menu.close()
    choose(session.menu, "Method")
    assert "[fold]" in (tmp_path / "method.toml").read_text("utf-8")


def test_long_names_leave_the_flags_in_sight(qtbot):
    qtbot.addWidget(table := Table())
    table.resize(330, 200)
    table.show()
    rows = {"name": ["a long name " * 9], "volume": [1234.0], "flags": ["overlapped, " * 5]}
    table.set_frame(pd.DataFrame({**rows, "height": [1.0]}))
    assert table.columnViewportPosition(2) + table.columnWidth(2) <= table.viewport().width()
