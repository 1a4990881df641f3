"""Deconvolution of peaks that no formula of ours fits: Rough region, other shapes, and Redrawn."""

import numpy as np
from scipy.optimize import linear_sum_assignment

import napari_gcxgc as gc
from benchmarks.report import SHARED_DATA, row
from benchmarks.scenarios import overlap
from benchmarks.scenarios.rough import rough_elution
from napari_gcxgc.simulate.spectra import BLEED, CHANNELS, on_channels

SEEDS = range(7000, 7080)
MODULATIONS, ROWS = 14, 200
THRESHOLD, GAIN_NOISE = 2.5, 0.03


def rough(rng, modulation, scan, sigma):
    profile = np.zeros(MODULATIONS * ROWS)
    elution = rough_elution(rng, modulation * ROWS, scan, sigma, ROWS)
    scans, values = elution.sample(np.arange(float(profile.size)), ROWS)
    profile[scans] = values
    return profile


def _drifting(curve, rng, modulation, scan, sigma):
    first = np.arange(MODULATIONS)[:, None] - modulation
    second = (np.arange(ROWS) - scan) / sigma + rng.uniform(0.1, 0.6) * first
    return (curve(first / rng.uniform(0.55, 0.9)) * curve(second)).ravel()


def bi_gaussian(rng, *place):
    ratio = rng.uniform(1.2, 2.2)
    return _drifting(lambda z: np.exp(-0.5 * np.where(z > 0, z / ratio, z) ** 2), rng, *place)


def pseudo_voigt(rng, *place):
    share = rng.uniform(0.1, 0.4)
    return _drifting(
        lambda z: share / (1 + z**2 / np.log(4)) + (1 - share) * np.exp(-0.5 * z**2), rng, *place
    )


def simulate(library, seed, shape=rough, saturated=False):
    """1 to 4 compounds at least 1 σ apart, over bleed, with counting and gain noise."""
    rng, count = np.random.default_rng(seed), seed % 4 + 1
    places = np.empty((0, 2))
    while len(places) < count:
        place = rng.uniform([4, 80], [7, 110])
        if (np.linalg.norm((places - place) / [0.7, 4], axis=1) >= 1).all():
            places = np.vstack([places, place])
    profiles = np.column_stack([shape(rng, *place, rng.uniform(3, 5)) for place in places])
    profiles *= 2000 * 100 ** rng.random(count) / profiles.max(axis=0)
    spectra = overlap.distinct_spectra(library, count, rng)
    band = np.exp(-0.5 * ((np.arange(ROWS) - rng.uniform(20, 110)) / 10) ** 2)
    bleed = np.outer(np.linspace(1, 1.2, MODULATIONS), 200 + 500 * band).ravel()
    expected = profiles @ spectra
    expected[:, : CHANNELS.size] += np.outer(bleed, on_channels(BLEED))
    x = rng.poisson(expected + 0.3) * rng.normal(1, GAIN_NOISE, expected.shape)
    if saturated:
        x /= 1 + x / (2 * x.max())
    return overlap.Mixture(x * (x >= THRESHOLD), profiles, spectra)


def score(mixture, fit):
    """Return each true compound's cosine, relative error, and error in `volume_sd`."""
    true, found = (
        s / np.linalg.norm(s, axis=1, keepdims=True).clip(1e-300)
        for s in (mixture.spectra, fit.spectra)
    )
    rows, columns = linear_sum_assignment(-true @ found.T)
    amounts = mixture.profiles.sum(axis=0)[rows]
    errors = fit.profiles.sum(axis=0)[columns] - amounts
    scores = np.tile([0, -1, np.inf], (len(true), 1))
    scores[rows] = np.column_stack(
        [(true @ found.T)[rows, columns], errors / amounts, errors / fit.amount_sd[columns]]
    )
    return scores


def coverage_row(title, scores, has_target=True):
    covered = (np.abs(scores[:, 2]) <= 2).mean()
    what = f"{title}: errors within 2 volume_sd"
    verdict = {"target": "85 to 99 %", "met": 0.85 <= covered <= 0.99} if has_target else {}
    row(what, f"{covered:.1%}", **verdict)


def regions(title, library, seeds, least_right, **kind):
    right, scores = [], []
    for seed in seeds:
        mixture = simulate(library, seed, **kind)
        fit = gc.mcr(mixture.x, rows_per_modulation=ROWS)
        right.append(fit.n_components == len(mixture.spectra))
        scores.extend(score(mixture, fit))
    counted, scores = np.mean(right), np.array(scores)
    target = f"≥ {100 * least_right:.0f} %"
    row(f"{title}: count right", f"{counted:.1%}", target=target, met=counted >= least_right)
    median, high = np.percentile(np.abs(scores[:, 1]), [50, 90])
    good = (scores[:, 0] >= 0.99).mean()
    what = f"{title}: amount error, median and 90th percentile; spectra at cosine ≥ 0.99"
    figure = f"{median:.1%}, {high:.1%}; {good:.1%}"
    if kind:
        row(what, figure)
    else:
        met = median <= 0.02 and high <= 0.08 and good >= 0.93
        row(what, figure, target="≤ 2 %, ≤ 8 %; ≥ 93 %", met=met)
    coverage_row(title, scores, has_target="shape" not in kind)


def volumes_near(chrom, peak, modulations, height_s):
    """Return the volumes of the compounds within 1.5 modulations and 0.25 s of a peak."""
    half = np.array([-0.5, 0.5])
    rt1_min = peak.rt1_min + half * modulations * chrom.period_s / 60
    result = gc.deconvolve(chrom, (rt1_min, peak.rt2_s + half * height_s))
    apart_s = np.array([c.apex_s for c in result.compounds]) - peak.rt1_min * 60 - peak.rt2_s
    steps = np.rint(apart_s / chrom.period_s)
    is_near = (np.abs(steps) <= 1.5) & (np.abs(apart_s - steps * chrom.period_s) <= 0.25)
    return result.to_frame().volume.to_numpy()[is_near]


def redrawn(name):
    chrom = gc.fold(gc.read(SHARED_DATA / "gcxgc" / f"{name}.cdf"))
    same, close = [], []
    for peak in gc.detect_peaks(chrom).to_frame().nlargest(40, "height").itertuples():
        small, large = volumes_near(chrom, peak, 8, 1.6), volumes_near(chrom, peak, 10, 2.0)
        same.append(small.size == large.size)
        close.append(bool(small.size and large.size) and abs(large.max() / small.max() - 1) <= 0.1)
    same, close = np.mean(same), np.mean(close)
    row(
        f"Redrawn, {name}: same count; main volume within 10 %", f"{same:.1%}; {close:.1%}",
        target="≥ 90 %; ≥ 85 %", met=same >= 0.9 and close >= 0.85,
    )  # fmt: skip


def main():
    spectra = gc.read_library(SHARED_DATA / "spectra" / "massbank_ei_CC-BY.msp")
    library = overlap.binned_spectra(spectra)
    regions("Rough region", library, SEEDS, 0.95)
    regions("Rough region, saturated", library, SEEDS, 0.95, saturated=True)
    regions("Bi-Gaussian region", library, SEEDS[:40], 0.9, shape=bi_gaussian)
    regions("Pseudo-Voigt region", library, SEEDS[:40], 0.9, shape=pseudo_voigt)
    for name in ("hrtof_target", "hrtof_reference"):
        redrawn(name)


if __name__ == "__main__":
    main()
