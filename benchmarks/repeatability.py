"""Volumes on real runs beside a watershed: Later start, More noise, Addition; and Fuel."""

import sys

import numpy as np
import pandas as pd
from scipy import ndimage

import napari_gcxgc as gc
from benchmarks.real_runs import REAL_RUNS, large, quiet_noise, real_run
from benchmarks.report import NO_SHARED_DATA, SHARED_DATA, row
from benchmarks.scenarios.rough import rough_elution
from benchmarks.trace import detect, detect_by_watershed
from napari_gcxgc.simulate.fuel import CLASSES, PERIOD_S, outline, simulate_fuel

SEEDS = range(2000, 2003)
# Added peaks are as wide as those of the run, in scans.
SIGMA2_SCANS = {"crowded": 1.5, "GB": 2.5, "hrtof": 2.0, "folded": 3.0}


def apexes_s(table):
    return (table.rt1_min * 60 + table.rt2_s).to_numpy()


def partners(times_s, volumes, table, period_s, reach_s):
    """Return the row of the peak within a modulation and `reach_s` of each time, or -1.

    Of several, that with the most similar volume counts.
    """
    apart_s = apexes_s(table) - times_s[:, None]
    modulations = np.rint(apart_s / period_s)
    near = (np.abs(modulations) <= 1) & (np.abs(apart_s - modulations * period_s) <= reach_s)
    unlike = np.where(near, np.abs(table.volume.to_numpy() / volumes[:, None] - 1), np.inf)
    return np.where(near.any(axis=1), unlike.argmin(axis=1), -1)


def changed_share(before, after, run, period_s):
    """Return the share of the large volumes that are lost or change by over 5 %."""
    wanted = large(before, run)
    volumes = wanted.volume.to_numpy()
    rows = partners(apexes_s(wanted), volumes, after, period_s, 0.1)
    return np.mean((rows < 0) | (np.abs(after.volume.to_numpy()[rows] / volumes - 1) > 0.05))


def started_later(run, period_s):
    first = round(3.3 * period_s / run.clock.interval_s)
    return gc.Run(run.times[first:], run.signal[first:])


def with_more_noise(run, seed):
    noise = np.random.default_rng(seed).normal(0, 0.1 * quiet_noise(run), run.signal.size)
    return gc.Run(run.times, run.signal + noise)


def with_added_peaks(name, run, period_s, seed, by_volume=False):
    """Return the run with rough peaks at random places, and their apex times and volumes.

    Each is 50 to 100 times as high as the run's own peaks beneath it, or 200 to 400 σ. With
    `by_volume` it also has 50 times their volume. Own peaks are what exceeds a running median.
    """
    rng, chrom = np.random.default_rng(seed), gc.fold(run, period_s)
    sigma2 = next(scans for kind, scans in SIGMA2_SCANS.items() if kind in name)
    image = np.nan_to_num(chrom.image, nan=np.nanmedian(chrom.image))
    own = image - ndimage.median_filter(image, size=(1, 31), mode="mirror")
    pixels_s = (60 * chrom.rt1_min + chrom.rt2_s[:, None]).T.ravel()
    own = np.interp(run.times, pixels_s, own.T.ravel())
    rows, columns = image.shape
    signal, places, truth, least = run.signal.copy(), [], [], 200 * quiet_noise(run)
    for _ in range(3000):
        r, k = rng.uniform(0, rows - 1), rng.uniform(15, columns - 15)
        if len(places) < 30 and all(
            abs(k - k0) > 25 or abs((r - r0 + rows / 2) % rows - rows / 2) > 20 * sigma2
            for r0, k0 in places
        ):
            places.append((r, k))
            rt1_s, step_s = chrom.rt1_min[0] * 60 + k * period_s, period_s / rows
            unit = rough_elution(rng, rt1_s, r * step_s, sigma2 * step_s, period_s)
            apex_s, unit_height = unit.apex(period_s)
            scans, values = unit.sample(run.times, period_s)
            beneath = own[scans[values > 0.02 * unit_height]].max()
            if by_volume:
                peaks = own[scans[values > 0.002 * unit_height]] - least / 100
                beneath = max(beneath, peaks.clip(0).sum() * unit_height / values.sum())
            values *= max(least, 50 * beneath) * rng.uniform(1, 2) / unit_height
            signal[scans] += values
            truth.append((apex_s, values.sum() * run.clock.interval_s))
    return gc.Run(run.times, signal), *np.array(truth).T


