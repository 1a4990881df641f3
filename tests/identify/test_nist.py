import io
import json
import os

import numpy as np
import pandas as pd
import pytest
from helpers.nist import last_call, reply, stand_in
from helpers.planted_run import COMPOUNDS, chromatogram, detected

import napari_gcxgc as gc
from napari_gcxgc.identify.match_factor import nist_factors
from napari_gcxgc.model.annotations import Ladder
from napari_gcxgc.model.errors import Cancelled

QUERY = COMPOUNDS[0].spectrum
GOOD = reply([("café lactone", 900, "1100-S", "C5H8O2"), ("other", 700, "-", "C4H8")])


def test_factors_are_those_that_nist_printed(shared_data):
    known = json.loads((shared_data / "nist" / "match_factors.json").read_text("utf-8"))
    spectra = {
        key: gc.Spectrum(np.array(own["mz"]), np.array(own["intensity"]))
        for key, own in known["spectra"].items()
    }
    pairs = [pair for pair in known["vectors"] if pair["algorithm"] == "identity"]
    assert len(pairs) == 278
    for pair in pairs:
        limits = int(pair["mz_min"] or 0), int(pair["mz_max"] or 10**5)
        factors = nist_factors(spectra[pair["query"]], spectra[pair["record"]], *limits)
        assert factors == (pair["mf"], pair["rmf"]), pair


def test_the_recorded_exchange_agrees_with_our_own_search(gcxgc, shared_data, tmp_path):
    data = shared_data / "nist"
    program, library = stand_in(tmp_path, (data / "hits.tsv").read_bytes())
    theirs, ours = (
        pd.read_csv(io.StringIO(gcxgc("search", data / "unknowns.msp", "--library", *words).out))
        for words in ([library, "--nist-program", program], [data / "library.msp"])
    )
    assert list(theirs)[:6] == ["spectrum", "name", "best_hit", "match", "nist_match", "lead"]
    assert list(theirs.nist_match) == [897, 0, 395, 893]
    # The two records of undecane are one compound, so dodecane is the next.
    assert list(theirs.lead) == [14, 0, 32, 2]
    assert list(theirs.identification[:3]) == ["suggestion: UNDECANE", "unknown", "unknown"]
    same = theirs.best_hit == ours.best_hit
    columns = ["nist_match", "nist_reverse_match"]
    assert same.any() and theirs[same][columns].equals(ours[same][columns])


def test_what_is_sent(tmp_path, monkeypatch):
    program, library = stand_in(tmp_path, GOOD.replace(b"1\t1\t", b"1\t2\t"))
    for name in ("mainlib", "replib"):
        (tmp_path / "NIST" / "MSSEARCH" / name).mkdir(parents=True)
    monkeypatch.setenv("PATH", f"{program.parent}{os.pathsep}{os.environ['PATH']}")
    spectra = [
        gc.Spectrum(np.empty(0), np.empty(0)),
        gc.Spectrum(QUERY.mz, QUERY.intensity, "α\tb"),
    ]
    table = gc.search_spectra(spectra, [tmp_path / "NIST", library], mz_range=(40, 119))
    assert list(table.name) == ["", "café lactone"] and pd.isna(table.match[1])
    call = last_call(program)
    assert call["sent"].startswith("Name: 2\n") and call["sent"].count("Name") == 1
    assert call["words"][1:7:2] == ["/MAIN", "/REPL", "/LIB"] and call["words"][6] == str(library)
    assert call["words"][-3:] == ["/MzLimits", "40", "119"]


def test_msp_files_and_nist_folders_are_ranked_together(tmp_path):
    program, library = stand_in(tmp_path, GOOD)
    gc.write_msp([QUERY], own := tmp_path / "own.msp")
    row = gc.search_spectra([QUERY], [library, own], nist_program=program).iloc[0]
    assert (row["name"], row.match, row.lead) == ("compound 0", 999, 99)


def test_a_run_is_named_with_the_indices_that_the_program_prints(tmp_path):
    isomers = [("far", 905, "1400-S", "C8H10"), ("near", 900, "835-N", "C8H10")]
    program, library = stand_in(tmp_path, reply(*[isomers] * len(detected())))
    ladder = Ladder((800, 900), (2.0, 3.0))
    table = gc.library_columns(
        chromatogram(), detected(), [library], ladder=ladder, nist_program=program
    )
    assert table.name[0] == "near"
    assert table.identification.iloc[-1] == "one of several isomers of C8H10"


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (GOOD[:-30], "cut off"),
        (b"", "cut off"),
        (reply(), "no answer for 1 of the 1 spectra"),
        (GOOD.replace(b"900", b"9x0"), "broken line"),
    ],
)
def test_broken_output_is_refused(tmp_path, answer, cause):
    program, library = stand_in(tmp_path, answer)
    with pytest.raises(gc.GcxgcError, match=cause):
        gc.search_spectra([QUERY], library, nist_program=program)


def test_a_missing_program_and_a_library_that_does_not_open(gcxgc, tmp_path, monkeypatch):
    monkeypatch.setenv("GCXGC_STATE_DIR", str(tmp_path))
    program, library = stand_in(tmp_path, GOOD)
    gc.write_msp([QUERY], spectra := tmp_path / "a.msp")
    for words, cause in (
        ([library], "MSPepSearch, which was not found"),
        ([library, "--nist-program", "nowhere.exe"], "no such program"),
        ([library, "--nist-program", library / "USER.DBU"], "cannot be run"),
        ([program.parent, "--nist-program", program], "bin: MSPepSearch64.exe cannot open this"),
    ):
        result = gcxgc("search", spectra, "-o", tmp_path / "hits.csv", "--library", *words)
        assert result.status == 1 and cause in result.err
    assert not (tmp_path / "hits.csv").exists()
    program.parent.rename(tmp_path / "2024_03_15_MSPepSearch_x64")
    assert "café lactone" in gcxgc("search", spectra, "--library", library).out


def test_the_program_is_ended_by_its_time_limit_and_by_cancelling(tmp_path):
    program, library = stand_in(tmp_path, GOOD, delay_s=600)

    def cancel(*_):
        if program.with_name("call.json").exists():
            raise Cancelled

    with pytest.raises(Cancelled):
        gc.search_spectra([QUERY], library, nist_program=program, progress=cancel)
    with pytest.raises(ProcessLookupError):
        os.kill(last_call(program)["pid"], 0)
    settings = gc.LibrarySettings(nist_timeout_s=0.2)
    with pytest.raises(gc.GcxgcError, match=r"time limit of 0\.2 s"):
        gc.search_spectra([QUERY], library, settings, nist_program=program)
