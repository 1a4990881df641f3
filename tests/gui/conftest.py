import gc
from functools import partial

import numpy as np
import pytest
from helpers import gui
from qtpy.QtWidgets import QFileDialog, QMessageBox

from napari_gcxgc.gui.docks.session import session_for
from napari_gcxgc.io.runs.andi.writer import write_andi
from napari_gcxgc.simulate.ms import render_ms
from napari_gcxgc.simulate.shapes import Elution
from napari_gcxgc.simulate.trace import scan_times

# First-dimension seconds, second-dimension seconds, volume and base peak. The third and fourth
# overlap, the fifth lies on the fold's edge, and the last two give a single blob.
COMPOUNDS = [
    (328, 1.0, 9000, 57),
    (360, 2.8, 4000, 91),
    (400, 1.50, 6000, 43),
    (400, 1.72, 5000, 77),
    (432, 3.97, 3000, 71),
    (460, 2.20, 6000, 85),
    (462, 2.26, 4000, 105),
]


@pytest.fixture(scope="session")
def simulation():
    """A three-minute simulated MS run with a period of 4 s."""
    channels = np.arange(40.0, 121.0)
    elutions = [Elution(rt1, rt2, volume, 3.4, 0.05) for rt1, rt2, volume, _ in COMPOUNDS]
    spectra = np.array(
        [
            (channels == mz) + 0.4 * (channels == mz + 14) + 0.2 * (channels == mz - 2)
            for *_, mz in COMPOUNDS
        ]
    )
    times_s = scan_times(3.0, 50.0, 300.0)
    bleed = 80 * np.exp(-0.5 * ((times_s % 4 - 0.4) / 0.05) ** 2)
    background = 2.0 + np.outer(bleed, channels == 73)
    rng = np.random.default_rng(1)
    return render_ms(elutions, spectra, channels, times_s, 4.0, rng, background=background)


@pytest.fixture(scope="session")
def run_path(simulation, tmp_path_factory):
    path = tmp_path_factory.mktemp("runs") / "small.cdf"
    write_andi(simulation.run, path)
    return path


@pytest.fixture(autouse=True, scope="module")
def _quick_collections():
    """napari collects all garbage whenever a layer is removed. Set the loaded modules aside."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def viewer(make_napari_viewer):
    viewer = make_napari_viewer(show=True)
    viewer.window.resize(1366, 768)
    return viewer


@pytest.fixture
def session(viewer):
    """A session whose docks open only when a test asks for them, which saves time."""
    session = session_for(viewer)
    session.docks.have_opened = True
    yield session
    session.close_guards.clear()


@pytest.fixture
def settle(session):
    return partial(gui.settle, session)


@pytest.fixture
def click(session):
    return partial(gui.click, session)


@pytest.fixture
def drag(session):
    return partial(gui.drag, session)


@pytest.fixture
def document(session, run_path, settle):
    document = session.open(run_path)
    settle()
    return document


@pytest.fixture
def detected(document, settle):
    document.request_peaks()
    settle()
    return document


@pytest.fixture(autouse=True)
def _own_state_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GCXGC_STATE_DIR", str(tmp_path / "state"))


@pytest.fixture
def annotate_dock(session, detected, settle):
    dock = session.show_dock("Annotate")
    settle()
    return dock


@pytest.fixture
def quantify_dock(session, detected, settle):
    dock = session.show_dock("Quantify")
    settle()
    return dock


@pytest.fixture
def show(session, settle):
    """Bring a tab of the Annotate or the Quantify dock to the front."""

    def bring(panel):
        session.show_dock(type(panel.dock).__name__.removesuffix("Dock")).tabs.current = panel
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
