from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers import targets as sim
from helpers.targets import ANALYTE, SPECTRA, STANDARD, VOLUMES

import napari_gcxgc as gc
from napari_gcxgc.io.runs.andi.writer import write_andi
from napari_gcxgc.model.template import Aligned
from napari_gcxgc.model.zones import Zone
from napari_gcxgc.workflow.templates import accepted, fit_template, read_blank

SHIFT_S = (14.0, 0.3)
LOWEST = gc.Group("lowest", gc.Region.rectangle((1.2, 6.5), (0.3, 0.92), 0.0))
ALL = gc.Group("all", gc.Region.rectangle((1.2, 6.5), (0.2, 2.9), 0.0))


@cache
def template():
    work = sim.named(sim.analysis(sim.run(), phase_s=1.1))
    return gc.make_template(work.with_project(replace(work.project, groups=(LOWEST,))))


def applied(**changes):
    return gc.apply_template(sim.analysis(sim.run(shift_s=SHIFT_S, seed=1, **changes)), template())


def analyte(work):
    return work.target_table().set_index("name").loc["Analyte"]


def test_groups_names_and_targets_follow_a_drifted_run_of_another_phase():
    work = applied(amounts={ANALYTE: 3.0})
    lowest = work.group_table().iloc[0]
    assert lowest.signal_volume == pytest.approx(VOLUMES[::4].sum() + 2 * VOLUMES[ANALYTE], 0.01)
    assert lowest.alignment == "aligned"
    row = analyte(work)
    assert (row.peak_id, row.ratio_check) == (sim.peak_of(work, ANALYTE, SHIFT_S), "passed")
    ions = [peak.target.quantifier_mz for peak in template().peaks]
    own, standard = (
        VOLUMES[n] * SPECTRA[n, int(mz) - 50]
        for n, mz in zip((ANALYTE, STANDARD), ions, strict=True)
    )
    assert (row.quantifier_volume, row.response) == pytest.approx(
        (3 * own, 3 * own / standard), 0.01
    )
    assert work.to_frame().set_index("name").cas["Analyte"] == "91-20-3"


def test_a_failed_ratio_is_reported_and_the_value_kept():
    target, spectrum = template().peaks[0].target, SPECTRA[ANALYTE].copy()
    spectrum[int(target.qualifiers[0][0]) - 50] *= 1.4
    with pytest.warns(gc.GcxgcWarning, match="Ion ratios failed: 'Analyte'"):
        row = analyte(applied(spectra={ANALYTE: spectrum}))
    assert (row.ratio_check, row.ratios.count("failed")) == ("failed", 1)
    assert row.response == pytest.approx(analyte(applied()).response, 0.01)


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"amounts": {ANALYTE: 0.0}}, "not found"),
        ({"spectra": {ANALYTE: SPECTRA[0]}}, "not found"),
    ],
)
def test_a_peak_that_is_not_there_is_not_guessed(changes, status):
    with pytest.warns(gc.GcxgcWarning, match="Not found: 'Analyte'"):
        work = applied(**changes)
    assert analyte(work).status == status
    assert abs(analyte(work).response) < 0.01
    assert "Analyte" not in set(work.to_frame().name)
    kept = gc.make_template(work).peaks[-1]
    assert (kept.name, kept.rt2_s % 3) == (
        "Analyte",
        pytest.approx(sim.RT2_S[ANALYTE] + 0.3, abs=0.02),
    )


def test_without_its_internal_standard_a_target_has_no_response():
    with pytest.warns(gc.GcxgcWarning):
        row = analyte(applied(amounts={STANDARD: 0.0}))
    assert row.quantifier_volume > 0
    assert np.isnan(row.response)
    assert row.note == "Its internal standard was not found."


def test_of_two_equally_near_peaks_neither_is_named():
    work = sim.analysis(sim.run())
    twins = [replace(template().peaks[1], name=name, target=None) for name in "ab"]
    fit = fit_template(work, replace(template(), peaks=tuple(twins)))
    assert [item.cause for item in fit.named] == ["not found: ambiguous"] * 2


def test_a_failed_alignment_is_said_and_a_pin_rescues_it():
    work = sim.analysis(sim.run(shift_s=SHIFT_S))
    narrow = work.project.method.updated({"study": {"max_shift1_s": 1.0}})
    work = work.with_project(replace(work.project, method=narrow))
    with pytest.warns(gc.GcxgcWarning) as caught:
        failed = gc.apply_template(work, template())
    assert "could not be aligned" in str(caught[0].message)
    assert set(failed.group_table().alignment) == {"failed"}
    assert failed.project.groups == template().groups
    assert analyte(failed).status == "not found: no sure alignment"

    fit = fit_template(work, template())
    start = fit.anchors[0][5]
    end = start + np.array([SHIFT_S[0] / 60, SHIFT_S[1]]) + [0.02, 0.02]
    pinned = fit.pinned(np.array([[start, end]]))
    assert pinned.placement.aligned is Aligned.BY_HAND
    assert pinned.anchors[1][5] == pytest.approx(end, abs=1e-4)
    assert pinned.shift_s == pytest.approx(SHIFT_S, rel=0.05)
    assert analyte(accepted(pinned)).status == "found"


