import shutil

import numpy as np
import pytest
from helpers import study as traces
from helpers.markers import COMPOUNDS, PERIOD_S, id_of, write_run

import napari_gcxgc as gc
from napari_gcxgc.model.errors import Cancelled, GcxgcError
from napari_gcxgc.study.batch import processing
from napari_gcxgc.study.compounds import tabulating

METHOD = gc.Method(fold=gc.FoldSettings(period_s=PERIOD_S))
PEAKS = METHOD.updated({"study": {"features": "peaks"}})
AMOUNTS = {
    "a": {"hidden": 1.0, "large": 1.0},
    "b": {"hidden": 3.0, "large": 0.7},
    "c": {"hidden": 0.0, "large": 2.0},
}


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")
    return [
        write_run(folder / f"{name}.cdf", seed, amounts, (1.1 * seed, 0.03 * seed))
        for seed, (name, amounts) in enumerate(AMOUNTS.items())
    ]


@pytest.fixture(scope="module")
def study(paths, tmp_path_factory):
    return gc.run_study(paths, tmp_path_factory.mktemp("out"), METHOD, workers=1)


@pytest.fixture
def copy(study, tmp_path):
    return shutil.copytree(study.folder, tmp_path / "copy")


@pytest.fixture
def calls(monkeypatch):
    """The runs that are deconvolved, and those that are fitted."""
    seen = {"deconvolved": [], "fitted": []}
    measure, fit_run = processing.measure, tabulating.fit_run

    def measuring(path, method, template):
        seen["deconvolved"] += [path[-5]] * method.peaks.compounds
        return measure(path, method, template)

    def fitting(path, *rest):
        seen["fitted"].append(path[-5])
        return fit_run(path, *rest)

    monkeypatch.setattr(processing, "measure", measuring)
    monkeypatch.setattr(tabulating, "fit_run", fitting)
    return seen


def test_a_hidden_compound_is_measured_in_every_run_and_never_as_its_neighbour(study):
    assert list(study.features) == ["id", "rt1_min", "rt2_s", "a", "b", "c"]
    assert len(study.table) == len(COMPOUNDS)
    for name, (_, _, volume, _) in COMPOUNDS.items():
        true = [volume * amounts.get(name, 1.0) for amounts in AMOUNTS.values()]
        assert study.volumes.loc[id_of(study, name)].tolist() == pytest.approx(true, 0.08, 30)
    hidden = id_of(study, "hidden")
    assert study.marks.loc[hidden].tolist() == ["detected", "detected", "filled"]
    assert study.details.quantifier_mz[hidden] == 101
    assert study.ion_volumes.b[hidden] == pytest.approx(3600 / 1.6, 0.08)
    middle = study.outline(hidden).mean(axis=(0, 1))
    assert middle == pytest.approx(study.positions.loc[hidden].tolist(), abs=PERIOD_S / 120)


def test_adding_a_run_deconvolves_no_other_and_a_short_run_has_no_value(paths, copy, calls):
    short = write_run(copy.parent / "d.cdf", 9, duration_min=1.22)
    with pytest.warns(UserWarning, match="differ in length"):
        study = gc.run_study([*paths, short], copy, METHOD, workers=1)
    assert calls["deconvolved"] == ["d"]
    assert [run.was_reused for run in study.runs] == [True, True, True, False]
    last = id_of(study, "last")
    assert np.isnan(study.volumes.d[last])
    assert study.flags.d[last] == "outside the run"


def test_an_interrupted_fit_resumes_and_the_order_changes_nothing(paths, study, tmp_path, calls):
    def stop(fraction, step):
        if step == "Measuring the compounds" and len([*tmp_path.glob("runs/*.npz")]) > 6:
            raise Cancelled

    with pytest.raises(Cancelled):
        gc.run_study(paths, tmp_path, METHOD, workers=1, progress=stop)
    resumed = gc.run_study(paths[::-1], tmp_path, METHOD, workers=1)
    assert (calls["deconvolved"], calls["fitted"].count("a")) == (["a", "b", "c"], 1)
    assert np.array_equal(resumed.volumes[study.run_names], study.volumes)


def test_a_study_keeps_its_kind_until_the_other_is_asked_for(paths, study, copy, calls):
    assert gc.run_study(paths, copy, METHOD).features.equals(study.features)
    peaks = gc.run_study(paths, copy, PEAKS, workers=1)
    assert len(peaks.table) == len(COMPOUNDS) - 1
    assert "now peaks" in peaks.changes[0]
    assert len([*copy.glob("runs/*")]) == len(paths)
    assert gc.run_study(paths, copy, METHOD, recompute=True).features.equals(peaks.features)
    assert not gc.run_study(paths[:2], copy, METHOD).table.are_compounds
    assert calls == {"deconvolved": [], "fitted": []}


def test_a_run_without_spectra_fails_in_a_study_of_compounds(paths, study, copy):
    trace = traces.write_run(copy.parent / "fid.cdf", [(330, 1.0, 500)], 0, PERIOD_S, 1.5)
    with pytest.warns(UserWarning, match="no (mass )?spectra"):
        extended = gc.run_study([*paths, trace], copy, METHOD, workers=1)
    assert list(extended.failures) == ["fid"]
    assert extended.features.equals(study.features)


@pytest.mark.parametrize(
    ("peaks", "features", "cause"),
    [({"compounds": True}, "peaks", "both"), ({"ions": (57,)}, "compounds", "all ions")],
)
def test_settings_that_contradict_each_other_are_refused(paths, tmp_path, peaks, features, cause):
    method = METHOD.updated({"peaks": peaks, "study": {"features": features}})
    with pytest.raises(GcxgcError, match=cause):
        gc.run_study(paths, tmp_path, method)


def test_a_blank_reads_near_zero_and_blanks_alone_give_no_row(paths, copy, gcxgc):
    blank = write_run(copy.parent / "e.cdf", 5, dict.fromkeys(COMPOUNDS, 0.0))
    with pytest.warns(UserWarning):
        study = gc.run_study([*paths, blank], copy, METHOD, workers=1)
    assert (study.volumes.e < 30).all()
    assert set(study.marks.e) == {"filled"}
    assert (
        gcxgc(
            "study", blank, "-o", copy.parent / "none", "--period", PERIOD_S, "--workers", 1
        ).status
        == 0
    )
    assert gc.open_study(copy.parent / "none").features.empty
    assert gcxgc("export", copy.parent / "none", "-o", copy.parent / "none.mztab").status == 0
