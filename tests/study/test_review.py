from dataclasses import replace

import pandas as pd
import pytest
from helpers.labelled import write_sequence

import napari_gcxgc as gc
from napari_gcxgc.model.review import Integration, Limits, Review
from napari_gcxgc.study.reporting import study_tables
from napari_gcxgc.study.review import with_review

pytestmark = pytest.mark.filterwarnings("ignore::napari_gcxgc.GcxgcWarning")

WHOLE, LATE_HALF = (Limits(333 + 1.68 - before_s, 0.2 + before_s, 7) for before_s in (0.2, 0.0))


def run_study(folder, phase_s=0.0, features="peaks"):
    method = gc.Method().updated({"fold": {"phase_s": phase_s}, "study": {"features": features}})
    given = {"design": folder / "design.csv", "template": folder / "template.toml"}
    return gc.run_study(folder / "runs", folder / "out", method, workers=1, **given)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_sequence(folder := tmp_path_factory.mktemp("review"))
    return folder


@pytest.fixture(scope="module")
def study(folder):
    return run_study(folder)


def native(study, run):
    return study.attached["targets"].to_frame().set_index(["name", "run"]).loc["native", run]


def test_limits_give_the_sum_inside_them_and_a_reset_the_first_value(study):
    whole = with_review(study, Review((Integration("fish", "native", WHOLE),)))
    assert native(whole, "fish").quantifier_volume == pytest.approx(8000 * 1.4, 0.01)
    assert native(whole, "fish").note == "Integrated by hand."
    assert (
        with_review(whole, Review())
        .attached["targets"]
        .to_frame()
        .equals(study.attached["targets"].to_frame())
    )


def test_a_standard_declared_absent_takes_its_analytes_along(study):
    found = with_review(study, Review((Integration("fish", "labelled", None),)))
    assert pd.isna(native(found, "fish").concentration)
    assert native(found, "fish").note == "Its internal standard was not found."
    found = with_review(study, Review((Integration("std5", "native", None),)))
    assert native(found, "fish").concentration == pytest.approx(8, 0.02)
    assert any("(not found): 'std5 for native'" in note for note in found.cautions)


def test_a_plain_concentration_calibrates_the_ion_targets_and_no_feature(study):
    found = study.treatment.calibration
    assert list(found.lines.analyte) == ["native"]
    assert (found.concentrations.run == "fish").sum() == 1


def test_a_target_keeps_its_concentrations_when_its_feature_is_struck_out(study):
    named = replace(study, naming=replace(study.naming, from_template={1: "native"}))
    struck = gc.edit_features(named, "strike", [1])
    found = study_tables(struck)["concentrations"].set_index("run")["concentration"]
    assert found["fish"] == native(study, "fish").concentration


def test_the_cautions_follow_a_correction(study):
    assert "'water': Not found: 'native'." in study.cautions
    review = Review((Integration("water", "native", WHOLE), Integration("fish", "native", None)))
    missed = [note for note in with_review(study, review).cautions if "Not found" in note]
    assert missed == ["'fish': Not found: 'native'."]


def test_a_review_is_stored_replayed_and_reported(study, folder):
    assert native(study, "fish").concentration < 7.8
    assert native(study, "water").range == "below LOD"
    gone = Integration("fish", "no such name", None)
    review = Review((Integration("fish", "native", LATE_HALF),), {"native": ("std5",)})
    reviewed = with_review(study, review)
    assert native(reviewed, "fish").concentration == pytest.approx(4, 0.03)
    gc.save_study(reviewed, report=True)
    assert gc.open_study(folder / "out").review == review
    assert "no longer applies" in with_review(study, review.corrected(gone)).template_notes[-1]

    again = run_study(folder, phase_s=0.5, features="compounds")
    assert not any(run.was_reused for run in again.runs)
    assert native(again, "fish").concentration == pytest.approx(4, 0.03)
    assert pd.read_csv(folder / "out" / "target_calibration.csv").left_out[0] == "std5"
    assert "<figcaption>native: y = 0.2" in (folder / "out" / "report.html").read_text("utf-8")

    (broken := folder / "broken.cdf").write_bytes(b"no run")
    plain = gc.run_study([folder / "runs", broken], folder / "out", again.method, workers=1)
    assert not plain.attached
    assert plain.review == review
