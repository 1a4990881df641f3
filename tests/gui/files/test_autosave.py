import shutil
import subprocess
import sys
from dataclasses import replace

import pytest
from helpers.gui import pick, type_into
from helpers.gui import settle as settle_session
from napari.settings import get_settings
from qtpy.QtGui import QCloseEvent
from qtpy.QtWidgets import QApplication, QDialog, QMessageBox

from napari_gcxgc.gui.app import document as document_module
from napari_gcxgc.io.stored.project_file import read_project
from napari_gcxgc.io.stored.state import Autosave
from napari_gcxgc.workflow.corrections import annotate


@pytest.fixture
def named(session, run_path, tmp_path, settle):
    """A document with unsaved work, on its own copy of the run."""
    document = session.open(shutil.copy(run_path, tmp_path / "run.cdf"))
    document.request_peaks()
    settle()
    document.commit(annotate(document.curated, {1: {"name": "(+)-α-pinene"}}), "Name")
    return document


def recovery_boxes(session):
    return [box for box in session.window.findChildren(QMessageBox) if box.isVisible()]


_REOPEN_NAME_AND_CRASH = """
import os, sys, time
import napari
from helpers.gui import pick, settle
from napari_gcxgc.gui.docks.session import session_for
from napari_gcxgc.io.stored.state import Autosave
from napari_gcxgc.workflow.corrections import annotate

viewer = napari.Viewer()
session = session_for(viewer)
session.docks.have_opened = True
viewer.open(sys.argv[1], plugin="napari-gcxgc")
settle(session)
document = session.active
document.request_resolution()
settle(session)
tables = document.curated.table, document.curated.groups, document.resolution.pairs
with open(sys.argv[2], "w", encoding="utf-8", newline="") as stream:
    stream.write(f"dirty: {document.is_dirty}" + "".join(table.to_csv() for table in tables))
document.commit(annotate(document.curated, {1: {"comment": "not saved"}}), "Comment")
deadline = time.monotonic() + 60
while not Autosave.existing() and time.monotonic() < deadline:
    settle(session)
os._exit(0)
"""


def test_an_afternoon_survives_saving_a_new_process_and_a_crash(
    session, annotate_dock, detected, show, click, drag, settle, choose_file, tmp_path, pytestconfig
):
    dock = annotate_dock
    click(6.0, 2.8)
    dock.edit.split.native.click()
    drag((6.0 + 2 / 60, 2.6), (6.0 + 2 / 60, 3.0))
    deconvolve = session.show_dock("Deconvolve")
    click(460 / 60, 2.2)
    for step in (deconvolve.start, deconvolve.accept):
        step.native.click()
        settle()
    session.show_dock("Annotate")
    detected.select([detected.peaks.ids[-1]])
    settle()
    type_into(dock.edit.entries["name"], "=1+1")
    show(session.show_dock("Quantify").groups).drawing.start("ellipse")
    settle()
    drag((6.3, 1.0), (7.0, 2.2))
    detected.request_resolution()
    project = choose_file(tmp_path / "afternoon.gcxgc")
    pick(dock.files.save, "Project")
    settle()
    table = detected.curated.table
    assert list(table.origin[-3:]) == ["split", "deconvolved", "deconvolved"]
    assert table["name"].iloc[-1] == "=1+1" and not detected.is_dirty

    command = [sys.executable, "-c", _REOPEN_NAME_AND_CRASH, project, tmp_path / "tables.txt"]
    subprocess.run(command, cwd=pytestconfig.rootpath / "tests", check=True, timeout=600)
    tables = table, detected.curated.groups, detected.resolution.pairs
    expected = "dirty: False" + "".join(each.to_csv() for each in tables)
    assert (tmp_path / "tables.txt").read_bytes().decode() == expected

    session.autosaver.offer_recovery()
    (box,) = recovery_boxes(session)
    assert "small.cdf" in box.text()
    box.defaultButton().click()
    settle()
    _, recovered = session.documents
    assert session.active is recovered
    assert recovered.curated.annotation(1).comment == "not saved"
    assert recovered.is_dirty and recovered.project_path == project
    pick(dock.files.save, "Project")
    assert not Autosave.existing()
    assert read_project(project).project.annotations[-1].comment == "not saved"


def test_closing_asks_about_unsaved_work(session, named, answer, settle, choose_file, tmp_path):
    session.autosaver.autosave()
    settle()
    session.autosaver.offer_recovery()
    assert len(Autosave.existing()) == 1 and not recovery_boxes(session)

    asked = answer("Cancel", "Save", "Save", "Discard")
    assert not session.window.close() and not session.is_closed
    choose_file(tmp_path / "no such folder" / "p.gcxgc")
    session.close(named)
    assert named in session.documents and named.is_dirty
    project = choose_file(tmp_path / "p.gcxgc")
    session.close(named)
    assert not session.documents and not Autosave.existing()

    opened = session.open(project)
    opened.commit(annotate(opened.curated, {1: {"name": "second thoughts"}}), "Name")
    session.autosaver.autosave()
    settle()
    session.close(opened)
    assert len(asked) == 4 and not Autosave.existing()
    assert read_project(project).project.annotations[0].name == "(+)-α-pinene"


def test_quitting_asks_once(session, named, answer, monkeypatch):
    monkeypatch.setattr(get_settings().application, "confirm_close_window", True)
    monkeypatch.setattr(QDialog, "exec_", lambda dialog: asked.append(dialog) or 1)
    asked = answer("Discard")

    class FromTheCloseButton(QCloseEvent):
        def spontaneous(self):
            return True

    QApplication.sendEvent(session.window, FromTheCloseButton())
    assert session.is_closed and asked == ["Save your work on run before closing it?"]


def test_work_is_kept_when_a_script_closes_the_window(session, named):
    session.end()
    (left,) = Autosave.existing()
    assert read_project(left.path).project.annotations == named.project.annotations


def test_reopening_asks_for_the_raw_file(
    session, named, answer, choose_file, tmp_path, monkeypatch
):
    project = choose_file(tmp_path / "p.gcxgc")
    session.autosaver.save(named)
    moved = choose_file(shutil.copy(tmp_path / "run.cdf", tmp_path / "moved.cdf"))
    session.close(named)
    (tmp_path / "run.cdf").unlink()
    asked = answer("Cancel", "Find the raw file…", "Find the raw file…", "Use this file")
    assert session.open(project) is None

    # As a later version might, estimate another period: the stored one must win.
    estimate = replace(named.estimate, period_s=4.02)
    with monkeypatch.context() as patch:
        patch.setattr(document_module, "period_estimate", lambda *_: estimate)
        found = session.open(project)
    assert found.curated.table.equals(named.curated.table) and found.is_dirty

    choose_file(changed := tmp_path / "changed.cdf").write_bytes(moved.read_bytes() + bytes(4))
    replayed = session.open(project)
    settle_session(session)
    assert "has changed" in asked[-1] and replayed.run.path == changed
    assert replayed.curated.table["name"][0] == "(+)-α-pinene"
