from dataclasses import dataclass

import pytest
from helpers.schema import declared_records

import napari_gcxgc as gc
from napari_gcxgc.io.stored import schema
from napari_gcxgc.io.stored.records import ArrayPool, Source, from_record, to_record


def test_the_code_stores_what_the_schema_says():
    assert declared_records() == schema.RECORDS


def test_every_migration_fills_in_keys_that_exist():
    for step in schema._SCHEMA["migration"]:
        assert set(step["lacking"]) <= set(schema.RECORDS[step["record"]])


@dataclass(frozen=True)
class Insertion:
    """The record `Add` after a change of every name, and of a default."""

    time_s: float
    brings_back: bool = True


@pytest.fixture
def renamed(monkeypatch):
    names = {"Add.at_s": "time_s", "Add.restores": "brings_back"}
    monkeypatch.setitem(schema._SCHEMA, "renamed", names)
    monkeypatch.setitem(schema._STORED_NAMES, "Insertion", "Add")
    schema.keys.cache_clear()
    yield
    schema.keys.cache_clear()


def test_new_names_in_the_code_change_no_file(renamed):
    record = {"$type": "Add", "at_s": 4.0, "restores": False}
    assert to_record(Insertion(4.0, False), ArrayPool()) == record
    source = Source("project", 2, {})
    assert from_record(record, int | Insertion, source, "") == Insertion(4.0, False)


@pytest.mark.parametrize(("version", "expected"), [(1, False), (2, True)])
def test_a_migration_fills_in_older_files_only(renamed, version, expected):
    read = from_record({"at_s": 4.0}, Insertion, Source("project", version, {}), "")
    assert read.brings_back is expected


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "x = {{ y = 1, {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", '"a b"', " 'a' "])
def test_a_long_dotted_key_is_refused_before_it_is_parsed(tmp_path, line, part):
    path = tmp_path / "long.toml"
    path.write_text("period_s = 6\n" + line.format(".".join([part] * 500)), encoding="utf-8")
    with pytest.raises(gc.GcxgcError, match=r"long\.toml.*line 2 has a key"):
        gc.read_template(path)