def test_a_drag_that_makes_the_fit_worse_is_said():
    fit = fit_template(sim.analysis(sim.run(shift_s=SHIFT_S)), template())
    start, end = (points[fit.matched[5]] for points in fit.anchors)
    assert not fit.pinned(np.array([[start, end]])).notes
    worse = fit.pinned(np.array([[start, end + np.array([0.0, 0.4])]]))
    assert len(fit.matched) - 3 <= len(worse.matched) < len(fit.matched)
    assert f"where {len(fit.matched)} did before" in worse.notes[0]


def test_zones_move_with_the_template_and_nothing_is_detected_in_them():
    zones = (Zone((0.0, 2.0)), Zone((3.0, 4.0), (0.3, 0.92)).shifted(1.1))
    work = sim.analysis(sim.run(shift_s=SHIFT_S))
    done = gc.apply_template(work, replace(template(), exclusions=zones, peaks=()))
    early, box = done.project.method.fold.zones
    assert early.rt1_min == pytest.approx((0, 2 + 14 / 60), abs=0.02)
    assert (*box.rt1_min, *box.rt2_s) == pytest.approx((3.233, 4.233, 0.6, 1.22), abs=0.02)
    assert len(done.detected) < len(work.detected) - 4


def test_a_streak_is_excluded_or_subtracted_and_the_project_keeps_the_blank(tmp_path):
    def signal(work, **parts):
        return replace(work, project=replace(work.project, groups=(ALL,), **parts))

    for name, amounts in (("run", None), ("blank", dict.fromkeys(range(40), 0.0))):
        write_andi(sim.run(amounts, streak=5e3, seed=len(name)), tmp_path / f"{name}.cdf")
    work = gc.analyse(tmp_path / "run.cdf")
    assert signal(work).group_table().signal_volume[0] > 1.1 * VOLUMES.sum()
    blank = read_blank(tmp_path / "blank.cdf", sim.PERIOD_S, work.project.method)
    nowhere = replace(template().peaks[1], name="nowhere", rt1_min=20.0)
    with pytest.warns(gc.GcxgcWarning, match="nowhere"):
        more = replace(template(), peaks=(*template().peaks, nowhere))
        gc.save_project(gc.apply_template(signal(work, blank=blank), more), tmp_path / "p.gcxgc")
    again = gc.open_project(tmp_path / "p.gcxgc")
    assert again.group_table().signal_volume[0] == pytest.approx(VOLUMES.sum(), 0.005)
    assert analyte(again).ratio_check == "passed"
    assert list(again.target_table().status) == ["found", "found", "not found"]

    without = sim.analysis(
        sim.run(streak=5e3, amounts=dict.fromkeys(range(1, 40, 4), 0.0)), exclude=("0:9,0.87:1.13",)
    )
    expected = VOLUMES.sum() - VOLUMES[1::4].sum()
    assert signal(without).group_table().signal_volume[0] == pytest.approx(expected, 0.005)


def test_the_report_leads_with_the_signal_and_has_the_chart_and_targets(tmp_path):
    work = applied()
    tile = replace(work.project.groups[0], compound_class="<b>", carbon_number=9, formula="C9H12")
    gc.export(work.with_project(replace(work.project, groups=(tile,))), tmp_path / "r.html")
    text = (tmp_path / "r.html").read_text("utf-8")
    assert text.index("signal (%)") < text.index("<th>n peaks")
    assert all(part in text for part in ('alt="Classes"', "&lt;b&gt;", "passed", "hold for an FID"))


def test_a_lone_peak_without_a_spectrum_is_not_taken_for_a_target():
    def fid(present, shift_s):
        run = sim.run({n: 0.0 for n in range(40) if n not in present}, shift_s)
        return sim.analysis(gc.Run(run.times, run.signal))

    standard = gc.make_template(sim.named(fid((ANALYTE, STANDARD), (0.0, 0.0))))
    both, lone = (fid(present, (9.0, 0.2)) for present in ((ANALYTE, STANDARD), (ANALYTE,)))
    assert analyte(gc.apply_template(both, standard)).response == pytest.approx(
        VOLUMES[ANALYTE] / VOLUMES[STANDARD], rel=0.02
    )
    with pytest.warns(gc.GcxgcWarning):
        assert analyte(gc.apply_template(lone, standard)).status == "not found: no sure alignment"
