import numpy as np
import pytest
from helpers.surfaces import TIMES_S, folded, peak

from napari_gcxgc.processing.solvent_front import likely_solvent_front

COMPOUNDS = [peak(k, 1 + k % 3, 1000) for k in range(50, 82, 4)]


def solvent(apex_s, area, tail_s):
    since_s = TIMES_S - apex_s
    shape = np.exp(np.where(since_s > 0, -since_s / tail_s, -(since_s**2) / 8))
    return 100 * area * shape / shape.sum()


@pytest.mark.parametrize(("times_all", "tail_s"), [(1.5, 2), (1.5, 8), (20, 3)])
def test_a_second_and_far_smaller_solvent_is_offered_too(times_all, tail_s):
    total = sum(compound.volume for compound in COMPOUNDS)
    solvents = solvent(110, 300 * total, 2) + solvent(150, times_all * total, tail_s)
    end_s = 60 * likely_solvent_front(folded(*COMPOUNDS, background=solvents)).rt1_min[1]
    assert 150 + tail_s < end_s < 195


def test_an_early_compound_that_is_merely_the_largest_is_kept():
    chrom = folded(peak(38, 2, 2500), *COMPOUNDS, background=solvent(110, 1e6, 2))
    assert 60 * likely_solvent_front(chrom).rt1_min[1] < 145
