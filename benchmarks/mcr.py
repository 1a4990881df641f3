"""The Region scenario, the ladder and a real co-elution, beside pyMCR with NNLS."""

import logging
import time

import numpy as np
from pymcr.mcr import McrAR
from pymcr.regressors import NNLS
from scipy.optimize import linear_sum_assignment
from threadpoolctl import threadpool_limits

import napari_gcxgc as gc
from benchmarks import mcr_rough
from benchmarks.report import SHARED_DATA, row
from benchmarks.scenarios import overlap
from napari_gcxgc.deconvolution.layout import Layout
from napari_gcxgc.deconvolution.mcr.cross_validation import (
    PAPER_MOST_COMPONENTS,
    folds,
    paper_count,
)
from napari_gcxgc.deconvolution.mcr.simplisma import purest_channels
from napari_gcxgc.model.settings.deconvolution import McrSettings

REGION_SEEDS = range(5000, 5120)
LADDER_SEEDS = range(6000, 7000)
TIMED_REGIONS = 6
PAPER = McrSettings(scheme="paper")


def pymcr_fit(x, count):
    """SIMPLISMA, then pyMCR until 50 iterations or a change of 0.1 % in the residual."""
    fit = McrAR(NNLS(), NNLS(), max_iter=50, tol_increase=None, tol_n_above_min=None)
    errors = []

    def stop_if_settled(*_):
        errors.append(np.sqrt(fit.err[-1]))
        if len(errors) > 1 and abs(errors[-2] - errors[-1]) <= 1e-3 * errors[-1]:
            raise StopIteration

    try:
        fit.fit(x, C=x[:, purest_channels(x, count)], post_iter_fcn=stop_if_settled)
    except StopIteration:
        return fit.C_, fit.ST_
    return fit.C_opt_, fit.ST_opt_


def pymcr_paper_scheme(x, rows):
    error = np.zeros(PAPER_MOST_COMPONENTS)
    for fold in folds(Layout.stacked(len(x), rows)):
        for count in range(1, error.size + 1):
            profiles = fold.interpolated(pymcr_fit(x[fold.fitted], count)[0])
            held_out = x[fold.held_out]
            spectra = np.linalg.lstsq(profiles, held_out)[0]
            error[count - 1] += ((held_out - profiles @ spectra) ** 2).sum()
    return pymcr_fit(x, paper_count(error))


def cosines(first, second):
    first, second = (
        s / np.linalg.norm(s, axis=1, keepdims=True).clip(1e-300) for s in (first, second)
    )
    return first @ second.T


def score(mixture, profiles, spectra):
    """Return each true compound's cosine and recovered / true amount; 0 for a missed one."""
    likeness = cosines(mixture.spectra, spectra)
    true, found = linear_sum_assignment(-likeness)
    scores = np.zeros((len(mixture.spectra), 2))
    scores[true, 0] = likeness[true, found]
    amounts = profiles.sum(axis=0) * spectra.sum(axis=1)
    scores[true, 1] = amounts[found] / mixture.profiles.sum(axis=0)[true]
    return scores


def cpu_time_s(function, mixtures):
    start = time.process_time()
    # An idling second thread would double the peer's processor time.
    with threadpool_limits(1):
        for mixture in mixtures:
            function(mixture.x)
    return (time.process_time() - start) / len(mixtures)


