"""PARAFAC2 on the Interval scenario beside TensorLy, calibration at Rs 0.6, and a labelled pair."""

import time
from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment
from tensorly.decomposition import parafac2 as tensorly_parafac2
from tensorly.parafac2_tensor import apply_parafac2_projections
from threadpoolctl import threadpool_limits

import napari_gcxgc as gc
from benchmarks.report import SHARED_DATA, row
from benchmarks.scenarios.extract import on_channels
from benchmarks.scenarios.interval import simulate_interval
from benchmarks.scenarios.labelled import simulate_labelled
from napari_gcxgc.simulate.mixtures import simulate_mixtures
from napari_gcxgc.study.quantitation.joint import quantify


def real_spectra():
    """MassBank's spectra on the 400 channels from m/z 35."""
    spectra = gc.read_library(SHARED_DATA / "spectra" / "massbank_ei_CC-BY.msp")
    binned = [np.bincount(np.rint(s.mz).astype(int), s.intensity, 435)[35:435] for s in spectra]
    return np.array([spectrum for spectrum in binned if spectrum.any()])


def area_errors(interval, spectra, areas):
    """Relative errors, runs × true compounds; 1 for a compound that was not found."""
    true, found = (
        s / np.linalg.norm(s, axis=1, keepdims=True) for s in (interval.spectra, spectra)
    )
    rows, columns = linear_sum_assignment(-np.abs(true @ found.T))
    errors = np.ones_like(interval.areas)
    errors[:, rows] = np.abs(np.abs(areas[:, columns]) / interval.areas[:, rows] - 1)
    return errors.ravel()


def ours(interval):
    fit = gc.parafac2(interval.slabs)
    return fit.spectra, fit.areas


def plain(interval):
    """Our PARAFAC2 without the refit, told the count."""
    fit = gc.parafac2(interval.slabs, len(interval.spectra), shapes=False)
    return fit.spectra, fit.areas


def tensorly(interval):
    """Told the count, and with non-negative amounts and spectra like ours."""
    count = len(interval.spectra)
    model = tensorly_parafac2(interval.slabs, count, nn_modes=[0, 2], random_state=0)
    weights, (amounts, profiles, spectra) = apply_parafac2_projections(model)
    return spectra.T, weights * amounts * np.sum(profiles, axis=1) * spectra.sum(axis=0)


def measure(fit, intervals):
    """Return all area errors, and for each interval the time and whether the count is right."""
    errors, times_s, is_right = [], [], []
    for interval in intervals:
        start = time.process_time()
        with threadpool_limits(1):
            spectra, areas = fit(interval)
        times_s.append(time.process_time() - start)
        errors.extend(area_errors(interval, spectra, areas))
        is_right.append(len(spectra) == len(interval.spectra))
    return 100 * np.array(errors), np.array(times_s), np.array(is_right)


def intervals(library, title, count, n_peer, **options):
    cases = [simulate_interval(library, 1000 + seed, **options) for seed in range(count)]
    errors, times_s, is_right = measure(ours, cases)
    plain_errors, plain_s, _ = measure(plain, cases)
    median, high = np.percentile(errors, [50, 90])
    peer = "our plain PARAFAC2 {:.1f} %, {:.1f} %".format(*np.percentile(plain_errors, [50, 90]))
    what = f"{title}: area error with the refit, median and 90th percentile"
    row(what, f"{median:.1f} %, {high:.1f} %", peer=peer, target="median ≤ 2 %", met=median <= 2)
    right = f"{is_right.sum()} of {count}"
    row(f"{title}: automatic count right", right, target="≥ 90 %", met=is_right.mean() >= 0.9)
    if not n_peer:
        return
    peer_errors, peer_s, _ = measure(tensorly, cases[:n_peer])
    row(
        f"{title}: plain PARAFAC2, median area error in the first {n_peer}",
        f"{np.median(plain_errors[: peer_errors.size]):.1f} %",
        peer=f"TensorLy, non-negative, {np.median(peer_errors):.1f} %",
    )
    peer = f"TensorLy, non-negative, count given, {peer_s.mean():.1f} s"
    for what, own_s in (("plain PARAFAC2, count given", plain_s), ("count and refit", times_s)):
        ratio = peer_s.mean() / own_s[:n_peer].mean()
        figure = f"{own_s[:n_peer].mean():.2f} s, {ratio:.1f} × faster"
        row(f"{title}: {what}", figure, peer=peer, target="≥ 5 ×", met=ratio >= 5)


def calibration(model):
    """The pair lies apart along the first dimension, the second, or both."""
    errors = []
    for seed, angle_deg in product(range(1000, 1003), (0, 45, 90)):
        mixtures = simulate_mixtures(seed, angle_deg=angle_deg)
        runs = {name: gc.fold(run, mixtures.period_s) for name, run in mixtures.runs.items()}
        method = gc.Method().updated({"joint": {"model": model}})
        table = quantify(runs, mixtures.region, mixtures.design, method).calibration.concentrations
        true = mixtures.truth.filter(like="unknown")
        found = table.pivot_table("concentration", "analyte", "run").reindex_like(true)
        errors.extend(100 * (found / true - 1).abs().fillna(1).to_numpy().ravel())
    what = f"Rs 0.6, spectra at r 0.98, {model}: error of the unknowns, median and largest"
    figure = f"{np.median(errors):.1f} %, {max(errors):.1f} %"
    row(what, figure, target="≤ 5 %", met=max(errors) <= 5)


def labelled(count):
    """An analyte and its labelled standard under one peak, in a crowded matrix."""
    library = gc.read_library(SHARED_DATA / "spectra" / "massbank_ei_CC-BY.msp")
    errors, is_covered = [], []
    for seed in range(1000, 1000 + count):
        case = simulate_labelled(library, seed)
        fit = quantify(case.runs, case.region).fit
        found = (np.sqrt(case.spectra) @ np.sqrt(on_channels(fit.spectra)).T).argmax(axis=1)
        misses = np.abs(fit.areas.to_numpy()[found] - case.areas)
        errors.append(100 * misses / case.areas)
        is_covered.append(misses <= 2 * fit.volume_sd.to_numpy()[found])
    what = "Labelled pair in a crowded matrix"
    figure = "{:.1f} %, {:.1f} %".format(*np.percentile(errors, [50, 100]))
    row(
        f"{what}: area error, median and largest", figure, target="≤ 10 %", met=np.max(errors) <= 10
    )
    row(f"{what}: areas within 10 %", f"{np.sum(np.array(errors) <= 10)} of {np.size(errors)}")
    row(f"{what}: errors within 2 volume_sd", f"{np.mean(is_covered):.0%}")


def main():
    library = real_spectra()
    ours(simulate_interval(library, 0))
    intervals(library, "Interval", 40, 3)
    intervals(library, "Interval, peaks 6 scans apart and alike in size", 20, 3, is_mild=True)
    rough = {"background": 3000, "width_scatter": 0.05}
    intervals(library, "Interval, with background and varying widths", 20, 0, **rough)
    for model in ("mcr", "parafac2"):
        calibration(model)
    labelled(9)


if __name__ == "__main__":
    main()
