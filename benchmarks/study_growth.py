"""Time and memory of `gcxgc study` for 20 and 200 simulated runs.

With `--compounds`, for 12 and 120 short Markers runs, which have spectra.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.report import row
from benchmarks.scenarios import markers
from benchmarks.study import score
from napari_gcxgc.simulate.study import simulate_study
from napari_gcxgc.study.folder import open_study

COUNTS, COMPOUND_COUNTS = (20, 200), (12, 120)
SHORT_MIN, SHORT_COMPOUNDS = 0.9, 12
_COMMAND = "import sys; from napari_gcxgc.cli.app import main; sys.exit(main())"


def measured(paths, folder, *options):
    """Run the command, and describe its time and the peak memory of its processes."""
    start, before = time.perf_counter(), os.times()
    arguments = [sys.executable, "-c", _COMMAND, "study", *paths, "-o", folder, *options]
    process = psutil.Popen(arguments, stderr=subprocess.DEVNULL)
    main_mb = worker_mb = 0.0
    while process.poll() is None:
        with suppress(psutil.Error):
            main_mb = max(main_mb, process.memory_info().rss / 1e6)
            worker_mb = max([worker_mb, *(c.memory_info().rss / 1e6 for c in process.children())])
        time.sleep(0.2)
    if process.returncode:
        raise SystemExit("gcxgc study failed")
    # Windows does not report the processor time of children.
    used_s = sum(os.times()[2:4]) - sum(before[2:4])
    return (
        f"{time.perf_counter() - start:.0f} s{f' ({used_s:.0f} s of processor)' * bool(used_s)}; "
        f"{main_mb:.0f} MB, and {worker_mb:.0f} MB a worker"
    )


def compounds():
    library, sizes = markers.library(), (max(COMPOUND_COUNTS), SHORT_COMPOUNDS, SHORT_MIN)
    with tempfile.TemporaryDirectory() as scratch:
        paths = markers.simulate_markers(library, 110, Path(scratch), *sizes).paths
        for count in COMPOUND_COUNTS:
            folder = Path(scratch) / str(count)
            figures = f"{measured(paths[:count], folder)}; {len(open_study(folder).table)} rows"
            row(f"Compounds of {count} runs of {SHORT_MIN} min: time and peak memory", figures)
        count = min(COMPOUND_COUNTS)
        figures = measured(paths[: count + 1], Path(scratch) / str(count))
        row(f"Compounds of {count} runs: with one run added", figures)


def main():
    simulated = simulate_study(110, n_runs=max(COUNTS))
    with tempfile.TemporaryDirectory() as scratch:
        paths = simulated.write(scratch)
        measured(paths[:2], Path(scratch) / "warm")
        for count in COUNTS:
            folder = Path(scratch) / str(count)
            row(f"Study of {count} runs: time and peak memory", measured(paths[:count], folder))
        row(f"Study of {count} runs: again, unchanged", measured(paths, folder))
        _, extra, errors = score(open_study(folder), simulated)
        shares = errors.size / simulated.volumes.size, (errors <= 0.25).mean(), extra
        what = "compounds in one row, their values within 25 %, extra rows"
        row(f"Study of {count} runs: {what}", ", ".join(f"{share:.1%}" for share in shares))


if __name__ == "__main__":
    compounds() if "--compounds" in sys.argv else main()