def addition_errors(detector, name, run, period_s, seed, by_volume=False):
    """Return each added peak's relative error and stated deviation. A lost peak is 100 % off."""
    spiked, added_s, volumes = with_added_peaks(name, run, period_s, seed, by_volume)
    table = detector(spiked, period_s)
    rows = partners(added_s, volumes, table, period_s, 0.2)
    found = table.reindex(columns=["volume", "volume_sd"]).iloc[rows]
    error = np.where(rows < 0, -1.0, found.volume / volumes - 1)
    return pd.DataFrame({"error": error, "sd": found.volume_sd / volumes, "apex_s": added_s})


def band_recoveries(detector, fuel):
    """Return the volume of the peaks in each band as a share of the true one."""
    table = detector(fuel.run, PERIOD_S)
    true = fuel.truth.groupby("class").volume.sum()
    inside = (outline(name).contains(apexes_s(table), PERIOD_S, 0.0) for name in CLASSES)
    return np.array([table.volume[held].sum() for held in inside]) / true[list(CLASSES)].to_numpy()


def _changes(detector, run, period_s):
    before = detector(run, period_s)
    variants = [started_later(run, period_s), *(with_more_noise(run, seed) for seed in SEEDS)]
    later, *noisier = (
        changed_share(before, detector(v, period_s), run, period_s) for v in variants
    )
    return 100 * later, 100 * np.mean(noisier)


def _on_real_runs():
    runs = {name: real_run(name) for name in REAL_RUNS}
    ours, peers = (
        np.array([_changes(detector, *run) for run in runs.values()])
        for detector in (detect, detect_by_watershed)
    )
    for column, (scenario, most) in enumerate((("Later start", 2), ("More noise", 4))):
        for name, share, peer in zip(runs, ours[:, column], peers[:, column], strict=True):
            row(
                f"{scenario}, {name}: large volumes that change by over 5 %",
                f"{share:.1f} %",
                peer=f"watershed {peer:.1f} %",
                target=f"≤ {most} %",
                met=share <= most,
            )
    added = _addition(runs, "Addition", by_volume=False)
    covered, sd = 100 * np.mean(added.error.abs() <= 2 * added.sd), 100 * added.sd.median()
    row(
        "Addition: errors within 2 volume_sd; median volume_sd",
        f"{covered:.0f} %; {sd:.2f} %",
        target="85 to 99 %; ≤ 3 %",
        met=85 <= covered <= 99 and sd <= 3,
    )
    _addition(runs, "Addition, also 50 times the volume beneath", by_volume=True)


def _addition(runs, what, by_volume):
    added, peer = (
        pd.concat(
            addition_errors(detector, name, *run, seed, by_volume)
            for name, run in runs.items()
            for seed in SEEDS
        )
        for detector in (detect, detect_by_watershed)
    )
    (median, tail), peer_errors = (100 * t.error.abs().quantile([0.5, 0.9]) for t in (added, peer))
    row(
        f"{what}: volume error, median and 90th percentile",
        f"{median:.1f} %, {tail:.1f} %",
        peer="watershed {:.1f} %, {:.1f} %".format(*peer_errors),
        target="≤ 1.5 %, ≤ 4 %",
        met=median <= 1.5 and tail <= 4,
    )
    return added


def main():
    if SHARED_DATA.is_dir():
        _on_real_runs()
    else:
        print(NO_SHARED_DATA, file=sys.stderr)
    fuels = [simulate_fuel(seed) for seed in SEEDS]
    ours, peer = (
        100 * np.array([band_recoveries(detector, fuel) for fuel in fuels])
        for detector in (detect, detect_by_watershed)
    )
    row(
        "Fuel: each band's volume in peaks",
        f"{ours.min():.1f} to {ours.max():.1f} %",
        peer=f"watershed {peer.min():.0f} to {peer.max():.0f} %",
        target="within 3 %",
        met=np.abs(ours - 100).max() <= 3,
    )


if __name__ == "__main__":
    main()
