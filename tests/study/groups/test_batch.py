import numpy as np
import pandas as pd
import pytest
from helpers import targets as sim

import napari_gcxgc as gc
from napari_gcxgc.io.runs.andi.writer import write_andi
from napari_gcxgc.simulate import fuel

LEVELS = {"s1": 0.2, "s2": 0.5, "s3": 1.0, "s4": 2.0, "sample": 1.4, "high": 5.0, "absent": 0.0}


def test_a_version_1_template_follows_a_drifted_fuel_and_a_bad_run_stops_nothing(gcxgc, tmp_path):
    simulated = fuel.simulate_fuel(7, hump=True, rate_hz=50)
    moved = fuel.simulate_fuel(7, hump=True, rate_hz=50, drift=fuel.aged_column, noise_seed=1)
    first, later, bad = (tmp_path / f"{name}.cdf" for name in ("first", "later", "bad"))
    write_andi(simulated.run, first)
    write_andi(moved.run, later)
    bad.write_bytes(first.read_bytes()[:100])
    bands = [
        f'[[group]]\nname = "{name}"\ncorners = {np.array(fuel.outline(name).vertices).tolist()}\n'
        for name in fuel.CLASSES
    ]
    template, output = tmp_path / "t.toml", tmp_path / "g.csv"
    template.write_text("format_version = 1\nperiod_s = 6\nphase_s = 0\n" + "".join(bands), "utf-8")
    true = simulated.truth.groupby("class").volume.sum()[list(fuel.CLASSES)]
    true.iloc[0] += simulated.hump_volume

    options = ("--template", template, "-o", output, "--workers", 1)
    result = gcxgc("groups", first, bad, later, "--reference", "first", *options)
    assert result.status == 1
    assert "bad.cdf" in result.err
    table = pd.read_csv(output).set_index(["run", "group"])
    for run in ("first", "later"):
        np.testing.assert_allclose(table.signal_volume[run][true.index], true, rtol=0.01)
    assert set(table.alignment) == {"aligned"}

    result = gcxgc("groups", later, *options)
    assert (result.status, "has no anchors" in result.err) == (0, True)
    unmoved = pd.read_csv(output).set_index("group")
    assert (unmoved.signal_volume[true.index] / true - 1).abs().max() > 0.2
    assert set(unmoved.alignment) == {"not tried"}


def test_the_sample_gives_its_true_mass_percent_in_a_workbook(gcxgc, tmp_path):
    run, template = (gc.sample_path(f"simulated_diesel.{end}") for end in ("cdf", "toml"))
    other, book = gc.sample_path("simulated_fid.cdf"), tmp_path / "g.xlsx"
    outputs = ("-o", book, "--chart", tmp_path / "c.svg")
    result = gcxgc("groups", run, other, "--template", template, "--workers", 2, *outputs)
    assert "simulated_fid.cdf: has a period of 4 s" in result.err
    sheets = pd.read_excel(book, sheet_name=None)
    truth = pd.read_csv(gc.sample_path("simulated_diesel_truth.csv"))
    true = truth.pivot(index="carbons", columns="class", values="mass_percent")
    classes = sheets["Classes"].set_index("carbon_number")
    np.testing.assert_allclose(classes.loc[true.index, true.columns], true, atol=0.15)
    np.testing.assert_allclose(classes.loc["total", true.columns].astype(float), true.sum(), 0.003)
    assert list(sheets["Runs"].error.isna()) == [True, False]
    assert (tmp_path / "c.svg").stat().st_size


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    """Runs of which each has its own drift and injected volume, a template and a design."""
    folder = tmp_path_factory.mktemp("series")
    gc.write_template(gc.make_template(sim.named(sim.analysis(sim.run()))), folder / "t.toml")
    for number, (name, level) in enumerate(LEVELS.items()):
        amounts = dict.fromkeys(range(40), 1 + 0.1 * number)
        amounts[sim.ANALYTE] *= level
        run = sim.run(amounts, (2.0 * number, 0.03 * number), seed=number)
        write_andi(run, folder / f"{name}.cdf")
    rows = [
        f"{n},standard,{10 * x}" if n[1].isdigit() else f"{n},sample," for n, x in LEVELS.items()
    ]
    design = "\n".join(["run,role,concentration analyte (mg/L)", *rows])
    (folder / "design.csv").write_text(design, "utf-8")
    return folder


