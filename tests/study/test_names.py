"""Names from a library and from the user, and the workbook and report that show them."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers.nist import reply, stand_in
from helpers.study import feature_at

import napari_gcxgc as gc
from napari_gcxgc.figures.study import volcano_figure
from napari_gcxgc.io.runs.andi.writer import write_andi
from napari_gcxgc.model.spectrum import Spectrum
from napari_gcxgc.simulate.ms import render_ms
from napari_gcxgc.simulate.shapes import Elution
from napari_gcxgc.simulate.trace import scan_times
from napari_gcxgc.study.batch.measuring import PackedSpectra
from napari_gcxgc.study.features.spectra import SpectrumPool

CHANNELS = np.arange(40.0, 80.0)
PLACES = {"early": (318, 2.0), "one": (342, 3.0), "two": (372, 4.5), "three": (402, 5.0)}
PLACES |= {"four": (426, 3.5), "=five": (450, 2.5)}
SPECTRA = np.random.default_rng(1).random((len(PLACES), CHANNELS.size)) ** 8
METHOD = gc.Method().updated({"fold": {"period_s": 6.0}, "study": {"reference": "a"}})


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    """Each run comes a modulation later. Only d has "early"; c and d have "two" tripled."""
    folder = tmp_path_factory.mktemp("ms")
    for n, run in enumerate("abcd"):
        volumes = [3e4 * (run == "d"), 2e4, 9e4 if run in "cd" else 3e4, 4e4, 5e4, 6e4]
        elutions = [
            Elution(rt1 + 6 * n, rt2 + 0.04 * n, volume, 4.8, 0.06)
            for (rt1, rt2), volume in zip(PLACES.values(), volumes, strict=True)
        ]
        rng, times_s = np.random.default_rng(n), scan_times(3.3, 40, 300)
        made = render_ms(elutions, SPECTRA, CHANNELS, times_s, 6.0, rng, background=np.ones(40))
        write_andi(made.run, folder / f"{run}.cdf")
    records = [
        Spectrum(CHANNELS, spectrum, name, {"CAS#": "108-88-3"} if name == "two" else {})
        for name, spectrum in zip(PLACES, SPECTRA, strict=True)
        if name != "four"
    ]
    gc.write_msp(records, folder / "library.msp")
    (folder / "ladder.csv").write_text("carbon,rt1_min\n9,5.7\n10,6.7\n", encoding="utf-8")
    design = "run,group\nc,fed\nd,fed\na,Control\nb,Control\n"
    (folder / "design.csv").write_text(design, encoding="utf-8")
    return folder


def test_the_command_names_features_and_the_names_reach_every_output(gcxgc, raw, tmp_path):
    design = "--design", raw / "design.csv"
    naming = "--library", raw / "library.msp", "--ladder", raw / "ladder.csv"
    runs = sorted(raw.glob("*.cdf"))
    result = gcxgc(
        "study", *runs, "-o", tmp_path, "--workers", 1, "--reference", "a", *design, *naming
    )
    assert result.status == 0, result.err
    assert list(pd.read_csv(tmp_path / "features.csv")) == ["id", "rt1_min", "rt2_s", *"abcd"]
    details = pd.read_csv(tmp_path / "feature_details.csv", keep_default_na=False)
    assert details.name.tolist() == ["early", "one", "two", "three", "", "'=five"]
    assert details.cas.tolist() == ["", "", "108-88-3", "", "", ""]
    assert details.match[[1, 2, 3]].min() > 950
    assert details.ri[[1, 2, 3]].tolist() == pytest.approx([900, 950, 1000])

    files = "-o", tmp_path / "ranked.csv", "--volcano", tmp_path / "volcano.svg"
    assert gcxgc("screen", tmp_path, *design, *files).status == 0
    best = pd.read_csv(tmp_path / "ranked.csv").iloc[0]
    assert (best["name"], best.fold_change_of) == ("two", "fed / Control")
    assert best.fold_change == pytest.approx(3, rel=0.03)
    assert "fed / Control" in (tmp_path / "volcano.svg").read_text(encoding="utf-8")
    assert gcxgc("pca", tmp_path, "-o", tmp_path / "pca").status == 0
    assert pd.read_csv(tmp_path / "pca" / "loadings.csv").name[2] == "two"

    book = openpyxl.load_workbook(tmp_path / "study.xlsx")
    assert {"Features", "Marks", "Runs", "Ranking", "Spectra", "Settings"} < set(book.sheetnames)
    assert (book["Features"]["D7"].value, book["Features"]["D7"].data_type) == ("=five", "s")
    assert book["Features"]["E4"].value == pytest.approx(3e4, rel=0.03)
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(text in report for text in ("108-88-3", "fed / Control", "data:image/png"))


def test_a_typed_name_follows_its_compound_to_another_id_and_reference(raw, tmp_path):
    runs, libraries = sorted(raw.glob("*.cdf")), [raw / "library.msp"]
    study = gc.run_study(runs[:3], tmp_path, METHOD, libraries=libraries)
    two, four = (feature_at(study, *PLACES[name]) for name in ("two", "four"))
    gc.save_study(study.with_names({two: "mine", four: "also mine"}))
    later = METHOD.updated({"study": {"reference": "d"}})
    study = gc.run_study(runs[1:], tmp_path, later, libraries=libraries)
    assert study.names.tolist() == ["early", "one", "mine", "three", "also mine", "=five"]
    assert study.details.loc[3, ["cas", "name_source"]].tolist() == ["", "typed"]
    assert study.with_names({3: ""}).names[3] == "two"

    gc.save_study(study.with_names({1: "rare"}))
    study = gc.run_study(runs[:3], tmp_path, METHOD)
    assert study.names.tolist() == ["", "mine", "", "also mine", ""]
    assert "'rare'" in study.cautions[0]
    assert gc.run_study(runs, tmp_path, METHOD).names[1] == "rare"


def test_a_study_s_spectra_are_not_replaced_while_they_are_its_library(raw, tmp_path):
    gc.run_study([raw / "a.cdf"], tmp_path, METHOD)
    before = (tmp_path / "spectra.msp").read_bytes()
    with pytest.raises(gc.GcxgcError, match=r"spectra\.msp: is also an input"):
        gc.run_study(
            [raw / "b.cdf", raw / "a.cdf"], tmp_path, METHOD, libraries=[tmp_path / "spectra.msp"]
        )
    assert (tmp_path / "spectra.msp").read_bytes() == before


def test_pooling_weights_each_spectrum_by_its_signal_to_noise():
    pool = SpectrumPool(2)
    for mz, intensity, snr in (([50, 60], [30, 10], 20), ([50, 70], [1, 1], 10)):
        spectra = PackedSpectra.pack(
            [Spectrum(np.array(mz, float), np.array(intensity, float))] * 2
        )
        pool.add(spectra, np.array([-1, 1]), np.full(2, snr))
    pooled = pool.spectra()
    assert pooled[0].mz.size == 0
    assert pooled[1].mz.tolist() == [50, 60, 70]
    assert pooled[1].intensity == pytest.approx(40 * np.array([0.7, 0.2, 0.1]))


def test_a_library_for_runs_without_spectra_is_refused_before_they_are_measured(raw, tmp_path):
    run = gc.sample_path("simulated_fid.cdf")
    with pytest.raises(gc.GcxgcError, match="no mass spectra"):
        gc.run_study([run], tmp_path, libraries=[raw / "library.msp"])
    assert not list(tmp_path.rglob("*.npz"))


def test_a_nist_library_names_features_and_mistakes_show_before_any_work(gcxgc, raw, tmp_path):
    program, library = stand_in(tmp_path, reply(*[[("theirs", 900, "", "C7H8")]] * 20))
    words = ("study", raw / "a.cdf", raw / "b.cdf", "--period", 6, "-o", out := tmp_path / "out")
    (ladder := tmp_path / "l.csv").write_text("carbon,rt1_min\n9,342\n10,402\n", encoding="utf-8")
    assert "does not lie in the run" in gcxgc(*words, "--ladder", ladder).err
    words += ("--workers", 1, "--nist-program", program, "--library")
    assert "cannot open this as a NIST library" in gcxgc(*words, program.parent).err
    assert not list(out.glob("runs/*"))
    assert gcxgc(*words, library).status == 0
    details = gc.open_study(out).details
    assert set(details.name) == {"theirs"} and details.match.isna().all()
    assert set(pd.read_csv(out / "feature_details.csv").nist_match) == {900}


def test_the_volcano_plot_gives_an_unnamed_discovery_its_number():
    columns = {"id": [7, 4, 9], "name": ["one", "", ""], "p": [1e-6, 1e-4, 0.5]}
    ranked = pd.DataFrame(columns).assign(
        log2_fold_change=[1, -1, 0], discovery=[True, True, False], fold_change_of="a / b"
    )
    for table, first in ((ranked, "one"), (ranked.drop(columns="name"), "feature 7")):
        (axes,) = volcano_figure(table).axes
        assert [text.get_text() for text in axes.texts] == [first, "feature 4"]
