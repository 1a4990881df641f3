"""Draw the figures that show the methods in docs/images, from simulated runs.

python scripts/method_figures.py
"""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib import rcParams
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import napari_gcxgc as gc
from napari_gcxgc.simulate.shapes import Elution
from napari_gcxgc.simulate.study import simulate_study
from napari_gcxgc.simulate.trace import render_trace, scan_times

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
BLUE, ORANGE, GREY = "#0072b2", "#e69f00", "#777777"
PERIOD_S = 4.0
rcParams.update({"font.size": 9, "axes.titlesize": 10, "legend.frameon": False})


def panels(layout, height_in=3.2, **options):
    figure = Figure((9, height_in), dpi=120, layout="constrained")
    return figure, figure.subplot_mosaic(layout, **options)


def draw_map(axes, chrom, image, title, **options):
    axes.pcolormesh(chrom.rt1_min, chrom.rt2_s, image, **{"cmap": "gray_r", **options})
    axes.set(title=title, xlabel="First dimension (min)", ylabel="Second dimension (s)")


def baseline():
    chrom = gc.fold(gc.read(gc.sample_path("simulated_fid.cdf")))
    peaks = gc.detect_peaks(chrom)
    parts, trace = peaks.parts, peaks.trace
    figure, axes = panels("abc;ddd", 5.2)
    for key, values, title in (
        ("a", parts.peaks + parts.unresolved, "Signal above the floor"),
        ("b", parts.peaks, "In peaks"),
        ("c", parts.unresolved, "Unresolved"),
    ):
        image = np.maximum(chrom.fold_trace(values), 1)
        draw_map(axes[key], chrom, image, title, norm=LogNorm(2, 500))
    shown = (trace.times_s >= 1080) & (trace.times_s < 1080 + 3 * PERIOD_S)
    times_s, under = trace.times_s[shown], trace.baseline[shown]
    signal, floor = under + trace.corrected[shown], parts.floor[shown]
    line = axes["d"]
    line.plot(times_s, signal, color="black", lw=0.5, label="signal")
    line.fill_between(times_s, under, under + parts.peaks[shown], color=BLUE, lw=0, label="peaks")
    line.plot(times_s, under, color=ORANGE, label="baseline")
    line.plot(times_s, floor, color=GREY, ls="--", label="floor")
    top = floor.min() + 2.5 * (under - floor).max()
    line.set(title="Three modulations at 18 min", xlabel="Time since injection (s)")
    line.set(ylabel="Signal", ylim=(signal.min(), top))
    line.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def pair():
    """Two simulated compounds with a valley between them."""
    elutions = [
        Elution(326.0, 1.9, 400, 3.6, 0.07, 0.03, -0.01),
        Elution(339.0, 2.08, 220, 3.6, 0.07, 0.03, -0.01),
    ]
    times_s = scan_times(4.0, 100.0, 200.0)
    chrom = gc.fold(render_trace(elutions, times_s, PERIOD_S, np.random.default_rng(0)).run, 4.0)
    peaks = gc.detect_peaks(chrom)
    return chrom, peaks, np.sort(peaks.ids[np.argsort(peaks.volumes)[-2:]])


def draw_slices(axes, chrom, peaks, ids, title):
    draw_map(axes, chrom, chrom.fold_trace(peaks.trace.corrected), title)
    for peak_id, colour in zip(ids, (BLUE, ORANGE), strict=True):
        number, rt2_s = np.divmod(peaks.members.apex_s[peaks.members.peak_id == peak_id], PERIOD_S)
        axes.plot(number * PERIOD_S / 60, rt2_s, "o-", color=colour, ms=4)
    axes.set(xlim=(5.15, 5.87), ylim=(1.6, 2.45))


