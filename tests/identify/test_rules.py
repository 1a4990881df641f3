import io
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers.planted_run import chromatogram, detected
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_gcxgc as gc
from napari_gcxgc.model.rule import parse_rule

IONS = [{57: 100, 71: 60, 85: 40}, {91: 100, 57: 10}, {84: 100, 86: 64, 88: 10}, {}]


def spectrum(ions):
    return gc.Spectrum(np.array([*ions], float), np.array([*ions.values()], float))


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("rank(57) = 1", [0]),
        ("rank(57) <= 2 AND NOT base_ion == 57", [1]),
        ("rank(71) > 50", [1, 2, 3]),
        ("5 < relative(57) < 20", [1]),
        ("percent(57) + percent(71) = 80", [0]),
        ("ratio(71, 85) = 3 / 2", [0]),
        ("chlorine = 2 or bromine > 0", [2]),
        ("base_ion = 91 or base_ion = 57 and rt2_s > 2", [1]),
        ("(base_ion = 91 or base_ion = 57) and rt1_min < 2.5", [0]),
        ("1 + 2 * 3 - -1 = 8 and rt2_s > 3.9", [3]),
    ],
)
def test_rules_on_known_spectra(rule, expected):
    ids = detected().ids[:4].tolist()
    peaks = replace(detected(), deconvolved=dict(zip(ids, map(spectrum, IONS), strict=True)))
    assert np.flatnonzero(gc.match_rule(chromatogram(), peaks, rule)[:4]).tolist() == expected


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("rnak(57) = 1", "character 1, \"▶rnak(57) = 1\": perhaps 'rank'"),
        ("rank(57 = 1", "▶= 1\": ')' is missing"),
        ("rank(57) and rt2_s > 1", '▶and rt2_s > 1": a comparison'),
        ("rt2_s > 1,5", '▶,5": a decimal mark'),
        ("rank(57.1) = 1", '▶57.1) = 1": a whole m/z'),
        ("(rt2_s > 1) + 1 > 1", "character 1,"),
        ("__import__('os').getcwd() > 1", "character 1,"),
        ("(" * 99, "nested too deeply"),
        ("", "a number or one of rank"),
    ],
)
def test_a_mistake_is_pointed_at(rule, message):
    with pytest.raises(gc.GcxgcError, match=re.escape(message)):
        parse_rule(rule)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*"()<=+/-,.0²", "rank(57)", "rt2_s", " and ", " not ", " 2 > 1"])))
def test_any_text_gives_an_answer_or_a_message(parts):
    with suppress(gc.GcxgcError):
        assert parse_rule("".join(parts)).holds(lambda *_: np.arange(3.0), 3).dtype == bool


def test_a_rule_is_refused_where_the_run_cannot_answer_it():
    with pytest.raises(gc.GcxgcError, match="has m/z 40 to 119"):
        gc.match_rule(chromatogram(), detected(), "rank(149) = 1")
    fid = replace(chromatogram(), run=replace(chromatogram().run, source=None))
    assert gc.match_rule(fid, detected(), "rt2_s > 3.9").sum() == 1
    with pytest.raises(gc.GcxgcError, match="no mass spectra"):
        gc.match_rule(fid, detected(), "base_ion = 57")


def test_the_command_filters_its_table(gcxgc):
    result = gcxgc("peaks", gc.sample_path(), "--rule", "base_ion = 57")
    table = pd.read_csv(io.StringIO(result.out))
    assert len(table) > 5 and set(table.base_ion) == {57} and table.columns[-1] == "halogens"


@pytest.mark.parametrize(
    ("ions", "expected"),
    [
        ({77: 45, 112: 100, 113: 6.6, 114: 32, 115: 2}, "Cl"),
        ({77: 100, 156: 62, 157: 4, 158: 60, 159: 4}, "Br"),
        ({142: 30, 282: 52, 284: 100, 286: 81, 288: 35, 290: 8}, "Cl6"),
        ({128: 77, 130: 100, 132: 24}, "BrCl"),
        ({145: 30, 146: 100, 147: 50, 148: 64, 149: 30, 150: 10}, ""),
        ({41: 50, 55: 100, 57: 97, 69: 60, 71: 20}, ""),
        ({}, ""),
    ],
)
def test_halogens(ions, expected):
    assert gc.halogens(spectrum(ions)) == expected
