import numpy as np
import pandas as pd
import pytest
from scipy import stats

from napari_gcxgc import GcxgcError, GcxgcWarning
from napari_gcxgc.model.design import Design
from napari_gcxgc.quantify.areas import Areas
from napari_gcxgc.quantify.calibration import calibrate
from napari_gcxgc.quantify.chain import Chain

LEVELS = np.array([1.0, 2, 5, 10, 20])
SIGNALS = np.array([12.0, 21, 54, 99, 204])
RUNS = [*"abcde", "low", "mid", "high"]


def design_of(concentrations, roles=None):
    index = pd.Index(RUNS[:5], name="run")
    return Design(
        pd.DataFrame(roles and {"role": roles}, index), pd.DataFrame(concentrations, index)
    )


def responses_of(*rows):
    return pd.DataFrame([[*row, 3, 80, 300] for row in rows], range(1, len(rows) + 1), RUNS)


def test_the_line_and_the_unknowns_are_those_of_the_textbook():
    result = calibrate(responses_of(SIGNALS), design_of({"": LEVELS}))
    line, read, expected = (
        result.lines.iloc[0],
        result.concentrations,
        stats.linregress(LEVELS, SIGNALS),
    )
    assert [line["slope"], line["intercept"], line["r2"]] == pytest.approx(
        [expected.slope, expected.intercept, expected.rvalue**2]
    )
    residuals = SIGNALS - expected.intercept - expected.slope * LEVELS
    np.testing.assert_allclose(read["residual"][:5], residuals)
    assert read["concentration"][6] == pytest.approx((80 - expected.intercept) / expected.slope)
    leverage = 1 + 1 / 5 + (80 - SIGNALS.mean()) ** 2 / (expected.slope**2 * 5 * LEVELS.var())
    error = np.sqrt(residuals @ residuals / 3 * leverage) / expected.slope
    assert read["standard_error"][6] == pytest.approx(error)
    assert read["run"][read["extrapolated"]].tolist() == ["low", "high"]


@pytest.mark.parametrize(("weighting", "power"), [("1/x", 1), ("1/x2", 2)])
def test_weights_are_those_of_polyfit(weighting, power):
    lines = calibrate(responses_of(SIGNALS), design_of({"": LEVELS}), weighting=weighting).lines
    expected = np.polyfit(LEVELS, SIGNALS, 1, w=LEVELS ** (-power / 2))
    np.testing.assert_allclose(lines.loc[0, ["slope", "intercept"]].astype(float), expected)


def test_a_missing_standard_narrows_the_range_and_a_falling_line_gives_nothing():
    result = calibrate(
        responses_of([*SIGNALS[:3], np.nan, np.nan], SIGNALS[::-1]), design_of({"": LEVELS})
    )
    read = result.concentrations.set_index(["id", "run"])
    assert result.lines.loc[0, ["n_standards", "highest"]].tolist() == [3, 5]
    assert read.loc[(1, "mid"), "extrapolated"]
    assert result.lines["note"][1] == "the response does not rise"
    assert read.loc[2, "concentration"].isna().all()


@pytest.mark.parametrize("signals", [1000 + LEVELS, [5.0, 60, 2, 10, 70]], ids=["matrix", "noise"])
def test_only_a_named_analyte_is_read_from_a_line_that_is_none(signals):
    responses = responses_of(signals, SIGNALS)
    design = design_of({"": LEVELS})
    plain = Chain(Areas.of(responses), design).calibration
    read = plain.concentrations.set_index("id")
    assert read.loc[1, ["concentration", "standard_error", "lod"]].isna().all(axis=None)
    assert set(read.loc[1, "calibration_note"]) == {"does not follow the standards"}
    assert read.loc[2, "concentration"].notna().all()
    named = Chain(Areas.of(responses), design_of({"1": LEVELS})).calibration
    for chosen in (named, calibrate(responses, design)):
        assert chosen.concentrations["concentration"].notna().all()
    (note,) = Chain(Areas.of(responses[:1]), design).calibration.notes
    assert "no compound follows the standards" in note


@pytest.mark.parametrize("left_out", [{1: ["C"]}, {"1": ["c"]}])
def test_a_mistyped_standard_to_leave_out_is_refused(left_out):
    with pytest.raises(GcxgcError, match="left_out"):
        calibrate(responses_of(SIGNALS), design_of({"": LEVELS}), left_out=left_out)


def test_a_qc_is_compared_with_the_line_but_does_not_shape_it():
    design = design_of({"": LEVELS}, ["standard", "standard", "qc", "standard", "standard"])
    result = calibrate(responses_of([10, 20, 70, 100, 200]), design)
    assert result.lines["r2"][0] == pytest.approx(1)
    assert result.concentrations.loc[2, ["nominal", "concentration"]].tolist() == pytest.approx(
        [5, 7]
    )


def test_analytes_find_their_rows_by_id_or_by_their_standards_or_say_that_they_cannot():
    responses = responses_of(SIGNALS[::-1], SIGNALS, 2 * SIGNALS)
    with pytest.warns(GcxgcWarning, match="no compound is named 'toluene', so the id 1 .* taken"):
        lines = calibrate(responses, design_of({"3": LEVELS, "toluene": LEVELS[::-1]})).lines
    assert lines[["id", "analyte"]].to_numpy().tolist() == [[3, "3"], [1, "toluene"]]
    with pytest.warns(GcxgcWarning, match="'benzene', so the ids '2 .*', '3 .*' were all taken"):
        calibrate(responses, design_of({"benzene": LEVELS}))


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (design_of({"": [5.0] * 5}), "two levels"),
        (design_of({"": [1, 2, np.nan, 4, 5]}, ["standard"] * 5), "'c' has no concentration"),
        (design_of({}), "no column 'concentration'"),
    ],
)
def test_standards_that_give_no_line_are_refused(design, message):
    with pytest.raises(GcxgcError, match=message):
        calibrate(responses_of(SIGNALS), design)
