import numpy as np
import pytest
from helpers.study import feature_at, write_run

from napari_gcxgc.io.runs.andi.writer import write_andi
from napari_gcxgc.io.spectra.msp import read_library
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.peaks import Peaks1D
from napari_gcxgc.registration.alignment import Alignment
from napari_gcxgc.registration.warp import Warp
from napari_gcxgc.simulate.ms import render_ms
from napari_gcxgc.simulate.shapes import Elution, total_signal
from napari_gcxgc.simulate.trace import scan_times
from napari_gcxgc.study.batch.measuring import Signal
from napari_gcxgc.study.features.footprints import Footprints, Votes
from napari_gcxgc.study.features.integrating import integrate
from napari_gcxgc.study.features.levelling import MeanMap
from napari_gcxgc.study.running import run_study

ANCHORS = [(340, 3.0, 200), (370, 4.5, 300), (460, 5.0, 200), (490, 3.5, 400)]
SCANS = np.arange(100.0)
METHOD = Method().updated({"fold": {"period_s": 6.0}, "study": {"reference": "a"}})


def moved(compounds):
    return [(rt1 + 11, rt2 + 0.12, volume) for rt1, rt2, volume in compounds]


def pair(tmp_path, first, second, method=METHOD):
    paths = write_run(tmp_path / "a.cdf", ANCHORS + first)
    other = write_run(tmp_path / "b.cdf", moved(ANCHORS + second), seed=1)
    return run_study([paths, other], tmp_path / "out", method)


def test_a_peak_below_the_threshold_is_integrated_where_it_is_and_marked(tmp_path):
    method = METHOD.updated({"peaks": {"min_height": 150.0}})
    study = pair(tmp_path, [(415, 4.0, 200), (400, 5.2, 200)], [(415, 4.0, 20)], method)
    weak, absent = feature_at(study, 415, 4.0), feature_at(study, 400, 5.2)
    assert study.marks.loc[[weak, absent]].to_numpy().tolist() == [["detected", "filled"]] * 2
    assert study.volumes.loc[weak, "b"] == pytest.approx(20, rel=0.08)
    assert study.heights.loc[weak, "b"] == pytest.approx(study.heights.loc[weak, "a"] / 10, rel=0.1)
    assert 0 <= study.volumes.loc[absent, "b"] < 1


def test_gaps_stay_empty_when_filling_is_off(tmp_path):
    study = pair(tmp_path, [(415, 4.0, 200)], [], METHOD.updated({"study": {"fill_gaps": False}}))
    gap = feature_at(study, 415, 4.0)
    assert np.isnan(study.volumes.loc[gap, "b"])
    assert study.marks.loc[gap, "b"] == "missing"


def test_a_feature_after_the_end_of_a_run_is_missing_and_not_zero(tmp_path):
    long = write_run(tmp_path / "a.cdf", [*ANCHORS, (580, 4.0, 200)], duration_min=5)
    study = run_study([long, write_run(tmp_path / "b.cdf", ANCHORS)], tmp_path / "out", METHOD)
    assert study.marks["b"].tolist() == ["detected"] * 4 + ["missing"]
    assert np.isnan(study.volumes["b"].iloc[-1])


def test_a_gap_on_the_flank_of_a_peak_is_marked_and_does_not_take_that_peak(tmp_path):
    study = pair(tmp_path, [(415, 4.0, 200), (415, 4.2, 200)], [(415, 4.0, 200)])
    gap = feature_at(study, 415, 4.2)
    assert study.marks.loc[gap, "b"] == "overlapped"
    assert study.volumes.loc[gap, "b"] < 15
    assert study.marks.loc[feature_at(study, 415, 4.0), "b"] == "detected"


def test_a_peak_that_swallowed_its_neighbour_is_divided_as_in_the_other_run(tmp_path):
    first, second = [(415, 4.0, 200), (415, 4.16, 200)], [(415, 4.04, 200), (415, 4.12, 200)]
    study = pair(tmp_path, first, second, METHOD.updated({"study": {"alignment": "shift"}}))
    both = [feature_at(study, 415, 4.0), feature_at(study, 415, 4.16)]
    assert study.volumes.loc[both, "b"].tolist() == pytest.approx([200, 200], rel=0.15)
    assert study.volumes.loc[both, "b"].sum() == pytest.approx(400, rel=0.02)
    own = study.detected_volumes.loc[both, "b"]
    assert (own.count(), own.max()) == (1, pytest.approx(400, rel=0.03))


