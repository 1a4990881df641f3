"""The Study scenario: how many compounds come out whole in one row."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.report import row
from napari_gcxgc.model.method import Method
from napari_gcxgc.simulate.study import simulate_study
from napari_gcxgc.study.running import run_study

SEEDS = range(100, 106)


def true_rows(study, simulated):
    """Return compounds × runs: the id of the feature that holds each true peak, or 0.

    A true peak is the detected one nearest to it, within a modulation and 0.1 s.
    """
    period_s = simulated.period_s
    ids = np.zeros(simulated.volumes.shape, dtype=int)
    for column, (name, elutions) in enumerate(
        zip(study.run_names, simulated.elutions, strict=True)
    ):
        peaks = study.peaks(name)
        true_s = np.array([elution.apex(period_s)[0] for elution in elutions])
        apart_s = (peaks["rt1_min"] * 60 + peaks["rt2_s"]).to_numpy() - true_s[:, None]
        modulations = np.rint(apart_s / period_s)
        second_s = np.abs(apart_s - modulations * period_s)
        cost = np.where((np.abs(modulations) <= 1) & (second_s <= 0.1), second_s, np.inf)
        features = peaks["feature"].fillna(0).to_numpy(dtype=int)
        ids[:, column] = np.where(np.isfinite(cost.min(axis=1)), features[cost.argmin(axis=1)], 0)
    return ids


def score(study, simulated):
    """Return the share of whole compounds, the share of extra rows, and all volume errors.

    A compound is whole if one row holds all its detected peaks and no other compound's, and
    has its volume to 25 % in every run, detected or filled.
    """
    ids, volumes = true_rows(study, simulated), study.volumes
    whole, errors = 0, []
    for own, truth in zip(ids, simulated.volumes, strict=True):
        rows = np.unique(own[own > 0])
        if rows.size == 1 and np.sum(ids == rows[0]) == np.sum(own > 0):
            errors.append(np.abs(volumes.loc[rows[0]].to_numpy() / truth - 1))
            whole += bool(np.all(errors[-1] <= 0.25))
    return whole / len(ids), max(len(volumes) - len(ids), 0) / len(ids), np.ravel(errors)


def main():
    ours, unaligned = [], []
    for seed in SEEDS:
        simulated = simulate_study(seed)
        with tempfile.TemporaryDirectory() as scratch:
            paths, folder = simulated.write(scratch), Path(scratch) / "study"
            ours.append(score(run_study(paths, folder), simulated))
            plain = Method().updated({"study": {"alignment": "none"}})
            unaligned.append(score(run_study(paths, folder, plain), simulated))
    whole, extra = np.array([result[:2] for result in ours]).T
    peer_whole, peer_extra = np.mean([result[:2] for result in unaligned], axis=0)
    row(
        "Study: compounds whole in one row",
        f"{whole.mean():.1%} (worst of {len(SEEDS)} studies {whole.min():.1%})",
        peer=f"without alignment {peer_whole:.1%}",
        target="≥ 95 %",
        met=whole.mean() >= 0.95,
    )
    row(
        "Study: extra rows",
        f"{extra.mean():.1%} (worst {extra.max():.1%})",
        peer=f"without alignment {peer_extra:.1%}",
        target="≤ 10 %",
        met=extra.mean() <= 0.10,
    )
    median, tail = np.percentile(np.concatenate([result[2] for result in ours]), [50, 95])
    row("Study: volume error, median and 95th percentile", f"{median:.1%}, {tail:.1%}")


if __name__ == "__main__":
    main()
