import shutil
from dataclasses import astuple, replace

import numpy as np
import pandas as pd
import pytest
from helpers.markers import COMPOUNDS, PERIOD_S, id_of, write_run

import napari_gcxgc as gc
from napari_gcxgc.io.runs.andi.writer import write_andi
from napari_gcxgc.simulate.ms import render_ms
from napari_gcxgc.simulate.shapes import Elution
from napari_gcxgc.study.combining import with_standard
from napari_gcxgc.study.editing import edited_like, unedited
from napari_gcxgc.study.evidence import feature_maps, run_opener
from napari_gcxgc.study.features.grouping import Tolerance

METHOD = gc.Method(fold=gc.FoldSettings(period_s=PERIOD_S))
HIDDEN = {"a": 1.0, "b": 1.1, "c": 4.0, "d": 4.2}
SHOULDERS = {"a": 1500, "b": 2500, "c": 3500}


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")
    return [
        write_run(folder / f"{name}.cdf", seed, {"hidden": amount}, (1.1 * seed, 0.03 * seed))
        for seed, (name, amount) in enumerate(HIDDEN.items())
    ]


@pytest.fixture(scope="module", params=["compounds", "peaks"])
def original(request, paths, tmp_path_factory):
    method = METHOD.updated({"study": {"features": request.param, "reference": "a"}})
    return gc.run_study(paths[:3], tmp_path_factory.mktemp("out"), method, workers=1)


@pytest.fixture
def study(original, tmp_path):
    return gc.open_study(shutil.copytree(original.folder, tmp_path / "copy"))


def test_edits_keep_the_other_ids_and_survive_another_run_and_reference(study, paths):
    first, fifth, sixth = (id_of(study, name) for name in ("first", "fifth", "sixth"))
    edited = gc.edit_features(study.with_names({sixth: "mine"}), "strike", [first])
    edited = gc.save_study(gc.edit_features(edited, "merge", [fifth, sixth]))
    expected = study.volumes.drop([first, fifth])
    expected.loc[sixth] += study.volumes.loc[fifth]
    written = pd.read_csv(study.folder / "features.csv", index_col="id")[study.run_names]
    pd.testing.assert_frame_equal(written, expected, rtol=1e-4, check_index_type=False)
    same = gc.run_study(paths[:3], study.folder, study.method, workers=1)
    pd.testing.assert_frame_equal(same.volumes, expected)

    method = study.method.updated({"study": {"reference": "d"}})
    again = gc.run_study(paths, study.folder, method, workers=1)
    assert len(again.features) == len(edited.features)
    assert again.positions["rt1_min"].min() > 320 / 60
    total = COMPOUNDS["fifth"][2] + COMPOUNDS["sixth"][2]
    (merged,) = again.volumes[again.names == "mine"].to_numpy()
    assert merged == pytest.approx(total, 0.08)
    undone = gc.edit_features(gc.edit_features(gc.open_study(study.folder), "undo"), "undo")
    assert len(gc.save_study(undone).features) == len(study.features)
    assert undone.names[id_of(undone, "sixth")] == "mine"


def test_a_typed_name_is_not_lost_when_every_file_has_changed(tmp_path):
    method = METHOD.updated({"study": {"features": "peaks"}})
    study = gc.run_study(write_run(tmp_path / "a.cdf", 1), tmp_path / "out", method)
    gc.save_study(study.with_names({1: "mine"}))
    again = gc.run_study(write_run(tmp_path / "a.cdf", 2), tmp_path / "out", method)
    assert "'mine' was typed" in " ".join(again.cautions)


def test_an_edit_whose_feature_is_gone_waits_and_spares_the_neighbour(study):
    large = id_of(study, "large")
    at = study.positions.loc[large] + np.array([0, 0.06])
    split = gc.edit_features(study, "split", [large], at=tuple(at))
    struck = gc.edit_features(split, "strike", [len(split.table)])
    earlier = replace(struck, edits=replace(struck.edits, steps=struck.edits.steps[1:]))
    again = edited_like(earlier, gc.open_study(study.folder), lambda *_: None)
    pd.testing.assert_frame_equal(again.volumes, study.volumes)
    assert "wait for a later run" in again.cautions[0]
    pd.testing.assert_frame_equal(unedited(struck).volumes, study.volumes)


