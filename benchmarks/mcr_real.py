"""Whole-run deconvolution of the two real runs with spectra, beside their detected peaks."""

import time

import numpy as np

import napari_gcxgc as gc
from benchmarks.report import SHARED_DATA, row

# A peak is explained if the compounds have this share of its height at its apex.
EXPLAINED_SHARE = 0.5
# Both runs have their band of bleed here, in minutes and seconds.
BLEED = (31.0, 50.0), (0.45, 0.8)


def is_explained(chrom, result, peaks):
    clock = chrom.run.clock
    fitted = np.zeros(clock.grid_s.size)
    for compound in result.compounds:
        fitted[clock.grid_s.searchsorted(compound.times_s)] += compound.profile
    at_apex = fitted[clock.grid_s.searchsorted(peaks.apex_s - clock.interval_s / 2)]
    return at_apex > EXPLAINED_SHARE * peaks.to_frame().height


def main():
    # This compiles all that the timed runs need.
    gc.deconvolve_run(gc.fold(gc.read(gc.sample_path())))
    for name in ("hrtof_reference", "hrtof_target"):
        chrom = gc.fold(gc.read(SHARED_DATA / "gcxgc" / f"{name}.cdf"))
        peaks, start = gc.detect_peaks(chrom), time.perf_counter()
        result = gc.deconvolve_run(chrom, peaks=peaks)
        time_s = time.perf_counter() - start
        row(f"{name}, whole run", f"{result.n_components} compounds in {time_s:.1f} s")
        detected, table = peaks.to_frame(), result.to_frame()
        explained = is_explained(chrom, result, peaks)
        clear = explained[detected.snr >= 30]
        row(
            f"{name}: detected peaks that compounds explain; those of S/N 30 or more",
            f"{explained.mean():.0%} of {len(detected)}; {clear.mean():.0%} of {clear.size}",
        )
        on_bleed = table.rt1_min.between(*BLEED[0]) & table.rt2_s.between(*BLEED[1])
        row(f"{name}: compounds on the band of bleed", on_bleed.sum())


if __name__ == "__main__":
    main()
