import numpy as np
import pandas as pd
import pytest
from helpers.surfaces import PERIOD_S, TIMES_S, folded, peak
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_gcxgc as gc
from benchmarks.scenarios.trace import simulate_trace
from benchmarks.trace import score
from napari_gcxgc.model.errors import Cancelled
from napari_gcxgc.simulate.ms import render_ms


def table_of(chrom, **options):
    return gc.detect_peaks(chrom, gc.PeakSettings(**options)).to_frame()


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("sigma2_s", [0.015, 0.05, 0.15])
def test_one_peak_has_its_true_place_height_and_volume(noise, sigma2_s):
    compound = peak(55.2, 1.5, 2000, sigma2_s=sigma2_s, tail_s=0.6 * sigma2_s)
    (row,) = table_of(folded(compound, noise=noise)).itertuples()
    assert (row.rt1_min, row.rt2_s) == pytest.approx((55 * 4 / 60, 1.5), abs=0.2 * sigma2_s)
    assert (row.height, row.volume) == pytest.approx((2000, compound.volume), rel=0.01)


def test_the_independently_simulated_run(shared_data):
    folder = shared_data / "simulated"
    table = table_of(gc.fold(gc.read(folder / "known_answer.cdf")))
    f1, errors = score(table, pd.read_csv(folder / "known_answer.csv"), 6.0)
    assert f1 >= 0.99
    assert np.percentile(errors, 95) <= 0.05


@settings(max_examples=8)
@given(st.floats(-10, 10))
def test_the_phase_changes_no_volume(phase):
    run = simulate_trace(3, duration_min=4, n_peaks=40).run
    plain, shifted = table_of(gc.fold(run, 6.0)), table_of(gc.fold(run, 6.0, phase))
    assert len(plain) >= 39
    assert shifted.volume.tolist() == plain.volume.tolist()
    np.testing.assert_allclose(
        shifted.rt1_min * 60 + shifted.rt2_s, plain.rt1_min * 60 + plain.rt2_s, atol=1e-5
    )


def test_a_peak_across_the_edge_is_one_peak():
    compound = peak(55, PERIOD_S + 0.01, 1000, drift_s=-0.03)
    peaks = gc.detect_peaks(folded(compound))
    rt2_s = peaks.members.apex_s % PERIOD_S
    assert rt2_s.min() < 0.1
    assert rt2_s.max() > 3.9
    assert peaks.to_frame().volume.tolist() == pytest.approx([compound.volume], rel=0.01)


@pytest.mark.parametrize("level", [0, 1])
def test_an_empty_run_gives_an_empty_table(level):
    table = table_of(folded(noise=level))
    assert table.empty
    assert list(table) == list(table_of(folded(peak(55, 2, 200))))


def test_stray_counts_and_spikes_are_no_peaks():
    counts = np.random.default_rng(0).poisson(0.05, TIMES_S.size).astype(float)
    counts[5000] = 400
    assert len(table_of(folded(peak(55, 2, 200), noise=0, background=counts))) == 1


def test_thresholds_set_by_the_user():
    chrom = folded(peak(40, 1, 30), peak(60, 2, 1000))
    assert len(table_of(chrom)) == 2
    assert len(table_of(chrom, min_snr=50)) == 1
    peaks = gc.detect_peaks(chrom, gc.PeakSettings(min_height=300))
    assert peaks.members.height.tolist() == pytest.approx([572, 1000, 572], rel=0.01)
    # A Gaussian of height 1000 and σ 0.05 s has this slope 2.5 σ from its apex.
    members = gc.detect_peaks(chrom, gc.PeakSettings(min_slope=2197, smoothing_s=0.05)).members
    top = members.height.argmax()
    assert members.end_s[top] - members.start_s[top] == pytest.approx(0.25, abs=0.02)


def test_a_drop_keeps_all_the_area_and_valley_to_valley_takes_the_triangles_off():
    pair = peak(55, 2, 1000), peak(55, 2.18, 1000)
    drop, valley = (table_of(folded(*pair), integration=how).volume for how in ("drop", "valley"))
    assert drop.tolist() == pytest.approx([pair[0].volume] * 2, rel=0.01)
    valley_share = 2 * np.exp(-0.5 * 1.8**2)
    least, most = (valley_share * sigmas / 2 / np.sqrt(2 * np.pi) for sigmas in (4.8, 7.3))
    assert ((1 - valley / drop).between(least, most)).all()


