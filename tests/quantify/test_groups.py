from dataclasses import replace

import numpy as np
import pytest
from helpers.planted_run import chromatogram, detected

import napari_gcxgc as gc
from napari_gcxgc.model.group import UNGROUPED, Group
from napari_gcxgc.model.project import Project
from napari_gcxgc.model.region import Region
from napari_gcxgc.quantify.groups import class_table, group_notes, group_scans, group_table
from napari_gcxgc.workflow.curation import curate

EARLY = Group("(+)-α, early", Region.rectangle((2.1, 3.6), (0.5, 3.0), 0.0))
ON_THE_EDGE = Group("edge", Region.rectangle((3.7, 4.1), (3.5, 4.5), 0.0))
LATE = Group("late", Region.rectangle((4.8, 5.4), (1.0, 2.4), 0.0))


def table_of(*groups, phase_s=0.0, peaks=None):
    chrom = replace(chromatogram(), phase_s=phase_s)
    return curate(chrom, peaks or detected(), Project(groups=groups)).groups


@pytest.mark.parametrize("phase_s", [0.0, 1.9])
def test_volumes_and_shares_are_the_planted_ones(phase_s):
    table = table_of(EARLY, ON_THE_EDGE, phase_s=phase_s)
    assert list(table.group) == [EARLY.name, "edge", UNGROUPED]
    assert list(table.n_peaks) == [3, 1, 3]
    assert list(table.volume) == pytest.approx([15e4, 6e4, 8.3e4], rel=0.01)
    assert list(table.signal_volume) == pytest.approx([15e4, 6e4, 8.3e4], rel=0.02)
    planted_percent = pytest.approx([51.2, 20.5, 28.3], rel=0.02)
    assert list(table.share_percent) == planted_percent
    assert list(table.signal_percent) == planted_percent
    assert (table.share_percent.sum(), table.signal_percent.sum()) == pytest.approx((100, 100))
    assert table.mass_percent.isna().all()


def test_peaks_stored_without_a_floor_give_the_same_signal():
    old = replace(detected(), trace=replace(detected().trace, floor=None))
    expected = list(table_of(EARLY).signal_volume)
    assert list(table_of(EARLY, peaks=old).signal_volume) == pytest.approx(expected)


def test_overlap_is_counted_once_in_a_group_and_reported_between_groups():
    inner = Region.rectangle((2.1, 2.6), (0.5, 1.5))
    groups = (EARLY, Group(EARLY.name, inner), Group("inner", inner))
    table = table_of(*groups)
    assert list(table.n_peaks) == [3, 1, 4]
    assert list(table.n_shared) == [1, 1, 0]
    assert table.signal_volume[0] == table_of(EARLY).signal_volume[0]
    assert list(table.overlap_percent) == pytest.approx([table.signal_percent[1]] * 2 + [0])
    (note,) = group_notes(table, Project(groups=groups), chromatogram())
    assert f"add up to {100 + table.signal_percent[1]:.2f} %" in note


def test_tiles_whose_edges_lie_on_scans_add_up_to_their_outline():
    tiles = [
        Group(f"{rt1} {rt2}", Region.rectangle(rt1, rt2, 0.0))
        for rt1 in ((2.2, 2.8), (2.8, 3.6))
        for rt2 in ((0.5, 1.0), (1.0, 3.0))
    ]
    whole = Region.rectangle((2.2, 3.6), (0.5, 3.0), 0.0)
    scans = np.sort(np.concatenate(list(group_scans(detected(), tiles).values())))
    inside = whole.contains(detected().trace.times_s, 4.0, 0.0)
    assert np.array_equal(scans, np.flatnonzero(inside))


@pytest.mark.parametrize(
    ("formula", "factor"), [("C10H22", 0.994), ("C7H8", 0.920), ("C10H8", 0.895), ("C7H16", 1)]
)
def test_fid_factors_against_heptane(formula, factor):
    assert round(gc.fid_response_factor(formula), 3) == factor


