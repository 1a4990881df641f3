"""Nothing is lost: the user's files, the earlier study's numbers, and what was typed."""

import shutil
import subprocess
import sys
from io import StringIO
from pathlib import Path

import pandas as pd
import pytest
from helpers import markers
from helpers.interface import VERSION_1
from helpers.study import write_run

import napari_gcxgc as gc
from napari_gcxgc.io.tables.writing import csv_text
from napari_gcxgc.study import combining
from napari_gcxgc.study.batch import pool
from napari_gcxgc.study.reporting import study_tables

COMPOUNDS = [(340, 3.0, 200), (380, 4.5, 300), (450, 5.0, 100), (490, 3.5, 400)]
METHOD = gc.Method().updated({"fold": {"period_s": 6.0}})


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")
    return [
        write_run(folder / f"{name}.cdf", [(a + 4 * n, b, v) for a, b, v in COMPOUNDS], n)
        for n, name in enumerate("abc")
    ]


@pytest.fixture
def aligned(monkeypatch):
    """One entry for each time that a run was aligned."""
    calls, align = [], combining.align
    monkeypatch.setattr(combining, "align", lambda *given: calls.append(1) or align(*given))
    return calls


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def command(gcxgc, paths, folder, *flags):
    return gcxgc("study", *paths, "-o", folder, "--workers", 1, "--period", 6, *flags)


@pytest.mark.parametrize("name", ["runs.csv", "spectra.msp", "report.html", "study.npz"])
def test_a_file_of_the_user_is_not_replaced(gcxgc, paths, tmp_path, name):
    (tmp_path / name).write_bytes(b"mine")
    result = command(gcxgc, paths, tmp_path)
    assert result.status == 1
    assert name in result.err
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert contents(tmp_path) == {name: b"mine"}


def test_a_file_that_the_user_adds_later_is_not_taken_for_the_study_s(paths, tmp_path):
    gc.run_study(paths, tmp_path, METHOD)
    for name in ("spectra.msp", "study.xlsx"):
        (tmp_path / name).write_bytes(b"mine")
    gc.run_study(paths[:2], tmp_path, METHOD)
    with pytest.raises(gc.GcxgcError, match=r"study\.xlsx: is not part of a study"):
        gc.run_study(paths, tmp_path, METHOD, report=True)
    assert contents(tmp_path)["spectra.msp"] == contents(tmp_path)["study.xlsx"] == b"mine"


def test_the_method_that_was_given_stays_and_the_settings_go_beside_it(gcxgc, paths, tmp_path):
    method, text = tmp_path / "method.toml", b"# mine\n[peaks]\nmin_snr = 8.0\n"
    method.write_bytes(text)
    for flags, min_snr in ((("--method", method), 8.0), (("--min-snr", 9), 9.0)):
        assert command(gcxgc, paths, tmp_path, "--no-report", *flags).status == 0
        assert method.read_bytes() == text
        assert gc.read_method(tmp_path / "method_used.toml").peaks.min_snr == min_snr


def test_a_study_resumes_with_its_own_method_file(gcxgc, paths, tmp_path):
    gc.run_study(paths, tmp_path, METHOD)
    before = contents(tmp_path)
    result = command(gcxgc, paths, tmp_path, "--no-report", "--method", tmp_path / "method.toml")
    assert "3 runs unchanged" in result.err
    assert contents(tmp_path).keys() == before.keys()
    assert contents(tmp_path)["features.csv"] == before["features.csv"]


def test_two_studies_cannot_write_to_one_folder(paths, tmp_path):
    study = gc.run_study(paths, tmp_path, METHOD)
    hold = "import locket, sys\nwith locket.lock_file(sys.argv[1]): print(flush=True); input()"
    arguments = [sys.executable, "-c", hold, tmp_path / ".study.lock"]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        for write in (lambda: gc.run_study(paths, tmp_path, METHOD), lambda: gc.save_study(study)):
            with pytest.raises(gc.GcxgcError, match="another study is being written"):
                write()
        other.kill()
    gc.run_study(paths[:2], tmp_path, METHOD)
    with pytest.raises(gc.GcxgcError, match="holds another study by now"):
        gc.save_study(study)


def test_what_a_kill_leaves_is_cleared(paths, tmp_path, aligned):
    study = gc.run_study(paths, tmp_path, METHOD)
    measurement = Path(study.runs[0].measurement).stem
    left = [".features.0123abcd.part.csv", f"runs/.{measurement}.0123abcd.part.npz"]
    for name in (*left, ".notes.0123abcd.part.csv"):
        (tmp_path / name).touch()
    (tmp_path / "study.npz").rename(tmp_path / ".study.0123abcd.old.npz")
    aligned.clear()
    gc.run_study(paths, tmp_path, METHOD)
    assert [path.name for path in tmp_path.rglob(".*.*.*")] == [".notes.0123abcd.part.csv"]
    assert not aligned


