"""The columns after `n_modulations`, against peaks of a known shape."""

import numpy as np
import pytest
from helpers.surfaces import PERIOD_S, TIMES_S, folded, peak

import napari_gcxgc as gc
from benchmarks.detection_constants import moved_shares
from benchmarks.real_runs import large, real_run
from benchmarks.scenarios.rough import RoughElution
from benchmarks.scenarios.trace import simulate_trace
from benchmarks.trace import covered_share, detect
from napari_gcxgc.model.run import ArraySpectra
from napari_gcxgc.processing.baseline import streaks
from napari_gcxgc.simulate.shapes import streak, total_signal


def table_of(chrom):
    return gc.detect_peaks(chrom).to_frame()


@pytest.mark.parametrize("modulation", [55.0, 55.3, 54.55])
@pytest.mark.parametrize("sigma1", [0.6, 2.0])
def test_the_apex_between_modulations_and_both_widths(modulation, sigma1):
    (row,) = table_of(folded(peak(modulation, 2, 5000, sigma1=sigma1))).itertuples()
    assert row.rt1_interpolated_min * 60 / PERIOD_S == pytest.approx(modulation, abs=0.03)
    # Trapping for a whole period adds the variance of a box.
    assert row.width1_s / PERIOD_S == pytest.approx(2.355 * np.sqrt(sigma1**2 + 1 / 12), rel=0.03)
    assert (row.width2_s, row.tailing) == pytest.approx((2.355 * 0.05, 1), rel=0.02)
    assert (row.area_percent, row.flags) == (pytest.approx(100), "")


def test_tailing_is_that_of_the_true_slice():
    compound = peak(55, 2, 5000, tail_s=0.08)
    times_s = 55 * PERIOD_S + np.arange(0, PERIOD_S, 1e-4)
    shape = total_signal([compound], times_s, PERIOD_S)
    front, back = np.flatnonzero(shape > 0.1 * shape.max())[[0, -1]] - shape.argmax()
    assert table_of(folded(compound)).tailing.item() == pytest.approx(-back / front, rel=0.03)


def test_two_deviations_cover_most_errors_but_not_all():
    assert 0.85 <= covered_share(simulate_trace(7, duration_min=15, n_peaks=220)) <= 0.99


def test_clipped_peaks_are_flagged_and_their_deviation_covers_the_loss():
    compounds = [peak(40, 1, 9000), peak(55, 2, 5500), peak(70, 3, 2000)]
    clipped = np.minimum(total_signal(compounds, TIMES_S, PERIOD_S), 4000)
    table = table_of(folded(background=clipped))
    assert table["flags"].str.contains("saturated").tolist() == [True, True, False]
    assert (np.abs(table.volume - [c.volume for c in compounds]) < 2 * table.volume_sd).all()
    assert table.rt1_min.tolist() == pytest.approx([c.rt1_s / 60 for c in compounds])


def test_a_real_compound_may_top_out_lower_and_a_streak_saturates_no_neighbour(shared_data):
    table = detect(*real_run("08GB.cdf"))
    is_saturated = table["flags"].str.contains("saturated")
    assert is_saturated[table.rt1_min.between(17.8, 17.9)].tolist() == [True]
    assert is_saturated[table.rt1_min.between(8.55, 8.6)].tolist() == [False]


def test_an_ion_that_tops_out_is_flagged_though_the_total_is_not_flat():
    shapes = [total_signal([c], TIMES_S, PERIOD_S) for c in (peak(40, 1, 9e3), peak(60, 2, 2e3))]
    values = np.outer(shapes[0], [10, 3, 3, 3]) + np.outer(shapes[1], [1, 2, 10, 3])
    values = values / (1 + (values / 7e4) ** 4) ** 0.25
    values += np.random.default_rng(0).normal(20, 1, values.shape)
    run = gc.Run(TIMES_S, values.sum(axis=1), ArraySpectra(np.array([57.0, 71, 91, 105]), values))
    table = table_of(gc.fold(run, PERIOD_S))
    assert table["flags"].str.contains("saturated").tolist() == [True, False]
    assert table.base_ion.tolist() == [57, 91]


@pytest.mark.parametrize(("overload", "flags"), [(0, ""), (1.5, "overloaded")])
def test_a_fronting_peak_has_one_marker_and_its_volume(overload, flags):
    compound = RoughElution(220, 2, 5000, 3.4, 0.04, 0.1, 4, 0.1, 4, 0.4, overload)
    (row,) = table_of(folded(compound)).itertuples()
    assert row.flags == flags
    assert row.volume == pytest.approx(5000, rel=0.015)


def test_only_a_peak_lower_than_its_streak_is_on_background():
    bleed = 500 * streak(TIMES_S, PERIOD_S, 2, 0.1)
    table = table_of(folded(peak(45, 2, 300), peak(65, 2, 3000), background=bleed))
    assert table["flags"].tolist() == ["on background", ""]


