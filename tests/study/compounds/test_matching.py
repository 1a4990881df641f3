import numpy as np
import pytest

from napari_gcxgc.model.settings.study import StudySettings
from napari_gcxgc.model.spectrum import Spectrum
from napari_gcxgc.study.batch.measuring import PackedSpectra
from napari_gcxgc.study.compounds.matching import parents_of
from napari_gcxgc.study.features.table import DETECTED, MISSING, FeatureTable

MZ = np.arange(50.0, 56.0)
TALL, SMALL, OTHER = np.array([[6, 3, 1, 0, 0, 0], [0, 0, 2, 7, 1, 0], [0, 0, 2, 0, 1, 7]]) / 10


def parents(*groups, min_runs=None):
    """Each group is its second-dimension time, its volume, its spectrum and its runs of nine."""
    turn_s, volumes, spectra, runs = zip(*groups, strict=True)
    is_found = np.array([np.isin(np.arange(9), own) for own in runs])
    values, ones = np.where(is_found, np.array(volumes)[:, None], np.nan), np.ones(len(groups))
    table = FeatureTable(
        *(400 + np.array(turn_s), np.array(turn_s), 3 * ones, 0.05 * ones, ones, ones, ones),
        *(is_found * 1, values, values, np.where(is_found, DETECTED, MISSING)),
        PackedSpectra.pack([Spectrum(MZ[own > 0], own[own > 0]) for own in spectra]),
    )
    return parents_of(table, 4.0, StudySettings(min_runs=min_runs)).tolist()


GIANT = (2.0, 1e5, TALL, range(9))


@pytest.mark.parametrize("lent", [(0.0, 0.6), (0.6, 0.0)])
def test_a_compound_with_more_or_less_of_a_neighbours_ions_is_one(lent):
    usual, rare = ((1 - share) * SMALL + share * TALL for share in lent)
    assert parents(GIANT, (2.1, 500, usual, range(6)), (2.1, 500, rare, [6, 7, 8])) == [0, 1, 1]


def test_compounds_that_take_turns_at_one_place_stay_two():
    assert parents(GIANT, (2.1, 500, SMALL, range(5)), (2.1, 500, OTHER, [5, 6])) == [0, 1, 2]


def test_a_rare_piece_of_a_peak_is_dropped_and_an_isomer_is_not():
    assert parents(GIANT, (2.15, 3000, TALL, [0, 1])) == [0, -1]
    assert parents(GIANT, (2.15, 3000, TALL, [0, 1]), min_runs=2) == [0, 1]
    assert parents(GIANT, (2.15, 3000, TALL, [0, 1, 2, 3])) == [0, 1]
    assert parents(GIANT, (2.9, 3000, TALL, [0])) == [0, 1]
    assert parents(GIANT, (2.15, 3000, SMALL, [0])) == [0, 1]
