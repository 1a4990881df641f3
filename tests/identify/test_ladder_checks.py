from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import napari_gcxgc as gc
from napari_gcxgc.identify.retention_index import require_ladder_in
from napari_gcxgc.io.tables.ladder import write_ladder
from napari_gcxgc.model.annotations import Ladder
from napari_gcxgc.model.run import Run


def written(tmp_path, text, name="ladder.csv"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / name


@pytest.mark.parametrize("left_out", range(1, 9))
def test_an_overlooked_alkane_is_pointed_out(left_out):
    times_min = 5 + np.cumsum(3 * 0.92 ** np.arange(10))
    assert not Ladder(tuple(range(800, 1800, 100)), tuple(times_min)).warnings
    assert not Ladder(
        *(tuple(np.delete(a, left_out)) for a in (np.r_[800:1800:100], times_min))
    ).warnings
    (warning,) = Ladder(
        tuple(range(800, 1700, 100)), tuple(np.delete(times_min, left_out))
    ).warnings
    assert f"from index {700 + 100 * left_out} to" in warning


def test_holds_before_and_after_the_ramp_raise_no_doubt():
    times_min = np.cumsum([2, 0.7, 1.4, 2.2, 2.5, 2.4, 2.3, 2.6, 3.4, 4.6])
    assert not Ladder(tuple(range(600, 1600, 100)), tuple(times_min)).warnings


def test_a_ladder_in_the_wrong_unit_is_refused(gcxgc, tmp_path):
    ladder = written(tmp_path, "carbon,RT (min)\n10,480\n11,560\n")
    result = gcxgc("peaks", gc.sample_path("simulated_fid.cdf"), "--ladder", ladder)
    assert result.status == 1 and "(480 to 560 min) does not lie in the run" in result.err


def test_minutes_headed_as_seconds_are_refused_in_a_run_that_starts_at_zero():
    run = Run(np.arange(3600.0), np.ones(3600))
    require_ladder_in(run, Ladder((800, 3000), (5.0, 55.0)))
    with pytest.raises(gc.GcxgcError, match="does not lie in the run"):
        require_ladder_in(run, Ladder((800, 3000), (5 / 60, 55 / 60)))


def test_amdis_calibration(tmp_path):
    text = "  6.125  900.0 100 87 Nonane (C9)\r\n  8,250 1000,0  99 91 n-Decane\r\n\r\n"
    ladder = gc.read_ladder(written(tmp_path, text, "a.CAL"))
    assert (ladder.indices, ladder.rt1_min) == ((900, 1000), (6.125, 8.25))
    with pytest.raises(gc.GcxgcError, match="line 4: does not start with minutes"):
        gc.read_ladder(written(tmp_path, text + "9.9\n", "a.cal"))


def test_methyl_esters_keep_their_own_scale(tmp_path):
    names = [
        "Methyl caprylate",
        '"Decanoic acid, methyl ester"',
        "C12:0",
        "FAME C14",
        "methyl palmitate (C16:0)",
    ]
    text = "name,rt1_min\n" + "".join(f"{name},{5 + n}\n" for n, name in enumerate(names))
    with pytest.warns(gc.GcxgcWarning, match="FAME scale: 100 × the carbon number"):
        ladder = gc.read_ladder(written(tmp_path, text))
        write_ladder(ladder, tmp_path / "saved.csv")
        assert gc.read_ladder(tmp_path / "saved.csv") == ladder
    assert (ladder.indices, ladder.scale) == ((800, 1000, 1200, 1400, 1600), "FAME")
    with pytest.raises(gc.GcxgcError, match="line 7: 'methyl oleate' is no methyl ester of a sat"):
        gc.read_ladder(written(tmp_path, text + "methyl oleate,11\n"))


@pytest.mark.parametrize("scale", ["FAME", "alkanes"])
def test_every_export_with_an_index_states_the_fame_scale(tmp_path, scale):
    stored, ladder = (
        Path(__file__).parents[1] / "stored",
        Ladder((800, 1000), (0.5, 9), scale=scale),
    )
    study = gc.open_study(stored / "version_3" / "compound_study")
    study = replace(study, naming=replace(study.naming, ladder=ladder))
    work = gc.analyse(stored / "version_1" / "simulated.cdf")
    work = work.with_project(replace(work.project, ladder=ladder))
    for name in ("run.csv", "run.msp"):
        gc.export(work, tmp_path / name)
    for name in ("study.mztab", "study.msp"):
        gc.export_study(study, tmp_path / name)
    texts = [file.read_text("utf-8") for file in tmp_path.iterdir()] + [study.details.to_csv()]
    assert ["FAME" in text for text in texts] == [scale == "FAME"] * 5
