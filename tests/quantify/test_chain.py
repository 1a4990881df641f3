"""Each step from an area to a result, against planted answers."""

import numpy as np
import pandas as pd
import pytest

import napari_gcxgc as gc
from napari_gcxgc.model.design import Design
from napari_gcxgc.model.flags import Flag
from napari_gcxgc.quantify.areas import Areas
from napari_gcxgc.quantify.chain import Chain
from napari_gcxgc.quantify.targets import COLUMNS, quantify_targets

SIZES = np.geomspace(100, 10_000, 12)[:, None]
LEVELS = [1, 2, 5, 10, 20]


def chain(values, columns, flags=None, *, detected=None, standard=None, units=None, **settings):
    """Compounds count from 1 and runs from r0. `standard` is a row of `values`."""
    runs = [f"r{n}" for n in range(np.shape(values)[1])]
    table = pd.DataFrame({"order": np.arange(len(runs), dtype=float)} | columns, runs)
    given = table.filter(["concentration"]).set_axis([""] * ("concentration" in table), axis=1)
    design = Design(table.drop(columns="concentration", errors="ignore"), given, units or {})
    areas = Areas.of(pd.DataFrame(values, range(1, len(values) + 1), runs), flags, detected)
    standards = None if standard is None else areas.take([standard])
    return Chain(areas, design, gc.StudySettings(**settings), standards)


def calibrated(samples, **columns):
    """The design of five standards and then some samples."""
    roles = ["standard"] * 5 + ["sample"] * samples
    return {"role": roles, "concentration": LEVELS + [np.nan] * samples} | columns


def noisy(values, seed=0):
    return values * np.random.default_rng(seed).normal(1, 0.003, np.shape(values))


@pytest.mark.parametrize("order", [np.arange(18.0), np.arange(18.0) % 9])
@pytest.mark.parametrize("qcs", [(0, 4, 8), (0, 8)])
def test_a_step_between_batches_is_removed(order, qcs):
    place, batch = np.arange(18) % 9, np.arange(18) // 9
    roles = np.where(np.isin(place, qcs), "qc", "sample")
    values = noisy(SIZES * 1.6**batch * 0.98**place)
    columns = {"role": roles, "batch": batch.astype(str), "order": order}
    found = chain(values, columns, correct_drift=True).normalised.values
    assert found / found.mean(axis=1, keepdims=True) == pytest.approx(1, abs=0.025)
    assert "2 batches are taken as one" in chain(values, columns).notes[0]


@pytest.mark.parametrize(("failed", "level"), [(8, 0.03), (0, 0.5), (20, 2.0), (12, 0.0)])
def test_a_failed_qc_is_named_and_the_others_correct_the_drift(failed, level):
    order = np.arange(21)
    values = noisy(SIZES * 0.98**order * np.where(order == failed, level, 1))
    found = chain(values, {"role": np.where(order % 4, "sample", "qc")}, correct_drift=True)
    assert found.notes[0].startswith(f"r{failed}: Its signals are")
    inside = found.responses.values[:, 5:16][:, order[5:16] % 4 > 0]
    assert inside / inside.mean(axis=1, keepdims=True) == pytest.approx(1, abs=0.02)


def test_one_wild_value_in_a_qc_does_not_bend_its_compound_s_curve():
    order = np.arange(21)
    values = noisy(SIZES * 0.98**order)
    values[3, 8] *= 3
    found = chain(values, {"role": np.where(order % 4, "sample", "qc")}, correct_drift=True)
    samples = found.responses.values[3, order % 4 > 0]
    assert (samples / samples.mean(), found.notes) == (pytest.approx(1, abs=0.02), [])


@pytest.mark.parametrize(
    "settings", [{"correct_drift": True}, {"normalise": "pqn"}, {"normalise": "total"}]
)
def test_neither_noise_in_the_qcs_nor_normalising_changes_a_concentration(settings):
    roles = ["qc", *["standard"] * 5, "qc", "sample", "sample", "qc"]
    analyte = [3, *(1000 * np.array(LEVELS)), 0.2, 5000, 5000, 9]
    values = np.vstack([analyte, SIZES * [1, 1, 1, 1, 1, 1, 1, 1, 2, 1]])
    columns = {"role": roles, "concentration": [np.nan, *LEVELS, *[np.nan] * 4]}
    found = chain(values, columns, detected=values > 50, **settings)
    read = found.calibration.concentrations.query("id == 1").set_index("run")
    assert list(read.concentration[["r7", "r8"]]) == pytest.approx([5, 5])
    if "correct_drift" in settings:
        assert read["flags"]["r7"] == "uncorrected drift"
        assert found.notes == ["Not corrected for drift, as too few QCs have them: '1'."]


