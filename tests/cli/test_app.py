"""A disk that fills up, as a limit on the size of files in a process of its own."""

import subprocess
import sys

import pytest

from napari_gcxgc.cli.app import expanded

pytest.importorskip("resource")

FULL_DISK = """
import resource, sys
import pandas as pd
from matplotlib.figure import Figure
from napari_gcxgc.cli.app import app, main
from napari_gcxgc.figures.saving import save_figure
from napari_gcxgc.io.tables.writing import csv_text, write_table

@app.command()
def write(name: str):
    table, figure = pd.DataFrame({"volume": range(9000)}), Figure()
    figure.add_subplot().plot(table)
    if name == "-":
        sys.stdout.write(csv_text(table))
    else:
        save_figure(figure, name) if name.endswith(".pdf") else write_table(table, name)

resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
print([main(["write", name]) for name in ("a.pdf", "a.xlsx", "a.csv", "-")], file=sys.stderr)
"""


def test_a_full_disk_gives_one_line_for_every_kind_of_output(tmp_path):
    (folder := tmp_path / "results").mkdir()
    with (tmp_path / "printed").open("wb") as printed:
        command = [sys.executable, "-u", "-B", "-c", FULL_DISK]
        ended = subprocess.run(command, cwd=folder, stdout=printed, stderr=subprocess.PIPE)
    names = ("a.pdf", "a.xlsx", "a.csv", "standard output")
    expected = [f"Error: {name}: cannot be written (File too large)." for name in names]
    assert ended.stderr.decode().splitlines() == [*expected, "[1, 1, 1, 1]"]
    assert not list(folder.iterdir())


def test_on_windows_stars_are_patterns_and_brackets_are_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("run1.cdf", "run[1].cdf", "out1.csv"):
        (tmp_path / name).touch()
    assert expanded("run[1].cdf") == expanded("run[1].*") == ["run[1].cdf"]
    assert expanded("out[1].csv") == ["out[1].csv"]
    assert expanded("*.cdf") == ["run1.cdf", "run[1].cdf"]
