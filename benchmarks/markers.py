"""Markers: how many hidden differences between two groups a study finds, beside tile Fisher ratios.

Give seeds to run other studies than the usual one, such as `python -m benchmarks.markers 1 2 3`.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import napari_gcxgc as gc
from benchmarks.report import row
from benchmarks.scenarios.extract import CHANNELS, PERIOD_S
from benchmarks.scenarios.markers import library, rows_of, score, simulate_markers
from benchmarks.study_growth import measured
from benchmarks.tile_fisher import tile_hits

SEED, BEST_HITS = 101, 25
# A hit's ion must have this share of a marker's base peak, for the hit to count as that marker.
_LEAST_ION_SHARE = 0.002


def found_by_tiles(scenario):
    """Return the markers that lie in one of the best tiles, and have that tile's best ion."""
    hits = tile_hits(scenario.paths, scenario.is_treated, PERIOD_S).head(BEST_HITS)
    truth, spectra = scenario.truth.iloc[scenario.markers], scenario.spectra[scenario.markers]
    is_inside = np.abs(truth.centre_s.to_numpy()[:, None] - hits.rt1_s.to_numpy()) <= (
        hits.reach1_s.to_numpy() + PERIOD_S
    )
    is_inside &= np.abs(truth.rt2_s.to_numpy()[:, None] - hits.rt2_s.to_numpy()) <= (
        1.5 * hits.reach2_s.to_numpy()
    )
    shares = spectra[:, CHANNELS.searchsorted(hits.mz)] / spectra.max(axis=1, keepdims=True)
    return scenario.markers[(is_inside & (shares >= _LEAST_ION_SHARE)).any(axis=1)]


def report(scenario, folder):
    cost = measured(scenario.paths, folder, "--design", scenario.design)
    study = gc.open_study(folder)
    ranked = gc.screen(study.named_features, study.design, "fisher").table
    start, discoveries = time.process_time(), ranked.id[ranked.discovery].tolist()
    by_tiles = found_by_tiles(scenario)
    tiles_s = time.process_time() - start
    got = score(scenario, study, discoveries)
    peer = f"tile Fisher ratios: {by_tiles.size} among their best {BEST_HITS}"
    what = "Markers: of 20, found as discoveries; other discoveries"
    is_met = got["found"] >= 17 and got["others"] <= 3
    row(what, f"{got['found']}; {got['others']}", peer=peer, target="≥ 17; ≤ 3", met=is_met)
    row(
        "Markers: clear compounds with a row; the markers' median fold change",
        f"{got['with_row']:.0%}; {got['fold_change']:.2f}",
        target="≥ 85 %; 2.6 to 3.4",
        met=got["with_row"] >= 0.85 and 2.6 <= got["fold_change"] <= 3.4,
    )
    errors = f"{got['median_error']:.1%}, {got['high_error']:.0%}"
    row("Markers: volume error of clear compounds, median and 90th percentile", errors)
    row("Markers: rows; false rows", f"{got['rows']}; {got['false']:.1%}")
    row("Markers: time and peak memory", cost, peer=f"tile Fisher ratios: {tiles_s:.0f} s")
    ids = rows_of(scenario, study)[0][by_tiles] + 1
    missed = [
        f"clearness {scenario.truth.clearness[marker]:.0f}, {'no discovery' if i else 'no row'}"
        for marker, i in zip(by_tiles, ids, strict=True)
        if i not in discoveries
    ]
    row("Markers that only the tiles find", "; ".join(missed) or "none")


def main(seeds=(SEED,)):
    for seed in seeds:
        with tempfile.TemporaryDirectory() as scratch:
            report(simulate_markers(library(), seed, Path(scratch)), Path(scratch) / "study")


if __name__ == "__main__":
    main([*map(int, sys.argv[1:])] or (SEED,))
