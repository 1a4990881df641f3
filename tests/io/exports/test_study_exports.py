import csv
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers.markers import COMPOUNDS, PERIOD_S, id_of, write_run
from helpers.study import small_study
from pyteomics import mgf, mztab

import napari_gcxgc as gc
from napari_gcxgc.model.flags import Flag
from napari_gcxgc.study.exchange import export_for

RUNS = ["fed 1", "fed-1", "Blänk"]
TYPED = "α-pinene,\t(+)|x"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    paths = [write_run(folder / f"{run}.cdf", n, {"fifth": 1 + n}) for n, run in enumerate(RUNS)]
    design = f"run,group,role\n{RUNS[0]},+Fe,\n{RUNS[1]},+Fe,\n{RUNS[2]},+Fe,blank\n"
    (folder / "design.csv").write_text(design, encoding="utf-8")
    (folder / "ladder.csv").write_text("carbon,rt1_min\n10,5\n11,7\n", encoding="utf-8")
    known = gc.Spectrum(
        np.array([55, 57, 71]), np.array([2, 10, 4]), "Decane", {"CAS#": "124-18-5"}
    )
    gc.write_msp([known], folder / "a,b.msp")
    settings = {"fold": {"period_s": PERIOD_S}, "study": {"features": "peaks"}}
    given = {"design": folder / "design.csv", "ladder": folder / "ladder.csv"}
    method, libraries = gc.Method().updated(settings), [folder / "a,b.msp"]
    made = gc.run_study(paths, folder / "out", method, libraries=libraries, workers=1, **given)
    return gc.save_study(made.with_names({id_of(made, "fifth"): TYPED}))


@pytest.fixture
def holed(study):
    """The study with a missing value, a zero and a saturated value in its first row."""
    volumes, flags = study.table.volumes.copy(), study.table.flags.copy()
    volumes[0, :2], flags[0, 2] = (np.nan, 0.0), Flag.SATURATED
    return replace(study, table=replace(study.table, volumes=volumes, flags=flags))


def test_pyteomics_reads_the_mztab(holed, tmp_path):
    gc.export_study(holed, tmp_path / "study.mzTab")
    with (tmp_path / "study.mzTab").open(encoding="utf-8") as stream:
        read = mztab.MzTab(stream)
    assert (read.variant, read.version) == ("M", "2.0.0-M")
    assert [read.metadata[f"assay[{n}]"] for n in (1, 2, 3)] == RUNS
    assert read.metadata["study_variable[1]-assay_refs"] == "assay[1]|assay[2]"
    assert read.metadata["study_variable[2]"] == "blank"
    molecules, features = read.small_molecule_table, read.small_molecule_feature_table
    for table in (molecules, features):
        values = table.filter(like="abundance_assay").to_numpy(dtype=float)
        np.testing.assert_allclose(values, holed.responses(), rtol=1e-9)
    fifth, row = id_of(holed, "fifth"), id_of(holed, "fifth") - 1
    rt1_min, rt2_s = holed.positions.loc[fifth]
    assert features["retention_time_in_seconds"].iloc[row] == pytest.approx(60 * rt1_min + rt2_s)
    assert features["opt_global_retention_time_2_in_seconds"].iloc[row] == pytest.approx(rt2_s)
    mean = molecules["abundance_study_variable[1]"].iloc[row]
    assert mean == pytest.approx(1.5 * COMPOUNDS["fifth"][2], 0.05)
    assert molecules["chemical_name"].iloc[row] == "α-pinene, (+)/x"
    assert molecules["opt_assay[3]_flags"].iloc[0] == "saturated"
    assert read.small_molecule_evidence_table["chemical_name"].tolist() == ["Decane"]
    lines = (tmp_path / "study.mzTab").read_text(encoding="utf-8").splitlines()
    assert all(cell for line in filter(None, lines) for cell in line.split("\t"))


