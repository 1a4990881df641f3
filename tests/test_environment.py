"""The test command must not run sudo unasked. Every command here is only recorded."""

import io
import sys
from types import SimpleNamespace

import pytest

from scripts import environment

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux installs packages.")


@pytest.fixture
def commands(monkeypatch):
    recorded = []
    monkeypatch.setattr(environment, "run", lambda *command: recorded.append(command))
    monkeypatch.setattr(environment.ctypes.util, "find_library", lambda name: None)
    monkeypatch.setattr(environment.shutil, "which", lambda name: name)
    monkeypatch.setattr(environment.os, "geteuid", lambda: 1000)
    monkeypatch.delenv("CI", raising=False)
    return recorded


@pytest.mark.parametrize("typed", ["", "\n", "no\n"])
def test_nothing_is_installed_without_a_yes(typed, commands, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
    with pytest.raises(SystemExit, match="sudo apt-get install libgl1"):
        environment.screen_prefix()
    assert commands == []


@pytest.mark.parametrize(
    ("typed", "user", "ci", "first"),
    [("y\n", 1000, "", "sudo"), ("", 1000, "true", "sudo"), ("", 0, "", "env")],
)
def test_a_yes_or_ci_or_root_installs(typed, user, ci, first, commands, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
    monkeypatch.setattr(environment.os, "geteuid", lambda: user)
    monkeypatch.setenv("CI", ci)
    environment.screen_prefix()
    assert [command[0] for command in commands] == [first, first]


@pytest.mark.parametrize(("uv_status", "left_to_pip"), [(0, []), (1, [".[dev]"])])
def test_pip_installs_if_uv_cannot(uv_status, left_to_pip, commands, monkeypatch, tmp_path):
    def finish(command, **_):
        return SimpleNamespace(returncode=uv_status * (command[0] == environment.program("uv")))

    monkeypatch.setattr(environment, "FOLDER", tmp_path)
    monkeypatch.setattr(environment, "run", lambda *command, **_: commands.append(command[-1]))
    monkeypatch.setattr(environment.subprocess, "run", finish)
    environment.install("dev", tries_uv=True)
    assert commands == left_to_pip


def test_a_reader_that_cannot_be_installed_stops_nothing(commands, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(environment, "FOLDER", tmp_path)
    monkeypatch.setattr(environment, "run", lambda *command, **_: commands.append(command[-1]))
    fails_on_matlab = lambda command, **_: SimpleNamespace(returncode="matlab" in command[-1])  # noqa: E731
    monkeypatch.setattr(environment.subprocess, "run", fails_on_matlab)
    environment.install("qt", optional=("matlab", "mzml"))
    said = capsys.readouterr().err
    assert commands == [".[qt]"] and "The matlab reader" in said and "mzml" not in said
