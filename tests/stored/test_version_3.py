"""Files of release 0.3, on simulated runs. Never write them anew: users have such files.

The project and the study refer to the runs in version_1.
"""

from pathlib import Path

from helpers.stored import assert_as_stored, assert_method_is_read_whole

import napari_gcxgc as gc

FOLDER = Path(__file__).with_name("version_3")


def test_the_project_gives_the_tables_that_it_gave_when_saved(tmp_path):
    work = gc.open_project(FOLDER / "project.gcxgc")
    assert work.curated.peaks.are_compounds and len(work.project.edits) == 1
    assert work.project.method == gc.read_method(FOLDER / "method.toml")
    assert_as_stored(work.to_frame(), FOLDER / "peaks.csv", tmp_path)
    assert_as_stored(work.group_table(), FOLDER / "groups.csv", tmp_path)


def test_the_study_has_the_numbers_of_its_tables(tmp_path):
    study = gc.open_study(FOLDER / "study")
    assert study.names[1] == "first" and 2 not in set(study.features.id)
    assert list(study.design.table.dilution) == [1, 2, 1]
    assert_as_stored(study.features, FOLDER / "study" / "features.csv", tmp_path)
    for name in ("volumes", "heights", "marks"):
        table = study.with_positions(getattr(study, name))
        assert_as_stored(table, FOLDER / "study" / f"{name}.csv", tmp_path)


def test_the_template_keeps_its_rules_and_its_mass_tolerance():
    template = gc.read_template(FOLDER / "template.toml")
    assert template.groups[0].rule == template.peaks[0].rule == "base_ion > 40"
    assert template.peaks[0].target == gc.Target(128.0626, mz_tolerance_ppm=20.0)


def test_the_method_keeps_every_value():
    assert_method_is_read_whole(FOLDER / "method.toml", version=3)


def test_the_study_of_compounds_has_the_numbers_of_its_table(tmp_path):
    study = gc.open_study(FOLDER / "compound_study")
    assert study.table.are_compounds
    assert_as_stored(study.features, FOLDER / "compound_study" / "features.csv", tmp_path)
