"""The Reinjection scenario: six shifted copies of each real run, as a study."""

import tempfile
from pathlib import Path

import numpy as np

import napari_gcxgc as gc
from benchmarks.real_runs import REAL_RUNS, large, quiet_noise, real_run
from benchmarks.report import NO_SHARED_DATA, SHARED_DATA, row
from benchmarks.trace import detect_by_watershed
from napari_gcxgc.io.runs.andi.writer import write_andi

SEED = 300
_COPIES, _MOST_MODULATIONS, _MOST_SHIFT2_S, _ADDED_NOISE = 6, 1.5, 0.06, 0.3


def reinjections(run, period_s, rng, count=_COPIES):
    """Return the copies, and how much later each is in modulations and in seconds."""
    shifts = rng.uniform(-1, 1, (count, 2)) * [_MOST_MODULATIONS, _MOST_SHIFT2_S]
    copies, noise = [], _ADDED_NOISE * quiet_noise(run)
    times_s = run.clock.scan_times_s
    kept_s = times_s[
        (times_s > times_s[0] + 2.1 * period_s) & (times_s < times_s[-1] - 2.1 * period_s)
    ]
    for modulations, second_s in shifts:
        whole, share = divmod(modulations, 1)
        one, other = (
            np.interp(kept_s - second_s - (whole + step) * period_s, times_s, run.signal)
            for step in (0, 1)
        )
        signal = (1 - share) * one + share * other + rng.normal(0, noise, kept_s.size)
        copies.append(gc.Run(kept_s, signal))
    return copies, shifts


def as_study(copies, period_s, folder):
    paths = [Path(folder) / f"copy_{number}.cdf" for number in range(len(copies))]
    for copy, path in zip(copies, paths, strict=True):
        write_andi(copy, path)
    method = gc.Method().updated({"fold": {"period_s": period_s}})
    return gc.run_study(paths, Path(folder) / "study", method)


def rsd(volumes):
    """Return each row's RSD. One with a lost value has NaN, which is not repeatable."""
    return np.std(volumes, axis=1, ddof=1) / np.mean(volumes, axis=1)


def study_rsd(study, run, volumes):
    table = study.positions.assign(volume=study.volumes.mean(axis=1))
    return rsd(volumes.loc[large(table, run).index].to_numpy())


def watershed_rsd(copies, shifts, period_s):
    """Match generously: the true shifts are known, and the closest volume nearby is taken."""
    tables = [detect_by_watershed(copy, period_s) for copy in copies]
    first = large(tables[0], copies[0])
    first_s, wanted = (first.rt1_min * 60 + first.rt2_s).to_numpy(), first.volume.to_numpy()
    volumes = []
    for table, (modulations, second_s) in zip(tables, shifts - shifts[0], strict=True):
        apart_s = (table.rt1_min * 60 + table.rt2_s).to_numpy() - first_s[:, None] - second_s
        turns = np.rint(apart_s / period_s)
        near = (np.abs(turns - modulations) <= 2) & (np.abs(apart_s - turns * period_s) <= 0.15)
        miss = np.where(near, np.abs(table.volume.to_numpy() - wanted[:, None]), np.inf)
        volumes.append(np.where(near.any(axis=1), table.volume.to_numpy()[miss.argmin(1)], np.nan))
    return rsd(np.transpose(volumes))


def main():
    if not SHARED_DATA.is_dir():
        raise SystemExit(NO_SHARED_DATA)
    for number, name in enumerate(REAL_RUNS):
        run, period_s = real_run(name)
        copies, shifts = reinjections(run, period_s, np.random.default_rng([SEED, number]))
        with tempfile.TemporaryDirectory() as scratch:
            study = as_study(copies, period_s, scratch)
        ours, alone, peer = (
            np.mean(values <= 0.05)
            for values in (
                study_rsd(study, run, study.volumes),
                study_rsd(study, run, study.detected_volumes),
                watershed_rsd(copies, shifts, period_s),
            )
        )
        row(
            f"Reinjection, {name}: large features with RSD ≤ 5 %",
            f"{ours:.0%} (each run's own peaks {alone:.0%})",
            peer=f"watershed {peer:.0%}",
            target="≥ 70 %",
            met=ours >= 0.7,
        )


if __name__ == "__main__":
    main()
