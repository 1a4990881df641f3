import pandas as pd
import pytest

from napari_gcxgc import GcxgcError
from napari_gcxgc.io.tables.spikes import read_spikes
from napari_gcxgc.model.design import Design
from napari_gcxgc.simulate.screening import spiked_controls
from napari_gcxgc.study.alignment_quality import control_pairs


def test_poor_alignment_settings_score_worse(gcxgc, tmp_path):
    controls = spiked_controls(5, n_pairs=2, n_spikes=6, duration_min=6)
    runs = controls.study.write(tmp_path / "runs")
    controls.design.table.to_csv(tmp_path / "design.csv")
    controls.spikes.to_csv(tmp_path / "spikes.csv", index=False)
    poor = '[study]\nalignment = "none"\ntolerance1_s = 3.0\ntolerance2_s = 0.02\n'
    (tmp_path / "poor.toml").write_text(poor, encoding="utf-8")
    (tmp_path / "good.toml").write_text("[study]\n", encoding="utf-8")
    tables = ["--design", tmp_path / "design.csv", "--spikes", tmp_path / "spikes.csv"]
    methods = ["--method", tmp_path / "poor.toml", "--method", tmp_path / "good.toml"]
    done = gcxgc("quality", *runs, *tables, *methods, "-o", tmp_path / "out")
    assert done.status == 0, done.err
    good, poor = pd.read_csv(tmp_path / "out" / "quality.csv").itertuples()
    assert (good.method, good.spikes_recovered) == ("good", 6)
    assert good.false_positives <= 0.5
    assert poor.spikes_recovered < 6
    assert poor.false_positives > 5


def test_a_run_without_its_partner_is_named():
    table = pd.DataFrame(
        {"subject": list("112"), "role": ["unspiked", "spiked", "spiked"]}, list("abc")
    )
    design = Design(table, table[[]])
    assert control_pairs(design.only(["a", "b"])) == {"1": ("b", "a")}
    with pytest.raises(GcxgcError, match="'c' is no pair"):
        control_pairs(design)


def test_spikes_may_list_their_ions(tmp_path):
    (tmp_path / "s.csv").write_text("RT1_min;rt2_s;ions\n10,5;2;73, 147 91\n11;1,5;\n", "utf-8")
    spikes = read_spikes(tmp_path / "s.csv")
    assert spikes.to_numpy().tolist() == [[10.5, 2, (73, 147, 91)], [11, 1.5, ()]]


def test_spikes_have_no_row_of_totals_and_no_doubtful_ions(tmp_path):
    (tmp_path / "s.csv").write_text("name,RT1 (min),RT2 (s)\na,10,2\nTotal,10,2\n", "utf-8")
    assert read_spikes(tmp_path / "s.csv").to_numpy().tolist() == [[10, 2, ()]]
    (tmp_path / "s.csv").write_text("rt1_min;rt2_s;ions\n10,5;2;73,147\n", "utf-8")
    with pytest.raises(GcxgcError, match="line 2: '73,147' could be one ion or several"):
        read_spikes(tmp_path / "s.csv")


def test_a_control_run_that_is_missing_or_unreadable_is_named(gcxgc, tmp_path):
    controls = spiked_controls(5, n_pairs=1, n_spikes=2, duration_min=3)
    runs = controls.study.write(tmp_path / "runs")
    controls.design.table.to_csv(tmp_path / "design.csv")
    controls.spikes.to_csv(tmp_path / "spikes.csv", index=False)
    tables = ["--design", tmp_path / "design.csv", "--spikes", tmp_path / "spikes.csv"]
    command = ["quality", *runs, *tables, "-o", tmp_path / "out"]
    runs[0].unlink()
    assert gcxgc(*command).err.endswith("run_001.cdf: does not exist.\n")
    assert not (tmp_path / "out").exists()
    runs[0].write_text("no run", encoding="utf-8")
    assert "needs the run 'run_001'. run_001.cdf: is not an ANDI file" in gcxgc(*command).err
    assert not (tmp_path / "out" / "quality.csv").exists()
