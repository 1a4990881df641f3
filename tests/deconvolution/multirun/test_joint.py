from dataclasses import replace

import numpy as np
import pytest

import napari_gcxgc as gc
from benchmarks.scenarios.rough import rough_elution
from napari_gcxgc.deconvolution.multirun.joint import deconvolve_runs
from napari_gcxgc.model.flags import Flag
from napari_gcxgc.model.run import ArraySpectra, Run

PERIOD_S, CHANNELS = 3.0, np.arange(50.0, 110.0)
REGION = gc.Region.rectangle((0.1, 0.8), (1.1, 2.1))
NATIVE, LABELLED = np.zeros((2, CHANNELS.size))
NATIVE[[3, 10, 17, 30, 32, 34, 45]] = LABELLED[[3, 10, 23, 36, 38, 40, 51]] = [2, 1, 1, 6, 5, 2, 3]


def folded(volumes, spectra, rt1_s, ceiling=np.inf):
    """Rough peaks, with a row of `volumes` for each."""
    rng, times_s = np.random.default_rng(3), np.arange(2700) / 50
    elution, runs = rough_elution(rng, 0.0, 1.5, 0.05, PERIOD_S), {}
    for number, own in enumerate(np.transpose(volumes)):
        expected = np.full((times_s.size, CHANNELS.size), 3.0)
        for volume, spectrum, at_s in zip(own, spectra, rt1_s + rng.normal(0, 0.4), strict=True):
            scans, values = replace(elution, rt1_s=at_s, volume=volume).sample(times_s, PERIOD_S)
            expected[scans] += np.outer(values, spectrum / spectrum.sum())
        counts = rng.poisson(expected).astype(float).clip(max=ceiling)
        run = Run(times_s, counts.sum(axis=1), ArraySpectra(CHANNELS, counts))
        runs[f"run{number}"] = gc.fold(run, PERIOD_S)
    return runs


@pytest.mark.parametrize("model", ["mcr", "parafac2"])
def test_a_labelled_standard_under_its_analyte_has_its_own_area_and_error(model):
    volumes = np.array([[9000, 8000, 11_000, 10_000], [1500, 9000, 50_000, 0]])
    runs = folded(volumes, [LABELLED, NATIVE], np.array([20.0, 21.2]))
    fit = deconvolve_runs(runs, REGION, gc.Method().updated({"joint": {"model": model}}))
    order = np.argsort([spectrum.mz[spectrum.intensity.argmax()] for spectrum in fit.spectra])[::-1]
    areas, errors, flags = (t.to_numpy()[order] for t in (fit.areas, fit.volume_sd, fit.flags))
    np.testing.assert_allclose(areas, volumes, rtol=0.03, atol=30)
    assert (np.abs(areas - volumes) < 3 * errors).all()
    assert (errors < 0.05 * volumes + 100).all()
    assert not (flags & Flag.OVERLAPPED).any()
    assert not flags[1, 3]


def test_only_the_run_that_is_saturated_is_flagged():
    runs = folded([[2000, 5000, 60_000]], [NATIVE], np.array([21.0]), ceiling=50_000)
    flags = deconvolve_runs(runs, REGION).flags.to_numpy()
    assert (flags & Flag.SATURATED > 0).tolist() == [[False, False, True]]


@pytest.mark.filterwarnings("ignore::napari_gcxgc.GcxgcWarning")
def test_a_flag_leaves_a_standard_out_of_the_line_and_stays_on_a_concentration(tmp_path):
    volumes = [[1000, 2000, 5000, 60_000, 4000, 70_000]]
    runs = folded(volumes, [NATIVE], np.array([21.0]), ceiling=50_000)
    rows = "run,concentration\nrun0,1\nrun1,2\nrun2,5\nrun3,60\nrun4,\nrun5,\n"
    (tmp_path / "design.csv").write_text(rows, "utf-8")
    found = gc.quantify(runs, REGION, gc.read_design(tmp_path / "design.csv")).calibration
    assert list(found.lines.left_out) == ["run3"]
    clear, clipped = found.concentrations.iloc[4:].itertuples()
    assert (clear.concentration, clear.flags) == (pytest.approx(4, 0.03), "")
    assert "saturated" in clipped.flags


def test_isomers_with_one_spectrum_are_parted_at_their_valley():
    volumes = np.array([[9000, 3000, 6000], [4000, 8000, 6000]])
    fit = deconvolve_runs(folded(volumes, [NATIVE] * 2, np.array([15.0, 30.0])), REGION)
    np.testing.assert_allclose(fit.areas, volumes, rtol=0.15)
