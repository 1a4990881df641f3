from dataclasses import replace

import numpy as np
import pytest
from helpers import labelled as sim
from helpers.labelled import NATIVE, PLACE, TEMPLATE, compound, pair
from helpers.targets import analysis

import napari_gcxgc as gc
from napari_gcxgc.io.runs.andi.writer import write_andi
from napari_gcxgc.model.template import NamedPeak
from napari_gcxgc.workflow import targets

pytestmark = pytest.mark.filterwarnings("ignore::napari_gcxgc.GcxgcWarning")


def applied(compounds, template=TEMPLATE, **options):
    return gc.apply_template(analysis(sim.run(compounds, **options), phase_s=0.7), template)


def rows(*given, **options):
    return applied(*given, **options).target_table().set_index("name")


def only(target, *others):
    return replace(TEMPLATE, peaks=(NamedPeak("native", *PLACE, target=target), *others))


def peak_at(work, first_s):
    peaks = work.curated.peaks
    return int(peaks.ids[np.abs(peaks.apex_s - 60 * PLACE[0] - first_s - PLACE[1]).argmin()])


@pytest.mark.parametrize("streak", [0.0, 400.0])
def test_two_targets_under_another_peak_are_measured_by_their_ions(streak):
    found = rows(pair(800, first_s=1.0, second_s=0.03), streak=streak)
    assert list(found.status) == ["found"] * 2 and found.peak_id.isna().all()
    assert list(found.quantifier_volume) == pytest.approx([800, 500], 0.04)
    assert (found.response.native, found.ratio_check.native) == (pytest.approx(1.6, 0.04), "passed")


def test_a_larger_neighbour_on_the_quantifier_keeps_its_own_signal():
    found = rows([*pair(800), compound({256: 4000}, 2.0, 0.13)])
    assert found.response.native == pytest.approx(1.6, 0.05)


def test_an_absent_target_is_near_zero_and_below_lod():
    native = rows(pair(0)).loc["native"]
    assert (native.status, native.note, native.ratio_check) == ("not found", "It is below LOD.", "")
    assert abs(native.quantifier_volume) < 3 * native.quantifier_sd < 5
    assert abs(native.response) < 0.01


def test_a_peak_just_beyond_the_reach_in_time_or_mass_flags_the_absent_target():
    assert rows(pair(0)).loc["native", "flags"] == ""
    with pytest.warns(gc.GcxgcWarning, match="Perhaps missed.*'native'"):
        native = rows([*pair(0), pair(800, second_s=0.15)[0]]).loc["native"]
    assert (native.status, native["flags"]) == ("not found", "peak nearby")
    channels = np.where(sim.CHANNELS == 256, 256.0613, sim.CHANNELS)
    narrow = only(gc.Target(255.963, mz_tolerance_ppm=20))
    native = rows([compound({256.0613: 2000})], narrow, channels=channels).loc["native"]
    assert (native.status, native["flags"]) == ("not found", "peak nearby")


def test_another_compound_of_the_quantifier_is_not_taken_but_flagged():
    native = rows([*pair(0), compound({256: 900})]).loc["native"]
    assert (native.status, native["flags"]) == ("not found: another spectrum", "failed ratio")
    assert abs(native.quantifier_volume) < 10


def test_an_absent_target_does_not_take_its_isomer():
    isomer = NamedPeak(
        "isomer", PLACE[0], PLACE[1] + 0.15, target=replace(NATIVE, internal_standard="")
    )
    found = rows(pair(800, second_s=0.15), only(isomer.target, isomer))
    assert list(found.status) == ["not found", "found"]
    twin = replace(isomer, rt2_s=PLACE[1] + 0.01)
    assert list(rows(pair(800), only(isomer.target, twin))["flags"]) == ["overlapped"] * 2


def test_without_anchors_a_target_is_found_further_away_and_that_is_said():
    with pytest.warns(gc.GcxgcWarning, match="well away from the template's place.*'labelled'"):
        assert rows(pair(800, first_s=6.0, second_s=-0.1)).response.native == pytest.approx(
            1.6, 0.04
        )


