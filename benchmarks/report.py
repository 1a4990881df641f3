"""Timing and the rows that every benchmark prints."""

import time
from pathlib import Path

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def best_time_s(function, repeats=5):
    """Return the shortest of several timings, after one call that warms caches."""
    function()
    times_s = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times_s.append(time.perf_counter() - start)
    return min(times_s)


def row(what, ours, *, peer="", target="", met=None):
    """Print one row of a Markdown table. `met` is None for a figure without a target."""
    verdict = "" if met is None else "met" if met else "**MISSED**"
    print(f"| {what} | {ours} | {peer} | {target} | {verdict} |", flush=True)
