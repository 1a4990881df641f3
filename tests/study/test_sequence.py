"""Whole simulated sequences through the command line, against what was planted in them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import napari_gcxgc as gc
from napari_gcxgc.io.runs.andi.writer import write_andi
from napari_gcxgc.model.run import ArraySpectra
from napari_gcxgc.model.template import NamedPeak
from napari_gcxgc.study.batch import applying, measuring
from napari_gcxgc.study.review import line_figures

PLACES = [(315 + 15 * (n // 2), 0.7 + 1.2 * (n % 2) + 0.5 * (n // 2 % 2)) for n in range(10)]
ANALYTE, STANDARD, MARKER, CONTAMINANT, HUGE = 2, 3, 4, 5, 6
CEILING = 60_000


def write(path, amounts=1.0, *, rate_hz=25, length_s=90, lowest_mz=None, seed=0):
    """Write ten compounds, 3 s a modulation: with spectra from `lowest_mz` or as an FID."""
    rng, times_s = np.random.default_rng(seed), 300 + np.arange(length_s * rate_hz) / rate_hz
    start_s, rt2_s = times_s // 3 * 3, times_s % 3
    shapes = [
        np.exp(-(((start_s - a) / 2.5) ** 2 + ((rt2_s - b) / 0.07) ** 2) / 2) for a, b in PLACES
    ]
    heights = np.transpose(shapes) * 3000 * np.broadcast_to(amounts, 10)
    path.parent.mkdir(exist_ok=True)
    if lowest_mz is None:
        signal = heights.sum(axis=1) + rng.normal(100, 2, times_s.size)
        return write_andi(gc.Run(times_s, signal.clip(max=CEILING)), path)
    mz, spectra = np.arange(40.0, 70), np.random.default_rng(1).random((10, 30)) ** 4
    values = rng.poisson(heights @ spectra + 0.5)[:, mz >= lowest_mz].astype(float)
    source = ArraySpectra(mz[mz >= lowest_mz], values)
    return write_andi(gc.Run(times_s, values.sum(axis=1), source), path)


def study(gcxgc, folder, *flags):
    options = ("--period", 3, "--workers", 1, "--no-report")
    result = gcxgc("study", folder / "runs", "-o", folder / "out", *options, *flags)
    assert result.status == 0, result.err
    return result.err


def table(folder, stem):
    return pd.read_csv(folder / "out" / f"{stem}.csv", keep_default_na=False, na_values=[""])


def named(name, compound, standard=None):
    target = standard and gc.Target(internal_standard=standard)
    return NamedPeak(name, PLACES[compound][0] / 60, PLACES[compound][1], target=target)


@pytest.fixture(scope="module")
def sequence(tmp_path_factory):
    """Two batches that drift, with blanks, standards, a failed QC and two groups of samples.

    All samples hold 8 mg/L. The treated ones were diluted twofold, have thrice the marker, and
    saturate one peak. So does the highest standard.
    """
    folder, rows = tmp_path_factory.mktemp("sequence"), []
    batches = (
        "qc1 solvent std1 std2 qc2 std5 std10 std40 qc3 control1 treated1 qc4",
        "qc5 extraction control2 qc6 treated2 control3 qc7 treated3 qc8",
    )
    for batch, names in enumerate(batches):
        for order, name in enumerate(names.split()):
            kind, amounts, dilution, stated = name.rstrip("0123456789"), np.ones(10), 1, ""
            amounts[ANALYTE] = 8
            if kind == "std":
                amounts[ANALYTE] = stated = int(name[3:])
            elif kind == "treated":
                amounts[[MARKER, HUGE]], dilution = (3, 100), 2
            elif kind in ("solvent", "extraction"):
                amounts[:] = (np.arange(10) == CONTAMINANT) * (kind == "extraction")
            amounts *= np.random.default_rng(len(rows)).normal(1, 0.004, 10) / dilution
            amounts[STANDARD] = kind != "solvent"
            amounts *= 1.4**batch * 0.985**order * (0.03 if name == "qc3" else 1)
            write(folder / "runs" / f"{name}.cdf", amounts, seed=len(rows))
            role = {"std": "Calibration", "qc": "QC", "solvent": "Blank", "extraction": "Blank"}
            cells = name, role.get(kind, "Unknown"), kind, batch + 1, order + 1, dilution, stated, 7
            rows.append(",".join(map(str, cells)))
    titles = "File Name,Sample Type,Group,Batch,Injection,Dilution factor,Conc analyte (mg/L),Vial"
    (folder / "design.csv").write_text("\n".join([titles, *rows]), "utf-8")
    middle = gc.Group("middle", gc.Region.rectangle((5.9, 6.1), (0.5, 1.5)), "a", 9, 1.0)
    first = replace(middle, name="first", region=gc.Region.rectangle((5.15, 5.35), (0.5, 1.5)))
    peaks = named("analyte", ANALYTE), named("huge", HUGE)
    gc.write_template(gc.Template(3.0, (first, middle), peaks=peaks), folder / "t.toml")
    return folder


def test_a_whole_sequence_gives_what_was_planted(gcxgc, sequence, monkeypatch):
    reads, read = [], applying.read_run
    for module in (applying, measuring):
        monkeypatch.setattr(module, "read_run", lambda *given: reads.append(1) or read(*given))
    design = ("--design", sequence / "design.csv")
    options = ("--correct-drift", "--template", sequence / "t.toml", "--report")
    said = study(gcxgc, sequence, *design, *options)
    assert len(reads) == 21
    for words in ("qc3: Its signals are 2 %", "(saturated): 'std40 for analyte'", "column 'Vial'"):
        assert words in said

    samples = [f"{group}{n}" for group in ("control", "treated") for n in (1, 2, 3)]
    targets = table(sequence, "targets").set_index(["name", "run"])
    found = table(sequence, "concentrations").set_index("run").concentration
    assert list(found[samples]) == pytest.approx([8] * 6, rel=0.03)
    assert found.to_dict() == pytest.approx(targets.concentration["analyte"].to_dict(), nan_ok=True)
    details = table(sequence, "feature_details")
    assert details.filtered_by.fillna("").tolist()[CONTAMINANT] == "blank"
    assert details.qc_rsd_percent.max() < 3

    result = gcxgc("screen", sequence / "out", *design, "--log", "-o", sequence / "out/ranked.csv")
    ranked = table(sequence, "ranked").set_index("id")
    assert [title for title in ranked if title.startswith("mean_")] == [
        "mean_control",
        "mean_treated",
    ]
    # The internal standard was added after the dilution, so it seems to have doubled.
    changed = ranked.fold_change[abs(ranked.fold_change - 1) > 0.04]
    assert set(changed.index - 1) == {MARKER, HUGE, STANDARD}
    assert changed[MARKER + 1] == pytest.approx(3, rel=0.03)
    assert list(ranked.mean_treated / ranked.mean_control) == pytest.approx(
        list(ranked.fold_change)
    )
    assert "1 of them rests on flagged values" in result.err

    groups = table(sequence, "groups").set_index(["group", "run"])
    book = pd.read_excel(sequence / "out/study.xlsx", sheet_name=None)
    for flags in (
        ranked["flags"][HUGE + 1],
        details["flags"][HUGE],
        table(sequence, "flags").treated1[HUGE],
        targets["flags"]["huge", "treated1"],
        groups["flags"]["middle", "treated1"],
        groups.total_flags["first", "treated1"],
        table(sequence, "classes").set_index("run")["flags"]["treated1"].iloc[-1],
        book["Features"]["flags"][HUGE],
        book["Ranking"].set_index("id")["flags"][HUGE + 1],
    ):
        assert "saturated" in flags
    assert pd.isna(table(sequence, "flags").control1[HUGE])
    page = (sequence / "out/report.html").read_text("utf-8")
    assert all(words in page for words in (">saturated", "qc3: Its", ">Concentrations<", "Vial"))

    assert gcxgc("pca", sequence / "out", "-o", sequence / "pca").status == 0
    assert sorted(pd.read_csv(sequence / "pca/scores.csv").run) == samples
    assert (
        gcxgc("screen", sequence / "out", *design, "-o", sequence / "out/volumes.csv").status == 1
    )


def test_an_analyte_has_one_concentration_and_a_stopped_rerun_keeps_the_tables(gcxgc, tmp_path):
    for name, level, injected in (("a", 1, 1), ("b", 3, 1), ("c", 6, 1), ("short", 4, 0.6)):
        amounts = np.where(np.arange(10) == ANALYTE, level, 1)
        write(tmp_path / "runs" / f"{name}.cdf", injected * amounts)
    (tmp_path / "d.csv").write_text("run,concentration\na,1\nb,3\nc,6\nshort,\n", "utf-8")
    peaks = named("analyte", ANALYTE, "IS"), named("IS", STANDARD)
    gc.write_template(gc.Template(3.0, peaks=peaks), tmp_path / "t.toml")
    study(gcxgc, tmp_path, "--design", tmp_path / "d.csv", "--template", tmp_path / "t.toml")
    found = table(tmp_path, "concentrations").query(f"run == 'short' and id == {ANALYTE + 1}")
    assert list(found.concentration) == pytest.approx([4], rel=0.01)

    opened = gc.open_study(tmp_path / "out")
    diluted = replace(opened.design, table=opened.design.table.assign(dilution=[1, 1, 1, 5.0]))
    gc.save_study(opened.with_design(diluted))
    before = table(tmp_path, "targets")
    assert before.set_index(["run", "name"]).concentration["short", "analyte"] == pytest.approx(
        20, 0.01
    )

    def stop(fraction, step):
        if step == "Writing the tables":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gc.run_study(tmp_path / "runs", opened.folder, template=tmp_path / "t.toml", progress=stop)
    pd.testing.assert_frame_equal(table(tmp_path, "targets"), before)


def test_runs_of_different_mass_ranges_are_measured_on_the_common_one(gcxgc, tmp_path):
    for seed, (name, lowest_mz) in enumerate({"a": 40, "b": 50, "c": 45}.items()):
        write(tmp_path / "runs" / f"{name}.cdf", lowest_mz=lowest_mz, seed=seed)
    for _ in range(2):
        assert "in common, m/z 50 to 69" in study(gcxgc, tmp_path).splitlines()[0]
        found = table(tmp_path, "features")
        assert list(found.a / found.b) == pytest.approx([1] * 10, abs=0.02)
    whole = gc.Group("all", gc.Region.rectangle((5.1, 6.4), (0.2, 2.8)))
    with pytest.warns(gc.GcxgcWarning, match="--mz-range 50,69"):
        gc.analyse_groups(tmp_path / "runs", gc.Template(3.0, (whole,)), workers=1)


def test_a_study_and_a_target_choose_the_same_quantifier(tmp_path):
    method = gc.Method(study=gc.StudySettings(features="peaks"))
    found = gc.run_study(gc.sample_path(), tmp_path, method)
    work, own = gc.analyse(gc.sample_path()), found.peaks("simulated_ms").dropna().iloc[::4]
    suggested = [work.suggest_target(peak).quantifier_mz for peak in own.id]
    assert suggested == list(found.details.quantifier_mz[own.feature])


def test_other_rates_and_lengths_are_said_first_and_the_total_is_of_what_all_cover(gcxgc, tmp_path):
    write(tmp_path / "runs" / "id.cdf")
    write(tmp_path / "runs" / "short.cdf", rate_hz=50, length_s=54)
    (tmp_path / "d.csv").write_text("run\nid\nshort\n", "utf-8")
    said = study(
        gcxgc, tmp_path, "--normalise", "total", "--design", tmp_path / "d.csv"
    ).splitlines()
    assert "25 Hz in 'id.cdf'; 50 Hz in 'short'" in said[0] and "differ in length" in said[1]
    found = table(tmp_path, "features")[:6]
    assert list(found.short / found["id.cdf"]) == pytest.approx([1] * 6, abs=0.03)
    assert table(tmp_path, "flags").short.iloc[-1] == "outside the run"


def test_a_missing_internal_standard_leaves_the_ranking_in_the_report(gcxgc, tmp_path):
    for seed, name in enumerate("abcde"):
        write(
            tmp_path / "runs" / f"{name}.cdf",
            (np.arange(10) != STANDARD) | (name != "e"),
            seed=seed,
        )
    (tmp_path / "d.csv").write_text("run,group\na,x\nb,x\nc,y\nd,y\ne,y\n", "utf-8")
    place = f"{PLACES[STANDARD][0] / 60},{PLACES[STANDARD][1]}"
    study(gcxgc, tmp_path, "--internal-standard", place, "--design", tmp_path / "d.csv")
    opened = gc.open_study(tmp_path / "out")
    for runs, words in (("abcde", "'e', which is left out"), ("abce", "There is no ranking")):
        with pytest.warns(gc.GcxgcWarning):
            gc.export_study(opened.with_design(opened.design.only(list(runs))), tmp_path / "s.xlsx")
        book = pd.read_excel(tmp_path / "s.xlsx", sheet_name=None)
        assert ("Ranking" in book) == (len(runs) == 5)
        assert words in " ".join(map(str, book["About"].comment))


def test_a_stored_study_keeps_its_rules_and_says_that_today_s_differ(gcxgc, tmp_path):
    for seed, level in enumerate((1, 2, 4, 3)):
        write(tmp_path / "runs" / f"r{seed}.cdf", np.where(np.arange(10), 1, level), seed=seed)
    rows = "run,concentration 1{}\nr0,1\nr1,2\nr2,4\nr3,{}\n"
    (tmp_path / "d.csv").write_text(rows.format("", ""), "utf-8")
    flags = ("--design", tmp_path / "d.csv", "--normalise", "total")
    study(gcxgc, tmp_path, *flags)
    opened = gc.open_study(tmp_path / "out")
    gc.save_study(replace(opened, measured_in_format=2, computed_in_format=2))
    shares = np.array([1, 2, 4, 3]) / np.array([10, 11, 13, 12])
    slope, intercept = np.polyfit([1, 2, 4], shares[:3], 1)
    (tmp_path / "d.csv").write_text(rows.format(",dilution", ",10"), "utf-8")
    said = study(gcxgc, tmp_path, *flags)
    assert "today's give others" in said and "until the study is recomputed: 'dilution'" in said
    old = table(tmp_path, "concentrations").concentration[3]
    assert old == pytest.approx((shares[3] - intercept) / slope, rel=0.005)
    study(gcxgc, tmp_path, *flags, "--recompute")
    assert table(tmp_path, "concentrations").concentration[3] == pytest.approx(30, rel=0.01)
    assert table(tmp_path, "concentrations_version_2").concentration[3] == old


def test_a_plain_concentration_gives_none_to_the_matrix(gcxgc, tmp_path):
    levels, rng = (1, 2, 4, 8, 3), np.random.default_rng(3)
    for seed, level in enumerate(levels):
        amounts = rng.normal(1, 0.03, 10)
        amounts[ANALYTE], amounts[MARKER] = level, level == 3
        write(tmp_path / "runs" / f"r{seed}.cdf", amounts, seed=seed)
    (tmp_path / "d.csv").write_text("run,concentration\nr0,1\nr1,2\nr2,4\nr3,8\nr4,\n", "utf-8")
    study(gcxgc, tmp_path, "--design", tmp_path / "d.csv")
    found = table(tmp_path, "concentrations").query("run == 'r4'").set_index("id")
    assert found.concentration.dropna().to_dict() == pytest.approx({ANALYTE + 1: 3}, rel=0.02)
    assert found.calibration_note.isna().tolist() == found.concentration.notna().tolist()
    (figure,) = line_figures(gc.open_study(tmp_path / "out"))
    assert figure.get_label().startswith(f"feature {ANALYTE + 1}:")

    stored = replace(gc.open_study(tmp_path / "out"), computed_in_format=2)
    assert (
        stored.treatment.calibration.concentrations.query("run == 'r4'").concentration.count() > 1
    )
    assert "today's give others" in " ".join(stored.cautions)


def test_a_failed_run_and_the_internal_standard_stay_out_of_the_ranking(gcxgc, tmp_path):
    rows = ["run,group,dilution", "broken,a,1"]
    for seed, (group, dilution) in enumerate([("a", 1), ("b", 4)] * 3):
        amounts = np.where(np.arange(10) == STANDARD, 1, 1 / dilution)
        write(tmp_path / "runs" / f"r{seed}.cdf", amounts, seed=seed)
        rows.append(f"r{seed},{group},{dilution}")
    (tmp_path / "runs/broken.cdf").write_bytes(b"CDF\x01")
    (tmp_path / "d.csv").write_text("\n".join(rows), "utf-8")
    design, out = ("--design", tmp_path / "d.csv"), tmp_path / "out"
    place = f"{PLACES[STANDARD][0] / 60},{PLACES[STANDARD][1]}"
    options = ("--period", 3, "--workers", 1, "--no-report", "--internal-standard", place)
    assert gcxgc("study", tmp_path / "runs", "-o", out, *options, *design).status == 1
    assert set(table(tmp_path, "features").iloc[STANDARD, 3:]) == {1.0}
    ranking = gcxgc("screen", out, *design, "-o", out / "ranked.csv")
    assert "could not process them: 'broken'" in ranking.err
    assert not table(tmp_path, "ranked").set_index("id").discovery[STANDARD + 1]
    assert gcxgc("pca", out, *design, "-o", tmp_path / "pca").status == 0

    unused = ("--weighting", "1/x", "--normalise", "pqn")
    said = gcxgc("study", tmp_path / "runs", "-o", out, *options, *unused).err
    for words in ("No design was given", "There are no standards", "probabilistic quotient"):
        assert words in said
    assert "Divided by" not in said