def test_dilution_and_amount_scale_the_result_its_limits_and_its_unit():
    columns = calibrated(3, dilution=[1] * 5 + [10, 1, 1], amount=[np.nan] * 5 + [2, 0.5, np.nan])
    units = {"concentration": "ng", "amount": "g"}
    found = chain(noisy(np.array([[*LEVELS, 4, 4, 4.0]])) * 100, columns, units=units)
    read = found.calibration.concentrations[5:]
    assert list(read.concentration) == pytest.approx([20, 8, 4], rel=0.02)
    assert list(read.unit) == ["ng/g", "ng/g", "ng"]
    assert list(read.lod / found.calibration.lines.lod[0]) == pytest.approx([5, 2, 1])
    assert not read.extrapolated.any()
    assert found.normalised.values[0, 5:] == pytest.approx([2000, 800, np.nan], 0.02, nan_ok=True)
    assert "the other samples have an amount: 'r7'" in found.normalising_notes[0]


@pytest.mark.parametrize("flag", [Flag.SATURATED, Flag.CUT, Flag.OVERLAPPED, Flag.FAILED_RATIO])
def test_a_flagged_standard_is_left_out_and_a_flagged_sample_keeps_its_flag(flag):
    flags = np.array([[0, 0, 0, Flag.OVERLOADED, flag, 0, flag]])
    found = chain(np.array([[1, 2, 5, 10, 13, 4, 4.0]]), calibrated(2), flags)
    read, word = found.calibration.concentrations, flag.name.lower().replace("_", " ")
    assert (read.concentration[5], list(read["flags"][5:])) == (pytest.approx(4), ["", word])
    assert found.calibration.lines.left_out[0] == "r4"
    assert found.notes == [f"Standards left out of the line ({word}): 'r4 for 1'."]


def test_a_line_of_flagged_standards_flags_its_results_and_saturated_ones_give_none():
    flags = np.array([[Flag.OVERLAPPED] * 5 + [0], [Flag.SATURATED] * 5 + [0]])
    found = chain(np.array([[*LEVELS, 4.0]] * 2), calibrated(1), flags)
    read = found.calibration.concentrations.query("run == 'r5'")
    assert list(read.concentration) == pytest.approx([4, np.nan], nan_ok=True)
    assert read["flags"].iloc[0] == "overlapped"


def test_the_user_can_leave_a_standard_out():
    plain = chain(np.array([[1, 2, 9, 10, 20, 4.0]]), calibrated(1))
    found = gc.calibrate(plain.areas.to_frame(), plain.design, left_out={1: ["r2"]})
    assert found.concentrations.concentration[5] == pytest.approx(4)
    assert (found.lines.left_out[0], found.lines.n_standards[0]) == ("r2", 4)


def test_an_internal_standard_hands_on_its_flags_and_an_unusual_one_is_named():
    values, flags = np.array([[100, 110, 90, 2, 100.0], [50] * 5]), np.zeros((2, 5), int)
    flags[0, 4] = Flag.SATURATED
    found = chain(values, {}, flags, standard=0)
    assert list(found.normalised.flags[1]) == [0, 0, 0, Flag.UNUSUAL_INTERNAL_STANDARD, 1]
    (note,) = found.notes
    assert note.startswith("r3: The internal standard (1) is 2 % of the usual")


def test_a_sample_that_is_far_from_the_others_is_named_unless_it_was_diluted():
    values = noisy(SIZES * [1, 1.2, 0.9, 0.05, 0.1, 1])
    (note,) = chain(values, {"dilution": [1, 1, 1, 1, 10, 1]}).normalising_notes
    assert note.startswith("r3: Its signals are 5 %")


