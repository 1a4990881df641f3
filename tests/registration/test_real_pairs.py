import shutil

import numpy as np
import pytest

from napari_gcxgc.model.method import Method
from napari_gcxgc.study.running import run_study


def aligned_to_first(paths, folder):
    return run_study(paths, folder, Method().updated({"study": {"reference": paths[0].stem}}))


@pytest.fixture(scope="module")
def paths(shared_data):
    return [shared_data / "gcxgc" / f"hrtof_{name}.cdf" for name in ("reference", "target")]


@pytest.fixture(scope="module")
def study(paths, tmp_path_factory):
    return aligned_to_first(paths, tmp_path_factory.mktemp("hrtof"))


@pytest.mark.parametrize("is_reversed", [False, True])
def test_runs_26_modulations_apart_meet_at_their_authors_anchors(
    paths, study, tmp_path, is_reversed
):
    if is_reversed:
        paths = paths[::-1]
        study = aligned_to_first(paths, shutil.copytree(study.folder, tmp_path / "copy"))
    assert study.reference == paths[0].stem
    ours, theirs = (np.loadtxt(p.with_name(f"{p.stem}_anchors.csv"), delimiter=",") for p in paths)
    pixel_s = study.period_s / np.array([1, 160])
    times_s = 420 + (ours - 1) @ pixel_s
    shifts = np.transpose(study.run(paths[1].stem).warp.shifts_s(times_s, times_s)) / pixel_s
    modulations, scans = np.median(np.abs(theirs - ours - shifts), axis=0)
    assert modulations < 1
    assert scans < 2


def test_replicates_share_most_peaks_and_correlate_no_worse(shared_data, tmp_path):
    study = run_study([shared_data / "gcxgc" / f"{name}GB.cdf" for name in ("08", "09")], tmp_path)
    (run,) = (run for run in study.runs if run.name != study.reference)
    assert run.correlation[1] >= run.correlation[0]
    assert (study.details.n_detected == 2).sum() > 0.6 * run.n_peaks


def test_wrapped_pyrene_keeps_its_row_and_its_volume(study):
    is_near = (study.positions.rt1_min - 24.25).abs() < 0.2
    is_near &= (study.positions.rt2_s - 2.5).abs() < 0.2
    volumes = study.table.volumes[is_near]
    ours, theirs = volumes[volumes[:, 0].argmax()]
    assert 0.7 < theirs / ours < 1.1