def regions(library, seeds):
    rows = overlap.REGION_ROWS
    ours, peer, right, timed, standard = [], [], [], [], []
    for seed in seeds:
        count = seed % 6 + 1
        mixture = overlap.simulate_region(library, count, np.random.default_rng(seed))
        fit = gc.mcr(mixture.x, rows_per_modulation=rows)
        by_paper = gc.mcr(mixture.x, rows_per_modulation=rows, settings=PAPER)
        right.append((fit.n_components == count, by_paper.n_components == count))
        ours.append(score(mixture, fit.profiles, fit.spectra))
        standard.extend(mcr_rough.score(mixture, fit))
        peer.append(score(mixture, *pymcr_fit(mixture.x, count)))
        timed = [*timed, mixture][:TIMED_REGIONS]
    counted, by_rule = np.mean(right, axis=0)
    row(
        "Region: count right", f"{counted:.1%}", peer=f"the paper's rule {by_rule:.1%}",
        target="≥ 92 %", met=counted >= 0.92,
    )  # fmt: skip
    ours, peer = np.concatenate(ours), np.concatenate(peer)
    good, peer_good = ((scores[:, 0] >= 0.99).mean() for scores in (ours, peer))
    row(
        "Region: spectra at cosine ≥ 0.99", f"{good:.1%}",
        peer=f"pyMCR, told the count, {peer_good:.1%}", target="≥ 92 %", met=good >= 0.92,
    )  # fmt: skip
    error, peer_error = (np.percentile(np.abs(s[:, 1] - 1), [50, 90]) for s in (ours, peer))
    row(
        "Region: amount error, median and 90th percentile", "{:.1%}, {:.1%}".format(*error),
        peer="pyMCR, told the count, {:.1%}, {:.1%}".format(*peer_error),
        target="≤ 2 %, ≤ 10 %", met=error[0] <= 0.02 and error[1] <= 0.1,
    )  # fmt: skip
    mcr_rough.coverage_row("Region", np.array(standard))
    peer_s = cpu_time_s(lambda x: pymcr_paper_scheme(x, rows), timed)
    for what, settings, target in (("default", None, 10), ("the paper's scheme", PAPER, 30)):
        ours_s = cpu_time_s(lambda x, s=settings: gc.mcr(x, None, rows, settings=s), timed * 3)
        row(
            f"Region: count and fit, {what}", f"{ours_s * 1e3:.0f} ms, {peer_s / ours_s:.0f} ×",
            peer=f"the paper's scheme on pyMCR {peer_s:.1f} s",
            target=f"≥ {target} × faster", met=peer_s / ours_s >= target,
        )  # fmt: skip


def ladder(library, seeds):
    right, ratios = [], []
    for seed in seeds:
        count = seed % 10 + 1
        mixture = overlap.simulate_ladder_step(library, count, np.random.default_rng(seed))
        fit = gc.mcr(mixture.x)
        right.append(fit.n_components == count)
        ratios.extend(score(mixture, fit.profiles, fit.spectra)[:, 1])
    row(
        f"Ladder of {len(right):,} 1D mixtures: count right",
        f"{np.mean(right):.1%}",
        peer="published, on other data, 98.5 %",
    )
    row(
        "Ladder: recovered / true amount, median and 5th to 95th percentile",
        "{:.2f}, {:.2f} to {:.2f}".format(*np.percentile(ratios, [50, 5, 95])),
        peer="published, on other data, 1.04, 0.93 to 1.22",
    )


def coelution():
    table = np.loadtxt(SHARED_DATA / "spectra" / "coelution.csv", delimiter=",")
    mz, x = table[0], table[1:]
    edges = np.append(mz, mz[-1] + 1) - 0.5
    library = gc.read_library(SHARED_DATA / "spectra" / "coelution_reference.msp")
    references = np.array([np.histogram(s.mz, edges, weights=s.intensity)[0] for s in library])
    fit = gc.mcr(x)
    ours, peer = (cosines(references, s).max(axis=1) for s in (fit.spectra, pymcr_fit(x, 3)[1]))
    row(
        "Real co-elution of three standards: count", fit.n_components,
        peer=f"the paper's rule {gc.mcr(x, settings=PAPER).n_components}",
        target="3 or 4", met=3 <= fit.n_components <= 4,
    )  # fmt: skip
    row(
        "Real co-elution: cosines with the references", ", ".join(f"{c:.3f}" for c in ours),
        peer="pyMCR, told the count, " + ", ".join(f"{c:.3f}" for c in peer),
        target="no lower", met=bool((ours >= peer).all()),
    )  # fmt: skip


def main():
    logging.disable(logging.WARNING)
    library = gc.read_library(SHARED_DATA / "spectra" / "massbank_ei_CC-BY.msp")
    spectra = overlap.binned_spectra(library)
    regions(spectra, REGION_SEEDS)
    coelution()
    ladder(spectra, LADDER_SEEDS)


if __name__ == "__main__":
    main()
