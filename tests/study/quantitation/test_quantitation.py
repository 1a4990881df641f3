from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers.joint import write_mixtures

import napari_gcxgc as gc
from napari_gcxgc.deconvolution.multirun.joint import deconvolve_runs
from napari_gcxgc.model.run import ArraySpectra
from napari_gcxgc.simulate.mixtures import simulate_mixtures
from napari_gcxgc.study.quantitation.joint import quantify

PARAFAC2 = gc.Method().updated({"joint": {"model": "parafac2"}})


def folded(mixtures, *names):
    return {
        name: gc.fold(mixtures.runs[name], mixtures.period_s) for name in names or mixtures.runs
    }


@pytest.fixture(scope="module")
def mixtures():
    return simulate_mixtures(7)


@pytest.mark.parametrize(("angle_deg", "method"), [(0, None), (90, None), (45, PARAFAC2)])
def test_isomers_at_rs_06_are_quantified_within_5_percent(angle_deg, method):
    mixtures = simulate_mixtures(8, angle_deg=angle_deg)
    result = quantify(folded(mixtures), mixtures.region, mixtures.design, method)
    true = mixtures.truth.drop(columns="blank")
    found = result.calibration.concentrations.pivot_table("concentration", "analyte", "run")
    unknowns = true.filter(like="unknown")
    np.testing.assert_allclose(found[unknowns.columns], unknowns, rtol=0.05)
    np.testing.assert_allclose(
        result.fit.areas[true.columns].sum(axis=1), 1000 * true.sum(axis=1), 0.03
    )
    assert len(result.fit.background) == 1
    assert len(result.notes) == 2 and all("was taken" in note for note in result.notes)
    assert ("core_consistency" in result.fit.diagnostics) == (method is PARAFAC2)


def test_a_blank_is_held_at_zero_and_a_wrong_constraint_is_reported(mixtures):
    runs = folded(mixtures, "standard1", "standard3", "standard4", "blank")
    fit = deconvolve_runs(runs, mixtures.region, blanks=["blank"])
    assert (fit.areas["blank"] == 0).all()
    assert fit.warnings == ()
    wrong = deconvolve_runs(runs, mixtures.region, absent={2: ["standard4"]})
    assert wrong.areas.loc[2, "standard4"] == 0
    assert wrong.explained < wrong.explained_freely
    assert "compound 2 is held absent from standard4" in wrong.warnings[0]


def test_a_standard_without_an_analyte_holds_it_at_zero(mixtures):
    design = mixtures.design
    roles, stated = design.table.copy(), design.concentrations.copy()
    roles.loc["blank"], stated.loc["blank"] = "standard", 0
    result = quantify(
        folded(mixtures), mixtures.region, replace(design, table=roles, concentrations=stated)
    )
    assert (result.fit.areas["blank"] == 0).all()
    assert result.fit.explained == pytest.approx(result.fit.explained_freely, abs=1e-4)


def test_runs_may_cover_different_masses_and_a_cut_peak_is_noted(mixtures):
    runs = folded(mixtures, "standard1", "standard3", "standard5")
    run = mixtures.runs["standard3"]
    narrow = ArraySpectra(run.channels[:-40], run.source.values[:, :-40])
    runs["standard3"] = gc.fold(replace(run, source=narrow), mixtures.period_s)
    fit = deconvolve_runs(runs, mixtures.region)
    np.testing.assert_allclose(fit.areas, 1000 * mixtures.truth[list(runs)], rtol=0.03, atol=100)
    assert fit.compounds["note"].tolist() == ["", ""]
    half = deconvolve_runs(runs, gc.Region.rectangle((610 / 60, 622 / 60), (0.7, 1.4)))
    assert half.compounds["note"].iloc[-1] == "is cut by the region's edge"


def test_an_empty_region_has_no_compound(mixtures):
    empty = gc.Region.rectangle((602 / 60, 612 / 60), (0.1, 0.6))
    with pytest.warns(gc.GcxgcWarning, match="no peak"):
        result = quantify(folded(mixtures), empty, mixtures.design)
    assert result.fit.areas.shape == (0, 9)
    assert result.calibration is None


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (["standard1"], {}, "two runs or more"),
        (["standard1", "standard3"], {"blanks": ["water"]}, "'water' is none of the runs"),
        (["standard1", "standard3"], {"absent": {7: ["standard1"]}}, "no compound 7"),
        (["standard1", "blank"], {"blanks": ["blank"], "method": PARAFAC2}, "mcr only"),
    ],
)
def test_mistakes_are_named(mixtures, names, options, message):
    with pytest.raises(gc.GcxgcError, match=message):
        deconvolve_runs(folded(mixtures, *names), mixtures.region, **options)


def test_the_command_calibrates_from_files(gcxgc, tmp_path):
    mixtures, paths = write_mixtures(tmp_path)
    options = ["--region", "10.16:10.5,0.7:1.4", "--design", tmp_path / "design.csv"]
    done = gcxgc("joint", *paths, *options, "--period", 2, "-o", tmp_path / "out")
    assert done.status == 0, done.err
    read = pd.read_csv(tmp_path / "out" / "concentrations.csv").set_index(["analyte", "run"])
    found = read.loc[("B", "unknown2"), "concentration"]
    assert found == pytest.approx(mixtures.truth.loc["B", "unknown2"], rel=0.05)
    assert pd.read_csv(tmp_path / "out" / "calibration.csv")["unit"].tolist() == ["mg/L"] * 2
    details = pd.read_csv(tmp_path / "out" / "area_details.csv").set_index(["id", "run"])
    volume, volume_sd, _ = details.loc[(2, "unknown2")]
    assert abs(volume - 1000 * mixtures.truth.loc["B", "unknown2"]) < 3 * volume_sd < 0.2 * volume
    names = [spectrum.name for spectrum in gc.read_library(tmp_path / "out" / "spectra.msp")]
    assert names == ["Compound 1", "Compound 2", "Background 1"]
    refused = gcxgc("joint", *paths, *options, "--absent", "two", "-o", tmp_path / "no")
    assert (refused.status, refused.err.count("\n")) == (1, 1)
    assert not (tmp_path / "no").exists()
