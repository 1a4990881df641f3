import io
import subprocess
import sys

import pandas as pd
import pytest

import napari_gcxgc as gc

FID = gc.sample_path("simulated_fid.cdf")


def test_the_table_equals_the_one_from_python(gcxgc):
    result = gcxgc("peaks", FID, "--phase", "0.5", "--min-snr", "200")
    chrom = gc.fold(gc.read(FID), phase=0.5)
    expected = gc.detect_peaks(chrom, gc.PeakSettings(min_snr=200)).to_frame()
    printed = pd.read_csv(io.StringIO(result.out), dtype={"flags": object}).fillna({"flags": ""})
    pd.testing.assert_frame_equal(printed, expected, rtol=1e-8)
    assert "period 4 s (estimated)" in result.err


def test_a_flag_wins_over_the_method_file(gcxgc, tmp_path):
    method = tmp_path / "method.toml"
    method.write_text("[fold]\nphase_s = 1.0\n[peaks]\nmin_snr = 900\n", encoding="utf-8")
    expected = gcxgc("peaks", FID, "--phase", "1", "--min-snr", "50").out
    assert gcxgc("peaks", FID, "--method", method, "--min-snr", "50").out == expected
    assert gcxgc("peaks", FID, "--method", method).out != expected


def test_pairs_figure_and_names_on_the_sample(gcxgc, tmp_path):
    peaks, pairs, figure = (tmp_path / name for name in ("peaks.csv", "pairs.csv", "map.png"))
    library = gc.sample_path("simulated_library.msp")
    result = gcxgc("peaks", "-o", peaks, "--pairs", pairs, "--figure", figure, "--library", library)
    assert (result.status, result.out) == (0, "")
    table, neighbours = pd.read_csv(peaks), pd.read_csv(pairs)
    assert table.n_neighbours.sum() == 2 * len(neighbours) > 0
    assert table.min_valley_to_peak.min() == neighbours.valley_to_peak.min()
    assert "n-alkane C12" in set(table.name)
    assert figure.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (FID.read_bytes()[:100_000], [], "truncated"),
        (b"", [], "empty"),
        (b"\x89PNG\r\n\x1a\n" + bytes(500), [], "run.cdf"),
        (FID.read_bytes(), ["--period", "9000"], "impossible"),
        (FID.read_bytes(), ["--period", "0"], "impossible"),
        (FID.read_bytes(), ["--ions", "57"], "no spectra"),
    ],
    ids=["truncated", "empty", "foreign", "long period", "no period", "ion of an FID run"],
)
def test_bad_input_gives_one_line_and_no_output(gcxgc, tmp_path, content, options, cause):
    run = tmp_path / "run.cdf"
    run.write_bytes(content)
    result = gcxgc("peaks", run, "-o", tmp_path / "peaks.csv", *options)
    assert result.status == 1
    (message,) = result.err.splitlines()
    assert "run.cdf" in message
    assert cause in message
    assert list(tmp_path.iterdir()) == [run]


def test_a_late_failure_leaves_no_output_and_the_old_files_whole(gcxgc, tmp_path):
    pairs = tmp_path / "pairs.csv"
    pairs.write_text("old", encoding="utf-8")
    assert gcxgc("peaks", FID, "--pairs", pairs, "--figure", tmp_path / "map.doc").status == 1
    assert list(tmp_path.iterdir()) == [pairs]
    assert pairs.read_text(encoding="utf-8") == "old"


def test_the_raw_file_is_never_overwritten(gcxgc, tmp_path):
    run = tmp_path / "run.cdf"
    run.write_bytes(FID.read_bytes())
    assert "an input" in gcxgc("peaks", run, "-o", run).err
    assert run.read_bytes() == FID.read_bytes()


def test_info(gcxgc):
    shown = gcxgc("info", gc.sample_path()).out
    for fact in ("48000", "50 Hz", "estimated as 4 s", "240 modulations of 200 points"):
        assert fact in shown


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_view_without_a_display_points_to_peaks(gcxgc, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    result = gcxgc("view")
    assert result.status == 1
    assert "gcxgc peaks" in result.err


def test_help_and_the_first_map_load_neither_qt_nor_numba():
    script = (
        "import sys, napari_gcxgc as gc; from napari_gcxgc.cli.app import main; main(['--help']);"
        "gc.fold(gc.read(gc.sample_path())).image;"
        "sys.exit(' '.join({'numba', 'qtpy', 'napari'} & set(sys.modules)) or 0)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert (result.returncode, result.stderr) == (0, b"")
