"""The names of features: from libraries, from a template, or typed by the user."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from napari_gcxgc.identify.halogens import halogens
from napari_gcxgc.identify.hits import MassRange
from napari_gcxgc.identify.naming import hit_columns
from napari_gcxgc.identify.retention_index import index_columns, retention_indices
from napari_gcxgc.identify.search import LibraryIndex
from napari_gcxgc.io.spectra.nist import NistLibrary
from napari_gcxgc.model.annotations import Ladder
from napari_gcxgc.model.arrays import Bools, Floats
from napari_gcxgc.model.library import Library
from napari_gcxgc.model.peaks import measures_last
from napari_gcxgc.model.progress import Progress, part_of
from napari_gcxgc.model.settings.identification import LibrarySettings
from napari_gcxgc.model.spectrum import Spectrum
from napari_gcxgc.model.stored import StoredTable
from napari_gcxgc.registration.peak_list import cosines, unit_spectra
from napari_gcxgc.study.features.grouping import Tolerance
from napari_gcxgc.study.features.table import FeatureTable

_LEAST_COSINE = 0.7
_UNPLACED_COST = 1e6


class NameSource(StrEnum):
    """Where a name comes from. A later one overrules an earlier one."""

    LIBRARY = "library"
    TEMPLATE = "template"
    TYPED = "typed"


@dataclass(frozen=True, eq=False)
class TypedName:
    """A name that the user gave. It is held by place and spectrum, since ids change.

    `feature_id` is None while the study has no such feature.
    """

    name: str
    time_s: float
    turn_s: float
    spectrum: Spectrum | None
    feature_id: int | None


@dataclass(frozen=True, eq=False)
class Naming:
    """All that names a study's features. `hits` has a row for each feature."""

    libraries: tuple[str, ...] = ()
    hits: StoredTable | None = None
    ladder: Ladder = field(default_factory=Ladder)
    from_template: Mapping[int, str] = field(default_factory=dict)
    typed: tuple[TypedName, ...] = ()

    def columns(self, table: FeatureTable, period_s: float) -> pd.DataFrame:
        """Return the columns on identity of feature_details.csv, as far as there is any."""
        ids = pd.RangeIndex(1, len(table) + 1, name="id")
        typed = {own.feature_id: own.name for own in self.typed if own.feature_id}
        columns = self.hits.to_frame().set_axis(ids) if self.hits else pd.DataFrame(index=ids)
        if self.hits or typed or self.from_template:
            found = columns.get("name", pd.Series("", ids)).astype(object)
            names, sources = found.copy(), found.where(found == "", NameSource.LIBRARY.value)
            for source, given in (
                (NameSource.TEMPLATE, self.from_template),
                (NameSource.TYPED, typed),
            ):
                names.loc[list(given)], sources.loc[list(given)] = [*given.values()], source.value
            columns = columns.assign(name=names, name_source=sources)
            if "cas" in columns:
                columns["cas"] = columns["cas"].where(names == found, "")
        if self.ladder.is_usable:
            indices = _indices(table, period_s, self.ladder)
            columns = columns.assign(**index_columns(indices, self.ladder))
        return measures_last(columns)

    def with_typed(self, table: FeatureTable, names: Mapping[int, str]) -> "Naming":
        """Return the naming with these names typed. An empty one takes a typed name back."""
        kept = [own for own in self.typed if own.feature_id not in names]
        for feature_id, name in names.items():
            if name := " ".join(name.split()):
                row = feature_id - 1
                place = float(table.time_s[row]), float(table.turn_s[row])
                spectrum = table.spectra[row] if table.spectra else None
                kept = [own for own in kept if own.feature_id or own.name != name]
                kept.append(TypedName(name, *place, spectrum, int(feature_id)))
        return replace(self, typed=tuple(kept))


def search_libraries(
    table: FeatureTable,
    period_s: float,
    libraries: Sequence[Library | NistLibrary],
    mz_range: MassRange,
    ladder: Ladder,
    settings: LibrarySettings,
    progress: Progress,
) -> StoredTable:
    """Return the best hit of each feature's spectrum."""
    assert table.spectra is not None
    index = LibraryIndex(libraries, settings, mz_range, progress=part_of(progress, 0, 0.3))
    ri, is_outside = _indices(table, period_s, ladder)
    spectra = [table.spectra[row] for row in range(len(table))]
    ri, step = np.where(is_outside, np.nan, ri), part_of(progress, 0.3, 1)
    hits = index.search(spectra, ri, ri_is_evidence=ladder.scale == "alkanes", progress=step)
    columns = hit_columns(hits, settings)
    return StoredTable.of(columns.assign(halogens=[halogens(spectrum) for spectrum in spectra]))


def placed(
    names: Sequence[TypedName], table: FeatureTable, tolerance: Tolerance, period_s: float
) -> tuple[TypedName, ...]:
    """Give each name to the nearest feature that has a like spectrum, and each feature one."""
    costs = np.full((len(names), len(table)), _UNPLACED_COST)
    spectra = table.spectra
    for number, own in enumerate(names):
        distance = table.distances(own.time_s, own.turn_s, tolerance, period_s)
        for row in np.flatnonzero(distance <= 1).tolist():
            cosine = _cosine(own.spectrum, spectra[row]) if own.spectrum and spectra else 1.0
            if cosine >= _LEAST_COSINE:
                costs[number, row] = distance[row] + (1 - cosine) / (1 - _LEAST_COSINE)
    rows = {
        n: r
        for n, r in zip(*linear_sum_assignment(costs), strict=True)
        if costs[n, r] < _UNPLACED_COST
    }
    return tuple(
        replace(own, feature_id=int(rows[number]) + 1 if number in rows else None)
        for number, own in enumerate(names)
    )


def _cosine(first: Spectrum, second: Spectrum) -> float:
    if not (first.mz.size and second.mz.size):
        return 1.0
    one, other = (unit_spectra(each.mz[None], each.intensity[None]) for each in (first, second))
    return float(cosines(one, other)[0])


def _indices(table: FeatureTable, period_s: float, ladder: Ladder) -> tuple[Floats, Bools]:
    return retention_indices(table.retention_times(period_s, ladder.phase_s)[0], ladder)
