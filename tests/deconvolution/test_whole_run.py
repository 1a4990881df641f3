import numpy as np
import pandas as pd
import pytest
from helpers.mcr import CHANNELS, PERIOD_S, SIMULATION, assert_matches, run_of, sparse_spectra
from scipy.ndimage import maximum_filter1d, shift

import napari_gcxgc as gc
from benchmarks.mcr_real import is_explained
from benchmarks.scenarios import extract
from napari_gcxgc.deconvolution.accept import replace_peaks
from napari_gcxgc.deconvolution.whole_run import deconvolve_run
from napari_gcxgc.model.errors import Cancelled
from napari_gcxgc.model.run import ArraySpectra
from napari_gcxgc.simulate.shapes import Elution, streak

LONE, _ = run_of(
    [Elution(318 + 17 * i, 1 + 0.2 * i, 4000 * 2**i, 2.4, 0.045, 0.02) for i in range(6)]
)
X = LONE.run.spectra(0, LONE.run.times.size)


def table_of(x, run=LONE.run):
    changed = gc.Run(run.times, x.sum(axis=1), ArraySpectra(run.channels, x))
    return deconvolve_run(gc.fold(changed, PERIOD_S)).to_frame()


def test_a_whole_run_reports_each_compound_once(chrom, peaks):
    result = deconvolve_run(chrom)
    assert_matches(result.to_frame(), [0, 1, 2, 3, 4])
    assert len(replace_peaks(peaks, [result])) == 5
    assert result.warnings == ()


def test_neighbouring_isomers_of_the_sample_keep_their_volumes_and_valleys():
    work = gc.analyse(gc.sample_path(), gc.Method(peaks=gc.PeakSettings(compounds=True)))
    table, truth = work.to_frame(), pd.read_csv(gc.sample_path("simulated_ms_truth.csv"))
    for row in table[table.rt2_s < 1.5].itertuples():
        distance = np.hypot((truth.rt1_min - row.rt1_min) / 0.1, (truth.rt2_s - row.rt2_s) / 0.04)
        assert row.volume == pytest.approx(truth.volume[distance.idxmin()], rel=0.05)
        assert row.volume_sd < 0.1 * row.volume
    # Four compounds are planted under others. A tail under a neighbour closes no other valley.
    pairs = gc.resolution(work.chrom, work.curated.peaks).pairs
    assert (pairs.valley_to_peak < 0.2).sum() == 4


def test_a_region_and_the_whole_run_agree(chrom):
    region = gc.deconvolve(chrom, ((5.3, 5.72), (1.05, 1.9))).to_frame()
    np.testing.assert_allclose(
        deconvolve_run(chrom).to_frame().volume[:2], region.volume, rtol=0.02
    )


def test_the_phase_changes_no_volume(chrom, peaks):
    moved = deconvolve_run(gc.fold(SIMULATION.run, PERIOD_S, 1.43)).to_frame()
    np.testing.assert_allclose(moved.volume, deconvolve_run(chrom).to_frame().volume, rtol=1e-3)


def test_progress_rises_and_cancels(chrom, peaks):
    seen = []
    deconvolve_run(chrom, peaks=peaks, progress=lambda fraction, step: seen.append(fraction))
    assert seen and seen == sorted(seen) and seen[-1] <= 1

    def cancel(fraction, step):
        raise Cancelled

    with pytest.raises(Cancelled):
        deconvolve_run(chrom, peaks=peaks, progress=cancel)


def test_nothing_is_reported_in_an_excluded_zone_and_what_it_cuts_is_flagged():
    chrom = gc.fold(SIMULATION.run, PERIOD_S, exclude=["5:5.75"])
    assert_matches(deconvolve_run(chrom).to_frame(), [2, 3, 4])
    cut = deconvolve_run(gc.fold(SIMULATION.run, PERIOD_S, exclude=["5.7:6.3,2.06:2.5"]))
    assert cut.to_frame()["flags"].str.contains("cut").tolist() == [
        False,
        False,
        True,
        False,
        False,
    ]


def test_settings_for_regions_are_not_ignored_in_silence(chrom):
    (warning,) = deconvolve_run(chrom, gc.McrSettings(unimodal=True)).warnings
    assert "unimodal" in warning