@pytest.mark.parametrize(("rule", "count"), [("apexes", 2), ("interpolated", 2), ("off", 1)])
def test_two_maxima_along_the_first_dimension(rule, count):
    assert len(table_of(folded(peak(50, 2, 900), peak(54, 2, 700)), unimodality=rule)) == count


@pytest.fixture(scope="module")
def two_spectra():
    """Two compounds whose total rises and falls only once."""
    compounds = [peak(50, 2, 20_000, sigma1=0.3), peak(51, 2, 12_000, sigma1=0.3)]
    spectra = np.array([[9.0, 1, 3, 0.1], [0.1, 3, 1, 9]])
    rng, channels = np.random.default_rng(0), np.arange(50.0, 54)
    simulated = render_ms(compounds, spectra, channels, TIMES_S, PERIOD_S, rng, background=5)
    return gc.fold(simulated.run, PERIOD_S), compounds


def test_unlike_spectra_do_not_merge(two_spectra):
    chrom, _ = two_spectra
    assert len(table_of(chrom, min_spectral_match=0)) == 1
    assert len(table_of(chrom)) == 2


def test_the_real_alkane_with_a_split_top_is_one_peak(shared_data):
    table = table_of(gc.fold(gc.read(shared_data / "gcxgc" / "hrtof_target.cdf"), 8.07165))
    found = table[table.rt1_min.between(24, 24.3) & table.rt2_s.between(2, 2.5)]
    assert found.volume.tolist() == pytest.approx([113], rel=0.03)


@pytest.mark.filterwarnings("error::napari_gcxgc.GcxgcWarning")
@pytest.mark.parametrize("setting", [{"direction": "forward"}, {"min_height": 5}])
def test_a_switch_of_the_integrator_is_announced_and_can_be_chosen(setting):
    pair = peak(50, 2, 1000), peak(54, 2, 1000)
    chrom = folded(*pair)
    with pytest.warns(gc.GcxgcWarning, match="switched to the published integrator"):
        switched = table_of(chrom, **setting).volume
    assert table_of(chrom, integrator="published", **setting).volume.tolist() == switched.tolist()
    assert np.ptp(switched) > 0.05 * pair[0].volume
    shared = table_of(chrom, integrator="watershed", **setting).volume
    assert shared.tolist() == pytest.approx([pair[0].volume] * 2, rel=0.01)


def test_the_watershed_refuses_to_go_from_valley_to_valley():
    with pytest.raises(gc.GcxgcError, match="published integrator"):
        gc.PeakSettings(integrator="watershed", integration="valley")


def test_detection_on_an_ion(two_spectra):
    chrom, (first, second) = two_spectra
    table = table_of(chrom, ions=(53,), min_spectral_match=0)
    expected = (0.1 * first.volume + 9 * second.volume) / 13.1
    assert table.volume.tolist() == pytest.approx([expected], rel=0.02)
    with pytest.raises(gc.GcxgcError, match="500 was not recorded"):
        table_of(chrom, ions=(500,))


def test_the_progress_callback_can_cancel():
    def cancel(fraction, step):
        raise Cancelled

    with pytest.raises(Cancelled):
        gc.detect_peaks(folded(), progress=cancel)


@pytest.mark.parametrize("name", ["08GB", "09GB"])
def test_real_bleed_streaks_are_not_strings_of_peaks(shared_data, name):
    table = table_of(gc.fold(gc.read(shared_data / "gcxgc" / f"{name}.cdf")))
    assert 60 < len(table) < 120
    # Four streaks and no compounds lie between 0.9 and 1.35 s, over 122 modulations.
    on_streaks = table[table.rt2_s.between(0.9, 1.35)]
    assert len(on_streaks) <= 4
    # At the run's ends a streak looks like a peak that is cut off. One swells under a large peak.
    assert (on_streaks.snr[~on_streaks["flags"].str.contains("cut|on background")] < 10).all()


@given(st.integers(0, 10_000), st.integers(24, 600), st.sampled_from([4, 5, 12]))
def test_any_short_run_gives_finite_positive_volumes(seed, count, period):
    signal = np.random.default_rng(seed).lognormal(0, seed % 4, count).round(seed % 3)
    table = table_of(gc.fold(gc.Run(np.arange(count), signal), period))
    assert np.isfinite(table.loc[:, :"volume_sd"].to_numpy(float)).all()
    assert (table.volume > 0).all()
