"""Whether deconvolving regions survives a change of a third in each of its named constants.

It takes about five minutes, so `python -m benchmarks` leaves it out.
"""

import ast
import inspect
import sys
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np

import napari_gcxgc as gc
from benchmarks import mcr_rough
from benchmarks.report import SHARED_DATA, row
from benchmarks.scenarios import overlap
from benchmarks.scenarios.interval import simulate_interval

PACKAGE = "napari_gcxgc.deconvolution"
# Shares that cannot rise by a third move by a third of their distance from 1.
NEAR_ONE = 0.7
# These number the columns of a table, or follow from mathematics.
NOT_CHOICES = {"LOG_SIZE", "CENTRE1", "LOG_WIDTH1", "SKEW1", "CENTRE2", "LOG_WIDTH2", "SKEW2"}
NOT_CHOICES |= {"DRIFT", "_MEAN_ROOT", "_HALF_HEIGHT_SIGMAS", "_FLAT_HEIGHT", "_OCTAVES", "_ORDER"}
CHANGED_FROM = 0.05


def cases():
    """Return functions that give volumes: for the single-run constants, and for the joint ones."""
    spectra = gc.read_library(SHARED_DATA / "spectra" / "massbank_ei_CC-BY.msp")
    library = overlap.binned_spectra(spectra)
    regions = [
        (overlap.simulate_region(library, n, np.random.default_rng(n)).x, 60) for n in (2, 3, 4)
    ]
    regions.append((mcr_rough.simulate(library, 1, saturated=True).x, mcr_rough.ROWS))
    chrom = gc.fold(gc.read(SHARED_DATA / "gcxgc" / "hrtof_reference.cdf"))
    single = [lambda x=x, n=n: gc.mcr(x, None, n).profiles.sum(axis=0) for x, n in regions]
    single.append(lambda: gc.deconvolve(chrom, "26.1:26.7,2.0:2.8").to_frame().volume.to_numpy())
    intervals = [simulate_interval(library, seed, background=3000) for seed in range(2)]
    return single, [lambda i=i: gc.parafac2(i.slabs).areas.sum(axis=0) for i in intervals]


def constants(module):
    for node in ast.parse(inspect.getsource(module)).body:
        for name in ast.walk(node.targets[0]) if isinstance(node, ast.Assign) else ():
            value = getattr(module, getattr(name, "id", ""), None)
            is_number = isinstance(value, int | float | tuple | np.ndarray)
            if is_number and name.id not in NOT_CHOICES and np.asarray(value).dtype.kind in "if":
                yield name.id, value


def changed(value, step):
    if isinstance(value, tuple):
        return tuple(changed(item, step) for item in value)
    if isinstance(value, int):
        return max(value + int(np.sign(step)) * max(round(abs(step) * value), 1), 1)
    is_near_one = np.ndim(value) == 0 and NEAR_ONE <= value < 1
    return value + step * (1 - value if is_near_one else value)


def report():
    single, joint = cases()
    usual = {case: np.sort(case()) for case in single + joint}
    modules = [module for name, module in sys.modules.items() if name.startswith(PACKAGE)]
    tried, sensitive = 0, []
    for module in modules:
        for name, value in constants(module):
            tried += 1
            for step in (-1 / 3, 1 / 3):
                with ExitStack() as stack:
                    for user in modules:
                        if user is module or (
                            name[0] != "_" and getattr(user, name, None) is value
                        ):
                            stack.enter_context(patch.object(user, name, changed(value, step)))
                    for case in joint if "multirun" in module.__name__ else single:
                        found = np.sort(case())
                        if found.shape != usual[case].shape:
                            sensitive.append(f"{name} {step:+.0%} (count)")
                        elif (most := np.abs(found / usual[case] - 1).max()) > CHANGED_FROM:
                            sensitive.append(f"{name} {step:+.0%} ({most:.0%})")
    what = f"Of {tried} constants, those whose change by a third changes a count or a volume by 5 %"
    row(what, ", ".join(sensitive) or "none")


if __name__ == "__main__":
    report()