def test_excluded_ions_are_left_out(chrom):
    result = deconvolve_run(chrom, gc.McrSettings(mz_min=100))
    assert result.n_components == 5 and min(s.mz.min() for s in result.spectra) >= 100


def test_compounds_on_the_border_of_two_blocks_come_once():
    # Blocks of 64 modulations meet at 384 s and 576 s.
    elutions = [Elution(378 + 3.1 * i, 0.4 + 0.5 * i, 5000, 2.4, 0.05) for i in range(5)]
    simulation, _ = run_of(elutions, duration_min=4.0)
    table = deconvolve_run(gc.fold(simulation.run, PERIOD_S)).to_frame()
    np.testing.assert_allclose(table.volume, simulation.truth.volume, rtol=0.02)


def test_isomers_with_a_valley_keep_their_volumes():
    elutions = [Elution(340, 1.5, 20_000, 2.4, 0.05), Elution(349, 1.52, 12_000, 2.4, 0.05)]
    simulation, _ = run_of(elutions, sparse_spectra(1, np.random.default_rng(1))[[0, 0]])
    table = deconvolve_run(gc.fold(simulation.run, PERIOD_S)).to_frame()
    np.testing.assert_allclose(table.volume, [20_000, 12_000], rtol=0.05)


def skewed(x):
    return np.column_stack(
        [shift(x[:, c], 0.8 * c / CHANNELS, mode="nearest") for c in range(CHANNELS)]
    )


def changing_with_load(x):
    total = x.sum(axis=1, keepdims=True)
    change = np.random.default_rng(0).normal(0, 0.3, CHANNELS)
    changed = x * np.exp(change * total / maximum_filter1d(total, 700, axis=0))
    return changed * total / changed.sum(axis=1, keepdims=True)


def with_lost_values(x):
    x = x * (x > 6)
    scan, channel = np.unravel_index(x.argmax(), x.shape)
    x[scan - 1 : scan + 2, channel] = 0
    return x


def on_jittering_bleed(x):
    rng, times_s = np.random.default_rng(0), LONE.run.times
    heights = np.repeat(np.linspace(1e4, 3e4, 40) * rng.normal(1, 0.02, 40), 150)
    band = heights * streak(times_s, PERIOD_S, 1.1, 0.06)
    return x + rng.poisson(np.outer(band, sparse_spectra(1, rng)[0]))


@pytest.mark.parametrize(
    "fault", [skewed, changing_with_load, with_lost_values, on_jittering_bleed]
)
def test_faults_of_real_runs_make_no_compounds(fault):
    np.testing.assert_allclose(table_of(fault(X)).volume, LONE.truth.volume, rtol=0.04)


def test_a_clipped_compound_is_whole_and_flagged():
    table = table_of(np.minimum(X, X.max() / 3))
    np.testing.assert_allclose(table.volume, LONE.truth.volume, rtol=0.02)
    assert "saturated" in table["flags"].iloc[-1] and table["flags"].iloc[0] == ""


def test_a_gap_in_the_scans_moves_no_other_compound():
    is_kept = (LONE.run.times < 300.5) | (LONE.run.times > 306)
    run = gc.Run(LONE.run.times[is_kept], LONE.run.signal[is_kept], LONE.run.source)
    np.testing.assert_allclose(table_of(X[is_kept], run).volume, LONE.truth.volume, rtol=0.02)


@pytest.mark.parametrize("rate, size", [(3.0, None), (0.02, 50.0), (0.0, None)])
def test_noise_and_single_ions_are_no_compounds(rate, size):
    rng = np.random.default_rng(0)
    x = rng.poisson(rate, X.shape) * (rng.exponential(size, X.shape) if size else 1.0)
    assert table_of(x).empty


