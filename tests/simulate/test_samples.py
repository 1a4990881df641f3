import numpy as np
import pandas as pd
import pytest
from scipy.stats import exponnorm

import napari_gcxgc as gc
from benchmarks.trace import match
from napari_gcxgc.simulate.samples import write_sequences
from napari_gcxgc.simulate.shapes import Elution, total_signal


def test_a_compound_has_its_volume_and_scipys_tailing_shape():
    times = np.arange(0, 120, 0.001)
    compound = Elution(60, 2, volume=7, sigma1_s=4, sigma2_s=0.05, tail_s=0.06, drift_s=-0.02)
    signal = total_signal([compound], times, 4.0)
    assert signal.sum() * 0.001 == pytest.approx(7, rel=1e-4)
    assert (times[signal.argmax()], signal.max()) == pytest.approx(compound.apex(4.0), rel=1e-4)
    expected = exponnorm.pdf(np.arange(-1, 1, 0.001), 1.2, scale=0.05)
    ours = signal[signal.argmax() - expected.argmax() :][:2000]
    np.testing.assert_allclose(ours / ours.max(), expected / expected.max(), atol=0.01)


@pytest.mark.parametrize("stem", ["simulated_ms", "simulated_fid"])
def test_the_bundled_samples_give_their_true_peaks(stem):
    truth = pd.read_csv(gc.sample_path(f"{stem}_truth.csv"))
    table = gc.detect_peaks(gc.fold(gc.read(gc.sample_path(f"{stem}.cdf")))).to_frame()
    ours, theirs = match(table, truth, 4.0)
    assert ours.size >= 0.88 * len(truth)
    assert ours.size >= 0.97 * len(table)
    errors = table.volume.to_numpy()[ours] / truth.volume.to_numpy()[theirs] - 1
    assert np.median(np.abs(errors)) < 0.01


def test_the_command_writes_the_bundled_samples(gcxgc, tmp_path):
    assert gcxgc("simulate", "-o", tmp_path / "new").status == 0
    for name in ("simulated_ms_truth.csv", "simulated_fid_truth.csv"):
        written, bundled = pd.read_csv(tmp_path / "new" / name), pd.read_csv(gc.sample_path(name))
        pd.testing.assert_frame_equal(written, bundled, atol=1e-3)
    assert gc.read(tmp_path / "new" / "simulated_ms.cdf").times.size == 48_000
    assert sum(file.stat().st_size for file in gc.sample_path().parent.iterdir()) < 10e6


def test_the_sequences_hold_what_their_designs_say(tmp_path):
    write_sequences(tmp_path)

    def analyte(path):
        chrom = gc.fold(gc.read(path), 4.0)
        near = np.ix_(np.abs(chrom.rt2_s - 2.55) < 0.3, np.abs(chrom.rt1_min - 11.77) < 0.22)
        return np.nansum(chrom.ion(91)[near])

    groups = pd.read_csv(tmp_path / "comparison.csv")
    groups["area"] = [analyte(tmp_path / "comparison" / f"{run}.cdf") for run in groups.run]
    means = groups.groupby("group").area.mean()
    assert means.treated / means.control == pytest.approx(0.4, rel=0.2)
    levels = pd.read_csv(tmp_path / "calibration.csv", index_col="run").iloc[:, 0]
    areas = pd.Series(
        {run: analyte(tmp_path / "calibration" / f"{run}.cdf") for run in levels.index}
    )
    found = np.polyval(np.polyfit(areas[levels.notna()], levels.dropna(), 1), areas[levels.isna()])
    assert found == pytest.approx([3, 12], rel=0.05)
