import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import napari_gcxgc as gc
from napari_gcxgc.io.tables.writing import write_table

STORED = Path(__file__).parents[1] / "stored"
TABLE = pd.DataFrame({"id": range(900), "volume": np.arange(900) / 7})
TRACE = "Sample 4\ntime;signal\n" + "".join(f"{n / 100};{n % 7},5\r\n" for n in range(9000))


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(STORED, tmp_path / "stored"))


@pytest.mark.parametrize(
    ("flag", "name", "kind"),
    [
        ("-o", "version_2/template.toml", "a template"),
        ("-o", "version_1/template.toml", "a template"),
        ("--report", "version_1/study_of_three/run_001.cdf", "a raw run"),
        ("--report", "version_1/project.gcxgc", "a project"),
        ("--peaks", "version_2/study/detected_volumes.csv", "a study's own table"),
        ("--peaks", "version_1/study_of_three/study/features.csv", "a study's own table"),
    ],
)
def test_an_export_replaces_no_file_of_another_kind(gcxgc, folder, flag, name, kind):
    before = (folder / name).read_bytes()
    result = gcxgc("export", folder / "version_2" / "project.gcxgc", flag, folder / name)
    assert result.status == 1 and f"{Path(name).name}: is {kind}" in result.err
    assert (folder / name).read_bytes() == before


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("text", "kind"), [(TRACE, "a raw run"), ("Run;Group;Dilution factor\na;b;2\n", "a design")]
)
def test_a_table_replaces_no_trace_and_no_design(tmp_path, text, kind, encoding):
    (tmp_path / "a.csv").write_text(text, encoding=encoding, newline="")
    with pytest.raises(gc.GcxgcError, match=kind):
        write_table(TABLE, tmp_path / "a.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


def test_a_template_replaces_no_method(folder):
    template = gc.read_template(folder / "version_2" / "template.toml")
    with pytest.raises(gc.GcxgcError, match="is a method"):
        gc.write_template(template, folder / "version_2" / "method.toml")


def test_a_file_is_replaced_by_its_own_kind(folder):
    old = folder / "version_1"
    gc.write_method(gc.Method(), old / "method.toml")
    assert gc.read_method(old / "method.toml") == gc.Method()
    gc.write_template(gc.read_template(folder / "version_2/template.toml"), old / "template.toml")
    assert gc.read_template(old / "template.toml").peaks
    for table in (TABLE, TABLE.rename(columns={"id": "peak_a"}), TABLE.head(3)):
        write_table(table, old / "peaks.csv")
    assert len(pd.read_csv(old / "peaks.csv")) == 3
