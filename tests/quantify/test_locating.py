import numpy as np
import pytest
from helpers import labelled as sim

import napari_gcxgc as gc
from napari_gcxgc.model.flags import flag_words
from napari_gcxgc.model.run import ArraySpectra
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


@pytest.mark.parametrize(("lost_s", "flags"), [((-9, 9), "outside the run"), ((2, 9), "cut")])
def test_a_gap_in_the_recording_is_no_absence(lost_s, flags):
    whole, apex_s = sim.run(sim.pair(3000, 5000)), 60 * sim.PLACE[0] + sim.PLACE[1]
    kept = (whole.times < apex_s + lost_s[0]) | (whole.times > apex_s + lost_s[1])
    spectra = ArraySpectra(whole.channels, whole.spectra(0, kept.size)[kept])
    chrom = gc.fold(gc.Run(whole.times[kept], whole.signal[kept], spectra), sim.PERIOD_S)
    sought = Sought(sim.TEMPLATE.peaks[0], np.array([[apex_s, apex_s]]))
    (found,) = locate_targets(chrom, gc.detect_peaks(chrom), [sought])
    assert (flag_words(found.flags), np.isnan(found.volumes[0])) == (flags, flags != "cut")
