import pytest
from qtpy.QtWidgets import QFileDialog, QMessageBox


@pytest.fixture(autouse=True)
def _own_state_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GCXGC_STATE_DIR", str(tmp_path / "state"))


@pytest.fixture
def dock(session, detected, settle):
    dock = session.show_dock("Annotate")
    settle()
    return dock


@pytest.fixture
def show(dock, settle):
    """Bring one of the dock's tabs to the front."""

    def bring(panel):
        dock.tabs.setCurrentWidget(panel)
        settle()
        return panel

    return bring


@pytest.fixture
def choose_file(monkeypatch):
    """Answer the next file dialogs with a path."""

    def choose(path):
        for name in ("getOpenFileName", "getSaveFileName"):
            monkeypatch.setattr(
                QFileDialog, name, lambda *asked: (str(path), asked[3].split(";;")[0])
            )
        return path

    return choose


@pytest.fixture
def answer(monkeypatch):
    """Press these buttons in the next message boxes. Returns the list of their texts."""

    def press(*buttons):
        waiting, asked = list(buttons), []

        def execute(box):
            asked.append(box.text())
            wanted = waiting.pop(0)
            next(button for button in box.buttons() if button.text() == wanted).click()

        monkeypatch.setattr(QMessageBox, "exec", execute)
        return asked

    return press
