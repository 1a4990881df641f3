"""Whether a wrong volume carries a flag, and how many of a real run's peaks carry one."""

import sys

import numpy as np
import pandas as pd

from benchmarks.real_runs import REAL_RUNS, real_run
from benchmarks.repeatability import apexes_s, partners
from benchmarks.report import NO_SHARED_DATA, SHARED_DATA, row
from benchmarks.scenarios.neighbours import PERIOD_S, simulate_pairs, simulate_ridge
from benchmarks.trace import detect

PAIR_SEEDS, RIDGE_SEEDS = range(3000, 3020), range(3000, 3200)


def judged(found, volumes):
    """Add each peak's error, and whether that is over 15 % and three `volume_sd`."""
    error = found.volume - volumes
    is_wrong = error.abs() > np.maximum(0.15 * volumes, 3 * found.volume_sd)
    return found.assign(error=error / volumes, is_wrong=is_wrong, has_flag=found["flags"] != "")


def peaks_of_pairs(seed, count=60):
    """Return the tallest peak at which each compound outweighs its neighbour."""
    run, pairs = simulate_pairs(seed, count)
    table, rows = detect(run, PERIOD_S), []
    scans = np.searchsorted(run.times, apexes_s(table))
    for number, pair in enumerate(pairs):
        signals = [np.bincount(*each.sample(run.times, PERIOD_S), run.times.size) for each in pair]
        heights = np.array(signals)[:, scans]
        for which, compound in enumerate(pair):
            own = table.height[(heights.argmax(axis=0) == which) & (heights[which] > 3)]
            rows += [(own.idxmax(), number, compound.volume)] if len(own) else []
    index, number, volumes = map(np.array, zip(*rows, strict=True))
    found = table.loc[index].assign(pair=number, has_two_tops=np.bincount(number)[number] == 2)
    return judged(found, volumes)


def peak_on_ridge(seed):
    run, compound = simulate_ridge(seed)
    table = detect(run, PERIOD_S)
    apex_s, volume = np.array([compound.apex(PERIOD_S)[0]]), np.array([compound.volume])
    near = partners(apex_s, volume, table, PERIOD_S, 0.1)
    return judged(table.iloc[near[near >= 0]], compound.volume)


def _wrong_row(what, found):
    wrong = found[found.is_wrong]
    row(
        f"{what}: volumes over 15 % and three volume_sd off; of those, without a flag",
        f"{len(wrong)} of {len(found)}; {(~wrong.has_flag).sum()}",
    )


def main():
    pairs = pd.concat(map(peaks_of_pairs, PAIR_SEEDS))
    _wrong_row("Pairs with two tops", pairs[pairs.has_two_tops])
    _wrong_row("Pairs with one top", pairs[~pairs.has_two_tops])
    ridges = pd.concat(map(peak_on_ridge, RIDGE_SEEDS))
    _wrong_row("Ridges", ridges)
    errors = 100 * ridges.error.abs().quantile([0.5, 0.9])
    row("Ridges: volume error, median and 90th percentile", "{:.0f} %, {:.0f} %".format(*errors))
    if not SHARED_DATA.is_dir():
        print(NO_SHARED_DATA, file=sys.stderr)
        return
    tables = [detect(*real_run(name)) for name in REAL_RUNS]
    ranked = [table.flag_rank.count() for table in tables]
    row(
        "Real runs: peaks with a flag; ranked flags in a run",
        f"{(pd.concat(tables)['flags'] != '').mean():.0%}; {min(ranked)} to {max(ranked)}".replace(
            "%", " %"
        ),
    )


if __name__ == "__main__":
    main()
