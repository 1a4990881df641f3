from dataclasses import replace

import numpy as np
from helpers.mcr import (
    BLOB,
    TRUTH,
)

import napari_gcxgc as gc
from napari_gcxgc.deconvolution.accept import compound_table, replace_peaks
from napari_gcxgc.deconvolution.tiling import region_around
from napari_gcxgc.model.flags import FitQuality, Flag
from napari_gcxgc.peaks.editing import merge_peaks


def test_accepting_counts_nothing_twice(chrom, peaks):
    first, again = gc.deconvolve(chrom, BLOB), gc.deconvolve(chrom, "5.25:5.75,1:2")
    edge = gc.deconvolve(chrom, region_around(peaks, peaks.ids[peaks.apex_s > 380].tolist()))
    accepted = replace_peaks(peaks, [first, edge, again])
    table = accepted.to_frame().sort_values(["rt1_min", "rt2_s"])
    np.testing.assert_allclose(table.volume, TRUTH.volume, rtol=0.03)
    assert table.id.isin(accepted.deconvolved).tolist() == [True, True, False, True, True]


def test_accepted_compounds_bring_their_errors_and_flags(chrom, peaks):
    result = gc.deconvolve(chrom, BLOB)
    accepted = replace_peaks(peaks, [result])
    assert accepted.fitted.keys() == accepted.deconvolved.keys()
    for quality, compound in zip(accepted.fitted.values(), result.compounds, strict=True):
        assert quality.relative_sd * compound.volume == compound.volume_sd > 0
        assert quality.flags == compound.flags


def test_merged_compounds_keep_the_flags_of_both(chrom, peaks):
    accepted = replace_peaks(peaks, [gc.deconvolve(chrom, BLOB)])
    fits = FitQuality(0.1, Flag.CUT), FitQuality(0.1, Flag.SATURATED)
    fitted = dict(zip(accepted.fitted, fits, strict=True))
    merged, kept_id = merge_peaks(replace(accepted, fitted=fitted), list(fitted))
    assert merged.fitted == {kept_id: FitQuality(0.1, Flag.CUT | Flag.SATURATED)}


def test_a_compound_without_signal_stays_out_of_a_table_of_compounds(chrom, peaks):
    result = gc.deconvolve(chrom, BLOB)
    first = result.compounds[0]
    members = replace(first.members, height=0 * first.members.height, area=0 * first.members.area)
    empty = replace(first, profile=0 * first.profile, members=members, snr=0.0)
    table = compound_table(peaks, result.compounds)
    accepted = replace_peaks(table, [replace(result, compounds=(*result.compounds, empty))])
    np.testing.assert_array_equal(accepted.volumes, table.volumes)
