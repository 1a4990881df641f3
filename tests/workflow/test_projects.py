import io
import json
import shutil
import subprocess
import sys
import warnings
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers.planted_run import deconvolution

import napari_gcxgc as gc
from napari_gcxgc.io.stored.project_file import SavedProject, read_project, write_project
from napari_gcxgc.model.errors import GcxgcError, GcxgcWarning
from napari_gcxgc.model.project import KeptRegion, Project
from napari_gcxgc.model.run import Revised
from napari_gcxgc.workflow import projects
from napari_gcxgc.workflow.exporting import Results
from napari_gcxgc.workflow.projects import (
    RawFileChanged,
    RawFileMissing,
    open_project,
    save_project,
)


@pytest.fixture
def saved(afternoon, tmp_path):
    """A project in work/ with its own copy of the raw file in data/."""
    for folder in ("work", "data"):
        (tmp_path / "old" / folder).mkdir(parents=True)
    raw = shutil.copy(afternoon.chrom.run.path, tmp_path / "old" / "data" / "run.cdf")
    chrom = replace(afternoon.chrom, run=replace(afternoon.chrom.run, path=raw))
    save_project(replace(afternoon, chrom=chrom), path := tmp_path / "old" / "work" / "p.gcxgc")
    return path


def raw_of(project):
    return project.parents[1] / "data" / "run.cdf"


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    document = json.loads(entries["project.json"])
    change(document, entries)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in {**entries, "project.json": json.dumps(document)}.items():
            archive.writestr(name, data)
    return path


def test_a_moved_folder_gives_the_same_tables_without_detecting(afternoon, saved, monkeypatch):
    monkeypatch.delattr(projects, "find_peaks")
    moved = saved.parents[1].rename(saved.parents[2] / "new")
    opened = open_project(moved / "work" / "p.gcxgc")
    before, after = (
        {"Groups": work.group_table(), **Results(work).tables()} for work in (afternoon, opened)
    )
    assert list(after) == ["Groups", "Peaks", "Pairs", "Comparison", "Ladder", "Without a peak"]
    for title, table in before.items():
        pd.testing.assert_frame_equal(after[title], table, check_exact=True)
    plain = {"regions": (), "libraries": ()}
    assert replace(opened.project, **plain) == replace(afternoon.project, **plain)


def test_a_moved_raw_file_is_asked_for_and_recognised(afternoon, saved):
    elsewhere = raw_of(saved).rename(saved.parents[2] / "renamed.cdf")
    with pytest.raises(RawFileMissing, match=r"p\.gcxgc.*run\.cdf"):
        open_project(saved)
    assert open_project(saved, elsewhere).curated.table.equals(afternoon.curated.table)


def test_a_raw_file_with_one_other_byte_is_refused_until_detected_again(saved):
    data = bytearray(raw_of(saved).read_bytes())
    data[-5001] ^= 1
    raw_of(saved).write_bytes(data)
    with pytest.raises(RawFileChanged, match="has changed"):
        open_project(saved)
    with pytest.warns(GcxgcWarning, match="deconvolved again"):
        table = open_project(saved, redetect=True).curated.table
    assert "=1+1" in list(table["name"]) and "deconvolved" not in list(table.origin)


def test_a_newer_project_is_refused_clearly(saved):
    rewritten(saved, lambda document, _: document.update(format_version=99, written_by="9.1"))
    with pytest.raises(GcxgcError, match=r"p\.gcxgc: was saved by a newer napari-gcxgc \(9\.1"):
        read_project(saved)


def _with_array(array):
    def change(_, entries):
        np.save(stream := io.BytesIO(), array, allow_pickle=True)
        entries["float64.npy"] = stream.getvalue()

    return change


