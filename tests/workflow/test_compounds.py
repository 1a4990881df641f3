"""A table of compounds does all that a table of peaks does, although its rows overlap."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers.hidden import COMPOUNDS, PERIOD_S, row_of, write_run
from typer.testing import CliRunner

import napari_gcxgc as gc
from napari_gcxgc.cli.app import app
from napari_gcxgc.identify.ion_traces import ion_traces
from napari_gcxgc.model.project import KeptRegion
from napari_gcxgc.model.run import ArraySpectra
from napari_gcxgc.model.spectrum import channel_columns, mixed
from napari_gcxgc.workflow import corrections
from napari_gcxgc.workflow.pipeline import find_peaks

FOLD = gc.FoldSettings(period_s=PERIOD_S)
BLOB = gc.Region.rectangle((5.8, 6.25), (1.9, 2.6))


def method(**settings):
    return gc.Method(fold=FOLD, peaks=gc.PeakSettings(compounds=True, **settings))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_run(tmp_path_factory.mktemp("hidden") / "hidden.cdf")


@pytest.fixture(scope="module")
def work(path):
    return gc.analyse(path, method())


@pytest.fixture(scope="module")
def plain(path):
    return gc.analyse(path, gc.Method(fold=FOLD))


@pytest.fixture(scope="module")
def hidden(work):
    return row_of(work.to_frame(), "hidden")


@pytest.fixture(scope="module")
def large(work):
    return row_of(work.to_frame(), "large")


def volumes(work):
    return work.to_frame().set_index("id")["volume"]


def test_the_table_has_every_compound_and_every_column(work, plain):
    table, of_peaks = work.to_frame(), plain.to_frame()
    assert (len(of_peaks), len(table)) == (3, 4)
    *first, last = of_peaks
    assert list(table) == [*first, "selective_ion", "selectivity", "warning", last]
    assert not table.drop(columns="flag_rank").isna().to_numpy().any()
    for name, (_, _, volume, _) in COMPOUNDS.items():
        assert row_of(table, name).volume == pytest.approx(volume, rel=0.06)
    # A compound that is a peak by itself has that peak's shape.
    for column in ("width1_s", "width2_s", "tailing"):
        own, other = (getattr(row_of(each, "alone"), column) for each in (table, of_peaks))
        assert own == pytest.approx(other, rel=0.1)


def test_shared_scans_add_up(work):
    peaks = work.curated.peaks
    assert peaks.parts.peaks.sum() * peaks.trace.interval_s == pytest.approx(peaks.volumes.sum())
    residual = (peaks.trace.corrected - peaks.parts.peaks) / peaks.trace.corrected.max()
    assert np.abs(residual).max() < 0.05


def test_a_lost_scan_does_not_cut_a_profile_short(work, large):
    run = work.chrom.run
    kept = np.abs(run.times - 362.16) > 0.01
    spectra = ArraySpectra(run.channels, run.spectra(0, kept.size)[kept])
    chrom = gc.fold(gc.Run(run.times[kept], run.signal[kept], spectra), PERIOD_S)
    row = row_of(find_peaks(chrom, method()).to_frame(), "large")
    assert (row.volume, row.width2_s) == pytest.approx((large.volume, large.width2_s), rel=0.03)


def test_a_hidden_compound_is_not_resolved(work, hidden, large):
    (pair,) = gc.resolution(work.chrom, work.curated.peaks).pairs.itertuples()
    assert {pair.peak_a, pair.peak_b} == {hidden.id, large.id}
    assert pair.valley_to_peak < 0.05


def test_its_own_ions_show_a_hidden_compound(work, hidden):
    peaks = work.curated.peaks
    ions = ion_traces(work.chrom, peaks.profiles[hidden.id], peaks.deconvolved[hidden.id])
    assert ions.channels[0] == 105 and set(ions.channels) <= {103, 105, 119}
    assert ions.measured[0].sum() == pytest.approx(ions.fitted[0].sum(), rel=0.15)
    assert np.corrcoef(ions.measured[0].ravel(), ions.fitted[0].ravel())[0, 1] > 0.95


def test_merging_adds_signal_and_spectra_and_keeps_a_name(work, hidden, large):
    named = work.annotate({hidden.id: {"name": "trace"}})
    merged = named.merge([hidden.id, large.id])
    row = row_of(merged.to_frame(), "large")
    assert (row.id, row.name, row.origin) == (large.id, "trace", "merged")
    assert row.volume == pytest.approx(hidden.volume + large.volume)
    assert row.volume_sd == pytest.approx(np.hypot(hidden.volume_sd, large.volume_sd))
    assert large.height < row.height < large.height + hidden.height
    spectrum = gc.peak_spectra(work.chrom, merged.curated.peaks).spectrum(row.id)
    ratio = spectrum.intensity[spectrum.mz == 105] / spectrum.intensity.max()
    assert ratio == pytest.approx(1500 / 30000, rel=0.1)


@pytest.mark.parametrize("dimension", [1, 2])
def test_splitting_follows_the_compound_and_not_the_total_signal(work, hidden, dimension):
    split = work.split(hidden.id, hidden.rt1_min, hidden.rt2_s, dimension)
    parts = split.to_frame().query("origin == 'split'")
    assert parts["volume"].sum() == pytest.approx(hidden.volume)
    assert parts["base_ion"].tolist() == [105, 105]
    assert parts["volume"].min() / hidden.volume > (0.15, 0.35)[dimension - 1]
    assert volumes(split).drop(parts["id"]).equals(volumes(work).drop(hidden.id))
    with pytest.raises(gc.GcxgcError, match="does not pass"):
        work.split(hidden.id, hidden.rt1_min + 0.8, hidden.rt2_s + 1, dimension)


def test_a_line_cuts_the_selected_compound_under_a_larger_one(work, hidden, large):
    ends = [(hidden.rt1_min - 0.2, hidden.rt2_s), (hidden.rt1_min + 0.2, hidden.rt2_s + 0.01)]
    for preferred, cut_id in (([hidden.id], hidden.id), ([], large.id)):
        cut = work.with_project(corrections.cut(work.curated, ends, preferred))
        parts = cut.to_frame().query("origin == 'split'")
        assert parts["id"].iloc[0] == cut_id
        assert parts["volume"].sum() == pytest.approx(volumes(work)[cut_id])


def test_a_deleted_compound_comes_back_with_its_spectrum(work, hidden, large):
    deleted = work.annotate({hidden.id: {"name": "trace"}}).delete([hidden.id, large.id])
    assert volumes(deleted).equals(volumes(work).drop([hidden.id, large.id]))
    row = row_of(deleted.add(hidden.rt1_min, hidden.rt2_s).to_frame(), "hidden")
    assert (row.volume, row.volume_sd, row.name) == (hidden.volume, hidden.volume_sd, "trace")


def test_drawing_takes_the_compounds_inside(work, hidden, large):
    drawn = work.draw(BLOB).to_frame().query("origin == 'drawn'")
    assert drawn["volume"].item() == pytest.approx(hidden.volume + large.volume, rel=0.01)
    for name in ("alone", "edge"):
        row = row_of(work.to_frame(), name)
        again = volumes(work.draw(work.outline(row.id)))
        assert again[row.id] == pytest.approx(row.volume, rel=0.002)
    half = work.draw(gc.Region.rectangle((5.0, 5.7), (0.5, 1.04))).to_frame()
    parts = half.query("base_ion == 57")
    assert parts["origin"].tolist() == ["drawn", "trimmed"]
    assert parts["volume"].sum() == pytest.approx(row_of(work.to_frame(), "alone").volume)


def test_what_the_fit_left_out_can_be_added_or_drawn_but_never_counts_twice(path, work, hidden):
    few = gc.analyse(path, method(min_height=row_of(work.to_frame(), "edge").height * 1.05))
    assert len(few.to_frame()) == 2
    edge = row_of(work.to_frame(), "edge")
    for added in (few.add(edge.rt1_min, edge.rt2_s), few.draw(work.outline(edge.id))):
        assert row_of(added.to_frame(), "edge").volume == pytest.approx(edge.volume, rel=0.06)
    flank = gc.Region.rectangle((5.8, 6.25), (2.25, 2.6))
    with pytest.raises(gc.GcxgcError, match="belongs to peak 2"):
        few.draw(flank)


def test_an_accepted_region_replaces_its_compounds_only(work, hidden):
    kept = KeptRegion(BLOB, gc.deconvolve(work.chrom, BLOB), accepted=True)
    named = work.annotate({hidden.id: {"name": "trace"}})
    table = named.with_project(replace(named.project, regions=(kept,))).to_frame()
    assert table["id"].tolist() == [1, 4, 5, 6]
    assert row_of(table, "hidden").name == "trace"
    assert table["volume"].sum() == pytest.approx(volumes(work).sum(), rel=0.02)


def test_names_go_from_peaks_to_compounds_but_edits_do_not(work, plain):
    blob, alone = (row_of(plain.to_frame(), name).id for name in ("large", "alone"))
    project = plain.annotate({blob: {"name": "main"}}).delete([alone]).project
    moved = work.with_project(replace(project, method=work.project.method))
    assert len(moved.to_frame()) == 4
    assert row_of(moved.to_frame(), "large").name == "main"
    assert [item.cause for item in moved.curated.lost] == ["It was made on the table of peaks."]


def test_a_template_finds_the_hidden_compound_in_another_run(work, hidden, tmp_path):
    target = work.suggest_target(hidden.id)
    named = work.annotate({hidden.id: {"name": "trace", "target": target}})
    template = replace(gc.make_template(named), groups=(gc.Group("blob", BLOB),))
    unmoved = replace(method(), study=gc.StudySettings(alignment="none"))
    applied = gc.apply_template(gc.analyse(write_run(tmp_path / "b.cdf", 2), unmoved), template)
    (found,) = applied.target_table().itertuples()
    assert (found.quantifier_mz, found.ratio_check) == (105, "passed")
    assert found.quantifier_volume == pytest.approx(1500 / 1.6, rel=0.08)
    group = applied.group_table().iloc[0]
    assert group["n_peaks"] == 2
    assert group["volume"] == pytest.approx(31500, rel=0.03)


def test_a_project_keeps_numbers_edits_and_accurate_masses(work, hidden, large, tmp_path):
    def shifted(by_mz):
        spectra = work.detected.deconvolved.items()
        moved = {key: replace(each, mz=each.mz + by_mz) for key, each in spectra}
        return replace(work.detected, deconvolved=moved, measures=None)

    done = replace(work, detected=shifted(0.61234)).annotate({hidden.id: {"name": "trace"}})
    done = done.split(large.id, large.rt1_min, large.rt2_s, 2).delete([1])
    gc.save_project(done, tmp_path / "work.gcxgc")
    opened = gc.open_project(tmp_path / "work.gcxgc")
    pd.testing.assert_frame_equal(opened.to_frame(), done.to_frame(), check_exact=True)
    gc.export(opened, tmp_path / "spectra.msp")
    (written,) = (s for s in gc.read_library(tmp_path / "spectra.msp") if s.name == "trace")
    assert written.mz[written.intensity.argmax()] == pytest.approx(105.61234, rel=1e-7)
    spectra = gc.peak_spectra(opened.chrom, opened.curated.peaks, [hidden.id])
    assert spectra.channels[spectra.values.argmax()] == 105
    # Another fit gives slightly other masses and heights.
    refit = shifted(0.6125)
    refit = replace(refit, members=replace(refit.members, height=refit.members.height * 1.01))
    assert not replace(done, detected=refit).curated.lost


def test_accurate_masses_are_averaged_and_find_their_channel():
    first = gc.Spectrum(np.array([57.07, 91.054]), np.array([0.5, 0.5]))
    second = gc.Spectrum(np.array([57.03, 91.05]), np.array([0.25, 0.75]))
    both = mixed([(first, 2.0), (second, 4.0)])
    assert both.mz == pytest.approx([57.03, 57.07, 91.051])
    assert both.intensity == pytest.approx([1, 1, 4])
    columns = channel_columns(np.array([562.0, 563.0, 564.0]), np.array([563.65, 563.75]), 0.7)
    assert columns.tolist() == [1, 2]


def test_no_setting_is_ignored_in_silence(path):
    with pytest.raises(gc.GcxgcError, match="all ions"):
        gc.analyse(path, method(ions=[57]))
    with pytest.warns(gc.GcxgcWarning, match="do not depend on min_overlap"):
        empty = gc.analyse(path, method(min_overlap=0.5, min_snr=1e9))
    assert empty.to_frame().empty and "selective_ion" in empty.to_frame()


def test_the_command(path, work, tmp_path):
    def run(*words):
        return CliRunner().invoke(app, ["peaks", *map(str, words)])

    assert "--compounds" in run(path, "--period", 4).stderr
    files = (
        "-o",
        tmp_path / "t.csv",
        "--pairs",
        tmp_path / "p.csv",
        "--figure",
        tmp_path / "m.png",
    )
    assert "4 compounds" in run(path, "--period", 4, "--compounds", *files).stderr
    assert pd.read_csv(files[1])["volume"].tolist() == pytest.approx(volumes(work).tolist())
    with pytest.raises(gc.GcxgcError, match=r"simulated_fid\.cdf: has no spectra"):
        gc.analyse(gc.sample_path("simulated_fid.cdf"), method())
