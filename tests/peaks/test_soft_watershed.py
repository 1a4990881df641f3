"""Volumes that a small change in the run changes little."""

import numpy as np
import pandas as pd
import pytest
from helpers.surfaces import PERIOD_S, TIMES_S, folded, peak
from scipy.ndimage import gaussian_filter1d

import napari_gcxgc as gc
from benchmarks import repeatability
from benchmarks.flags import peak_on_ridge
from benchmarks.real_runs import real_run
from benchmarks.scenarios.rough import RoughElution
from benchmarks.trace import detect
from napari_gcxgc.simulate.fuel import simulate_fuel
from napari_gcxgc.simulate.shapes import streak, total_signal


def volumes(*compounds, **options):
    return gc.detect_peaks(folded(*compounds), gc.PeakSettings(**options)).volumes


def test_a_valley_slice_is_shared_unless_merging_has_one_direction():
    pair = peak(50, 2, 1000), peak(54, 2, 1000)
    assert volumes(*pair) == pytest.approx([pair[0].volume] * 2, rel=0.01)
    forward, backward = (volumes(*pair, direction=way) for way in ("forward", "backward"))
    assert forward[0] > 1.05 * forward[1]
    assert backward == pytest.approx(forward[::-1], rel=0.01)


def test_volumes_do_not_jump_as_a_neighbour_moves():
    shares = []
    for modulation in np.arange(53.6, 54.61, 0.1):
        pair = peak(50, 2, 1000), peak(modulation, 2.02, 500)
        shares.append(volumes(*pair)[1] / pair[1].volume)
    assert np.abs(np.diff(shares)).max() < 0.04
    assert shares == pytest.approx([1] * len(shares), abs=0.07)


def test_a_long_jittering_tail_gets_no_string_of_markers():
    compound = RoughElution(160, 2.5, 1e4, 3.4, 0.05, 0.3, 8, 0.1, 5, 0.5, 1)
    assert volumes(compound) == pytest.approx([1e4], rel=0.03)


def test_the_signal_is_floor_peaks_and_unresolved():
    bleed = 40 * streak(TIMES_S, PERIOD_S, 1, 0.05)
    compounds = peak(45, 2, 1000), peak(60, 3, 3000)
    chrom = folded(*compounds, background=bleed + 0.02 * TIMES_S)
    parts, in_peaks = gc.detect_peaks(chrom).parts, sum(c.volume for c in compounds)
    # The noise, of deviation 1, is in one or the other.
    np.testing.assert_allclose(parts.peaks, total_signal(compounds, TIMES_S, PERIOD_S), 0.01, 8)
    np.testing.assert_allclose(parts.unresolved, bleed, atol=8)
    assert parts.peaks.sum() / 100 == pytest.approx(in_peaks, rel=0.005)
    assert np.abs(parts.floor - 50 - 0.02 * TIMES_S).mean() < 0.15
    assert parts.share_in_peaks == pytest.approx(
        in_peaks / (in_peaks + bleed.sum() / 100), abs=0.02
    )


@pytest.mark.parametrize("sigmas", [2.0, 2.6, 3.0])
@pytest.mark.parametrize(("modulation", "sigma1"), [(55, 0.9), (55.5, 0.6)])
def test_a_tilted_peak_among_upright_ones_is_whole(sigmas, modulation, sigma1):
    tilted = peak(modulation, 2, 500, sigma1=sigma1, drift_s=-0.05 * sigmas)
    compounds = peak(35, 1, 2000), peak(44, 3, 2000), tilted, peak(70, 1, 2000)
    assert volumes(*compounds) == pytest.approx([c.volume for c in compounds], rel=0.02)


def test_a_diagonal_pair_is_not_taken_for_a_tilted_peak():
    pair = peak(55, 2, 1000, sigma1=0.5), peak(56, 1.84, 900, sigma1=0.5)
    assert volumes(*pair) == pytest.approx([c.volume for c in pair], rel=0.1)


