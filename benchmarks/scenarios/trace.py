"""Single-channel runs with peaks scattered at random."""

import numpy as np

from napari_gcxgc.simulate.trace import Simulation, render_trace, scan_times, scatter


def simulate_trace(
    seed: int = 0,
    *,
    duration_min: float = 40.0,
    n_peaks: int = 600,
    rate_hz: float = 100.0,
    period_s: float = 6.0,
    start_s: float = 301.7,
) -> Simulation:
    """Simulate scattered peaks of S/N 10 to 10,000 on a drifting baseline with bleed."""
    rng = np.random.default_rng(seed)
    times_s = scan_times(duration_min, rate_hz, start_s)
    return render_trace(scatter(rng, n_peaks, times_s, period_s), times_s, period_s, rng)
