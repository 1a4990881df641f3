"""The Ghosts scenario: tall peaks that half of a study's runs have, beside small ones of all."""

import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import napari_gcxgc as gc
from benchmarks.real_runs import REAL_RUNS, real_run
from benchmarks.reinjection import as_study, reinjections
from benchmarks.report import NO_SHARED_DATA, SHARED_DATA, row
from benchmarks.scenarios.rough import rough_elution
from napari_gcxgc.registration.warp import wrapped

SEED = 600
_COPIES, _ADDED, _SCALE_SD, _BEFORE_S = 8, 12, 0.08, 0.2
_APART_MODULATIONS, _APART2_S = 6, 0.6


def added_peaks(run, period_s, rng):
    """Return overloaded peaks, each one modulation and 0.2 s before a middling peak of the run."""
    peaks = gc.detect_peaks(gc.fold(run, period_s))
    table = peaks.to_frame()
    table = table[(table.rt1_min * 60).between(run.times[0] + 60, run.times[-1] - 60)]
    middling = table[table.volume.between(*table.volume.quantile([0.2, 0.8]))]
    volume, added = 3 * table.volume.quantile(0.95), []
    for peak in middling.sample(frac=1, random_state=rng).itertuples():
        rt1_s, rt2_s = peak.rt1_min * 60 - period_s, peak.rt2_s - _BEFORE_S
        if all(
            abs(rt1_s - other.rt1_s) > _APART_MODULATIONS * period_s
            or abs(wrapped(rt2_s - other.rt2_s, period_s)) > _APART2_S
            for other in added
        ):
            shape = rough_elution(rng, rt1_s, rt2_s, peaks.trace.sigma2_s, period_s)
            added.append(replace(shape, volume=volume, overload=rng.uniform(0.3, 1)))
    return added[:_ADDED]


def ghost_runs(run, period_s, rng):
    """Return the copies, and the added peaks' apex times and volumes in the last four."""
    added = added_peaks(run, period_s, rng)
    copies, shifts = reinjections(run, period_s, rng, _COPIES)
    runs, truth = [], []
    for number, (copy, (modulations, second_s)) in enumerate(zip(copies, shifts, strict=True)):
        signal, scale = copy.signal.copy(), rng.normal(1, _SCALE_SD)
        for peak in added if 2 * number >= _COPIES else ():
            rt1_s, rt2_s = peak.rt1_s + modulations * period_s, peak.rt2_s + second_s
            moved = replace(peak, rt1_s=rt1_s, rt2_s=rt2_s, seed=peak.seed + number)
            scans, values = moved.sample(copy.times, period_s)
            signal[scans] += values
            truth.append((moved.apex(period_s)[0], scale * peak.volume))
        runs.append(gc.Run(copy.times, scale * signal))
    return runs, *np.reshape(truth, (_COPIES // 2, -1, 2)).transpose(2, 0, 1)


def recoveries(study, apexes_s, volumes):
    """Return each added peak's mean found volume over its true one: in the study, and alone."""
    ids, alone = [], []
    for name, own_s in zip(study.run_names[_COPIES // 2 :], apexes_s, strict=True):
        peaks = study.peaks(name)
        apart_s = (peaks.rt1_min * 60 + peaks.rt2_s).to_numpy() - own_s[:, None]
        turns = np.rint(apart_s / study.period_s)
        near = (np.abs(turns) <= 1) & (np.abs(apart_s - turns * study.period_s) <= _BEFORE_S)
        found = peaks.iloc[(near * peaks.height.to_numpy()).argmax(axis=1)]
        ids.append(found.feature.fillna(0).to_numpy(int) * near.any(axis=1))
        alone.append(found.volume.to_numpy() * near.any(axis=1))
    rows = study.volumes.reindex(pd.DataFrame(ids).mode().iloc[0]).fillna(0)
    return [np.mean(own / volumes, axis=0) for own in (rows.to_numpy().T[_COPIES // 2 :], alone)]


def discoveries(study, design):
    table = gc.screen(study.named_features, design, "fisher").table
    return table[table.discovery].set_index("id")


def halves(study, folder):
    lines = [
        f"{n},{'added' if 2 * i >= _COPIES else 'control'}" for i, n in enumerate(study.run_names)
    ]
    (path := Path(folder) / "design.csv").write_text("\n".join(["run,group", *lines]), "utf-8")
    return gc.read_design(path)


def clear_changes(study):
    """Return by how much the clear peaks' volumes differ from those of each run by itself.

    A clear peak has an S/N of 100 and no flag in its own run.
    """
    changes = []
    for run in study.runs:
        alone = gc.detect_peaks(study.chromatogram(run.name)).to_frame().set_index("id")
        clear = alone.index[(alone.snr >= 100) & (alone["flags"] == "")]
        peaks = study.peaks(run.name).set_index("id").loc[clear].dropna(subset="feature")
        changes += list(study.volumes.loc[peaks.feature, run.name].to_numpy() / peaks.volume - 1)
    return np.abs(changes)


def without_peak(study, design):
    """Tell for each discovery whether no run of its higher group has a peak for it."""
    found, groups = discoveries(study, design), design.table["group"]
    higher = study.volumes.T.groupby(groups).mean()[found.index].idxmax()
    has_peak = study.detected_volumes.notna().T.groupby(groups).any()
    return np.array([not has_peak.loc[group, feature] for feature, group in higher.items()])


def _cultures():
    folder = SHARED_DATA / "cultures"
    method = gc.Method().updated({"fold": {"period_s": 5.0}})
    with tempfile.TemporaryDirectory() as scratch:
        study = gc.run_study(sorted(folder.glob("*.cdf")), scratch, method)
        changes = clear_changes(study)
    lacking = without_peak(study, gc.read_design(folder / "design.csv"))
    row(
        "Cultures: discoveries without a peak in the higher group",
        f"{lacking.sum()} of {lacking.size}",
        target="< 5 %",
        met=lacking.mean() < 0.05,
    )
    row(
        "Cultures: a clear peak against its run alone, median and 90th percentile",
        "{:.1%}, {:.1%}".format(*np.nanpercentile(changes, [50, 90])),
    )


def main(names=()):
    if not SHARED_DATA.is_dir():
        raise SystemExit(NO_SHARED_DATA)
    warnings.simplefilter("ignore", gc.GcxgcWarning)
    for number, name in enumerate(REAL_RUNS):
        if names and name not in names:
            continue
        run, period_s = real_run(name)
        runs, *truth = ghost_runs(run, period_s, np.random.default_rng([SEED, number]))
        with tempfile.TemporaryDirectory() as scratch:
            study = as_study(runs, period_s, scratch)
            ours, alone = (np.abs(found - 1) <= 0.2 for found in recoveries(study, *truth))
            count = len(discoveries(study, halves(study, scratch)))
        row(
            f"Ghosts, {name}: added peaks within 20 %; discoveries",
            f"{ours.sum()} of {ours.size}; {count}",
            peer=f"each run's own peaks {alone.sum()}",
            target="≥ 10; ≤ 30",
            met=ours.sum() >= 10 and count <= 30,
        )
    _cultures()


if __name__ == "__main__":
    main(sys.argv[1:])
