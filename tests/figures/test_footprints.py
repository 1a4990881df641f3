from types import SimpleNamespace

import numpy as np
import pytest
from helpers.planted_run import COMPOUNDS, PERIOD_S, SIGMA2_S, deconvolution, detected, peak_id
from scipy.spatial.distance import pdist
from skimage.measure import points_in_poly

from napari_gcxgc.deconvolution.accept import compound_table
from napari_gcxgc.figures.footprints import Footprints, apex_markers, footprints
from napari_gcxgc.figures.marks import turns
from napari_gcxgc.model.chromatogram import retention_times
from napari_gcxgc.model.peaks import Peaks, Peaks1D
from napari_gcxgc.peaks.editing import delete_peaks, merge_peaks


@pytest.mark.parametrize("phase_s", [0.0, 1.1])
def test_outlines_hold_the_volumes_and_no_scan_twice(phase_s):
    peaks, _ = merge_peaks(detected(), [peak_id(detected(), 0), peak_id(detected(), 1)])
    peaks = peaks.at_phase(phase_s)
    between_s = peaks.trace.times_s + peaks.trace.interval_s / 3
    points = np.column_stack(retention_times(between_s, peaks.period_s, phase_s))
    prints = footprints(peaks)
    signal, owners = peaks.trace.corrected * peaks.trace.interval_s, np.zeros(between_s.size)
    for each, volume in zip(peaks.ids.tolist(), peaks.volumes, strict=True):
        rings = [ring + turn for ring in prints.rings([each]) for turn in turns(peaks.period_s)]
        inside = np.any([points_in_poly(points, ring) for ring in rings], axis=0)
        assert signal[inside].sum() == pytest.approx(volume, rel=0.02)
        owners += inside
    assert owners.max() == 1


@pytest.mark.parametrize("phase_s", [0.0, 1.1])
@pytest.mark.parametrize("are_compounds", [False, True])
def test_a_contour_is_the_ellipse_that_holds_nine_tenths_of_a_gaussian(phase_s, are_compounds):
    peaks = detected()
    if are_compounds:
        peaks = compound_table(peaks, deconvolution(range(len(COMPOUNDS))).compounds)
    peaks = peaks.at_phase(phase_s)
    radius_sd = np.sqrt(-2 * np.log(0.1))
    for number, compound in enumerate(COMPOUNDS):
        (ring,) = footprints(peaks).contours([peak_id(peaks, number)])
        centre = retention_times(compound.apex_s, PERIOD_S, phase_s)
        # The map blends the modulations, which widens 0.9 of them to 1.
        away_sd = (ring - centre) / (PERIOD_S / 60, SIGMA2_S)
        assert np.hypot(*away_sd.T) == pytest.approx(radius_sd, rel=0.15)


def test_a_faint_wing_is_left_out_and_drift_is_followed():
    steps = np.arange(-7, 8)
    areas = 1e4 * np.exp(-0.5 * steps**2) + 15
    apexes_s = 202 + steps * (PERIOD_S - 0.04)
    heights = areas / (SIGMA2_S * np.sqrt(2 * np.pi))
    members = Peaks1D(apexes_s, apexes_s - 0.2, apexes_s + 0.2, heights, areas, 0 * steps + 1)
    peaks = Peaks(members, detected().trace, PERIOD_S, deconvolved={1: COMPOUNDS[0].spectrum})
    (ring,) = footprints(peaks).contours([1])
    assert np.ptp(ring[:, 0]) * 60 / PERIOD_S == pytest.approx(4.8, abs=0.4)
    assert np.polyfit(ring[:, 0] * 60 / PERIOD_S, ring[:, 1], 1)[0] == pytest.approx(
        -0.04, abs=0.01
    )


def test_markers_thin_out_and_come_back_on_zooming_in():
    rng = np.random.default_rng(0)
    points, volumes = rng.uniform(size=(3000, 2)), rng.lognormal(size=3000)
    markers = apex_markers(points, volumes, volumes > 0)
    drawn = markers.drawn(((0, 1), (0, 1)), 900, 600)
    assert 200 < drawn.size < 300 and volumes.argmax() in drawn
    assert volumes[drawn].min() > np.quantile(volumes, 0.9)
    assert pdist(points[drawn] * (900, 600)).min() > 6
    part = (0.4, 0.5), (0.4, 0.5)
    assert sorted(markers.drawn(part, 900, 600)) == markers.inside(part).tolist()


def test_no_peaks_have_no_outlines():
    peaks = delete_peaks(detected(), detected().ids.tolist())
    assert not footprints(peaks).outlines([]).segments.size


def test_markers_grow_with_volume_and_the_filter_hides_small_ones():
    volumes = np.array([1.0, 1e2, 1e4, 1e6])
    markers = apex_markers(np.arange(8.0).reshape(4, 2), volumes, volumes > 10)
    assert markers.points[:, 0].tolist() == [2, 4, 6] and (np.diff(markers.size_px) > 0.4).all()


def test_a_point_in_two_outlines_belongs_to_the_apex_and_not_to_the_tail():
    peaks = SimpleNamespace(ids=np.array([1, 2]), apex_s=np.array([102.2, 114.35]), period_s=4.0)
    stretches = np.arange(2), np.array([114.3, 114.1]), np.array([114.5, 114.6]), None
    assert Footprints(peaks, None, None, None, stretches).peak_at(114.4) == 2
