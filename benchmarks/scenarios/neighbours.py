"""Simulated peaks beside another compound, and on a ridge of background."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

import napari_gcxgc as gc
from benchmarks.scenarios.rough import rough_elution
from napari_gcxgc.simulate.shapes import streak, total_signal

PERIOD_S, SIGMA2_S, RATE_HZ = 4.0, 0.05, 100


def _of_height(elution, height):
    return replace(elution, volume=height / elution.apex(PERIOD_S)[1])


def _run(n_modulations, signal_of, rng):
    times_s = 120 + np.arange(round(n_modulations * PERIOD_S * RATE_HZ)) / RATE_HZ
    return gc.Run(times_s, 100 + signal_of(times_s) + rng.normal(0, 1, times_s.size))


def _peak(rng, rt1_s, rt2_s):
    """Half are rough, and half are Gaussian. One in four is tilted by up to 2 σ a modulation."""
    elution = rough_elution(rng, rt1_s, rt2_s, SIGMA2_S, PERIOD_S)
    if rng.random() < 1 / 2:
        elution = replace(elution, tail1_share=0, tail2_share=0, overload=0)
    return replace(elution, drift_sigmas=rng.uniform(0, 2)) if rng.random() < 1 / 4 else elution


def simulate_pairs(seed, count=60):
    """Return a run with a noise of 1, and its pairs of compounds. Half have one shape.

    They are 1.5 to 6 σ apart in any direction. The taller has an S/N of 30 to 3,000, and is up
    to five times as tall as the other.
    """
    rng, pairs = np.random.default_rng(seed), []
    for number in range(count):
        rt1_s = 120 + PERIOD_S * (30 + 20 * number + rng.random())
        one = _peak(rng, rt1_s, 1 + 2 * (number % 2) + rng.uniform(-0.2, 0.2))
        sigmas, angle = rng.uniform(1.5, 6), rng.uniform(0, 2 * np.pi)
        later_s = sigmas * np.cos(angle) * np.hypot(one.sigma1_s, PERIOD_S / np.sqrt(12))
        rt2_s = one.rt2_s + SIGMA2_S * (
            sigmas * np.sin(angle) - one.drift_sigmas * later_s / PERIOD_S
        )
        other = replace(one if number % 4 < 2 else _peak(rng, 0, 0), seed=one.seed + 1)
        other = replace(other, rt1_s=rt1_s + later_s, rt2_s=rt2_s)
        height = 30 * 100 ** rng.random()
        pairs.append((_of_height(one, height), _of_height(other, height / 5 ** rng.random())))
    elutions = [elution for pair in pairs for elution in pair]
    run = _run(60 + 20 * count, lambda times_s: total_signal(elutions, times_s, PERIOD_S), rng)
    return run, pairs


def simulate_ridge(seed):
    """Return a run with a noise of 1, and the one compound that stands on its ridge.

    The ridge is curved, lasts 20 to 100 modulations, is 1 to 4 times as wide as the peak and a
    tenth to two thirds as high, and swells by up to 30 % within a few modulations.
    """
    rng = np.random.default_rng(seed)
    compound = _of_height(_peak(rng, 120 + PERIOD_S * (70 + rng.random()), 2), 1000)
    after = np.arange(140) - 70
    swell = ndimage.gaussian_filter1d(rng.normal(0, 1, after.size), rng.uniform(1, 4))
    half_length = rng.uniform(10, 50)
    height = 100 * (2 / 3 / 0.1) ** rng.random() * np.exp(rng.uniform(0, 0.3) * swell / swell.std())
    height /= 1 + (after / half_length - rng.uniform(-0.5, 0.5)) ** 8
    width_s = SIGMA2_S * rng.uniform(1, 4)
    path_s = 2 + width_s * rng.uniform(-1, 1) + rng.uniform(-0.01, 0.01) * after - 1e-4 * after**2

    def signal_of(times_s):
        k = np.arange(times_s.size) // round(PERIOD_S * RATE_HZ)
        ridge = height[k] * streak(times_s, PERIOD_S, path_s[k], width_s)
        return ridge + total_signal([compound], times_s, PERIOD_S)

    return _run(after.size, signal_of, rng), compound