def test_a_damaged_study_is_built_anew_with_its_names_and_the_old_tables_are_kept(paths, tmp_path):
    study = gc.save_study(gc.run_study(paths, tmp_path, METHOD).with_names({2: "toluene"}))
    (tmp_path / "study.npz").write_bytes(b"PK")
    before = contents(tmp_path)
    with pytest.warns(gc.GcxgcWarning, match=r"study\.npz: .* damaged .* before_rebuild"):
        again = gc.run_study(paths, tmp_path, METHOD)
    pd.testing.assert_frame_equal(again.features, study.features)
    assert again.names[2] == "toluene"
    for name in ("study.npz", "features.csv", "feature_details.csv"):
        assert contents(tmp_path / "before_rebuild")[name] == before[name]


def test_only_new_runs_are_aligned_and_the_table_is_that_of_a_new_study(paths, tmp_path, aligned):
    method = METHOD.updated({"study": {"reference": "a"}})

    def alignments(given, **settings):
        aligned.clear()
        gc.run_study(given, tmp_path / "out", method.updated({"study": settings}))
        return len(aligned)

    assert [alignments(paths[:2]), alignments(paths), alignments(paths)] == [1, 1, 0]
    fresh = gc.run_study(paths, tmp_path / "fresh", method)
    pd.testing.assert_frame_equal(gc.open_study(tmp_path / "out").features, fresh.features)
    assert alignments(paths, min_runs=3, normalise="total") == 0
    assert alignments(paths, alignment="shift") == 2
    assert alignments(paths, alignment="shift", reference="b") == 2


def test_workers_are_sent_no_path_objects(tmp_path, monkeypatch):
    import pickle

    sent, submit = [], pool.Pool._submit
    monkeypatch.setattr(
        pool.Pool, "_submit", lambda *call: sent.append(pickle.dumps(call[1:])) or submit(*call)
    )
    runs = [markers.write_run(tmp_path / f"{seed}.cdf", seed) for seed in range(2)]
    method = METHOD.updated({"fold": {"period_s": markers.PERIOD_S}})
    assert gc.run_study(runs, tmp_path / "out", method).table.are_compounds
    assert len(sent) > 1
    assert not any(b"pathlib" in job for job in sent)


def test_replacing_a_study_of_other_runs_is_announced(paths, tmp_path):
    gc.run_study(paths[:2], tmp_path, METHOD)
    with pytest.warns(gc.GcxgcWarning, match="replaced a study of other runs"):
        gc.run_study(paths[2:], tmp_path, METHOD)


@pytest.fixture(params=[1, 2])
def released(request, tmp_path):
    """The format, folder, runs and flags of a study that a release wrote. Never write it anew."""
    old = shutil.copytree(VERSION_1 / "study_of_three", tmp_path / "old")
    folder = old / "study"
    if request.param == 2:
        folder = shutil.copytree(VERSION_1.with_name("version_2") / "study", tmp_path / "second")
    method = shutil.copy(folder / "method.toml", tmp_path)
    options = ["-o", folder, "--method", method, "--workers", 1, "--no-report"]
    return request.param, folder, ["study", *sorted(old.glob("*.cdf")), *options]


def test_a_released_study_opens_and_resumes_with_the_same_numbers(gcxgc, released):
    version, folder, arguments = released
    before = contents(folder)
    old = pd.read_csv(folder / "features.csv")
    pd.testing.assert_frame_equal(gc.open_study(folder).features, old, rtol=1e-9)
    gc.save_study(gc.open_study(folder).with_names({2: "toluene"}))
    assert f"keeps its numbers of format {version}" in gcxgc(*arguments).err
    for name in ("features.csv", "volumes.csv", "heights.csv", "marks.csv"):
        assert contents(folder)[name] == before[name]
    assert gc.open_study(folder).names[2] == "toluene"


@pytest.mark.parametrize("flags", [["--recompute"], ["--min-runs", 1]])
def test_a_released_study_is_measured_again_whole_and_says_so(gcxgc, released, flags):
    version, folder, arguments = released
    before = contents(folder)["features.csv"]
    assert "ids and volumes have changed" in gcxgc(*arguments, *flags).err
    assert not any(run.was_reused for run in gc.open_study(folder).runs)
    assert contents(folder)[f"features_version_{version}.csv"] == before


def test_version_2_opens_with_the_numbers_and_names_of_its_tables():
    """A study of simulated runs, without its measurements. Never write it anew."""
    folder = Path(__file__).parents[1] / "stored" / "version_2" / "study"
    tables = study_tables(gc.open_study(folder))
    for path in folder.glob("*.csv"):
        then, now = pd.read_csv(path), pd.read_csv(StringIO(csv_text(tables[path.stem])))
        pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-8)
