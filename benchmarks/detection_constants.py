"""Whether volumes survive a change of a third in each constant of baseline, noise and peaks.

It takes minutes, so `python -m benchmarks` leaves it out.
"""

import sys
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
from numba import njit

from benchmarks.mcr_constants import changed, constants
from benchmarks.real_runs import large, real_run
from benchmarks.repeatability import apexes_s, partners
from benchmarks.report import row
from benchmarks.trace import detect

PACKAGES = ("napari_gcxgc.peaks.", "napari_gcxgc.processing.")
RUNS = ("crowded_1.csv", "08GB.cdf", "hrtof_reference.cdf")
# These follow from mathematics or from the layout of memory, or bear on no volume.
NOT_CHOICES = {"FWHM_PER_SIGMA", "ABSENT", "_LEVEL_SHIFT", "_THREADS", "_CHUNK_SCANS", "_LIMITS"}
NOT_CHOICES |= {"_QUARTILE_OF_MAGNITUDE", "_MEDIAN_OF_SQUARE"}
NO_VOLUMES = ("period", "folding", "modulator", "saturation", "shape", "measuring", "uncertainty")
REPORTED_FROM = 0.1


def moved_shares(before, after, period_s):
    """Return the share of volumes that are lost or move by 5 %, and by two `volume_sd` as well."""
    volumes = before.volume.to_numpy()
    rows = partners(apexes_s(before), volumes, after, period_s, 0.1)
    move = np.where(rows < 0, np.inf, np.abs(after.volume.to_numpy()[rows] - volumes))
    has_moved = move > 0.05 * volumes
    return has_moved.mean(), np.mean(has_moved & (move > 2 * before.volume_sd.to_numpy()))


def patch_constant(stack, module, users, name, value):
    """Give a constant another value. Compiled loops hold the old one, so they are compiled anew."""
    for user in users:
        stack.enter_context(patch.object(user, name, value))
    functions = {
        key: getattr(item, "py_func", item)
        for key, item in vars(module).items()
        if hasattr(getattr(item, "py_func", item), "__code__")
    }
    kernels = {key for key in functions if hasattr(getattr(module, key), "py_func")}
    called = {key for kernel in kernels for key in functions[kernel].__code__.co_names}
    compiled = kernels | (called & functions.keys())
    if any(name in functions[key].__code__.co_names for key in compiled):
        for key in compiled:
            stack.enter_context(
                patch.object(
                    module, key, njit(functions[key], error_model="numpy", boundscheck=True)
                )
            )


def report():
    runs = [real_run(name) for name in RUNS]
    usual = [large(detect(run, period_s), run) for run, period_s in runs]
    modules = [module for name, module in sys.modules.items() if name.startswith(PACKAGES)]
    shares = {}
    for module in modules:
        if module.__name__.rpartition(".")[2].startswith(NO_VOLUMES):
            continue
        for name, value in constants(module):
            if name in NOT_CHOICES:
                continue
            users = [m for m in modules if m is module or (name[0] != "_" and hasattr(m, name))]
            found = []
            for step in (-1 / 3, 1 / 3):
                with ExitStack() as stack:
                    new = changed(value, step)
                    if np.ndim(value) == 1 and max(value) < 1:
                        new = np.minimum(new, 1)
                    patch_constant(stack, module, users, name, new)
                    found += [
                        moved_shares(before, detect(run, period_s), period_s)
                        for before, (run, period_s) in zip(usual, runs, strict=True)
                    ]
            shares[f"{module.__name__.rpartition('.')[2]}.{name}"] = np.max(found, axis=0)
    for column, what in enumerate(("by over 5 %", "by over 5 % and two volume_sd")):
        worst = sorted(shares, key=lambda name: -shares[name][column])
        row(
            f"Of {len(shares)} constants, those whose change by a third moves a tenth of a real "
            f"run's large volumes {what}",
            ", ".join(
                f"{name} ({shares[name][column]:.0%})"
                for name in worst
                if shares[name][column] >= REPORTED_FROM
            )
            or "none",
        )


if __name__ == "__main__":
    report()
