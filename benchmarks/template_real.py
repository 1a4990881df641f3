"""How many of a real run's 40 largest peaks a template and a study find in another real run.

The compounds are model-labelled, from the maps of their strongest ions in both runs, and were
consulted while the method was designed. The other peaks among the 40 were a piece of bleed, a
piece of the alkanes' band, and the front and the tail of two compounds that are listed. The
last compound is not among the 40: it is an isomer whose peak must not be taken for another's.
"""

import tempfile

import numpy as np

import napari_gcxgc as gc
from benchmarks.report import NO_SHARED_DATA, row
from benchmarks.study_real import FOLDER
from napari_gcxgc.registration.warp import wrapped
from napari_gcxgc.study.batch.store import load_peaks
from napari_gcxgc.workflow.templates import fit_template

NAMES = ("hrtof_reference", "hrtof_target")
# m/z, then the top of that ion in the reference and in the target, in minutes and seconds.
COMPOUNDS = np.array([
    (281, 7.26, 5.75, 7.13, 6.05), (267, 7.80, 7.97, 7.80, 0.35),
    (341, 9.15, 0.45, 9.15, 0.50), (205, 10.76, 2.17, 10.63, 1.97),
    (281, 11.30, 0.71, 11.03, 0.66), (219, 12.11, 2.72, 11.84, 2.42),
    (226, 12.78, 1.66, 12.38, 1.46), (210, 14.13, 4.74, 13.59, 4.19),
    (221, 14.39, 0.86, 13.86, 0.76), (207, 14.66, 5.25, 14.13, 4.54),
    (254, 16.82, 2.12, 16.01, 1.82), (250, 17.49, 2.88, 16.68, 2.47),
    (218, 18.97, 4.49, 17.89, 3.13), (282, 21.66, 2.37, 20.18, 2.22),
    (269, 22.20, 2.98, 20.58, 2.52), (202, 23.00, 1.77, 21.39, 0.66),
    (202, 24.21, 2.57, 22.47, 1.36), (308, 24.48, 3.28, 22.60, 2.98),
    (308, 25.02, 3.38, 23.14, 3.03), (257, 25.56, 3.03, 23.54, 2.72),
    (310, 26.37, 2.42, 24.08, 2.32), (297, 26.77, 2.98, 24.48, 2.62),
    (324, 28.25, 2.37, 25.83, 2.17), (292, 30.00, 0.96, 27.44, 0.20),
    (211, 30.40, 2.47, 27.58, 2.32), (325, 30.67, 3.03, 27.98, 2.72),
    (228, 31.21, 2.98, 28.39, 2.32), (211, 32.02, 2.42, 29.06, 2.32),
    (211, 34.04, 2.52, 30.67, 2.42), (218, 34.44, 7.87, 31.08, 7.72),
    (211, 35.65, 2.52, 32.15, 2.52), (252, 36.86, 3.68, 33.23, 3.78),
    (211, 37.80, 2.67, 33.90, 2.67), (217, 38.47, 4.19, 34.57, 4.19),
    (252, 38.61, 5.40, 34.57, 5.70), (215, 39.01, 4.59, 35.11, 4.59),
    (228, 31.08, 2.55, 28.25, 1.95),
])  # fmt: skip
# A peak is a piece of the nearest compound this close, if it has this share of its ion.
_PIECE_S, _ION_SHARE = np.array([30.0, 1.0]), 0.3


def compound_of(ids, apex_s, spectra, period_s, side):
    """Return the number of the listed compound that each peak is a piece of, by id."""
    rt1_min, rt2_s = COMPOUNDS[:, 1 + 2 * side : 3 + 2 * side].T
    second_s = wrapped(apex_s[:, None] - rt2_s, period_s)
    first_s = apex_s[:, None] - (60 * rt1_min + rt2_s) - second_s
    distance = np.hypot(first_s / _PIECE_S[0], second_s / _PIECE_S[1])
    for number in range(len(ids)):
        own = spectra[number]
        ions = (np.abs(own.mz - COMPOUNDS[:, :1]) < 0.5) @ own.intensity
        distance[number, ions <= _ION_SHARE * own.intensity.max(initial=0)] = np.inf
    return {i: d.argmin() for i, d in zip(ids.tolist(), distance, strict=True) if d.min() < 1}


def labels_of(analysis, side):
    chrom, peaks = analysis.chrom, analysis.curated.peaks
    spectra = list(gc.peak_spectra(chrom, peaks))
    return compound_of(peaks.ids, peaks.apex_s, spectra, chrom.period_s, side)


def study_rows(paths, kind):
    with tempfile.TemporaryDirectory() as scratch:
        settings = gc.StudySettings(reference=NAMES[0], features=kind)
        study = gc.run_study(paths, scratch, gc.Method(study=settings))
        measured = [load_peaks(study.folder, run.measurement) for run in study.runs]
    labels = [
        compound_of(peaks.ids, peaks.apex_s, spectra, study.period_s, side)
        for side, (peaks, _, spectra) in enumerate(measured)
    ]
    in_one_row, own = dict(study.table.peak_ids.tolist()), measured[0][0]
    ids = own.ids[np.argsort(-own.volume)[:40]].tolist()
    report(f"HRTOF study of {kind}", {i: in_one_row.get(i) for i in ids}, *labels)


def report(what, partners, ours, theirs):
    """`partners` has the other run's peak, or None, for each of the 40, the largest first."""
    main_piece = {ours[i]: i for i in reversed(partners) if i in ours}
    found = sum(theirs.get(partners[i]) == compound for compound, i in main_piece.items())
    wrong = sum(theirs.get(j) != ours.get(i) for i, j in partners.items() if j)
    share = found / len(main_piece)
    row(
        f"{what}: compounds found",
        f"{found} of {len(main_piece)}",
        target="≥ 90 %",
        met=share >= 0.9,
    )
    row(f"{what}: wrong matches", wrong, target="0", met=wrong == 0)


def largest(analysis):
    return analysis.curated.peaks.to_frame().nlargest(40, "volume").id.tolist()


def main():
    if not FOLDER.is_dir():
        raise SystemExit(NO_SHARED_DATA)
    paths = [FOLDER / f"{name}.cdf" for name in NAMES]
    runs = [gc.analyse(path) for path in paths]
    labels = [labels_of(run, side) for side, run in enumerate(runs)]
    for way, order in (
        ("HRTOF template", slice(None)),
        ("The same backwards", slice(None, None, -1)),
    ):
        first, second = runs[order]
        ids = largest(first)
        template = gc.make_template(first.annotate({i: {"name": str(i)} for i in ids}))
        fit = fit_template(second, template)
        named = {int(p.name): n for p, n in zip(template.peaks, fit.named, strict=True)}
        report(
            way, {i: named[i] if isinstance(named[i], int) else None for i in ids}, *labels[order]
        )

    highest = np.argsort([-anchor.height for anchor in template.anchors])[:5]
    starts, ends = (points[highest] for points in fit.anchors)
    pins = np.stack([starts, ends + np.array([0.1, -0.8])], axis=1)
    fewest = min(len(fit.pinned(pin[None]).matched) for pin in pins)
    row("Anchors matched after the worst of five drags", fewest, peer=f"before {len(fit.matched)}")

    for kind in ("peaks", "compounds"):
        study_rows(paths, kind)


if __name__ == "__main__":
    main()
