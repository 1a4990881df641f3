import numpy as np
import pandas as pd
import pytest
from scipy import stats

from napari_gcxgc import GcxgcError, GcxgcWarning
from napari_gcxgc.model.design import Design
from napari_gcxgc.model.errors import Cancelled
from napari_gcxgc.model.settings.screening import ScreenSettings
from napari_gcxgc.simulate.screening import planted_study
from napari_gcxgc.study.screening.pca import pca
from napari_gcxgc.study.screening.ranking import screen
from napari_gcxgc.study.screening.statistics import shuffled_in_time

KINDS = ["fisher", "trend", "kinetic", "dose"]


def study_of(rows, **columns):
    runs = [f"r{i}" for i in range(len(rows[0]))]
    features = pd.DataFrame(rows, columns=runs, dtype=float).assign(id=range(1, len(rows) + 1))
    table = pd.DataFrame(columns, index=pd.Index(runs, name="run"))
    return features, Design(table, table[[]])


def rho(values):
    y = values - np.mean(values)
    return 1 - len(y) / (len(y) - 1) * np.sum(np.diff(y) ** 2) / np.sum(y**2) / 2


@pytest.mark.parametrize("kind", KINDS)
def test_planted_features_come_first(kind):
    study = planted_study(kind, seed=11)
    assert (
        screen(study.features, study.design, kind).table["id"][:25].isin(study.planted).sum() >= 18
    )


@pytest.mark.filterwarnings("ignore:.*empty cells")
@pytest.mark.parametrize("kind", KINDS)
def test_without_an_effect_p_is_uniform_and_nothing_is_discovered(kind):
    study = planted_study(kind, seed=12, n_features=600, n_planted=0, missing=0.03)
    table = screen(study.features, study.design, kind).table
    assert not table["discovery"].any()
    assert stats.kstest(table["p"].dropna(), "uniform").pvalue > 0.001


def test_fisher_ratios_are_scipys_anova_on_the_values_that_exist():
    values = np.random.default_rng(0).lognormal(10, 0.5, (30, 12))
    values[::3, 4] = np.nan
    groups = np.array(list("aaabbbbccccc"))
    with pytest.warns(GcxgcWarning, match="10 empty cells"):
        table = screen(*study_of(values, group=groups), "fisher").table.sort_values("id")
    expected = stats.f_oneway(*(values[:, groups == g] for g in "abc"), axis=1, nan_policy="omit")
    np.testing.assert_allclose(table["fisher_ratio"], expected.statistic, rtol=1e-9)
    np.testing.assert_allclose(table["p"], expected.pvalue, rtol=1e-9)
    np.testing.assert_allclose(table["fdr"], stats.false_discovery_control(expected.pvalue))


def test_an_empty_cell_is_zero_only_on_request():
    study = study_of([[np.nan, np.nan, 5, 6], [1, 2, 2, 1], [3, 3, 3, 3]], group=list("aabb"))
    with pytest.warns(GcxgcWarning):
        table = screen(*study, "fisher").table.set_index("id")
    assert table.loc[1, "note"] == "no value in a"
    assert table["p"].isna().to_dict() == {2: False, 1: True, 3: True}
    as_zero = screen(*study, "fisher", ScreenSettings(missing="zero")).table
    assert as_zero.loc[0, ["id", "fisher_ratio"]].tolist() == [1, pytest.approx(121)]


def test_trend_is_the_mean_autocorrelation_in_order_of_time_without_flat_profiles():
    first, second = np.array([1.0, 2, 4, 5, 5]), np.array([3.0, 1, 4, 1, 5])
    rows = [[*first[::-1], *second], [*first[::-1], *[0.1] * 5], [7] * 10]
    study = study_of(rows, subject=list("AAAAABBBBB"), time=[24, 8, 4, 2, 0, 0, 2, 4, 8, 24])
    table = screen(*study, "trend").table.sort_values("id")
    np.testing.assert_allclose(table["rho"], [(rho(first) + rho(second)) / 2, rho(first), np.nan])
    assert table["n_subjects"].tolist() == [2, 1, 0]


@pytest.mark.parametrize("offset", [0.0, 40.0])
def test_the_kinetic_fit_finds_the_rates(offset):
    times = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 18, 24])
    elapsed = np.maximum(times - 0.7, 0)
    curve = offset + 500 * (np.exp(-0.15 * elapsed) - np.exp(-1.1 * elapsed))
    noisy = curve + np.random.default_rng(0).normal(0, 40, times.size)
    settings = ScreenSettings(kinetic_offset=bool(offset))
    result = screen(*study_of([curve, noisy], time=times), "kinetic", settings)
    table = result.table.set_index("id")
    found = table.loc[1, ["amplitude", "ka", "ke", "t0", "offset"]].tolist()
    assert found == pytest.approx([500, 1.1, 0.15, 0.7, offset], rel=1e-3)
    ((_, fitted),) = result.over_time(2)
    expected = stats.pearsonr(np.interp(times, *fitted), noisy).pvalue
    assert table.loc[2, "p_correlation"] == pytest.approx(expected, rel=0.2)


def test_dose_figures_are_those_of_a_pca_of_the_scaled_rows():
    matrix = np.random.default_rng(0).normal(10, 1, (3, 6)) + np.outer([1, 2, 4], range(6))
    design = {"dose": np.repeat(["low", "mid", "high"], 6), "time": np.tile(range(6), 3)}
    row = screen(*study_of([matrix.ravel()], **design), "dose").table.iloc[0]
    _, singular, loadings = np.linalg.svd(stats.zscore(matrix, axis=1))
    assert row["explained_variance"] == pytest.approx(singular[0] ** 2 / np.sum(singular**2))
    assert row["rho"] == pytest.approx(rho(loadings[0]))


