import numpy as np
import pytest

from napari_gcxgc.model.method import Method
from napari_gcxgc.study.running import run_study


@pytest.mark.parametrize("reference", ["hrtof_reference", "hrtof_target"])
def test_runs_26_modulations_apart_meet_at_their_authors_anchors(shared_data, tmp_path, reference):
    (other,) = {"hrtof_reference", "hrtof_target"} - {reference}
    paths = [shared_data / "gcxgc" / f"{name}.cdf" for name in (reference, other)]
    study = run_study(paths, tmp_path, Method().updated({"study": {"reference": reference}}))
    ours, theirs = (np.loadtxt(p.with_name(f"{p.stem}_anchors.csv"), delimiter=",") for p in paths)
    pixel_s = study.period_s / np.array([1, 160])
    times_s = 420 + (ours - 1) @ pixel_s
    shifts = np.transpose(study.run(other).warp.shifts_s(times_s, times_s)) / pixel_s
    modulations, scans = np.median(np.abs(theirs - ours - shifts), axis=0)
    assert modulations < 1
    assert scans < 2


def test_replicates_share_most_peaks_and_correlate_no_worse(shared_data, tmp_path):
    study = run_study([shared_data / "gcxgc" / f"{name}GB.cdf" for name in ("08", "09")], tmp_path)
    (run,) = (run for run in study.runs if run.name != study.reference)
    assert run.correlation[1] >= run.correlation[0]
    assert (study.details.n_detected == 2).sum() > 0.6 * run.n_peaks


def test_wrapped_pyrene_keeps_its_row_and_its_volume(shared_data, tmp_path):
    paths = [shared_data / "gcxgc" / f"hrtof_{name}.cdf" for name in ("reference", "target")]
    study = run_study(paths, tmp_path, Method().updated({"study": {"reference": paths[0].stem}}))
    is_near = (study.positions.rt1_min - 24.25).abs() < 0.2
    is_near &= (study.positions.rt2_s - 2.5).abs() < 0.2
    volumes = study.table.volumes[is_near]
    ours, theirs = volumes[volumes[:, 0].argmax()]
    assert 0.7 < theirs / ours < 1.1
