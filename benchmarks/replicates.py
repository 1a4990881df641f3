"""Replicates: how often a name is right, for real spectra from another laboratory.

Each spectrum whose compound another laboratory has measured too is a query, from m/z 40. It is
searched without its own laboratory's records of that compound, and a third of them without the
compound altogether. The same records then show how well chlorine and bromine are counted.
"""

import re
import warnings
from dataclasses import replace

import numpy as np

from benchmarks.report import NO_SHARED_DATA, SHARED_DATA, row
from napari_gcxgc.identify.halogens import halogen_atoms
from napari_gcxgc.identify.hits import ranked_compounds
from napari_gcxgc.identify.naming import accepted_hit, identification
from napari_gcxgc.identify.search import LibraryIndex
from napari_gcxgc.io.spectra.fields import formula
from napari_gcxgc.io.spectra.msp import read_library
from napari_gcxgc.model.library import Library
from napari_gcxgc.model.settings.identification import LibrarySettings
from napari_gcxgc.model.spectrum import Spectrum

MZ_RANGE = (40, 2000)
RELEASED = LibrarySettings(min_nist_match=0, min_lead=0)
# Institutes that sign their records in several ways.
INSTITUTES = (
    "NARA|GUNMA|MSSJ|TOHOKU|KYUSHU|HIROSHIMA|KINKI|HAMAMATSU|KYOTO INST|RIKEN|OCCUPATIONAL|"
    "INDUSTRIALRESEARCH|TOTTORI"
)


def laboratory(record):
    authors = record.fields["Authors"].upper().replace("UOEH", "OCCUPATIONAL")
    return (re.search(INSTITUTES, authors) or [authors])[0]


def skeleton(record):
    """Stereoisomers count as right, since their spectra do not tell them apart."""
    return record.fields["InChIKey"][:14]


def searched(records, rng, mz_range):
    """Return each query's record, whether its compound was taken out, and its hits.

    Queries of different compounds share a search, so 2 % of the other compounds lack records too.
    """
    compounds, labs = (np.array([key(r) for r in records]) for key in (skeleton, laboratory))
    queries = [i for i, own in enumerate(compounds) if (labs[compounds == own] != labs[i]).any()]
    is_absent = dict(zip(queries, rng.random(len(queries)) < 1 / 3, strict=True))
    batches = []
    for query in rng.permutation(queries):
        fits = (b for b in batches if len(b) < 60 and compounds[query] not in compounds[b])
        if (batch := next(fits, None)) is None:
            batches.append(batch := [])
        batch.append(query)
    found = []
    for batch in batches:
        is_out = np.zeros(len(records), dtype=bool)
        for i in batch:
            is_out |= (compounds == compounds[i]) & (is_absent[i] | (labs == labs[i]))
        library = Library.of(records[i] for i in np.flatnonzero(~is_out))
        own = [records[i] for i in batch]
        spectra = [Spectrum(r.mz[r.mz > 39.7], r.intensity[r.mz > 39.7]) for r in own]
        lists = LibraryIndex([library], mz_range=mz_range).search(spectra)
        found += zip(own, [is_absent[i] for i in batch], lists, strict=True)
    return found


def rates(found, settings):
    """Return in percent: named; of those, right; named though absent."""
    named = [(r, absent, accepted_hit(hits, settings)) for r, absent, hits in found]
    present = [(record, hit) for record, absent, hit in named if not absent]
    return (
        100 * np.mean([hit is not None for _, hit in present]),
        100 * np.mean([skeleton(hit.spectrum) == skeleton(r) for r, hit in present if hit]),
        100 * np.mean([hit is not None for _, absent, hit in named if absent]),
    )


def on_nist_scale(hits):
    own = (replace(hit, match=None, score=hit.nist_match) for hit in hits)
    return ranked_compounds(sorted(own, key=lambda hit: -hit.score), np.nan, LibrarySettings())


def report_names(records):
    def text(figures):
        return "; ".join(f"{figure:.0f} %" for figure in figures)

    rng, settings = np.random.default_rng(7), LibrarySettings()
    found = searched(records, rng, MZ_RANGE)
    for what, own in (
        ("named; of those, right; named though absent", found),
        ("the same, without stating the m/z range", searched(records, rng, None)),
        ("the same, ranked by NIST's factor", [(r, a, on_nist_scale(h)) for r, a, h in found]),
    ):
        named, right, absent = figures = rates(own, settings)
        row(
            f"Replicates, {len(own)} queries: {what}",
            text(figures),
            peer=f"by the match alone {text(rates(own, RELEASED))}",
            target="≥ 45 %; ≥ 90 %; ≤ 20 %",
            met=named >= 45 and right >= 90 and absent <= 20,
        )
    said = [(formula(record.fields), identification(hits, settings)) for record, _, hits in found]
    isomers = [words.split()[-1] == own for own, words in said if "isomers of" in words]
    row(
        "Replicates: called isomers; formula right",
        f"{len(isomers)}; {100 * np.mean(isomers):.0f} %",
    )


def report_halogens(records):
    def atoms(record):
        own = formula(record.fields)
        return [sum(int(n or 1) for n in re.findall(rf"{e}(\d*)", own)) for e in ("Cl", "Br")]

    true = np.array([atoms(record) for record in records])
    counted = np.array([halogen_atoms(record) for record in records])
    total, is_found = true.sum(axis=1), counted.any(axis=1)
    false = 100 * is_found[total == 0].mean()
    row(
        "Halogens: false among spectra without any",
        f"{false:.2f} %",
        target="≤ 1 %",
        met=false <= 1,
    )
    recalls = (100 * is_found[own].mean() for own in (total > 1, total == 1, total > 0))
    row(
        "Halogens: found with two or more atoms; one; any", "; ".join(f"{r:.0f} %" for r in recalls)
    )
    shares = ((counted == true).all(axis=1), (counted <= true).all(axis=1))
    text = "; ".join(f"{100 * own[is_found & (total > 0)].mean():.0f} %" for own in shares)
    row("Halogens: of those, the molecule's count; no more than it", text)


def main():
    path = SHARED_DATA / "spectra" / "massbank_ei_replicates.msp"
    if not path.is_file():
        raise SystemExit(NO_SHARED_DATA)
    with warnings.catch_warnings(action="ignore"):
        records = list(read_library(path))
    report_names(records)
    report_halogens(records)


if __name__ == "__main__":
    main()