def test_a_shuffle_keeps_values_and_gaps():
    profiles = np.tile([1, np.nan, 2, 3, np.nan, 4], (50, 1))
    shuffled = shuffled_in_time(profiles, np.random.default_rng(0))
    np.testing.assert_array_equal(np.isnan(shuffled), np.isnan(profiles))
    np.testing.assert_array_equal(np.sort(shuffled), np.sort(profiles))
    assert set(shuffled[:, 0]) == {1, 2, 3, 4}


@pytest.mark.parametrize(
    ("kind", "columns", "message"),
    [
        ("fisher", {"group": list("aaab")}, r"group 'b' has only one run \('r3'\)"),
        ("fisher", {"group": list("aaaa")}, "two groups are needed"),
        ("fisher", {"group": ["a", "a", "", "b"]}, "'r2' has no group"),
        ("fisher", {"time": [1, 2, 3, 4]}, "no column 'group'"),
        ("trend", {"time": [1, 2, np.nan, 4]}, "'r2' has no time"),
        ("trend", {"time": [1, 2, 3, 1], "subject": list("AAAB")}, "subject A has 3; subject B"),
        ("kinetic", {"time": [1, 2, 3, 4]}, "too few time points.*5 are needed"),
        ("dose", {"time": [1, 2, 3, 4], "dose": list("1111")}, "two doses are needed"),
    ],
)
def test_a_design_that_cannot_work_is_refused(kind, columns, message):
    with pytest.raises(GcxgcError, match=message):
        screen(*study_of([[1, 2, 3, 5]], **columns), kind)


def test_blanks_without_a_group_stay_out():
    study = study_of([[1, 2, 5, 6, 99]], group=[*"aabb", ""], role=["", "", "", "", "blank"])
    assert screen(*study, "fisher").table["fisher_ratio"][0] == pytest.approx(32)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_a_table_of_flat_features_has_no_discovery(kind):
    study = planted_study(kind, n_features=3, n_planted=0)
    study.features[study.design.runs] = 0.1
    assert screen(study.features, study.design, kind).table["p"].isna().all()


def test_screening_can_be_cancelled():
    def cancel(fraction, step):
        raise Cancelled

    study = planted_study("kinetic", n_features=30)
    with pytest.raises(Cancelled):
        screen(study.features, study.design, "kinetic", progress=cancel)


def test_pca_is_the_eigenanalysis_of_the_correlations_and_separates_groups():
    study = planted_study("fisher", n_features=60)
    result = pca(study.features, study.design)
    values = study.features[study.design.runs].to_numpy()
    variances = np.linalg.eigvalsh(np.corrcoef(values))[::-1]
    np.testing.assert_allclose(result.explained, variances[:5] / 60)
    projected = stats.zscore(values, axis=1, ddof=1).T @ result.loadings["PC1"]
    np.testing.assert_allclose(result.scores["PC1"], projected)
    assert np.sign(result.scores["PC1"]).groupby(result.labels).nunique().tolist() == [1, 1]


def test_the_commands_write_a_ranking_and_a_pca(gcxgc, tmp_path):
    study = planted_study("fisher", n_features=100, n_planted=5)
    features, design, ranked = (
        tmp_path / f"{name}.csv" for name in ("features", "design", "ranked")
    )
    study.features.to_csv(features, index=False)
    study.design.table.to_csv(design, sep=";")
    done = gcxgc("screen", features, "--design", design, "--by", "fisher", "-o", ranked)
    assert done.status == 0
    assert "of 100 features are discoveries" in done.err
    assert sorted(pd.read_csv(ranked)["id"][:5]) == list(study.planted)
    assert gcxgc("screen", tmp_path, "--design", design).out == ranked.read_text(encoding="utf-8")
    assert "also an input" in gcxgc("screen", features, "--design", design, "-o", features).err
    refused = gcxgc(
        "screen", features, "--design", design, "--by", "dose", "-o", tmp_path / "x.csv"
    )
    assert (refused.status, refused.err.count("\n")) == (1, 1)
    assert not (tmp_path / "x.csv").exists()
    assert gcxgc("pca", features, "--design", design, "-o", tmp_path / "pca").status == 0
    assert len(pd.read_csv(tmp_path / "pca" / "scores.csv")) == 20
    assert (tmp_path / "pca" / "pca.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("logarithm", [False, True])
def test_the_fold_change_is_that_of_the_group_farthest_from_the_control(logarithm):
    table = pd.DataFrame({"group": ["low", "low", "high", "high", "wild", "wild"]}, list("abcdef"))
    design = Design(table, table[[]])
    values = [[19.9, 20.1, 79.9, 80.1, 9.9, 10.1], [2.49, 2.51, 19.9, 20.1, 9.9, 10.1]]
    features = pd.DataFrame(values, columns=list("abcdef")).assign(id=[1, 2])

    def folds(control):
        settings = ScreenSettings(control=control, logarithm=logarithm)
        return screen(features, design, "fisher", settings).table.sort_values("id")

    assert folds("Wild").log2_fold_change.tolist() == pytest.approx([3, -2], abs=1e-3)
    assert folds("Wild").fold_change_of.tolist() == ["high / wild", "low / wild"]
    assert folds("").fold_change.tolist() == pytest.approx([4, 8], rel=1e-3)
    with pytest.raises(GcxgcError, match="no group 'tame'"):
        folds("tame")
