import numpy as np
import pandas as pd
import pytest
from helpers.study import feature_at
from scipy import sparse

from napari_gcxgc.io.runs.andi.writer import write_andi
from napari_gcxgc.io.tables.design import read_design
from napari_gcxgc.model.flags import Flag
from napari_gcxgc.model.method import Method
from napari_gcxgc.quantify.areas import Areas
from napari_gcxgc.simulate.shapes import Elution
from napari_gcxgc.simulate.trace import render_trace, scan_times
from napari_gcxgc.study.features.claims import are_riders, divide
from napari_gcxgc.study.running import run_study
from napari_gcxgc.study.screening.data import read_named_features
from napari_gcxgc.study.screening.ranking import screen


def divided(*runs):
    """A run is footprints × peaks, and each footprint holds nothing else."""
    claims = [sparse.csr_array(np.array(run, dtype=float)) for run in runs]
    is_detected = np.sum(runs, axis=1).T > 0
    volumes, _ = divide(np.sum(runs, axis=2).T.astype(float), claims, is_detected)
    return volumes.T, are_riders(volumes, claims, is_detected).T


def test_a_tall_peak_keeps_its_flank_however_many_runs_have_a_small_peak_there():
    volumes, _ = divided([[600, 0], [400, 0]], *[[[0, 2], [0, 10]]] * 50)
    assert volumes[:2] == pytest.approx(np.array([[1000, 0], [0, 12]]), abs=0.1)


def test_replicates_get_one_boundary_wherever_each_drew_its_own():
    volumes, _ = divided([[100, 0], [30, 70]], [[88, 22], [0, 110]], [[100, 0], [0, 100]])
    assert volumes[:, 0] / volumes[:, 1] == pytest.approx(310 / 290, rel=0.04)
    assert volumes.sum(axis=1) == pytest.approx([200, 220, 200])


def test_a_rider_is_named_only_where_its_neighbour_is_unusually_large():
    usual, tall = [[300, 0], [1, 10]], [[3000, 0], [10, 20]]
    assert divided(usual, usual, tall)[1].tolist() == [[0, 0], [0, 0], [0, 1]]
    assert not divided(tall, tall, tall)[1].any()
    assert not divided(usual, usual, [[3000, 0], [20, 400]])[1].any()


def test_a_row_is_overlapped_only_if_most_of_it_is_and_saturated_if_any_is():
    values = pd.DataFrame([[1, 1, 10], [1, 1, 10], [1, np.nan, 10]])
    flags = np.array([[16, 16, 0], [0, 0, 16], [17, 0, 0]])
    assert Areas.of(values, flags).row_flags.tolist() == [0, Flag.OVERLAPPED, Flag.SATURATED]


def test_a_tall_peak_of_one_group_is_whole_and_makes_no_ghost(tmp_path):
    common = [(340, 3.0, 200), (370, 4.5, 300), (460, 5.0, 200), (490, 3.5, 400), (421, 4.2, 60)]
    for seed in range(6):
        rng = np.random.default_rng(seed)
        elutions = [Elution(*place, v * rng.normal(1, 0.03), 4.8, 0.05) for *place, v in common]
        tall, absent = Elution(415, 4.0, 20_000, 6.0, 0.1), Elution(440, 2.0, 100, 4.8, 0.05)
        elutions.append(tall if seed >= 3 else absent)
        made = render_trace(elutions, scan_times(4, 50.0, 300.0), 6.0, rng)
        write_andi(made.run, tmp_path / f"r{seed}.cdf")
    design = tmp_path / "design.csv"
    design.write_text("run,group\nr0,a\nr1,a\nr2,a\nr3,b\nr4,b\nr5,b\n", encoding="utf-8")
    method = Method().updated({"fold": {"period_s": 6.0}, "study": {"alignment": "none"}})
    study = run_study(sorted(tmp_path.glob("*.cdf")), tmp_path / "out", method)

    tall, small, absent = (feature_at(study, *at) for at in ((415, 4.0), (421, 4.2), (440, 2.0)))
    assert study.volumes.loc[tall].tolist() == pytest.approx([0] * 3 + [20_000] * 3, abs=300)
    assert study.marks.loc[small].tolist() == ["detected"] * 3 + ["overlapped"] * 3
    assert study.volumes.loc[small].tolist() == pytest.approx([60] * 6, rel=0.1)
    is_flagged = study.table.flags[[tall - 1, small - 1]] & Flag.OVERLAPPED > 0
    assert is_flagged.tolist() == [[0] * 6, [0, 0, 0, 1, 1, 1]]
    table = screen(read_named_features(study.folder), read_design(design), "fisher").table
    assert set(table.id[table.discovery]) == {tall, absent}


def test_a_run_that_ends_within_a_footprint_changes_no_other_run():
    claims = [sparse.csr_array(np.diag([100.0, held])) for held in (100, 100, 60)]
    volumes = np.array([[100.0, 100, 100], [100, 100, np.nan]])
    found, _ = divide(volumes, claims, np.ones((2, 3), dtype=bool))
    assert found[:, :2] == pytest.approx(100)
