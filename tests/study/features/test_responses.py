"""Blanks, QCs, drift and dilution, each against a planted answer."""

import numpy as np
import pandas as pd
import pytest
from helpers.study import write_run

import napari_gcxgc as gc
from napari_gcxgc.model.design import Design
from napari_gcxgc.quantify.controls import rsd_percent
from napari_gcxgc.study.features.responses import Responses
from napari_gcxgc.study.features.table import FeatureTable


def responses(volumes, roles, **settings):
    names = [f"r{n}" for n in range(len(roles))]
    table = pd.DataFrame({"role": roles, "order": np.arange(len(roles), dtype=float)}, names)
    places = [np.zeros(len(volumes))] * 7
    features = FeatureTable(*places, (volumes > 0).astype(int), volumes, volumes, 0 * volumes)
    return Responses(features, names, Design(table, table[[]]), gc.StudySettings(**settings), None)


def test_filters_mark_contaminants_and_unsteady_features():
    roles = ["blank", "blank", "qc", "qc", "qc", "sample", ""]
    volumes = np.array(
        [
            [1, 3, 90, 100, 110, 150, 250],
            [40, 60, 100, 100, 100, 100, 100],
            [0, 0, 50, 100, 150, 100, 100],
            [90, 110, 0, 0, 0, 50, 50],
        ],
        dtype=float,
    )
    checks = responses(volumes, roles).checks
    assert checks["blank_ratio"] == pytest.approx([200 / 3, 100 / 60, 1e6, 50 / 110])
    assert checks["qc_rsd_percent"] == pytest.approx([10, 0, 50, np.nan], nan_ok=True)
    assert checks["filtered_by"] == ["", "blank", "qc", "blank, qc"]
    lenient = responses(volumes, roles, min_blank_ratio=1.5, max_qc_rsd_percent=60)
    assert lenient.checks["filtered_by"] == ["", "", "", "blank, qc"]
    assert np.array_equal(lenient.of("volume").values, volumes)


def test_each_feature_s_own_drift_is_removed():
    rng, order = np.random.default_rng(0), np.arange(41.0)
    is_qc = order % 4 == 0
    amounts = np.where(is_qc, 1.0, rng.lognormal(0, 0.5, (200, 41)))
    slope, wave = rng.uniform(-0.6, 0.6, (2, 200, 1))
    drift = np.exp(slope * order / 40 + wave / 2 * np.sin(order / 9))
    volumes = amounts * drift * rng.normal(1, 0.02, drift.shape)
    volumes[0, 8] = np.nan
    found = responses(volumes, np.where(is_qc, "qc", "sample"), correct_drift=True)
    assert np.median(rsd_percent(volumes / amounts)) > 12
    assert rsd_percent(found.of("volume").values / amounts).max() < 5
    assert np.median(found.checks["qc_rsd_percent"]) < 3.5


def test_drift_correction_does_not_flatter_the_qcs_or_harm_steady_samples():
    values = np.random.default_rng(1).normal(100, 10, (2000, 21))
    is_qc = np.arange(21) % 4 == 0
    roles = np.where(is_qc, "qc", "sample")
    corrected = responses(values, roles, correct_drift=True).of("volume").values
    for runs in (is_qc, ~is_qc):
        assert np.mean(rsd_percent(corrected[:, runs])) == pytest.approx(9.8, abs=1)


def test_pqn_finds_the_dilution_where_the_total_is_misled():
    rng = np.random.default_rng(2)
    dilution = np.array([1, 1, 0.5, 2, 0.8, 0.001])
    volumes = rng.lognormal(5, 1, (90, 1)) * dilution * rng.normal(1, 0.02, (90, 6))
    volumes[:8, 2] *= 50
    contaminants = np.full((120, 6), 300.0)
    roles = ["qc", "qc", "sample", "sample", "sample", "blank"]
    found = responses(np.vstack([volumes, contaminants]), roles, normalise="pqn")
    assert found.divisors == pytest.approx([1, 1, 0.5, 2, 0.8, 1], rel=0.015)


def test_a_sequence_with_a_blank_and_drifting_qcs(gcxgc, tmp_path):
    sequence = {"blank": 0, "q1": 1, "s1": 0.5, "q2": 1, "s2": 2, "q3": 1, "q4": 1}
    rows = ["run;role;Injection order"]
    for n, (name, amount) in enumerate(sequence.items()):
        compounds = [(340 + 30 * k, 2.5 + 0.6 * k, 300 * amount * 0.9**n) for k in range(4)]
        write_run(tmp_path / "raw" / f"{name}.cdf", [*compounds, (480, 3.2, 200)], n)
        rows.append(f"{name};{ {'b': 'blank', 'q': 'QC', 's': 'sample'}[name[0]] };{n + 1}")
    design = tmp_path / "design.csv"
    design.write_text("\n".join(rows), encoding="utf-8")
    out = tmp_path / "out"
    arguments = ["study", tmp_path / "raw", "-o", out, "--workers", 1, "--period", 6, "--no-report"]
    assert "needs a design" in gcxgc(*arguments, "--correct-drift").err
    result = gcxgc(*arguments, "--correct-drift", "--design", design)
    assert "Marked: 1 under 3 times the blanks and 0 with a QC RSD" in result.err
    features, details = (pd.read_csv(out / f"{n}.csv") for n in ("features", "feature_details"))
    assert (features.s2 / features.s1).tolist() == pytest.approx([4, 4, 4, 4, 1], rel=0.04)
    assert details.filtered_by.fillna("").tolist() == ["", "", "", "", "blank"]
    assert details.qc_rsd_percent.max() < 3 < 20 < details.qc_rsd_raw_percent[:4].min()
