"""Make the pictures in docs/images by following the tutorials on their simulated runs.

Run it in the project's environment, on a screen of at least 1366 × 768. Without a screen:

    xvfb-run -a -s "-screen 0 1920x1080x24" python scripts/screenshots.py
"""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import napari
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

from napari_gcxgc import read_design, run_study, sample_path
from napari_gcxgc.gui.docks.session import session_for
from napari_gcxgc.gui.map.maps import Mode
from napari_gcxgc.gui.map.peak_marks import APEXES
from napari_gcxgc.simulate.samples import write_sequences

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from helpers.gui import choose_from_menu, click, lasso, settle, type_into  # noqa: E402

SIZE_PX = (1366, 768)
MOST_BYTES = 400_000
PHASE_S = 0.3


def save(session: Any, name: str, dialog: Any = None) -> None:
    """Save the window or a dialog, with fewer colours if the file would be large."""
    settle(session)
    QTest.qWait(400)
    path = ROOT / "docs" / "images" / f"{name}.png"
    (dialog or session.window).grab().save(str(path))
    with Image.open(path) as grabbed:
        picture = grabbed.convert("RGB")
    for step in range(1, 9):
        levels = [min(round(level / step) * step, 255) for level in range(256)]
        picture.point(levels * 3).save(path, optimize=True)
        if path.stat().st_size < MOST_BYTES:
            break
    else:
        picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=3).save(path, optimize=True)
    print(f"{path.name}: {path.stat().st_size // 1000} kB")


def tab(session: Any, title: str, page: str = "") -> Any:
    """Bring a tab to the front, and return it or one of its pages."""
    dock = session.show_dock(title)
    if page:
        dock.tabs.current = getattr(dock, page)
    settle(session)
    return getattr(dock, page) if page else dock


def press(session: Any, button: Any) -> None:
    if not (button.visible and button.enabled):
        raise SystemExit(f"{button.text} cannot be pressed.")
    QTest.mouseClick(button.native, Qt.MouseButton.LeftButton)
    settle(session)


def explore(session: Any) -> None:
    session.open(sample_path())
    settle(session)
    tab(session, "Fold").phase.value = PHASE_S
    settle(session)
    click(session, 11.74, 2.22)
    save(session, "fold")

    press(session, tab(session, "Peaks").detect)
    click(session, 10.8, 0.7)
    save(session, "peaks")

    session.view.show((11.2, 12.6), (1.9, 2.6))
    choose_from_menu(session, (11.74, 2.22), "Draw a peak")
    lasso(session, (11.5, 2.1), (11.75, 2.05), (11.9, 2.1), (11.9, 2.3), (11.7, 2.4), (11.5, 2.35))
    save(session, "correct")
    session.active.undo()
    session.say("")

    resolution = tab(session, "Resolution")
    session.view.fit()
    click(session, 7.0, 3.3)
    resolution.table.selectRow(0)
    save(session, "resolution")

    tab(session, "Peaks")
    session.maps.show_ion(91)
    session.view.show((10.2, 14.2), (1.5, 2.85))
    settle(session)
    session.menu.export.start()
    save(session, "export", session.menu.export)
    session.menu.export.reject()

    session.maps.set_mode(Mode.TOTAL)
    session.view.fit()
    click(session, 11.74, 2.22)
    save(session, "viewer")


def find_compounds(session: Any) -> None:
    deconvolve = tab(session, "Deconvolve")
    click(session, 14.8, 2.3)
    press(session, deconvolve.start)
    save(session, "deconvolve")

    press(session, tab(session, "Peaks").compounds)
    session.view.show((14.2, 15.6), (2.0, 2.7))
    click(session, 14.73, 2.4)
    save(session, "compounds")

    session.view.fit()
    library = tab(session, "Annotate", "library")
    click(session, 10.8, 0.7)
    press(session, library.name_all)
    save(session, "names")


def quantify(session: Any) -> None:
    session.open(sample_path("simulated_diesel.cdf")).request_peaks()
    session.marks.set_shown(APEXES, False)
    review = tab(session, "Quantify", "template").review
    review.start(sample_path("simulated_diesel.toml"))
    save(session, "template")
    press(session, review.accept)
    tab(session, "Quantify", "classes")
    save(session, "classes")


def make_target(session: Any, folder: Path) -> None:
    session.open(folder / "calibration" / "standard4.cdf")
    session.marks.set_shown(APEXES, True)
    press(session, tab(session, "Peaks").detect)
    click(session, 11.73, 2.5)
    type_into(tab(session, "Annotate", "edit").entries["name"], "alkylbenzene C12")
    press(session, tab(session, "Quantify", "targets").suggest)
    save(session, "target")


def compare(session: Any, folder: Path) -> None:
    study = run_study(
        sorted((folder / "comparison").iterdir()),
        folder / "results",
        design=read_design(folder / "comparison.csv"),
        libraries=[sample_path("simulated_library.msp")],
    )
    tab(session, "Study").open(study.folder)
    settle(session)
    screening = tab(session, "Study", "screening")
    press(session, screening.start)
    save(session, "screen")
    table = screening.table
    third = table.visualRect(table.model().index(2, 0)).center()
    QTest.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=third)
    save(session, "check")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        # The user's own libraries and unsaved work must neither show nor be touched.
        os.environ["GCXGC_STATE_DIR"] = folder
        viewer = napari.Viewer(title="GC×GC", show=False)
        session = session_for(viewer)
        session.frame.bar.show_panels(False)
        viewer.show()
        viewer.window.resize(*SIZE_PX)
        explore(session)
        find_compounds(session)
        quantify(session)
        write_sequences(Path(folder))
        make_target(session, Path(folder))
        compare(session, Path(folder))
        session.close_guards.clear()
        viewer.close()


if __name__ == "__main__":
    main()
