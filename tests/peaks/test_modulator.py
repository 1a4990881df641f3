"""A period that changes, missed modulations and breakthrough."""

import shlex

import numpy as np
import pandas as pd
import pytest

import napari_gcxgc as gc
from benchmarks.real_runs import REAL_RUNS, real_run
from benchmarks.reinjection import reinjections
from napari_gcxgc.cli.app import main
from napari_gcxgc.simulate.shapes import Elution, streak, total_signal

pytestmark = pytest.mark.filterwarnings("error::napari_gcxgc.GcxgcWarning")

TIMES_S = 120 + np.arange(30_000) / 50
CENTRES_S = np.arange(140, 700, 20.0)
VOLUME = 500


def modulated(period_s, centres_s=CENTRES_S):
    places = np.random.default_rng(1).uniform(0.2, 0.9, centres_s.size) * period_s
    compounds = [
        Elution(centre_s, rt2_s, VOLUME, 0.8 * period_s, 0.05)
        for centre_s, rt2_s in zip(centres_s, places, strict=True)
    ]
    return total_signal(compounds, TIMES_S, period_s)


def run_of(signal):
    return gc.Run(TIMES_S, signal + np.random.default_rng(0).normal(50, 1, signal.size))


def changing(first_s, second_s):
    """The period changes at 8 min."""
    apart_s = CENTRES_S[np.abs(CENTRES_S - 480) > 25]
    first, second = (
        modulated(period_s, apart_s) + 30 * streak(TIMES_S, period_s, 0.3, 0.05)
        for period_s in (first_s, second_s)
    )
    return run_of(np.where(TIMES_S < 480, first, second))


@pytest.mark.parametrize(("first_s", "second_s"), [(4, 6), (5, 4), (3, 6)])
def test_a_change_of_period_is_named_and_the_wrong_part_flagged(first_s, second_s):
    run, change = changing(first_s, second_s), f"from {first_s} s to {second_s} s at 8.00 min"
    with pytest.warns(gc.GcxgcWarning, match=change):
        assert gc.estimate_period(run) == first_s
    with pytest.warns(gc.GcxgcWarning, match=change):
        table = gc.detect_peaks(gc.fold(run, second_s)).to_frame()
    assert (table["flags"].str.contains("wrong period") == (table.rt1_min < 8)).all()


@pytest.mark.filterwarnings("default::napari_gcxgc.GcxgcWarning")
def test_the_commands_in_the_message_give_each_part(tmp_path, capsys):
    run, path, out = changing(4, 6), tmp_path / "my run.csv", tmp_path / "peaks.csv"
    pd.DataFrame({"time (s)": run.times, "signal": run.signal}).to_csv(path, index=False)
    assert main(["peaks", str(path), "-o", str(out)]) == 0
    lines = [line for line in capsys.readouterr().err.splitlines() if "gcxgc peaks" in line]
    for line, count in zip(lines, (16, 9), strict=True):
        assert main([*shlex.split(line)[1:], "-o", str(out)]) == 0
        assert "Warning" not in capsys.readouterr().err
        assert pd.read_csv(out).volume.tolist() == pytest.approx([VOLUME] * count, rel=0.02)


def test_a_wrong_period_for_the_whole_run_is_named():
    with pytest.warns(
        gc.GcxgcWarning, match="repeats every 4 s, but was folded with a period of 5"
    ):
        gc.detect_peaks(gc.fold(run_of(modulated(4)), 5))


@pytest.mark.parametrize(("bleed", "missed"), [(0, [10, 35, 61, 90, 119]), (30, [35])])
def test_missed_releases_flag_the_peaks_that_they_touch(bleed, missed):
    signal = (modulated(4) + bleed * streak(TIMES_S, 4, 0.3, 0.05)).reshape(-1, 200)
    for modulation in missed:
        signal[modulation + 1] += signal[modulation]
        signal[modulation] = 0
    with pytest.warns(gc.GcxgcWarning, match=f"missed {len(missed)} release"):
        table = gc.detect_peaks(gc.fold(run_of(signal.ravel()), 4)).to_frame()
    is_flagged = table["flags"].str.contains("missed modulation")
    assert table.volume[~is_flagged].to_numpy() == pytest.approx(VOLUME, rel=0.02)
    assert 2 * len(missed) <= is_flagged.sum() <= 3 * len(missed)


def test_breakthrough_flags_the_compounds_that_pass_and_stays_after_an_edit(tmp_path):
    early_s = CENTRES_S[:5]
    passed = np.exp(-0.5 * ((TIMES_S[:, None] - early_s) / 3.2) ** 2).sum(axis=1)
    signal = modulated(4) - 0.3 * modulated(4, early_s)
    run = run_of(signal + 0.3 * VOLUME * passed / (3.2 * np.sqrt(2 * np.pi)))
    path = tmp_path / "run.csv"
    pd.DataFrame({"time (s)": run.times, "signal": run.signal}).to_csv(path, index=False)
    with pytest.warns(gc.GcxgcWarning, match="pass the modulator in part"):
        work = gc.analyse(path, gc.Method(fold=gc.FoldSettings(period_s=4)))
    gc.save_project(work.delete([int(work.to_frame().id.max())]), tmp_path / "run.gcxgc")
    table = gc.open_project(tmp_path / "run.gcxgc").to_frame().query("volume > 100")
    assert table["flags"].str.contains("breakthrough").tolist() == [True] * 5 + [False] * 22


@pytest.mark.parametrize("name", REAL_RUNS)
def test_no_real_run_raises_an_alarm(shared_data, name):
    run, period_s = real_run(name)
    for each in (run, *reinjections(run, period_s, np.random.default_rng(0))[0]):
        assert gc.detect_peaks(gc.fold(each, period_s)).trace.faults == ()
