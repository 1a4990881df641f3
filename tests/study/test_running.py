import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.study import rerun, small_study, write_run

from napari_gcxgc.model.errors import Cancelled, GcxgcError, GcxgcWarning
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.region import Region
from napari_gcxgc.study.batch import measuring
from napari_gcxgc.study.folder import open_study
from napari_gcxgc.study.running import run_study


@pytest.fixture(scope="module")
def simulated():
    return small_study()


@pytest.fixture(scope="module")
def study(simulated, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return run_study(simulated.write(folder / "raw"), folder / "out")


@pytest.fixture
def paths(study, tmp_path):
    return sorted(shutil.copytree(study.folder.parent / "raw", tmp_path / "raw").iterdir())


@pytest.fixture
def reads(monkeypatch):
    """The stems of the files that were read for detection."""
    stems, read = [], measuring.read_run
    monkeypatch.setattr(
        measuring, "read_run", lambda p, *rest: stems.append(Path(p).stem) or read(p, *rest)
    )
    return stems


def ids_of(study, simulated):
    """The feature of each compound, by the time of its apex in the reference."""
    elutions = simulated.elutions[study.run_names.index(study.reference)]
    true_s = np.array([elution.apex(6.0)[0] for elution in elutions])
    apart_s = (study.positions.rt1_min * 60 + study.positions.rt2_s).to_numpy() - true_s[:, None]
    return np.hypot(apart_s / 6, ((apart_s + 3) % 6 - 3) / 0.05).argmin(axis=1) + 1


def test_each_compound_is_one_row_of_true_volumes(study, simulated):
    ids = ids_of(study, simulated)
    assert len(set(ids)) == len(study.features) == 30
    errors = np.abs(study.volumes.loc[ids].to_numpy() / simulated.volumes - 1)
    assert np.median(errors) < 0.01
    assert errors.max() < 0.25


def test_detected_volumes_are_those_of_the_unwarped_run(study):
    from napari_gcxgc.peaks.detection import detect_peaks

    name = next(name for name in study.run_names if name != study.reference)
    own = study.peaks(name).dropna()
    alone = detect_peaks(study.chromatogram(name)).to_frame().set_index("id")
    assert study.detected_volumes.loc[own.feature, name].tolist() == alone.volume[own.id].tolist()


def test_the_folder_opens_again_and_its_tables_agree(study):
    opened = open_study(study.folder / "features.csv")
    pd.testing.assert_frame_equal(opened.features, study.features)
    written = pd.read_csv(study.folder / "features.csv")
    assert list(written) == ["id", "rt1_min", "rt2_s", "run_001", "run_002", "run_003", "run_004"]
    pd.testing.assert_frame_equal(written, study.features, rtol=1e-9)
    assert pd.read_csv(study.folder / "runs.csv").status.tolist().count("reference") == 1


def test_aligned_maps_and_regions_follow_the_compounds(study, simulated):
    guide = study.aligned_image(study.reference)
    assert np.allclose(guide, study.reference_map.image, equal_nan=True, atol=1e-3)
    feature = ids_of(study, simulated)[10]
    rt1_min, rt2_s = study.positions.loc[feature]
    region = Region.rectangle((rt1_min - 0.11, rt1_min + 0.11), (rt2_s - 0.05, rt2_s + 0.05))
    for run, elutions in zip(study.runs, simulated.elutions, strict=True):
        assert study.region_in(run.name, region).contains(elutions[10].apex(6.0)[0], 6.0, 0.0)
        assert run.correlation[1] > max(0.7, run.correlation[0] - 1e-9)
    images = study.feature_images(feature)
    middle = np.array(images.shape[1:]) // 2
    for image in images[:, middle[0] - 8 : middle[0] + 9, middle[1] - 2 : middle[1] + 3]:
        assert np.unravel_index(image.argmax(), image.shape) == pytest.approx((8, 2), abs=1)


def test_neither_the_order_of_files_nor_the_phase_changes_a_volume(study, paths, tmp_path):
    other = run_study(paths[::-1], tmp_path / "out", Method().updated({"fold": {"phase_s": 2.2}}))
    assert other.run_names == study.run_names[::-1]
    pd.testing.assert_frame_equal(other.volumes[study.run_names], study.volumes)
    assert np.allclose((other.positions.rt2_s + 2.2) % 6, study.positions.rt2_s)


def test_only_runs_whose_file_or_method_changed_are_read_again(paths, tmp_path, reads):
    def read_by(method=None):
        reads.clear()
        run_study(paths, tmp_path / "out", method)
        return sorted(reads)

    assert len(read_by()) == 4
    paths[0].touch()
    assert read_by() == []
    assert (
        read_by(Method().updated({"study": {"normalise": "total"}, "fold": {"phase_s": 1}})) == []
    )
    before = paths[1].stat()
    shutil.copyfile(small_study(seed=8).write(tmp_path / "other")[1], paths[1])
    os.utime(paths[1], ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.warns(GcxgcWarning, match="run_002: could not be aligned"):
        assert read_by() == ["run_002"]
        assert len(read_by(Method().updated({"peaks": {"min_snr": 8}}))) == 4
    assert len(list((tmp_path / "out" / "runs").iterdir())) == 4


def test_an_interrupted_study_resumes(study, paths, tmp_path, reads):
    def interrupt(fraction, step):
        if len(list((tmp_path / "out").glob("runs/*"))) >= 2:
            raise Cancelled

    with pytest.raises(Cancelled):
        run_study(paths, tmp_path / "out", workers=1, progress=interrupt)
    with pytest.raises(GcxgcError, match="interrupted"):
        open_study(tmp_path / "out")
    kept = sorted((tmp_path / "out").glob("runs/*"))
    kept[0].write_bytes(kept[0].read_bytes()[:5000])
    resumed = run_study(paths, tmp_path / "out")
    assert sum(run.was_reused for run in resumed.runs) == len(kept) - 1
    pd.testing.assert_frame_equal(resumed.features, study.features)


def test_normalising_to_the_total_and_to_a_standard(study, tmp_path):
    shares = rerun(study, tmp_path, normalise="total").responses()
    pd.testing.assert_frame_equal(shares, study.volumes / study.volumes.sum())
    rt1_min, rt2_s = study.positions.loc[12]
    ratios = rerun(study, tmp_path, internal_standard=(rt1_min + 0.05, rt2_s - 0.03))
    pd.testing.assert_frame_equal(ratios.responses(), study.volumes / study.volumes.loc[12])
    pd.testing.assert_frame_equal(ratios.responses("height"), study.heights / study.heights.loc[12])
    with pytest.raises(GcxgcError, match=r"no internal standard at 50 min.*nearest"):
        rerun(study, tmp_path, internal_standard=(50, 1))


def test_a_run_without_the_standard_gets_no_ratios(tmp_path):
    common = [(340, 3.0, 200), (400, 4.5, 300), (490, 3.5, 400)]
    paths = (
        write_run(tmp_path / "a.cdf", [*common, (450, 4, 100)]),
        write_run(tmp_path / "b.cdf", common, 1),
    )
    method = Method().updated({"study": {"internal_standard": [7.5, 4.0]}})
    study = run_study(paths, tmp_path / "out", method)
    assert study.responses()["a"].tolist() == pytest.approx([2, 3, 1, 4], rel=0.03)
    assert study.responses()["b"].isna().all()
    assert "internal standard" in study.run("b").notes[-1]


def test_a_blank_takes_the_period_of_the_study_and_another_period_is_refused(paths, tmp_path):
    from napari_gcxgc.io.runs.andi.writer import write_andi
    from napari_gcxgc.model.run import Run

    times_s = 301.7 + np.arange(15_000) / 50
    write_andi(
        Run(times_s, np.random.default_rng(0).normal(100, 1, 15_000)), tmp_path / "blank.cdf"
    )
    odd = write_run(
        tmp_path / "odd.cdf", [(340 + 20 * n, 2.5, 200) for n in range(8)], period_s=4.4
    )
    with pytest.warns(GcxgcWarning):
        study = run_study([*paths, tmp_path / "blank.cdf", odd], tmp_path / "out")
    assert "period of 4.4 s" in study.failures["odd"].message
    assert "the study's 6 s was used" in study.run("blank").notes[0]
    assert (study.volumes["blank"] < 0.05 * study.volumes["run_001"]).all()


def test_a_study_moves_with_its_raw_files_and_notices_a_changed_one(study, tmp_path):
    moved = open_study(shutil.copytree(study.folder.parent, tmp_path / "moved") / "out")
    assert moved.run("run_001").path == tmp_path / "moved" / "raw" / "run_001.cdf"
    assert moved.chromatogram("run_001").period_s == 6
    shutil.copyfile(moved.run("run_002").path, moved.run("run_001").path)
    with pytest.raises(GcxgcError, match=r"run_001\.cdf: has changed"):
        moved.chromatogram("run_001")


def test_a_damaged_study_gives_a_clear_error(study, tmp_path):
    from napari_gcxgc.io.stored.archive import write_archive

    (tmp_path / "study.npz").write_bytes((study.folder / "study.npz").read_bytes()[:900])
    with pytest.raises(GcxgcError, match=r"study\.npz: .*damaged"):
        open_study(tmp_path)
    write_archive(replace(study, runs=study.runs[1:]), tmp_path / "study.npz", "study")
    with pytest.raises(GcxgcError, match="does not fit"):
        open_study(tmp_path)
