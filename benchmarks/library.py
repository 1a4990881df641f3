"""Library search: 1,000 spectra against 300,000, beside matchms.

The spectra are simulated. matchms searches a part of the library, and its time is scaled up.
"""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.report import best_time_s, row
from napari_gcxgc.identify.search import LibraryIndex
from napari_gcxgc.io.spectra.msp import read_library, write_msp
from napari_gcxgc.model.library import Library
from napari_gcxgc.model.spectrum import Spectrum

N_LIBRARY, N_QUERIES = 300_000, 1_000
N_PEER_LIBRARY, N_READ = 3_000, 5_000
MZ_RANGE = (35, 800)


def simulated_library(rng):
    """Return spectra of about 130 ions each, denser at low m/z, up to m/z 800."""
    masses = np.arange(MZ_RANGE[0], MZ_RANGE[1] + 1.0)
    mz, counts = [], []
    for _ in range(N_LIBRARY // 10_000):
        molecular = np.clip(rng.lognormal(5.7, 0.35, (10_000, 1)), 80, MZ_RANGE[1])
        chance = (0.9 - 0.7 * masses / molecular) * (masses <= molecular)
        is_ion = rng.random(chance.shape, dtype=np.float32) < chance
        mz.append(masses[is_ion.nonzero()[1]])
        counts.append(is_ion.sum(axis=1))
    mz, offsets = np.concatenate(mz), np.cumsum([0, *np.concatenate(counts)])
    intensity = np.clip(np.rint(rng.lognormal(2.3, 1.7, mz.size)), 1, 999)
    names = [f"compound {number}" for number in range(N_LIBRARY)]
    return Library(names, [""] * N_LIBRARY, offsets, mz, intensity)


def compare_search(library, queries, ours_s):
    import matchms
    from matchms.similarity import BlinkCosine, CosineGreedy

    def converted(spectra):
        return [matchms.Spectrum(s.mz, s.intensity, {"precursor_mz": 1e3}, False) for s in spectra]

    part = library[:N_PEER_LIBRARY]
    references, asked = converted(part), converted(queries)
    weights = {"mz_power": 1.0, "intensity_power": 0.5}
    greedy = partial(CosineGreedy(**weights).matrix, progress_bar=False)
    blink = BlinkCosine(tolerance=0.1, bin_width=1.0, prefilter=False, **weights).matrix
    for name, peer, count in (("CosineGreedy", greedy, 5), ("BlinkCosine", blink, N_QUERIES)):
        part_s = best_time_s(partial(peer, references, asked[:count]), repeats=1)
        peer_s = part_s * N_LIBRARY / N_PEER_LIBRARY * N_QUERIES / count
        row(
            "Library: 1,000 spectra against 300,000, index included",
            f"{ours_s:.1f} s, {peer_s / ours_s:.0f} × faster",
            peer=f"matchms {name} {peer_s:.0f} s (scaled)",
            target="seconds",
            met=ours_s < 30,
        )
    best = LibraryIndex([Library.of(part)]).search(queries[:5])
    theirs = 999 * greedy(references, asked[:5])["score"].max(axis=0)
    difference = np.abs(theirs - [hits[0].match for hits in best]).max()
    row("Library: best match, largest difference from matchms", f"{difference:.2f} of 999")


def compare_reading(library):
    from matchms.importing import load_from_msp

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "library.msp"
        write_msp(library[:N_READ], path)
        ours_s = best_time_s(lambda: read_library(path), repeats=1)
        start = time.perf_counter()
        list(load_from_msp(str(path), metadata_harmonization=False))
        peer_s = time.perf_counter() - start
    ours = f"{ours_s:.2f} s, {peer_s / ours_s:.0f} × faster"
    row("Library: parsing 5,000 MSP records", ours, peer=f"matchms {peer_s:.1f} s")


def main():
    rng = np.random.default_rng(2025)
    library = simulated_library(rng)
    planted = rng.choice(N_LIBRARY, N_QUERIES, replace=False)
    queries = [
        Spectrum(s.mz, s.intensity * rng.lognormal(0, 0.3, s.mz.size))
        for s in map(library.__getitem__, planted)
    ]
    start = time.perf_counter()
    index = LibraryIndex([library], mz_range=MZ_RANGE)
    hits = index.search(queries)
    compare_search(library, queries, time.perf_counter() - start)
    found = np.mean([own[0].row for own in hits] == planted)
    row("Library: the planted spectrum is the best hit", f"{100 * found:.1f} %")
    row(
        "Library: one spectrum, once indexed",
        f"{best_time_s(lambda: index.search(queries[:1])):.2f} s",
    )
    start = time.perf_counter()
    index.search(queries, np.full(N_QUERIES, 1200.0))
    row(
        "Library: the 1,000 with retention indices, once indexed",
        f"{time.perf_counter() - start:.1f} s",
    )
    compare_reading(library)


if __name__ == "__main__":
    main()
