"""A program written against any release keeps working."""

import json
from pathlib import Path

from helpers.interface import describe


def test_names_parameters_flags_and_columns_are_as_released():
    now = describe()
    for file in sorted(Path(__file__).parent.glob("version_*/interface.json")):
        released = json.loads(file.read_text("utf-8"))
        assert [title for title in released if title not in now] == []
        assert {title: now[title][: len(old)] for title, old in released.items()} == released