def test_a_mass_tolerance_parts_two_ions_of_one_unit_mass():
    channels = np.sort(np.r_[sim.CHANNELS[sim.CHANNELS != 256], 255.9613, 256.25])
    both = [compound({255.9613: 700, 256.25: 2000})]
    for tolerance in ({"mz_tolerance_ppm": 20}, {"mz_tolerance": 0.01}):
        found = rows(both, only(gc.Target(255.963, **tolerance)), channels=channels)
        assert found.quantifier_volume.native == pytest.approx(700, 0.04)
    assert found.mz_tolerance.native == "0.01 m/z"


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        (gc.Target(255.75), "has decimals. Give it a mass tolerance, or type 256"),
        (gc.Target(255.9613, mz_tolerance_ppm=20), "masses are rounded to 1"),
        (gc.Target(400), "m/z 400 was not recorded"),
    ],
)
def test_a_mass_that_cannot_be_honoured_is_refused(target, cause):
    with pytest.warns(gc.GcxgcWarning, match=cause):
        native = rows(pair(800), only(target)).loc["native"]
    assert native.status == "not measured" and np.isnan(native.response)


def test_a_tolerance_is_checked_and_survives_the_template_file(tmp_path):
    for wrong in ({"mz_tolerance": 20}, {"mz_tolerance": 0.1, "mz_tolerance_ppm": 5}):
        with pytest.raises(gc.GcxgcError, match="ppm"):
            gc.Target(256, **wrong)
    template = only(gc.Target(255.9613, mz_tolerance_ppm=20))
    gc.write_template(template, tmp_path / "t.toml")
    assert gc.read_template(tmp_path / "t.toml").peaks == template.peaks


def test_a_streak_under_a_peak_gives_it_no_suggested_ion():
    work = analysis(sim.run([], streak=30_000.0))
    assert work.suggest_target(peak_at(work, 1)).ions == (250, 252)


def test_a_missed_target_keeps_its_ions_on_the_peak_that_it_is_given():
    work = applied([], only(gc.Target(252)), seed=1)
    late = peak_at(work, 27)
    moved = work.with_project(targets.assign(work.curated, late, "native"))
    missed = applied(
        [], replace(TEMPLATE, peaks=(NamedPeak("native", 5.5, 0.3, target=gc.Target(252)),))
    )
    for done in (moved, missed.annotate({late: {"name": "native"}})):
        (row,) = done.target_table().itertuples()
        assert (row.peak_id, row.quantifier_mz) == (late, 252)
        assert row.response == pytest.approx(1e4, 0.02)


def test_a_project_keeps_targets_without_peaks_and_hands_them_to_a_template(tmp_path):
    write_andi(sim.run(pair(800)), tmp_path / "run.cdf")
    work = gc.analyse(tmp_path / "run.cdf", gc.Method(fold=gc.FoldSettings(3.0)))
    gc.save_project(work := gc.apply_template(work, TEMPLATE), tmp_path / "p.gcxgc")
    again = gc.open_project(tmp_path / "p.gcxgc")
    assert list(again.target_table().response) == pytest.approx(list(work.target_table().response))
    found = rows(pair(400), replace(gc.make_template(again), anchors=()), seed=2)
    assert found.response.native == pytest.approx(0.8, 0.04)


def test_a_clipped_quantifier_and_a_cut_peak_are_flagged():
    run = sim.run(pair(8000))
    np.minimum(run.source.values[:, 6], 20_000, out=run.source.values[:, 6])
    found = gc.apply_template(analysis(run), TEMPLATE).target_table()
    assert ["saturated" in words for words in found["flags"]] == [True, False]
    found = gc.apply_template(analysis(sim.run(pair(800)), exclude=("5.74:6.5",)), TEMPLATE)
    assert ["cut" in words for words in found.target_table()["flags"]] == [True, True]