def test_a_peak_does_not_take_the_short_streak_that_it_stands_on():
    compound = peak(55, 2, 1000, sigma1=0.7)
    lasting = 1 / (1 + ((TIMES_S // PERIOD_S - 57) / 16) ** 8)
    chrom = folded(compound, background=150 * lasting * streak(TIMES_S, PERIOD_S, 2, 0.08))
    row = gc.detect_peaks(chrom).to_frame().nlargest(1, "height").iloc[0]
    assert row.volume == pytest.approx(compound.volume, rel=0.15)
    assert "on background" in row["flags"]


@pytest.mark.parametrize("seed", range(4))
def test_a_peak_on_a_broad_curved_uneven_ridge_is_near_or_flagged(seed):
    compound, after = peak(55, 2, 1000), (TIMES_S // PERIOD_S).astype(int) - 55
    uneven = gaussian_filter1d(np.random.default_rng(seed).normal(0, 0.3, 100), 1.5)[after]
    ridge = streak(TIMES_S, PERIOD_S, 2.05 + 0.005 * after - 1e-4 * after**2, 0.15)
    chrom = folded(compound, background=500 * np.exp(uneven) * ridge)
    row = gc.detect_peaks(chrom).to_frame().nlargest(1, "height").iloc[0]
    assert row.volume == pytest.approx(compound.volume, rel=0.2) or "on background" in row["flags"]


def test_a_peak_is_skimmed_off_a_swelling_ridge():
    found = pd.concat(map(peak_on_ridge, range(12)))
    assert found.error.abs().median() < 0.15
    assert (found.has_flag | (found.error.abs() < 0.2)).all()


@pytest.mark.parametrize("way", [1, -1])
def test_a_long_wing_on_one_side_is_no_ridge(way):
    compound = RoughElution(220, 2, 5000, 3.0, 0.05, tail1_share=0.5, tail1_sigmas=8)
    signal = folded(compound).run.signal.reshape(-1, round(100 * PERIOD_S))[::way].ravel()
    peaks = gc.detect_peaks(gc.fold(gc.Run(TIMES_S, signal), PERIOD_S))
    # The wing is half of the volume. Its far end sinks into the peak's foot.
    assert peaks.volumes.max() == pytest.approx(compound.volume, rel=0.1)


def test_a_real_peak_takes_no_pieces_of_the_bleed_band(shared_data):
    table = detect(*real_run("hrtof_reference.cdf"))
    found = table[table.rt1_min.between(29.95, 30.05) & table.rt2_s.between(0.8, 1.2)]
    assert found.volume.tolist() == pytest.approx([12], rel=0.1)


@pytest.mark.parametrize("dead_scans", [3, 130, 1700])
@pytest.mark.parametrize("way", [1, -1])
def test_an_abrupt_start_or_end_is_no_peak(dead_scans, way):
    compound = peak(55, 2, 500)
    signal = folded(compound, background=30 * streak(TIMES_S, PERIOD_S, 1, 0.1)).run.signal.copy()
    signal[::way][:dead_scans] = np.random.default_rng(0).normal(0, 0.2, dead_scans)
    peaks = gc.detect_peaks(gc.fold(gc.Run(TIMES_S, signal), PERIOD_S))
    assert peaks.volumes == pytest.approx([compound.volume], rel=0.02)


@pytest.mark.parametrize(("share", "dead_scans"), [(0.7, 527), (0.83, 3200)])
def test_a_real_run_on_a_baseline_of_zero_may_stop(shared_data, share, dead_scans):
    run, period_s = real_run("hrtof_target.cdf")
    end = int(share * run.times.size)
    signal = np.pad(run.signal[:end], (0, dead_scans))
    stopped = detect(gc.Run(run.times[: signal.size], signal), period_s)
    shorter = detect(gc.Run(run.times[:end], signal[:end]), period_s)
    assert stopped.volume.sum() == pytest.approx(shorter.volume.sum(), rel=0.01)
    assert stopped.rt1_min.max() <= shorter.rt1_min.max()


def test_a_burst_of_noise_is_no_crowd_of_peaks():
    burst = np.random.default_rng(1).normal(0, 6, TIMES_S.size) * (np.abs(TIMES_S - 280) < 8)
    assert len(gc.detect_peaks(folded(peak(45, 2, 500), background=burst))) == 1


def test_the_dense_bands_of_a_fuel_stay_in_peaks():
    recovered = repeatability.band_recoveries(detect, simulate_fuel(4, rate_hz=50))
    assert recovered == pytest.approx([1] * 5, abs=0.03)


@pytest.mark.parametrize("name", ["crowded_1.csv", "08GB.cdf", "folded_tic.mat"])
def test_real_volumes_survive_a_later_start_and_more_noise(shared_data, name):
    run, period_s = real_run(name)
    before = detect(run, period_s)
    variants = repeatability.started_later(run, period_s), repeatability.with_more_noise(run, 9)
    for variant in variants:
        assert repeatability.changed_share(before, detect(variant, period_s), run, period_s) < 0.05


def test_real_overloaded_peaks_have_one_marker_and_a_peak_on_a_tail_its_own(shared_data):
    table = detect(*real_run("08GB.cdf"))

    def near(rt1_min, rt2_s):
        return table[table.rt1_min.between(*rt1_min) & table.rt2_s.between(*rt2_s)]

    assert near((10.1, 10.7), (2.3, 2.8))["flags"].tolist() == ["saturated; overloaded"]
    assert len(near((11.3, 11.4), (2.24, 2.3))) == 1


@pytest.mark.parametrize(("after", "error"), [(9, 0.6), (12, 0.1), (16, 0.1)])
def test_a_rider_is_skimmed_off_a_long_tail_and_flagged(after, error):
    tailing = RoughElution(160, 2.5, 1e4, 3.4, 0.05, 0.3, 8, 0.1, 5, 0.5)
    rider = peak(40 + after, 2.5 + 0.3125 * np.expm1(-after / 12.5), 500)
    table = gc.detect_peaks(folded(tailing, rider)).to_frame()
    assert table.volume[0] == pytest.approx(tailing.volume, rel=0.04)
    assert table.volume[1] == pytest.approx(rider.volume, rel=error)
    assert abs(table.volume[1] - rider.volume) < 2 * table.volume_sd[1]
    assert table["flags"].tolist() == ["", "overlapped"]
