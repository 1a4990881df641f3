from dataclasses import replace

import numpy as np
import pytest
from helpers.study import PERIOD_S, peak_list

from napari_gcxgc.model.settings.study import StudySettings
from napari_gcxgc.model.template import NamedPeak, Template
from napari_gcxgc.registration import placement as placing
from napari_gcxgc.registration.alignment import align
from napari_gcxgc.registration.displacement import displacements_s

COUNT = 120
RT1_S = 400 + 15.0 * np.arange(COUNT)
RT2_S = np.random.default_rng(0).uniform(1, 4.5, COUNT)
HEIGHTS = np.exp(np.random.default_rng(1).uniform(4, 8, COUNT))
IONS = [[50 + 3 * n, 51 + 3 * n, 52 + 3 * n] for n in range(COUNT)]


def runs(displaced, by_s=-0.8, stretch=0.0, ions=IONS):
    rt2_s = RT2_S * (1 + stretch)
    rt2_s[displaced] += by_s
    return peak_list(RT1_S, RT2_S, HEIGHTS, ions), peak_list(RT1_S + 20, rt2_s, HEIGHTS, ions)


def found(reference, run, least_cosine=0.7):
    alignment = align(reference, run, PERIOD_S, 0.0, StudySettings())
    second_s = displacements_s(reference, run, alignment, least_cosine)[:, 1]
    return {int(row): second_s[row] for row in np.flatnonzero(second_s)}


def test_compounds_that_move_together_are_found_and_move_no_other():
    assert found(*runs([40, 47, 55])) == pytest.approx(dict.fromkeys([40, 47, 55], -0.8), abs=0.03)
    assert not found(*runs([40, 47, 55]), least_cosine=0)


def test_a_lone_compound_is_found_only_where_wrapping_would_put_it():
    assert list(found(*runs([60], by_s=-0.1 * PERIOD_S, stretch=-0.1))) == [60]
    assert not found(*runs([60], by_s=0.1 * PERIOD_S, stretch=-0.1))
    assert not found(*runs([60]))


def test_an_absent_compound_does_not_take_the_peak_of_its_isomer():
    rt1_s, rt2_s = np.r_[RT1_S, RT1_S[50]], np.r_[RT2_S, RT2_S[50] + 0.8]
    reference = peak_list(rt1_s, rt2_s, np.r_[HEIGHTS, HEIGHTS[50]], [*IONS, IONS[50]])
    assert sorted(found(reference, runs([40, 47, 55])[1])) == [40, 47, 55]


def test_a_compound_without_a_peak_is_expected_where_its_kindred_went():
    reference, run = runs([40, 47, 55])
    anchors = placing.landmarks(reference, PERIOD_S, 0.0)
    rt1_min = (RT1_S[47] + 40) / 60
    kindred = NamedPeak("kindred", rt1_min, 5.0, spectrum=anchors[47].spectrum)
    template = Template(PERIOD_S, peaks=(kindred, replace(kindred, spectrum=())), anchors=anchors)
    placement = placing.place(anchors, run, PERIOD_S, 0.0, StudySettings())
    _, (like, unknown) = placing.locate(template, placement, run, PERIOD_S, 0.7)
    assert like[:, 1] == pytest.approx([4.2, 5.0], abs=0.04)
    assert unknown[:, 1] == pytest.approx([5.0, 4.2], abs=0.04)


@pytest.mark.parametrize("pull", [(0.0, -0.8), (0.5, 0.3)])
def test_a_pin_leaves_the_rest_of_a_sure_alignment_alone(pull):
    reference = peak_list(RT1_S, RT2_S, HEIGHTS)
    run = peak_list(RT1_S * 0.92 + 20 * np.sin(RT1_S / 300), RT2_S * 0.9, HEIGHTS)
    anchors, frame = placing.landmarks(reference, PERIOD_S, 0.0), (PERIOD_S, 0.0)
    starts, ends = placing.centres(reference, *frame), placing.centres(run, *frame)
    pin = np.array([[starts[60], ends[60] + pull]])
    placement = placing.place(anchors, run, *frame, StudySettings(), pin)
    moved = np.column_stack(placement.move(*starts.T))
    assert moved[60] == pytest.approx(pin[0, 1], abs=1e-3)
    assert placing.matches(moved, run, placement.scatter_s, *frame)[0].size >= COUNT - 8
