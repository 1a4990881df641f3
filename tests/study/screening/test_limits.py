import numpy as np
import pandas as pd
import pytest

from napari_gcxgc.io.tables.features import read_features
from napari_gcxgc.model.design import Design
from napari_gcxgc.simulate.screening import planted_study
from napari_gcxgc.study.features.limits import upper_limits, with_upper_limits
from napari_gcxgc.study.screening.data import read_named_features
from napari_gcxgc.study.screening.ranking import screen

RUNS = ["1", "11", "2; x", "4", "5", "6"]
GROUPS = pd.DataFrame({"group": [*"aaabbb"]}, pd.Index(RUNS, name="run"))
MARKS = {"d": "detected", "f": "filled", "o": "overlapped", "s": "shared"}
CASES = [
    ([10, 11, 12, 900, 910, 920], "dddddd", True),
    ([10, 11, 12, 900, 910, 920], "dddooo", False),
    ([10, 11, 12, 900, 910, 920], "dddsss", False),
    ([10, 11, 12, 900, 910, 920], "ddddoo", False),
    ([10, 11, 12, 900, 910, 920], "oooooo", False),
    ([10, 11, 12, 900, 910, 920], "oooddd", True),
    ([0, 0, 1, 900, 910, 920], "fffddd", True),
    ([900, 900, 900, 900, 901, 902], "ooodds", False),
]


def tables():
    places = pd.DataFrame({"id": range(1, len(CASES) + 1), "rt1_min": 5.0, "rt2_s": 1.0})
    values = pd.DataFrame([case[0] for case in CASES], columns=RUNS, dtype=float)
    marks = pd.DataFrame([[MARKS[mark] for mark in case[1]] for case in CASES], columns=RUNS)
    return places.join(values), places.join(marks)


def ranked(features):
    return screen(features, Design(GROUPS, GROUPS[[]]), "fisher").table.sort_values("id")


def test_a_limit_makes_no_discovery_and_an_absent_compound_is_found_from_the_files(tmp_path):
    features, marks = tables()
    features.to_csv(tmp_path / "features.csv", index=False)
    assert ranked(read_named_features(tmp_path)).discovery[:7].all()
    marks[::-1].to_csv(tmp_path / "marks.csv", index=False)
    table = ranked(read_named_features(tmp_path))
    assert table.discovery.tolist() == [case[2] for case in CASES]
    assert table.note.str.contains("upper limits").tolist()[:7] == [not c[2] for c in CASES[:7]]
    assert table.mean_b.iloc[1] == 910


def test_the_marks_of_another_study_are_not_used(tmp_path):
    features, marks = tables()
    features.to_csv(tmp_path / "features.csv", index=False)
    marks.assign(rt1_min=6.0).to_csv(tmp_path / "marks.csv", index=False)
    assert "upper_limit_in" not in read_named_features(tmp_path)


def test_the_column_of_limits_survives_a_spreadsheet(tmp_path):
    features, marks = tables()
    marks.loc[0, "11"] = "shared"
    with_upper_limits(features, marks).to_csv(tmp_path / "own.csv", index=False)
    found = upper_limits(read_features(tmp_path / "own.csv"), RUNS)
    assert np.array_equal(found, marks[RUNS].isin(["overlapped", "shared"]))


@pytest.mark.parametrize("kind", ["trend", "dose"])
def test_a_course_of_limits_is_no_discovery(kind):
    study = planted_study(kind, seed=11)
    before = screen(study.features, study.design, kind).table
    best, second = before.id[:2]
    limits = np.where(study.features.id == best, "; ".join(study.design.runs), "")
    after = screen(study.features.assign(upper_limit_in=limits), study.design, kind).table
    assert before.discovery[0]
    assert after.set_index("id").discovery[[best, second]].tolist() == [False, True]