@pytest.mark.parametrize(
    "change",
    [
        _with_array(np.array([{"pickled": 1}], dtype=object)),
        _with_array(np.zeros(3)),
        lambda _, entries: entries.pop("int64.npy"),
        lambda document, _: document.pop("content"),
        lambda document, _: document["content"]["project"].update(edits=[{"$type": "Path"}]),
        lambda document, _: document["content"]["project"]["annotations"][0].update(name=5),
        lambda document, _: document["content"]["project"]["method"]["peaks"].update(min_snr=-1),
    ],
)
def test_a_damaged_project_is_refused(saved, change):
    with pytest.raises(GcxgcError, match=r"p\.gcxgc: .*damaged"):
        read_project(rewritten(saved, change))


@pytest.mark.parametrize("kept", [0.0, 0.5, 0.999])
def test_a_cut_off_project_is_refused(saved, kept):
    saved.write_bytes(saved.read_bytes()[: int(kept * saved.stat().st_size)])
    with pytest.raises(GcxgcError, match=r"p\.gcxgc: .*damaged"):
        read_project(saved)


def test_a_project_never_replaces_its_raw_file(saved):
    with pytest.raises(GcxgcError, match="is the raw file"):
        write_project(read_project(saved), raw_of(saved))


_STALLING_SAVE = """
import sys, time
from napari_gcxgc.io.stored.project_file import read_project, write_project
from napari_gcxgc.io.stored.records import ArrayPool
write_row = ArrayPool.write_row
def stall(pool, name, stream):
    write_row(pool, name, stream)
    if name == "float64":
        print("half written", flush=True)
        time.sleep(60)
ArrayPool.write_row = stall
write_project(read_project(sys.argv[1]), sys.argv[1])
"""


def test_killing_a_save_leaves_the_previous_project_whole(afternoon, saved):
    before = saved.read_bytes()
    command = [sys.executable, "-c", _STALLING_SAVE, saved]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as saving:
        said = saving.stdout.readline()
        saving.kill()
    assert said.strip() == b"half written"
    assert saved.read_bytes() == before
    assert open_project(saved).curated.table.equals(afternoon.curated.table)


@pytest.mark.parametrize("what", ["times", "intensities"])
def test_peaks_from_a_misreading_are_not_kept(saved, afternoon, monkeypatch, what):
    run = afternoon.chrom.run
    change = {"times": run.times + 60} if what == "times" else {"signal": 2 * run.signal}
    monkeypatch.setattr(projects, "read_run", lambda *_: replace(run, **change))
    with pytest.warns(GcxgcWarning) as warned:
        opened = open_project(saved)
    assert f"reads other {what}" in str(warned[0].message)
    trace = opened.detected.trace
    assert np.allclose(trace.times_s, opened.chrom.run.times)
    assert np.allclose(trace.corrected + trace.baseline, opened.chrom.run.signal)
    assert opened.project.annotations == afternoon.project.annotations


@pytest.mark.parametrize("reading_version", [1, 2])
def test_a_project_from_before_profiles_were_cut_at_valleys_says_so(reading_version):
    run = replace(gc.read(gc.sample_path()), revised=Revised.SPECTRA)
    project = Project(regions=(KeptRegion((result := deconvolution([5, 6])).region, result),))
    saved = SavedProject("a.cdf", "", 4.0, project, None, reading_version)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        opened, run = projects.for_run_as_read(saved, run)
    is_old = reading_version == 1
    assert any("reads other spectra" in str(warning.message) for warning in said) == is_old
    assert any("reads other spectra" in note for note in run.notes) == is_old
    assert (opened.project.regions[0].result is None, opened.period_s) == (is_old, 4.0)


def test_a_project_older_than_the_question_of_functions_still_opens(tmp_path):
    np.savetxt(raw := tmp_path / "a.csv", np.delete(np.tile([400.0, 2.0], 900), 901))
    method = gc.Method(read=gc.ReadSettings(rate_hz=50, start_s=0))
    saved = SavedProject(str(raw), "", 3.0, Project(method), None)
    with pytest.warns(GcxgcWarning, match="reads as one signal"):
        saved, run = projects.read_saved_run(saved, raw, lambda *_: None)
    assert (saved.project.method.read.function, saved.period_s, run.times.size) == (0, 3.0, 1799)
