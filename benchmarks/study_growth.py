"""Time and memory of `gcxgc study` for 20 and 200 simulated runs."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.report import row
from benchmarks.study import score
from napari_gcxgc.simulate.study import simulate_study
from napari_gcxgc.study.folder import open_study

COUNTS = (20, 200)
_COMMAND = "import sys; from napari_gcxgc.cli.app import main; sys.exit(main())"


def measured(paths, folder):
    """Return the seconds, and the peak megabytes of the main process and of the largest worker."""
    start = time.perf_counter()
    arguments = [sys.executable, "-c", _COMMAND, "study", *paths, "-o", folder]
    process = psutil.Popen(arguments, stderr=subprocess.DEVNULL)
    main_mb = worker_mb = 0.0
    while process.poll() is None:
        with suppress(psutil.Error):
            main_mb = max(main_mb, process.memory_info().rss / 1e6)
            worker_mb = max([worker_mb, *(c.memory_info().rss / 1e6 for c in process.children())])
        time.sleep(0.05)
    if process.returncode:
        raise SystemExit("gcxgc study failed")
    return time.perf_counter() - start, main_mb, worker_mb


def main():
    simulated = simulate_study(110, n_runs=max(COUNTS))
    with tempfile.TemporaryDirectory() as scratch:
        paths = simulated.write(scratch)
        measured(paths[:2], Path(scratch) / "warm")
        for count in COUNTS:
            folder = Path(scratch) / str(count)
            seconds, main_mb, worker_mb = measured(paths[:count], folder)
            figures = f"{seconds:.0f} s; {main_mb:.0f} MB, and {worker_mb:.0f} MB a worker"
            row(f"Study of {count} runs: time and peak memory", figures)
        row(f"Study of {count} runs: again, unchanged", f"{measured(paths, folder)[0]:.0f} s")
        _, extra, errors = score(open_study(folder), simulated)
        shares = errors.size / simulated.volumes.size, (errors <= 0.25).mean(), extra
        what = "compounds in one row, their values within 25 %, extra rows"
        row(f"Study of {count} runs: {what}", ", ".join(f"{share:.1%}" for share in shares))


if __name__ == "__main__":
    main()