def test_standards_give_concentrations_with_their_limits(series):
    runs, design = (
        [series / f"{name}.cdf" for name in LEVELS],
        gc.read_design(series / "design.csv"),
    )
    with pytest.warns(gc.GcxgcWarning, match="'absent': Not found: 'Analyte'"):
        results = gc.analyse_groups(runs, series / "t.toml", design=design, workers=1)
    rows = results.targets[results.targets.name == "Analyte"].set_index("run")
    assert list(rows.concentration[["sample", "high"]]) == pytest.approx([14, 50], rel=0.01)
    assert list(rows.range[["sample", "high"]]) == ["", "outside the standards"]
    assert (rows.status["absent"], rows.unit["sample"]) == ("not found", "mg/L")
    assert (abs(rows.concentration["absent"]) < 0.05, rows.range["absent"]) == (True, "below LOD")
    (slope, _), (squares,), *_ = np.polyfit(rows.nominal[:4], rows.response[:4], 1, full=True)
    limits = np.array([3.3, 10]) * np.sqrt(squares / 2) / slope
    assert list(results.calibration.loc[0, ["lod", "loq"]]) == pytest.approx(limits)


def test_peaks_takes_names_from_a_template_and_lists_what_is_missing(gcxgc, series, tmp_path):
    peaks, targets = tmp_path / "p.csv", tmp_path / "t.csv"
    options = ("--template", series / "t.toml", "-o", peaks, "--targets", targets)
    result = gcxgc("peaks", series / "absent.cdf", *options, "--figure", tmp_path / "map.png")
    assert (result.status, "Not found: 'Analyte'" in result.err) == (0, True)
    assert list(pd.read_csv(peaks).dropna(subset="ratio_check").name) == ["IS"]
    assert list(pd.read_csv(targets).status) == ["found", "not found"]
    *_, last_found, missing = pd.read_csv(peaks, dtype=str, keep_default_na=False).itertuples()
    assert (missing.name, missing.status, missing.volume) == ("Analyte", "not found", "")
    assert last_found.id.isdigit()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("-o", "t.toml"), "also an input"),
        (("-o", "g.png"), ".csv or .xlsx"),
        (("--classes", "c.csv"), "no groups"),
    ],
)
def test_mistakes_are_refused_before_any_work(gcxgc, series, monkeypatch, options, cause):
    monkeypatch.chdir(series)
    result = gcxgc("groups", "s1.cdf", "--template", "t.toml", *options)
    assert (result.status, cause in result.err) == (1, True)


def test_a_study_takes_names_and_targets_from_a_template(gcxgc, series, tmp_path):
    runs = [series / f"{name}.cdf" for name in LEVELS]
    options = ("--design", series / "design.csv", "--workers", 1, "--no-report")
    result = gcxgc("study", *runs, "-o", tmp_path, "--template", series / "t.toml", *options)
    assert (result.status, "Not found: 'Analyte'" in result.err) == (0, True)
    study = gc.open_study(tmp_path)
    volumes = study.features.set_index(study.names.to_numpy())["s1"]
    expected = [0.2 * sim.VOLUMES[sim.ANALYTE], sim.VOLUMES[sim.STANDARD]]
    assert list(volumes[["Analyte", "IS"]]) == pytest.approx(expected, rel=0.05)
    targets = pd.read_csv(tmp_path / "targets.csv").set_index(["run", "name"])
    assert targets.concentration["sample", "Analyte"] == pytest.approx(14, rel=0.01)


def test_a_fuel_of_other_compounds_is_never_called_aligned(tmp_path):
    write_andi(fuel.simulate_fuel(7, drift=fuel.aged_column).run, tmp_path / "other.cdf")
    with pytest.warns(gc.GcxgcWarning, match="could not be aligned peak for peak"):
        results = gc.analyse_groups(tmp_path / "other.cdf", gc.sample_path("simulated_diesel.toml"))
    assert set(results.groups.alignment) == {"doubtful"}
    assert (results.runs.shift1_s[0], results.runs.shift2_s[0]) == pytest.approx((17, 0.4), rel=0.6)


def test_a_failed_run_of_a_study_is_not_said_to_lack_a_row(gcxgc, series, tmp_path):
    runs = [series / f"{name}.cdf" for name in LEVELS if name != "high"]
    (tmp_path / "high.cdf").write_bytes(runs[0].read_bytes()[:100])
    options = ("--template", series / "t.toml", "--design", series / "design.csv", "--workers", 1)
    result = gcxgc(
        "study", *runs, tmp_path / "high.cdf", "-o", tmp_path / "out", *options, "--no-report"
    )
    assert (result.status, "high.cdf" in result.err) == (1, True)
    assert "no row for 'high'" not in result.err


def test_a_warning_about_a_single_run_is_printed_once(gcxgc, tmp_path):
    early = gc.Group("early", gc.Region(((5, 0), (9, 0), (9, 3))))
    gc.write_template(gc.Template(4.04, (early,)), tmp_path / "t.toml")
    result = gcxgc("groups", gc.sample_path("simulated_fid.cdf"), "--template", tmp_path / "t.toml")
    assert result.err.count("Its period seemed") == 1
    assert "has no anchors" in result.err
