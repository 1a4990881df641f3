"""Screening: planted features found, chance discoveries, time, and alignment quality."""

import tempfile
import time
from dataclasses import replace

import numpy as np
from scipy import stats

from benchmarks.report import row
from napari_gcxgc.model.method import Method
from napari_gcxgc.simulate.screening import planted_study, spiked_controls
from napari_gcxgc.study.alignment_quality import compare_methods
from napari_gcxgc.study.screening.ranking import screen

KINDS = ("fisher", "trend", "kinetic", "dose")
SEEDS = range(300, 305)


def in_top_25(kind, seed, strength):
    study = planted_study(kind, seed, strength=strength)
    return int(
        screen(study.features, study.design, kind).table["id"][:25].isin(study.planted).sum()
    )


def planted(kind):
    full, half = ([in_top_25(kind, seed, strength) for seed in SEEDS] for strength in (1.0, 0.5))
    found = f"at least {min(full)}; mean {np.mean(half):.1f} with effects half as large"
    row(
        f"Screen by {kind}: of 20 planted, in the top 25", found, target="≥ 18", met=min(full) >= 18
    )


def without_effect(kind, n_studies=40):
    """With no effect every discovery is false, so the rate is the share of studies with any."""
    studies = (planted_study(kind, 200 + i, n_features=200, n_planted=0) for i in range(n_studies))
    count = sum(screen(s.features, s.design, kind).table["discovery"].any() for s in studies)
    allowed = int(stats.binom.ppf(0.95, n_studies, 0.05))
    target = f"5 %, or ≤ {allowed} with chance"
    what = f"Screen by {kind}: studies without an effect that have a discovery"
    row(what, f"{count} of {n_studies}", target=target, met=count <= allowed)


def speed(kind):
    study = planted_study(kind, 100, n_features=25_000)
    start = time.perf_counter()
    screen(study.features, study.design, kind)
    took_s, limit_s = time.perf_counter() - start, 60 if kind == "kinetic" else 10
    what = f"Screen by {kind}: 25,000 features"
    row(what, f"{took_s:.1f} s", target=f"< {limit_s} s", met=took_s < limit_s)


def alignment_settings():
    controls, default = spiked_controls(100), Method()
    poor = replace(default.study, alignment="none", tolerance1_s=3.0, tolerance2_s=0.02)
    methods = {"default": default, "poor": replace(default, study=poor)}
    with tempfile.TemporaryDirectory() as folder:
        runs = controls.study.write(folder)
        scores = compare_methods(runs, methods, controls.design, controls.spikes, folder).methods
    text = {
        m.method: f"{m.spikes_recovered:.1f} of {m.n_spikes:g}, with {m.false_positives:.1f} false"
        for m in scores.itertuples()
    }
    is_better = scores["method"][0] == "default" and text["default"] != text["poor"]
    peer = f"poor settings: {text['poor']}"
    row("Alignment quality", text["default"], peer=peer, target="poor is worse", met=is_better)


def main():
    for part in (planted, without_effect, speed):
        for kind in KINDS:
            part(kind)
    alignment_settings()


if __name__ == "__main__":
    main()