def test_series_functional_groups_and_other_references():
    assert gc.fid_response_factor("CnH2n−6", 7) == gc.fid_response_factor("C6H5CH3")
    acetone = gc.fid_response_factor("C3H6O", ecn_correction=-1, reference="C6H6")
    assert acetone == pytest.approx((58.08 / 2) / (78.11 / 6), rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("C3H6O",), "how its O is bound"),
        (("CnH2n",), "needs a carbon number"),
        (("C7H8", 8), "does not fit"),
        (("CnH2n-12", 5), "does not fit"),
        (("toluene",), "is no formula"),
        (("H2S",), "is no formula"),
        (("CH2O", None, -1), "above 0"),
    ],
)
def test_a_formula_that_gives_no_factor_is_refused(arguments, cause):
    with pytest.raises(gc.GcxgcError, match=cause):
        gc.fid_response_factor(*arguments)


def test_mass_percent_and_its_class_table():
    groups = (
        Group("a", EARLY.region, "aromatics", 10, formula="CnH2n-12"),
        Group("b", ON_THE_EDGE.region, "aromatics", 7, response_factor=2.0, formula="C7H8"),
        Group("c", LATE.region, response_factor=1.0),
        Group("d", Region.rectangle((4.2, 4.6), (1.5, 2.5))),
    )
    table = table_of(*groups)
    masses = np.array([0.895 * 15e4, 2 * 6e4, 8e4])
    a, b, c = 100 * masses / masses.sum()
    assert list(table.mass_percent) == pytest.approx([a, b, c, np.nan, np.nan], 0.01, nan_ok=True)
    classes = class_table(table).set_index("carbon_number")
    assert list(classes.index) == [7, 10, "none", "total"]
    assert list(classes.columns) == ["aromatics", "c", "total"]
    expected = [[b, np.nan, b], [a, np.nan, a], [np.nan, c, c], [a + b, c, 100]]
    np.testing.assert_allclose(classes, expected, rtol=0.01)
    left_out, detector = group_notes(table, Project(groups=groups), chromatogram())
    assert "'d'" in left_out
    assert "FID" in detector


def test_without_groups_the_tables_are_empty():
    table = group_table(detected(), (), np.zeros(detected().trace.times_s.size))
    assert table.empty
    assert list(class_table(table).carbon_number) == ["total"]


def test_a_group_that_the_run_does_not_reach_is_reported():
    end_min = chromatogram().rt1_min[-1]
    beyond = Group("beyond", Region.rectangle((end_min - 0.2, end_min + 1), (0.5, 3.0)))
    (note,) = group_notes(table_of(EARLY, beyond), Project(groups=(EARLY, beyond)), chromatogram())
    assert note.startswith("Groups reach outside the run") and note.endswith(": 'beyond'.")
    whole = Group("whole", Region.rectangle((0, 100), (0.5, 3.0)))
    assert not group_notes(table_of(whole), Project(groups=(whole,)), chromatogram())


def test_a_fuel_that_ends_early_flags_the_groups_that_it_cuts():
    run, method = gc.read(gc.sample_path("simulated_diesel.cdf")), gc.Method()
    template = gc.read_template(gc.sample_path("simulated_diesel.toml"))
    around = gc.Group("all", gc.Region.rectangle((0, 200), (0, template.period_s)))
    for share in (1.0, 0.7):
        scans = slice(int(share * run.times.size))
        chrom = gc.fold(gc.Run(run.times[scans], run.signal[scans]), template.period_s)
        project = Project(method, groups=(*template.groups, around))
        table = curate(chrom, gc.detect_peaks(chrom), project).groups
        is_cut = table["flags"].str.contains("outside the run")
        assert (is_cut.iloc[-2], is_cut.iloc[0], is_cut.any()) == (share < 1, False, share < 1)
    assert any("reach outside the run" in note for note in group_notes(table, project, chrom))


def test_an_outline_that_crosses_itself_is_named():
    bow = gc.Group("bow", gc.Region(((6, 1), (9, 2), (9, 1), (6, 2))))
    work = gc.apply_template(
        gc.analyse(gc.sample_path("simulated_fid.cdf")), gc.Template(4, (bow,))
    )
    (note,) = group_notes(work.group_table(), work.project, work.chrom)
    assert "'bow' crosses itself" in note
