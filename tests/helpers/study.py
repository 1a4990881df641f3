"""Small studies, and peak lists that need no detection."""

import shutil

import numpy as np

from napari_gcxgc.io.runs.andi.writer import write_andi
from napari_gcxgc.registration.peak_list import MATCHED_IONS, PeakList
from napari_gcxgc.simulate.shapes import Elution
from napari_gcxgc.simulate.study import simulate_study
from napari_gcxgc.simulate.trace import render_trace, scan_times
from napari_gcxgc.study.running import run_study

PERIOD_S = 6.0


def peak_list(rt1_s, rt2_s, height=100.0, ions=None):
    """Return peaks at continuous retention times. `ions` gives each peak's m/z values."""
    rt1_s, rt2_s, height = np.broadcast_arrays(
        *(np.asarray(v, float) for v in (rt1_s, rt2_s, height))
    )
    slice_s = np.rint(rt1_s / PERIOD_S) * PERIOD_S + rt2_s
    mz = np.zeros((rt1_s.size, 0 if ions is None else MATCHED_IONS), dtype=np.float32)
    for row, own in enumerate(ions or ()):
        mz[row, : len(own)] = own
    return PeakList(
        ids=np.arange(1, rt1_s.size + 1),
        apex_s=slice_s,
        time_s=rt1_s + rt2_s,
        slice_s=slice_s,
        height=height,
        volume=height / 4,
        snr=height,
        sigma1_s=np.full(rt1_s.size, 5.0),
        sigma2_s=np.full(rt1_s.size, 0.05),
        mz=mz,
        intensity=(mz > 0).astype(np.float32),
    )


def small_study(seed=7, n_runs=4):
    """Five-minute runs of 30 compounds that are all far above the noise."""
    return simulate_study(
        seed, n_runs=n_runs, n_compounds=30, duration_min=5, rate_hz=50, snr=(100, 3000)
    )


def write_run(path, compounds, seed=0, period_s=PERIOD_S, duration_min=4.0):
    """Write a trace of compounds given as (rt1_s, rt2_s, volume). It starts at 300 s."""
    elutions = [Elution(rt1, rt2, volume, 0.8 * period_s, 0.05) for rt1, rt2, volume in compounds]
    times_s = scan_times(duration_min, 50.0, 300.0)
    simulation = render_trace(elutions, times_s, period_s, np.random.default_rng(seed))
    path.parent.mkdir(parents=True, exist_ok=True)
    write_andi(simulation.run, path)
    return path


def rerun(study, folder, **settings):
    """Run a copy of a study again under other study settings."""
    shutil.copytree(study.folder, folder, dirs_exist_ok=True)
    method = study.method.updated({"study": settings})
    return run_study([run.path for run in study.runs], folder, method)


def feature_at(study, rt1_s, rt2_s):
    places = study.positions
    return np.hypot((places.rt1_min * 60 - rt1_s) / 6, (places.rt2_s - rt2_s) / 0.05).idxmin()
