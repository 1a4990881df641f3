"""Whole-run deconvolution of the Large scenario with 1,500 compounds."""

import multiprocessing
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest.mock import patch

import numpy as np

import napari_gcxgc as gc
from benchmarks.large import MEMORY_TARGET_MB, PERIOD_S, measured, read_with_netcdf4, write_run
from benchmarks.mcr_run import volume_errors
from benchmarks.report import best_time_s, row
from napari_gcxgc.simulate.shapes import truth_table

COMPOUNDS = 1500


def deconvolve(path, truth):
    table = gc.deconvolve_run(gc.fold(gc.read(path), PERIOD_S)).to_frame()
    errors = volume_errors(table, truth, PERIOD_S)
    f1 = 2 * errors.size / (len(table) + len(truth))
    row("Large, whole run: F1; median volume error", f"{f1:.3f}; {np.median(errors):.1%}")


def large(folder):
    path = Path(folder) / "large.cdf"
    truth = truth_table(write_run(path, 1, COMPOUNDS)[1], PERIOD_S, 1.0)
    peer_s = best_time_s(lambda: read_with_netcdf4(path), repeats=2)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        own_mb, _, time_s = fresh.submit(measured, deconvolve, path, truth).result()
    row(
        "Large, whole run: time", f"{time_s:.0f} s, {time_s / peer_s:.0f} plain reads",
        peer=f"netCDF4 {peer_s:.2f} s", target="≤ 40", met=time_s <= 40 * peer_s,
    )  # fmt: skip
    met = own_mb < MEMORY_TARGET_MB
    row("Large, whole run: memory", f"{own_mb:.0f} MB", target="< 1 GB", met=met)


def main():
    # This compiles all that the timed run needs.
    gc.deconvolve_run(gc.fold(gc.read(gc.sample_path())))
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, GCXGC_CACHE_DIR=folder):
        large(folder)


if __name__ == "__main__":
    main()
