import numpy as np
import pytest
from helpers import labelled as sim

import napari_gcxgc as gc
from napari_gcxgc.quantify.locating import Sought, locate_targets


@pytest.mark.parametrize(("first_s", "second_s"), [(6, 0), (0, -0.18), (-8, 0.1)])
def test_an_analyte_is_measured_whole_beside_a_displaced_standard(first_s, second_s):
    chrom = gc.fold(sim.run(sim.pair(300, 5000), seed=1), sim.PERIOD_S)
    turn_s = 60 * sim.PLACE[0] + sim.PLACE[1] + second_s
    expected_s = np.array([[turn_s + first_s, turn_s]])
    sought = [Sought(peak, expected_s, is_aligned=False) for peak in sim.TEMPLATE.peaks]
    found = locate_targets(chrom, gc.detect_peaks(chrom), sought)
    assert [each.status.value for each in found] == ["found"] * 2
    assert [each.volumes[0] for each in found] == pytest.approx([300, 5000], rel=0.03)