def test_the_end_of_the_run_a_gap_and_a_zone_cut_a_peak():
    compounds = [peak(k, 2, 1000) for k in (25.5, 40, 55, 70)]
    run = folded(*compounds).run
    kept = (TIMES_S < 164) | (TIMES_S > 180)
    chrom = gc.fold(gc.Run(TIMES_S[kept], run.signal[kept]), PERIOD_S, exclude=["3.72:3.9"])
    assert table_of(chrom)["flags"].tolist() == ["cut", "cut", "cut", ""]


def test_a_small_neighbour_is_overlapped_and_the_large_one_is_not():
    chrom = folded(peak(55, 2, 20_000), peak(55, 2.21, 1000))
    peaks = gc.detect_peaks(chrom)
    assert peaks.to_frame()["flags"].tolist() == ["", "overlapped"]


@pytest.mark.parametrize(("modulations", "rt2_s"), [(2, 0), (0, 0.1), (1.5, 0.09), (1.5, -0.09)])
def test_two_compounds_with_one_top_are_overlapped(modulations, rt2_s):
    table = table_of(folded(peak(55, 2, 1000), peak(55 + modulations, 2 + rt2_s, 800)))
    assert "overlapped" in table["flags"].item()


def test_the_peak_that_takes_its_neighbours_slices_is_flagged_too():
    pair = [peak(k, rt2_s, 1000, sigma1=0.7, drift_s=-0.075) for k, rt2_s in ((55, 2), (57.1, 1.8))]
    table = table_of(folded(peak(35, 1, 9000), peak(75, 3, 9000), *pair))[1:-1]
    assert table["flags"].str.contains("overlapped").tolist() == [True, True]


def test_both_sides_of_a_high_valley_are_overlapped():
    table = table_of(folded(peak(55, 2, 3000), peak(55, 1.82, 1000)))
    assert table["flags"].tolist() == ["overlapped"] * 2


@pytest.mark.parametrize("name", ["crowded_1.csv", "09GB.cdf", "hrtof_reference.cdf"])
def test_most_real_peaks_have_no_flag(shared_data, name):
    assert (detect(*real_run(name))["flags"] != "").mean() < 1 / 3


def test_a_large_real_volume_that_hangs_on_the_background_is_flagged(shared_data):
    table = detect(*real_run("crowded_2.csv")).nlargest(25, "volume")
    unsure = table[table.volume_sd > table.volume / 3]
    assert len(unsure) >= 3
    assert unsure.flag_rank.notna().all()


def test_the_noise_of_counting_is_in_the_deviation_and_makes_no_shoulders():
    compounds = [peak(k, 0.5 + 0.37 * k % 3, 300) for k in range(32, 80, 3)]
    counts = np.random.default_rng(0).poisson(2 + total_signal(compounds, TIMES_S, PERIOD_S))
    table = table_of(gc.fold(gc.Run(TIMES_S, counts), PERIOD_S)).nlargest(len(compounds), "volume")
    assert (table["flags"] == "").all()
    assert (table.volume_sd > np.sqrt(table.volume / 100)).all()


def test_only_flags_that_put_much_at_stake_are_ranked():
    specks = peak(40, 1, 40), peak(40, 1.15, 40)
    table = table_of(folded(*specks, peak(55, 2, 9000), peak(55, 2.14, 9000), peak(84.5, 3, 9000)))
    assert (table["flags"] != "").all()
    assert table.flag_rank[:2].isna().all()
    assert (set(table.flag_rank[2:4]), table.flag_rank[4]) == ({2, 3}, 1)


def test_the_deviation_covers_another_judgement_of_a_real_background(shared_data, monkeypatch):
    run, period_s = real_run("crowded_1.csv")
    before = large(detect(run, period_s), run)
    monkeypatch.setattr(streaks, "_STEADY_SHARE", streaks._STEADY_SHARE * 2 / 3)
    moved, beyond_two_sd = moved_shares(before, detect(run, period_s), period_s)
    assert beyond_two_sd < 0.15 < moved


def test_an_edit_measures_the_peaks_again():
    work = gc.analyse(gc.sample_path("simulated_fid.cdf"))
    top = work.to_frame().nlargest(1, "volume").iloc[0]
    table = work.split(top.id, top.rt1_min, top.rt2_s, 2).to_frame().set_index("id")
    assert table.volume_sd[top.id] > 3 * top.volume_sd
    assert table.area_percent.sum() == pytest.approx(100)
    assert list(table)[6:11] == ["name", "class", "cas", "comment", "origin"]


def test_a_peak_on_a_short_hump_is_flagged_and_its_deviation_covers_the_hump():
    compound = peak(55, 2, 10_000)
    hump = 300 * streak(TIMES_S, PERIOD_S, 2, 0.5) * np.exp(-0.5 * ((TIMES_S - 225) / 30) ** 2)
    row = table_of(folded(compound, background=hump)).nlargest(1, "height").iloc[0]
    assert "on background" in row["flags"]
    assert abs(row.volume - compound.volume) < 2 * row.volume_sd