@pytest.mark.parametrize(
    ("groups", "ratio"), [([""] * 4, 1), (["b"] * 4, 1), (["solvent", "solvent", "x", "x"], 2)]
)
def test_the_worst_kind_of_blank_counts(groups, ratio):
    columns = {"role": ["blank"] * 4 + ["sample"] * 2, "group": [*groups, "a", "a"]}
    assert chain(np.array([[0, 0, 0, 80, 70, 90.0]]), columns).blank_ratios == pytest.approx(
        [ratio]
    )


def test_a_run_that_pqn_leaves_empty_is_named():
    values = SIZES * np.ones(4)
    found = chain(values, {}, detected=values * [1, 1, 1, 0] > 0, normalise="pqn")
    assert np.isnan(found.normalised.values[:, 3]).all()
    assert found.normalising_notes == [
        "Left empty, with no detected feature that PQN can use: 'r3'."
    ]


def test_what_was_weighed_in_for_the_qcs_is_not_taken_for_drift():
    order = np.arange(21)
    is_qc = order % 4 == 0
    amount = np.where(is_qc, 0.8 + 0.02 * order, 1.0)
    columns = {"role": np.where(is_qc, "qc", "sample"), "amount": amount}
    found = chain(noisy(SIZES * amount * 0.98**order), columns, correct_drift=True)
    values = found.normalised.values[:, 1:-1]
    assert values / values.mean(axis=1, keepdims=True) == pytest.approx(1, abs=0.02)


def targets(rows, design):
    table = pd.DataFrame([COLUMNS | {"status": "found"} | row for row in rows])
    return quantify_targets(table, design, gc.StudySettings())


def standards(title, **columns):
    runs = [f"r{level}" for level in LEVELS]
    return Design(pd.DataFrame(columns, runs), pd.DataFrame({title: LEVELS}, runs, dtype=float))


def test_a_target_that_a_standard_lacks_stays_out_of_its_line_without_a_role_too():
    rows = [
        {"run": f"r{n}", "name": "a", "quantifier_mz": 57, "quantifier_volume": 100.0 * n}
        for n in LEVELS
    ]
    rows[3] |= {"status": "not found", "quantifier_volume": 0.0}
    found = targets(rows, standards("", group="calibration"))
    assert found.lines.slope[0] == pytest.approx(100)
    assert found.notes == ("Standards left out of the line (not found): 'r10 for a'.",)


def test_a_concentration_for_a_name_that_two_peaks_share_is_not_dropped_in_silence():
    rows = [{"run": f"r{n}", "name": "Xylene", "volume": 100.0 * n} for n in LEVELS * 2]
    found = targets(rows, standards("xylene", role="standard"))
    assert found.notes == ("Not calibrated, as several peaks have the name: 'Xylene'.",)


@pytest.mark.parametrize("failed", [1, 2, 4, None])
def test_a_failed_injection_of_a_standard_is_named(failed):
    values = noisy(SIZES[:4] * [*LEVELS, 8.0])
    values[1:] = [50, 0, 0, 0, 0, 0]  # Only the first standard has these traces.
    if failed:
        values[:, failed] *= 0.02
    notes = chain(values, calibrated(1)).notes
    named = [note[:2] for note in notes if "less than a lower standard" in note]
    assert named == [f"r{failed}"] * bool(failed)


def test_a_flag_that_all_standards_have_lets_no_worse_standard_in():
    values, flags = np.array([[1, 2, 5, 4, np.nan, 8]]), np.full((1, 6), int(Flag.OVERLAPPED))
    flags[0, 3] |= Flag.CUT
    found = chain(values, calibrated(1), flags).calibration
    assert found.lines.left_out[0] == "r3, r4"
    sample = found.concentrations.iloc[-1]
    assert (sample.concentration, sample["flags"]) == (pytest.approx(8), "overlapped")


def test_an_emptied_row_is_named_only_if_the_design_asks_for_it():
    values = noisy(SIZES * np.ones(5))
    values[2] = np.nan
    assert not chain(values, {"role": ["qc"] * 5}, correct_drift=True).notes
    plain = chain(values, calibrated(0))
    by_id = plain.design.with_concentrations(
        plain.design.concentrations.set_axis(["3"], axis=1), {}
    )
    assert any("'3' has no value in any run" in note for note in Chain(plain.areas, by_id).notes)