def test_stretching_and_shifts_between_modulations_change_no_volume():
    times_s = np.arange(0, 600, 0.01)
    owner = np.where((times_s > 60) & (times_s < 500), times_s // 37.3 % 3, -1).astype(int)
    footprints = Footprints(0.0, 0.01, owner, np.ones(owner.size), np.arange(3))
    values = total_signal([Elution(300, 3.0, 1000, 30, 0.1)], times_s, 6.0)
    signal = Signal(0.0, 0.01, values, Peaks1D(*[np.zeros(0)] * 6))
    stretch = np.array([[0.0, 0.4, 0.1]] * 2)
    warp = Warp(6.0, 0.0, np.array([0.0, 600]), np.array([-20.5, 40.0]), stretch)
    background = MeanMap(owner.size).background(footprints, np.ones(3), 6.0, 0.1)
    found = integrate(footprints, background, signal, warp, None, "", METHOD)
    assert found.volumes.sum() == pytest.approx(values.sum() * 0.01, rel=1e-3)


def agreed(runs):
    """Vote with one slice a peak. A run is a trace and its peaks as (feature, start, end)."""
    count = 1 + max(peak[0] for _, peaks in runs for peak in peaks)
    is_detected = np.array([np.isin(range(count), [p[0] for p in peaks]) for _, peaks in runs]).T
    votes = Votes(SCANS, 200.0, is_detected)
    for column, (trace, peaks) in enumerate(runs):
        rows, start, end = np.array(peaks).T
        signal = Signal(0.0, 1.0, trace, Peaks1D(start, start, end, end, end - start, rows))
        votes.add(column, signal, rows, Alignment(Warp.identity(200.0)))
    parents, footprints = votes.agree(lambda rows, _: np.ones(rows.size, dtype=bool))
    return parents.tolist(), footprints.owner[[40, 60]].tolist()


def bump(at, height=1.0):
    return height * np.exp(-(((SCANS - at) / 8) ** 2))


def test_a_split_holds_if_half_the_runs_see_it():
    trace = bump(40) + bump(60, 0.5)
    whole, split = (trace, [(0, 20, 80)]), (trace, [(0, 20, 52), (1, 52, 80)])
    assert agreed([whole] * 2 + [split] * 2) == ([0, 1], [0, 1])
    assert agreed([whole] * 3 + [split]) == ([0, 0], [0, 0])


def test_a_rare_compound_keeps_its_row_and_does_not_take_its_neighbour_s():
    alone = (bump(40), [(0, 20, 80)])
    beside = (bump(40) + bump(60, 0.5), [(0, 20, 52), (1, 52, 80)])
    over = (bump(40) + bump(60, 500), [(1, 20, 80)])
    assert agreed([alone] * 30 + [beside]) == agreed([alone] * 30 + [over]) == ([0, 1], [0, 1])


def test_one_compound_in_two_groups_becomes_one_row():
    runs = [(bump(40), [(0, 20, 70)]), (bump(42, 2), [(1, 20, 70)])]
    assert agreed(runs) == ([1, 1], [0, 0])


def test_spectra_tell_a_gap_from_another_compound_at_the_same_place(tmp_path):
    channels = np.arange(40.0, 100.0)

    def spectrum(base):
        return (channels == base) + 0.5 * (channels == base + 14) + 0.3 * (channels == 43)

    anchors = [(rt1, rt2, 50 * volume, 45 + n) for n, (rt1, rt2, volume) in enumerate(ANCHORS)]
    extras = {
        "a": [(415, 4.0, 8000, 57)],
        "b": [(415, 4.0, 40_000, 77)],
        "c": [(415, 4.0, 40_000, 77), (415, 4.0, 5000, 57)],
    }
    for seed, (name, extra) in enumerate(extras.items()):
        elutions = [Elution(*compound[:3], 4.8, 0.05) for compound in anchors + extra]
        spectra = np.array([spectrum(compound[3]) for compound in anchors + extra])
        rng, times_s = np.random.default_rng(seed), scan_times(4, 50, 300)
        made = render_ms(elutions, spectra, channels, times_s, 6.0, rng, background=np.ones(60))
        write_andi(made.run, tmp_path / f"{name}.cdf")
    method = METHOD.updated({"study": {"features": "peaks"}})
    study = run_study(sorted(tmp_path.glob("*.cdf")), tmp_path / "out", method)

    library = read_library(tmp_path / "out" / "spectra.msp")
    by_base = {s.mz[s.intensity.argmax()]: int(s.name.split()[1]) for s in library}
    minor, major = study.volumes.loc[by_base[57]], study.volumes.loc[by_base[77]]
    assert study.marks.loc[by_base[57]].tolist() == ["detected", "overlapped", "overlapped"]
    assert minor.tolist() == pytest.approx([8000, 0, 5000], rel=0.1, abs=60)
    assert major["a"] < 60
    assert study.marks.loc[by_base[77]].tolist() == ["overlapped", "detected", "shared"]
    ions = study.ion_volumes.loc[by_base[57]]
    assert study.details.quantifier_mz[[by_base[57], by_base[77]]].tolist() == [57, 77]
    assert ions.tolist() == pytest.approx(np.array([8000, 0, 5000]) / 1.8, rel=0.05, abs=40)