def test_pyteomics_reads_the_mgf_and_its_table_agrees(holed, tmp_path):
    with pytest.warns(UserWarning, match="no flags|0 stands for 1 missing value") as heard:
        gc.export_study(holed, tmp_path / "gnps.mgf")
    assert len(heard) == 2
    with mgf.read(str(tmp_path / "gnps.mgf"), use_index=False, encoding="utf-8") as reader:
        spectra = list(reader)
    table = pd.read_csv(tmp_path / "gnps_quant.csv")
    areas = [f"{run}.cdf Peak area" for run in RUNS]
    assert list(table) == ["row ID", "row m/z", "row retention time", *areas]
    np.testing.assert_allclose(table[areas], holed.responses().fillna(0), rtol=1e-9)
    for spectrum, (feature_id, mz, minutes) in zip(spectra, table.values[:, :3], strict=True):
        stated, own = spectrum["params"], holed.spectrum(int(feature_id))
        assert int(stated["feature_id"]) == int(stated["scans"]) == feature_id
        assert (stated["pepmass"][0], stated["charge"], stated["mslevel"]) == (mz, [1], "2")
        assert stated["rtinseconds"] == pytest.approx(60 * minutes, abs=1e-3)
        np.testing.assert_allclose(spectrum["m/z array"], own.mz)
        np.testing.assert_allclose(spectrum["intensity array"], own.intensity, rtol=1e-5)


def test_metaboanalyst_gets_plain_unique_names_and_positive_values(holed, tmp_path):
    with pytest.warns(UserWarning, match="no flags"):
        export_for(holed, tmp_path / "table.csv", "metaboanalyst")
    with (tmp_path / "table.csv").open(encoding="ascii", newline="") as stream:
        header, *rows = csv.reader(stream)
    assert all(re.fullmatch(r"\w+", name) for name in header)
    assert header[1 + id_of(holed, "fifth")].endswith("_alpha_pinene_plus_x")
    assert [row[:2] for row in rows] == [
        ["fed_1", "plus_Fe"],
        ["fed_1_2", "plus_Fe"],
        ["Blank", "blank"],
    ]
    assert [row[2] for row in rows[:2]] == ["", ""]
    values = np.array([row[3:] for row in rows], dtype=float)
    np.testing.assert_allclose(values.T, holed.responses()[1:], rtol=1e-9)


def test_the_studys_spectra_have_their_names_and_indices(study):
    records = (study.folder / "spectra.msp").read_text(encoding="utf-8").strip().split("\n\n")
    fields = [dict(re.findall(r"(?m)^([^:\n]+): (.*)$", record)) for record in records]
    assert [own["Name"] for own in fields[:2]] == ["Decane", "Feature 2"]
    assert (fields[0]["CAS#"], fields[1]["DB#"]) == ("124-18-5", "2")
    indices = [float(own["RetentionIndex"]) for own in fields]
    assert indices == pytest.approx((1000 + 50 * (study.positions.rt1_min - 5)).tolist(), abs=0.06)


def test_the_command_writes_all_or_nothing(study, gcxgc, tmp_path):
    outputs = ["-o", tmp_path / "s.mztab", "-o", tmp_path / "s.mgf", "--metaboanalyst"]
    assert ".csv" in gcxgc("export", study.folder, *outputs, tmp_path / "m.txt").err
    assert "another output" in gcxgc("export", study.folder, *outputs, tmp_path / "s_quant.csv").err
    assert "own table" in gcxgc("export", study.folder, *outputs, study.folder / "runs.csv").err
    assert "--pairs" in gcxgc("export", study.folder, "--pairs", tmp_path / "p.csv").err
    assert not list(tmp_path.iterdir())
    assert gcxgc("export", study.folder, *outputs, tmp_path / "m.csv").status == 0
    assert {p.name for p in tmp_path.iterdir()} == {"s.mztab", "s.mgf", "s_quant.csv", "m.csv"}
    assert gcxgc("export", study.folder).out == (study.folder / "features.csv").read_text(
        encoding="utf-8-sig"
    )


def test_a_study_without_spectra_or_groups_says_what_it_lacks(gcxgc, tmp_path):
    gc.run_study(small_study(n_runs=2).write(tmp_path / "raw"), out := tmp_path / "out", workers=1)
    assert "no mass spectra" in gcxgc("export", out, "-o", tmp_path / "s.mgf").err
    done = gcxgc("export", out, "-o", tmp_path / "s.mztab", "--metaboanalyst", tmp_path / "m.csv")
    assert done.status == 0
    assert "no m/z values" in done.err
    assert "one class" in done.err
