"""Isotope dilution in the crowded matrix of Extract: the error of a sample's concentration.

Each sample holds eight analytes, of which one is absent, and their labelled standards. Five clean
standards calibrate them. The template is as if typed by hand: it has places, ions and
ratios, and neither anchors nor spectra. The peer sums each ion in a box round the true
place, above the median of the same rows nearby.

    python -m benchmarks.isotope_dilution
"""

import argparse
import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import napari_gcxgc as gc
from benchmarks.report import SHARED_DATA, row
from benchmarks.scenarios import extract
from benchmarks.scenarios.rough import rough_elution
from napari_gcxgc.model.design import Design
from napari_gcxgc.model.project import Project
from napari_gcxgc.model.template import NamedPeak
from napari_gcxgc.quantify.targets import quantify_targets
from napari_gcxgc.workflow.analysis import Analysis

LEVELS, PAIRS, DURATION_MIN, MATRIX = (1.0, 2.0, 5.0, 10.0, 20.0), 8, 2.6, 130
# The volume of a labelled standard, which is that of an analyte at 5 mg/L.
STANDARD_VOLUME, LABEL_MZ = 10_000.0, 6


def draw_pairs(library, seed):
    """Return analytes and standards in turn, and the template. Upper ions carry the label."""
    rng, compounds, peaks = np.random.default_rng([seed, 3]), [], []
    spectra = extract.on_channels(library)
    for native in rng.permutation(spectra[~spectra[:, -LABEL_MZ:].any(axis=1)]):
        if (n := len(compounds) // 2) == PAIRS:
            break
        is_upper = np.arange(native.size) >= 60
        labelled = native * ~is_upper + np.roll(native * is_upper, LABEL_MZ)
        # As a chemist would, take strong ions that the other of the pair lacks.
        is_own = (
            is_upper & (labelled < 0.02 * native) & (np.roll(native, -LABEL_MZ) < 0.02 * native)
        )
        first, second = np.argsort(-native * is_own)[:2]
        if not (is_own[second] and native[second] > 0.02):
            continue
        place = extract.START_S + 30 + 13 * n, rng.normal((0.9, 1.5, 2.2, 3.0)[n % 4], 0.1)
        elution = rough_elution(rng, *place, 0.05, extract.PERIOD_S)
        earlier = replace(elution, rt1_s=place[0] - 1.0, rt2_s=place[1] - 0.01)
        compounds += [extract.Compound(elution, native), extract.Compound(earlier, labelled)]
        for name, shift, standard in ((f"a{n}", 0, f"s{n}"), (f"s{n}", LABEL_MZ, "")):
            mz = extract.CHANNELS[[first, second]] + shift
            ratio = round(native[second] / native[first], 2)
            target = gc.Target(mz[0], ((mz[1], ratio),), internal_standard=standard)
            peaks.append(NamedPeak(name, place[0] / 60, place[1], target=target))
    return compounds, gc.Template(extract.PERIOD_S, peaks=tuple(peaks))


def box_volume(chrom, peak, shifts_s):
    image = chrom.ion(peak.target.quantifier_mz)
    along_s = np.abs(60 * (chrom.rt1_min - peak.rt1_min) - shifts_s[0])
    rows = image[np.abs(chrom.rt2_s - peak.rt2_s - shifts_s[1]) < 0.2]
    net = rows - np.nanmedian(rows[:, along_s < 34], axis=1, keepdims=True)
    return net[:, along_s < 10].sum() * chrom.run.clock.interval_s


def measure(library, seed):
    """Return a row for each analyte of one sample, and the processor time of the targets."""
    rng = np.random.default_rng(seed)
    pairs, template = draw_pairs(library, seed)
    matrix = extract.draw_compounds(library, seed, MATRIX, DURATION_MIN)
    truth = np.r_[0.0, np.exp(rng.uniform(np.log(2), np.log(18), len(pairs) // 2 - 1))]
    runs = {f"std{c:g}": np.full(truth.size, c) for c in LEVELS} | {"sample": truth}
    tables, boxes, spent_s = [], [], 0.0
    for number, (name, amounts) in enumerate(runs.items()):
        volumes = np.c_[amounts / 5, np.ones(truth.size)].ravel() * rng.uniform(0.6, 1.2)
        shifts_s = rng.normal(0, 1.5), rng.normal(0, 0.03)
        own = extract.injected(pairs, seed + number, STANDARD_VOLUME * volumes, *shifts_s)
        own += matrix * (name == "sample")
        run = extract.simulate_extract(own, 10 * seed + number, DURATION_MIN).run
        chrom = gc.fold(run, extract.PERIOD_S)
        work, start_s = Analysis(chrom, gc.detect_peaks(chrom), Project()), time.process_time()
        tables.append(gc.apply_template(work, template).target_table().assign(run=name))
        spent_s += time.process_time() - start_s
        boxes.append([box_volume(chrom, peak, shifts_s) for peak in template.peaks])
    roles = pd.DataFrame(
        {"role": ["standard"] * len(LEVELS) + ["sample"]}, pd.Index(runs, name="run")
    )
    design = Design(roles, pd.DataFrame({"": [*LEVELS, np.nan]}, roles.index))
    found = quantify_targets(
        pd.concat(tables, ignore_index=True), design, gc.StudySettings(), "1/x"
    )
    names = [peak.name for peak in template.peaks[::2]]
    sample = found.table.query("run == 'sample'").set_index("name").loc[names]
    ratios = np.array(boxes)[:, ::2] / np.array(boxes)[:, 1::2]
    slope, intercept = np.polyfit(LEVELS, ratios[:-1], 1, w=np.power(LEVELS, -0.5))
    return sample.assign(truth=truth, box=(ratios[-1] - intercept) / slope), spent_s / len(
        runs
    ) / len(pairs)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs="+", default=range(101, 107))
    options = parser.parse_args()
    library = list(gc.read_library(SHARED_DATA / "spectra" / "massbank_ei_CC-BY.msp"))
    warnings.simplefilter("ignore", gc.GcxgcWarning)
    tables, times_s = zip(*(measure(library, seed) for seed in options.seeds), strict=True)
    table = pd.concat(tables)
    present, absent = table[table.truth > 0], table[table.truth == 0]
    ours, box = ((present[c] / present.truth - 1).abs().fillna(1) for c in ("concentration", "box"))
    for title, share in (("median", 0.5), ("90th percentile", 0.9)):
        error, peer = ours.quantile(share), f"box {box.quantile(share):.1%}"
        row(f"Error, {title}", f"{error:.1%}", peer=peer, target="≤ 5 %", met=error <= 0.05)
    row(
        f"Within 5 %, of {len(ours)}",
        f"{(ours <= 0.05).mean():.0%}",
        peer=f"box {(box <= 0.05).mean():.0%}",
    )
    flagged = present["flags"][ours > 0.1] != ""
    row("Over 10 % off and flagged", f"{flagged.sum()} of {flagged.size}")
    row("Absent and below LOD", f"{(absent.range == 'below LOD').sum()} of {len(absent)}")
    row("Processor time for a target in a run", f"{1000 * np.mean(times_s):.0f} ms")


if __name__ == "__main__":
    main()
