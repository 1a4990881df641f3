from dataclasses import replace

import numpy as np
import pytest
from helpers.planted_run import CHANNELS, COMPOUNDS, PERIOD_S, chromatogram, detected, peak_id

import napari_gcxgc as gc
from napari_gcxgc.model.run import ArraySpectra, Run
from napari_gcxgc.model.spectrum import Spectrum
from napari_gcxgc.quantify import ion_areas as ions


@pytest.mark.parametrize("compound", [0, 3, 5])
def test_ion_volumes_are_the_planted_ones_and_bleed_has_none(compound):
    _, volume, spectrum = COMPOUNDS[compound]
    planted = np.zeros(CHANNELS.size)
    planted[(spectrum.mz - 40).astype(int)] = volume * spectrum.intensity
    found = ions.peak_ion_volumes(chromatogram().run, detected(), peak_id(detected(), compound))
    assert found == pytest.approx(planted, rel=0.01, abs=0.001 * volume)


def test_many_footprints_at_once_give_what_each_gives_alone():
    run, peaks = chromatogram().run, detected()
    windows_s = np.column_stack([peaks.members.start_s, peaks.members.end_s])
    columns = np.random.default_rng(0).integers(CHANNELS.size, size=(len(peaks), 20))
    halves = np.full(len(windows_s), 0.5)
    quiet_s = windows_s[:, None] + [[-3 * PERIOD_S], [3 * PERIOD_S]]
    together = ions.ion_volumes(run, windows_s, quiet_s, peaks.member_rows, columns, halves)
    for row, own in enumerate(columns):
        held = peaks.member_rows == row
        (alone,) = ions.ion_volumes(run, windows_s[held], quiet_s[held])
        assert together[row] == pytest.approx(alone[own] / 2)


def test_an_exact_mass_is_binned_at_the_boundary_of_the_run():
    run = Run([0, 1], [0, 0], ArraySpectra(np.arange(480.0, 490), np.zeros((2, 10))))
    assert ions.channel_of(run, 485.6) == 5
    assert ions.channel_of(replace(run, mass_boundary=0.5), 485.6) == 6
    assert ions.channel_of(run, 483.06) == 3
    assert ions.channel_of(run, 479.2) is None


@pytest.mark.parametrize("trouble", ["streak", "isomer beside", "row of isomers", "half the rate"])
def test_an_ion_keeps_its_volume_in_spite_of(trouble):
    times_s = 100 + np.arange(15_000) / 50.3
    modulation, rt2_s = np.divmod(times_s, 4.37)

    def peak(at, at_s):
        shape = np.exp(-0.5 * (((modulation - at) / 0.7) ** 2 + ((rt2_s - at_s) / 0.05) ** 2))
        return 1000 * 50.3 * shape / shape.sum()

    values = 3 + np.outer(peak(57, 2.0), [3, 2, 0])
    values[:, 0] += {
        "streak": 800 * np.exp(-0.5 * ((rt2_s - 2.03) / 0.06) ** 2),
        "isomer beside": 30 * peak(57, 2.33),
        "row of isomers": sum(2 * peak(57 + 4 * n, 2.0) for n in range(-6, 7) if n),
    }.get(trouble, 0)
    values = np.random.default_rng(0).poisson(values).astype(float)
    if trouble == "half the rate":
        kept = (np.abs(times_s - 250) > 50) | (np.arange(times_s.size) % 2 == 0)
        times_s, values = times_s[kept], values[kept]
    run = Run(times_s, values.sum(axis=1), ArraySpectra(np.array([60.0, 70, 80]), values))
    peaks = gc.detect_peaks(gc.fold(run, 4.37))
    own = int(peaks.ids[np.abs(peaks.apex_s - 57 * 4.37 - 2).argmin()])
    assert ions.peak_ion_volumes(run, peaks, own) == pytest.approx([3000, 2000, 0], 0.04, 10)


def test_a_deconvolved_peak_holds_only_its_own_ions():
    run, own = chromatogram().run, peak_id(detected(), 0)
    spectrum = Spectrum(np.array([57.0, 71.0]), np.array([30.0, 10.0]))
    peaks = replace(detected(), deconvolved={own: spectrum})
    volumes = ions.peak_ion_volumes(run, peaks, own)
    assert volumes[[17, 31]] == pytest.approx(np.array([0.75, 0.25]) * COMPOUNDS[0][1], rel=0.02)
    assert np.count_nonzero(volumes) == 2