def test_accurate_masses_are_kept_to_2_ppm(shared_data, tmp_path):
    import netCDF4

    library = gc.read_library(shared_data / "spectra" / "recetox_accurate_mass.msp")[:40:10]
    rng, times_s = np.random.default_rng(0), 300 + np.arange(3000) / 50
    places = [(315, 1.0), (330, 1.5), (331.5, 1.58), (345, 2.0)]
    profiles = np.zeros((times_s.size, len(places) + 1))
    for column, place in zip(profiles.T, places, strict=False):
        scans, values = Elution(*place, 50_000, 2.4, 0.05).sample(times_s, PERIOD_S)
        column[scans] = values
    # The background has an ion beside each base peak, at the same unit mass.
    profiles[:, -1] = 4000
    beside = np.array([s.mz[s.intensity.argmax()] + 0.05 for s in library])
    spectra = [*library, gc.Spectrum(beside, np.ones(4))]
    mz = np.concatenate([s.mz for s in spectra])
    counts = rng.poisson(
        np.hstack(
            [
                np.outer(p, s.intensity / s.intensity.sum())
                for p, s in zip(profiles.T, spectra, strict=True)
            ]
        )
    )[:, np.argsort(mz)]
    scans, ions = np.nonzero(counts)
    with netCDF4.Dataset(tmp_path / "run.cdf", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("scan_number", times_s.size)
        file.createDimension("point_number", scans.size)
        for name, kind, along, values in [
            ("scan_acquisition_time", "f8", "scan", times_s),
            ("scan_index", "i4", "scan", scans.searchsorted(np.arange(times_s.size))),
            ("mass_values", "f8", "point", np.sort(mz)[ions] * rng.normal(1, 2e-6, ions.size)),
            ("intensity_values", "f4", "point", counts[scans, ions]),
        ]:
            file.createVariable(name, kind, (f"{along}_number",))[:] = values
    chrom = gc.fold(gc.read(tmp_path / "run.cdf"), PERIOD_S)
    found = [*deconvolve_run(chrom).spectra, *gc.deconvolve(chrom, "5.1:5.4,0.7:1.3").spectra]
    for ours, true in zip(found, [*library, library[0]], strict=True):
        for ion in true.mz[true.intensity > 0.1 * true.intensity.max()]:
            assert np.abs(ours.mz / ion - 1).min() < 2e-6
        assert ours.intensity[np.abs(ours.mz[:, None] - beside).min(axis=1) < 0.001].sum() < 0.01


def test_a_crowded_run_gives_its_hidden_compounds(shared_data):
    library = gc.read_library(shared_data / "spectra" / "massbank_ei_CC-BY.msp")
    run = extract.simulate_extract(extract.draw_compounds(library, 7, 100, 2.5), 7, 2.5)
    result = deconvolve_run(gc.fold(run.run, run.period_s))
    score = extract.score(run, result.to_frame(), result.spectra)
    assert score["found"] >= 0.8 and score["false"] <= 0.03 and score["median_error"] <= 0.03


def test_real_traces_and_alkanes_come_once_and_bleed_does_not(shared_data):
    result = deconvolve_run(gc.fold(gc.read(shared_data / "gcxgc" / "hrtof_reference.cdf")))
    table = result.to_frame()

    def near(rt1_min, rt2_s, ions):
        is_near = table.rt1_min.between(*rt1_min) & table.rt2_s.between(*rt2_s)
        return table[is_near & np.array([set(ions) <= set(s.mz) for s in result.spectra])]

    assert len(near((22.6, 23.2), (7.0, 7.6), [290, 292])) == 1
    assert len(near((25.0, 25.6), (6.8, 7.4), [246, 248, 318])) == 1
    for first_min in (26.2, 30.2, 33.7):
        volumes = near((first_min, first_min + 1), (1.9, 2.7), [211, 225]).volume
        assert volumes.max() > 0.9 * volumes.sum()
    assert near((31, 50), (0.45, 0.8), []).empty


@pytest.mark.parametrize("name", ["reference", "target"])
def test_real_overloaded_siloxanes_come_once_and_clear_peaks_are_explained(shared_data, name):
    chrom = gc.fold(gc.read(shared_data / "gcxgc" / f"hrtof_{name}.cdf"))
    result, peaks = deconvolve_run(chrom), gc.detect_peaks(chrom)
    table, detected = result.to_frame(), peaks.to_frame()
    for rt1_min in (7.2, 7.8, 9.15):
        ours = table.volume[(table.rt1_min - rt1_min).abs() < 0.1]
        # Its unfocused front comes in the modulation before.
        signal = chrom.run.signal[np.abs(chrom.run.times / 60 - rt1_min) < 0.2]
        assert ours.max() > 0.99 * ours.sum()
        assert ours.max() == pytest.approx(signal.sum() * chrom.run.clock.interval_s, rel=0.2)
    assert is_explained(chrom, result, peaks)[detected.snr >= 30].mean() > 0.94
