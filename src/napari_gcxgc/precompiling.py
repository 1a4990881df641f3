"""Compiles the numba kernels ahead of their first use, while the user looks at the map.

A process of low priority follows the tutorial on the samples, which fills numba's cache on disk.
A thread would not do: the compiler holds Python's lock, and so would slow the window.
"""

import hashlib
import os
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import napari_gcxgc as gc
from napari_gcxgc.io.cache import cache_folder
from napari_gcxgc.io.samples import FID_RUN, LIBRARY


def start() -> subprocess.Popen[bytes] | None:
    """Start the process, unless its work is done or GCXGC_PRECOMPILE is 0."""
    # In a frozen application, `sys.executable` is no Python.
    if os.environ.get("GCXGC_PRECOMPILE") == "0" or getattr(sys, "frozen", False):
        return None
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.BELOW_NORMAL_PRIORITY_CLASS | subprocess.CREATE_NO_WINDOW
    with suppress(OSError):
        if not (mark := _mark()).exists():
            # Where nothing can be written, compiling ahead would be in vain.
            mark.parent.mkdir(parents=True, exist_ok=True)
            # -P keeps Python files in the current folder from being imported.
            command, none = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
            return subprocess.Popen(
                command, stdin=none, stdout=none, stderr=none, creationflags=flags
            )
    return None


def _mark() -> Path:
    """Return the file that says that this installation's kernels are compiled."""
    source = Path(__file__)
    chosen_cache = os.environ.get("NUMBA_CACHE_DIR")
    install = (source, source.stat().st_mtime_ns, sys.version, version("numba"), chosen_cache)
    digest = hashlib.sha256(ascii(install).encode()).hexdigest()
    return cache_folder() / "kernels" / f"{digest[:24]}.done"


def _use_every_kernel() -> None:
    """Take the steps in the order in which a new user takes them."""
    chrom = gc.fold(gc.read(gc.sample_path()))
    peaks = gc.detect_peaks(chrom)
    peaks.to_frame()
    resolution = gc.resolution(chrom, peaks)
    worst = resolution.pairs.iloc[0]
    resolution.profile(worst.peak_a, worst.peak_b)
    resolution.trajectories(worst.peak_a)
    blob = gc.Region.rectangle((14.6, 15.1), (2.4, 2.9))
    gc.deconvolve(chrom, blob)
    gc.library_columns(chrom, peaks, [gc.read_library(gc.sample_path(LIBRARY))])
    gc.detect_peaks(gc.fold(gc.read(gc.sample_path(FID_RUN)))).to_frame()
    gc.deconvolve_run(chrom, peaks=peaks)
    gc.deconvolve(chrom, blob, gc.McrSettings(unimodal=True))


if __name__ == "__main__":
    if sys.platform != "win32":
        os.nice(10)
    _use_every_kernel()
    _mark().parent.mkdir(parents=True, exist_ok=True)
    _mark().touch()
