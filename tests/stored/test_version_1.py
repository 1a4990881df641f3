"""Files of the first formats, on a simulated run. Never write them anew: users have such files."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from helpers.stored import assert_as_stored, assert_method_is_read_whole

import napari_gcxgc as gc
from napari_gcxgc.io.stored.method_file import read_method
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.workflow.projects import open_project

FOLDER = Path(__file__).with_name("version_1")


def test_the_project_gives_the_tables_that_it_gave_when_saved(tmp_path):
    curated = open_project(FOLDER / "project.gcxgc").curated
    assert set(curated.table.origin) == {"detected", "merged", "split", "added", "deconvolved"}
    assert_as_stored(curated.table, FOLDER / "peaks.csv", tmp_path)
    assert_as_stored(curated.groups, FOLDER / "groups.csv", tmp_path)


def test_the_template_sums_what_it_summed(tmp_path):
    work = open_project(FOLDER / "project.gcxgc")
    empty = work.with_project(replace(work.project, groups=()))
    applied = gc.apply_template(empty, gc.read_template(FOLDER / "template.toml"))
    assert_as_stored(applied.curated.groups, FOLDER / "template_groups.csv", tmp_path)


def test_the_study_has_the_numbers_of_its_tables():
    folder = FOLDER / "study_of_three" / "study"
    study = gc.open_study(folder)
    pd.testing.assert_frame_equal(study.features, pd.read_csv(folder / "features.csv"), rtol=1e-9)
    marks = pd.read_csv(folder / "marks.csv")[list(study.run_names)]
    assert (study.marks.to_numpy() == marks.to_numpy()).all()


def test_the_method_keeps_every_value():
    assert_method_is_read_whole(FOLDER / "method.toml", version=1)


def test_a_newer_method_is_refused(tmp_path):
    (tmp_path / "method.toml").write_text("format_version = 99\n", encoding="utf-8")
    with pytest.raises(GcxgcError, match=r"method\.toml: .*needs a newer"):
        read_method(tmp_path / "method.toml")
