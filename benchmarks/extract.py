"""Extract: the compounds of a crowded run, by the whole command `gcxgc deconvolve --all`.

--full-size runs one of 60 min at 100 Hz with 3,000 compounds, which needs 4 GB to simulate.
"""

import argparse
import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

import napari_gcxgc as gc
from benchmarks.large import MEMORY_TARGET_MB, measured
from benchmarks.report import SHARED_DATA, best_time_s, row
from benchmarks.scenarios.extract import PERIOD_S, draw_compounds, score, simulate_extract
from napari_gcxgc.io.runs.andi.writer import write_andi

SEEDS = range(8000, 8004)


def pass_s(extract):
    """Return the time to smooth every ion's map once, in single precision."""
    run = extract.run
    rows = round(PERIOD_S / run.clock.interval_s)
    maps = np.ascontiguousarray(run.source.values.T).reshape(run.channels.size, -1, rows)
    sigmas = (0.7, 0.05 / run.clock.interval_s)
    return best_time_s(lambda: [gaussian_filter(each, sigmas).shape for each in maps], repeats=2)


def command(*arguments):
    from napari_gcxgc.cli.app import main

    assert main([str(argument) for argument in arguments]) == 0


def deconvolved(extract, folder):
    """Run the command in a new process. Return its scores, its time in passes and its memory."""
    path, output = Path(folder) / "extract.cdf", Path(tempfile.mkdtemp(dir=folder))
    write_andi(extract.run, path)
    start = time.perf_counter()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        arguments = ("deconvolve", path, "--all", "--period", PERIOD_S, "-o", output)
        memory_mb, _, _ = fresh.submit(measured, command, *arguments).result()
    time_s = time.perf_counter() - start
    table, spectra = pd.read_csv(output / "components.csv"), gc.read_library(output / "spectra.msp")
    figures = {"time_s": time_s, "passes": time_s / pass_s(extract), "memory_mb": memory_mb}
    return score(extract, table, spectra) | figures


def report(title, runs):
    mean = runs.mean()
    row(
        f"{title}: clear compounds found; false rows", f"{mean.found:.1%}; {mean['false']:.1%}",
        target="≥ 80 %; ≤ 3 %", met=mean.found >= 0.8 and mean["false"] <= 0.03,
    )  # fmt: skip
    row(
        f"{title}: volume error from twice the clear level, median and 90th percentile",
        f"{mean.median_error:.1%}, {mean.high_error:.1%}",
        target="≤ 3 %, ≤ 20 %", met=mean.median_error <= 0.03 and mean.high_error <= 0.2,
    )  # fmt: skip
    row(
        f"{title}: errors within 2 volume_sd", f"{mean.within_2_sd:.1%}",
        target="85 to 99 %", met=0.85 <= mean.within_2_sd <= 0.99,
    )  # fmt: skip
    row(
        f"{title}: time of the whole command", f"{mean.time_s:.1f} s, {mean.passes:.0f} passes",
        peer=f"one pass {mean.time_s / mean.passes:.2f} s", target="≤ 100", met=mean.passes <= 100,
    )  # fmt: skip
    most_mb = runs.memory_mb.max()
    row(f"{title}: memory", f"{most_mb:.0f} MB", target="< 1 GB", met=most_mb < MEMORY_TARGET_MB)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full-size", action="store_true")
    is_full = parser.parse_args().full_size
    count, duration_min, rate_hz = (3000, 60.0, 100.0) if is_full else (400, 8.0, 50.0)
    library = gc.read_library(SHARED_DATA / "spectra" / "massbank_ei_CC-BY.msp")
    # This compiles all that the timed runs need.
    gc.deconvolve_run(gc.fold(gc.read(gc.sample_path())))
    runs = []
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, GCXGC_CACHE_DIR=folder):
        for seed in SEEDS[:1] if is_full else SEEDS:
            compounds = draw_compounds(library, seed, count, duration_min)
            runs.append(
                deconvolved(simulate_extract(compounds, seed, duration_min, rate_hz), folder)
            )
    report("Full-size Extract" if is_full else "Extract", pd.DataFrame(runs))


if __name__ == "__main__":
    main()