@pytest.mark.parametrize("kind", ["compounds", "peaks"])
def test_a_shoulder_is_split_off_in_every_run(kind, tmp_path):
    channels, times_s, paths = np.arange(50.0, 60.0), 300 + np.arange(3000) / 50, []
    for seed, (name, volume) in enumerate(SHOULDERS.items()):
        places = [(315, 0.8, 9000), (330, 1.5, 6000), (330, 1.68, volume), (345, 2.3, 5000)]
        elutions = [Elution(*place, 2.6, 0.05) for place in places]
        spectra = np.random.default_rng(0).random((3, 10))[[0, 1, 1, 2]] ** 4
        rng, background = np.random.default_rng(seed), np.full(10, 2.0)
        run = render_ms(elutions, spectra, channels, times_s, PERIOD_S, rng, background=background)
        write_andi(run.run, path := tmp_path / f"{name}.cdf")
        paths.append(path)
    method = METHOD.updated({"study": {"features": kind, "alignment": "none"}})
    study = gc.run_study(paths, tmp_path / "study", method, workers=1)
    pair = study.positions.query("1.3 < rt2_s < 1.9").index.tolist()
    study = gc.edit_features(study, "merge", pair) if len(pair) > 1 else study
    (whole,) = study.positions.query("1.3 < rt2_s < 1.9").index
    with pytest.raises(gc.GcxgcError, match="not a part of feature"):
        gc.edit_features(study, "split", [whole], at=(5.25, 0.8))
    split = gc.edit_features(study, "split", [whole], at=(5.5, 1.68))
    part = split.positions.index[-1]
    gc.save_study(split.with_names({part: "shoulder"}))
    again = gc.run_study(paths[::-1], study.folder, method, workers=1)
    for each in (split, again):
        assert each.volumes.loc[part].to_dict() == pytest.approx(SHOULDERS, 0.15)
        assert each.volumes.loc[whole].tolist() == pytest.approx([6000] * 3, 0.08)
    assert again.names[part] == "shoulder"

    method = method.updated({"study": {"internal_standard": (5.5, 1.68)}})
    ratios = gc.run_study(paths[::-1], study.folder, method, workers=1)
    assert ratios.responses().loc[part].tolist() == [1, 1, 1]
    with pytest.raises(gc.GcxgcError, match="no internal standard at"):
        gc.edit_features(ratios, "undo")


def test_an_internal_standard_is_sought_among_the_features_that_edits_left(study, paths):
    large, first = id_of(study, "large"), id_of(study, "first")
    gc.save_study(gc.edit_features(study, "merge", [large, first]))
    method = study.method.updated({"study": {"internal_standard": [*study.positions.loc[first]]}})
    with pytest.raises(gc.GcxgcError, match="no internal standard at"):
        gc.run_study(paths[:3], study.folder, method, workers=1)


def test_no_neighbour_stands_in_for_a_standard_that_was_struck_out(study):
    first = id_of(study, "first")
    method = study.method.updated({"study": {"internal_standard": [*study.positions.loc[first]]}})
    edited = gc.edit_features(study, "strike", [first])
    wide = Tolerance(*(100 * each for each in astuple(study.tolerance)))
    with pytest.raises(gc.GcxgcError, match="was struck out"):
        with_standard(replace(edited, method=method, tolerance=wide))


def test_edits_go_with_qcs_a_standard_and_the_exports(study, tmp_path):
    (tmp_path / "design.csv").write_text("run,role\na,qc\nb,qc\nc,sample\n")
    study = study.with_design(gc.read_design(tmp_path / "design.csv"))
    edited = gc.edit_features(study, "strike", [id_of(study, "first")])
    assert edited.treatment.filter_text == study.treatment.filter_text
    for name in ("a.mztab", "a.mgf", "a.xlsx"):
        gc.export_study(edited, tmp_path / name)
    assert (tmp_path / "a.mgf").read_text().count("BEGIN IONS") == len(study.features) - 1
    with pytest.raises(gc.GcxgcError, match="no feature"):
        gc.edit_features(edited, "strike", edited.edits.removed)
    with pytest.raises(gc.GcxgcError, match="internal standard"):
        gc.edit_features(replace(edited, standard_id=2), "strike", [2])


def test_the_maps_show_the_ion_at_one_place_or_else_the_signal(study):
    feature = id_of(study, "last")
    maps = feature_maps(study, feature, run_opener(study))
    for panel in maps.panels:
        assert panel.title.endswith("m/z 77")
        assert panel.marks[-1].text in [f"id {other}" for other in study.positions.index]
        row, column = np.unravel_index(np.nanargmax(panel.image), panel.image.shape)
        apex = panel.chrom.rt1_min[column], panel.chrom.rt2_s[row]
        assert apex == pytest.approx(tuple(study.positions.loc[feature]), abs=0.03)

    phase_s = study.positions["rt2_s"][feature] - 0.02
    on_edge = replace(study, method=study.method.updated({"fold": {"phase_s": phase_s}}))
    maps = feature_maps(on_edge, feature, run_opener(study))
    assert np.mean(maps.part[1]) == pytest.approx(PERIOD_S / 2 + 0.02)
    assert maps.in_reference(*np.mean(maps.part, axis=1)) == pytest.approx(
        tuple(on_edge.positions.loc[feature])
    )

    def gone(name):
        raise gc.GcxgcError("gone")

    assert "total signal" in feature_maps(study, feature, gone).panels[0].title