def detection():
    chrom, peaks, ids = pair()
    figure, axes = panels("abc")
    trace = peaks.trace
    axes["a"].plot(trace.times_s, trace.corrected, color="black", lw=0.7)
    axes["a"].set(title="1. Slices in the trace", xlim=(310, 354))
    axes["a"].set(xlabel="Time since injection (s)", ylabel="Signal above the baseline")
    draw_slices(axes["b"], chrom, peaks, ids, "2. Merged into two peaks")
    below = np.zeros(chrom.rt1_min.size)
    for peak_id, colour in zip(ids, (BLUE, ORANGE), strict=True):
        own = peaks.members.take(peaks.members.peak_id == peak_id)
        columns = np.rint((own.apex_s // PERIOD_S) - chrom.rt1_min[0] * 60 / PERIOD_S).astype(int)
        areas = np.bincount(columns, own.area, below.size)
        axes["c"].bar(chrom.rt1_min, areas, 0.055, below, color=colour)
        below += areas
    axes["c"].set(title="3. The valley's slices are shared", xlim=(5.15, 5.87))
    axes["c"].set(xlabel="First dimension (min)", ylabel="Area of the slice", ylim=(0, 200))
    return figure


def resolution():
    chrom, peaks, ids = pair()
    result = gc.resolution(chrom, peaks)
    row = result.pairs.set_index(["peak_a", "peak_b"]).loc[tuple(ids)]
    figure, axes = panels("ab")
    draw_slices(axes["a"], chrom, peaks, ids, "The merging lines and the saddle")
    axes["a"].plot(row.saddle_rt1_min, row.saddle_rt2_s, "D", color="white", mec="black", ms=8)
    path, line = result.profile(*ids), axes["b"]
    end_s, at_s = path.distance_s[-1], path.saddle_distance_s
    line.plot(path.distance_s, path.height, color="black")
    line.plot([0, end_s], [path.height_a, path.height_b], color=GREY, ls="--")
    for place_s, height, name, colour in (
        (0, path.height_a, "$h_1$", BLUE),
        (end_s, path.height_b, "$h_2$", ORANGE),
        (at_s, path.g, "$g$", GREY),
        (at_s, path.saddle_height, "$h_s$", "black"),
    ):
        line.plot([place_s] * 2, [0, height], "o-", color=colour, markevery=[1], lw=0.8)
        line.annotate(name, (place_s, height), (5, 6), textcoords="offset points", size=11)
    line.set(title=f"Over the saddle: V = {path.valley_to_peak:.2f}", xlabel="Distance (s)")
    line.set(ylabel="Signal above the baseline", ylim=(0, 1.15 * path.height_a))
    line.margins(x=0.08)
    return figure


def alignment():
    simulated = simulate_study(1, n_runs=2, n_compounds=70, duration_min=10, max_shift_s=(18, 0.3))
    method = gc.Method(fold=gc.FoldSettings(period_s=simulated.period_s))
    with tempfile.TemporaryDirectory() as folder:
        paths = simulated.write(folder)
        study = gc.run_study(paths, Path(folder) / "study", method)
        other = next(path for path in paths if path.stem != study.reference)
        warp = study.run(other.stem).warp
        own, fixed = (
            gc.analyse(path, method).to_frame()
            for path in (other, other.with_stem(study.reference))
        )
    figure, axes = panels("ab", 3.6, sharex=True, sharey=True)
    before = own.rt1_interpolated_min, own.rt2_s
    for key, (rt1_min, rt2_s), title in (
        ("a", before, "As measured"),
        ("b", warp.to_reference(*before), "After alignment"),
    ):
        places = fixed.rt1_interpolated_min, fixed.rt2_s
        axes[key].plot(*places, "o", mfc="none", color=BLUE, ms=7, label="reference")
        axes[key].plot(rt1_min, rt2_s, ".", color=ORANGE, label="other run")
        axes[key].set(title=title, xlabel="First dimension (min)")
    axes["a"].set(ylabel="Second dimension (s)")
    axes["b"].legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


if __name__ == "__main__":
    for draw in (baseline, detection, resolution, alignment):
        draw().savefig(IMAGES / f"method-{draw.__name__}.png")
