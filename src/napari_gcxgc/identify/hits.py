"""A spectrum's hits: library records gathered into compounds, and ranked on all the evidence."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import median
from typing import NamedTuple

import numpy as np

from napari_gcxgc.identify.match_factor import HIGHEST_MZ
from napari_gcxgc.io.spectra.fields import cas_number, formula, inchikey
from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.settings.identification import LibrarySettings
from napari_gcxgc.model.spectrum import USUAL_MASS_BOUNDARY, Spectrum, unit_mass_shift

PERFECT_MATCH = 999
FEW_IONS = 5
"""A match on this many ions or fewer fits many compounds."""
# So many compounds are weighed however short the list is, so that its length changes no name.
_LEAST_WEIGHED = 10
# Points lost for each tolerance by which an index is off beyond the first: NIST's average rate.
_RI_PENALTY = 50
# A library for another column must not bury the compounds that the spectrum points to.
_MOST_RI_PENALTY = 150
# Leads under 20 come by chance; the share is set on replicate spectra (benchmarks/replicates.py).
_LEAST_LEAD, _LEAD_PER_MISMATCH = 20, 0.75
_SKELETON_LETTERS = 14


class MassRange(NamedTuple):
    """The m/z that an instrument recorded, and where its unit masses were cut apart."""

    low: float = 0
    high: float = HIGHEST_MZ
    boundary: float = USUAL_MASS_BOUNDARY

    def unit_mass(self, mz: Floats) -> Ints:
        """Return the unit mass of each m/z, as a run has it; 0 for those outside the range."""
        shift = unit_mass_shift(self.boundary)
        mass = np.floor(np.asarray(mz, dtype=np.float64) + shift).astype(np.int32)
        is_seen = (mass >= math.floor(self.low + shift)) & (mass <= math.floor(self.high + shift))
        return np.where(is_seen, mass, 0)

    @property
    def limits(self) -> tuple[int, int] | None:
        """The lowest and the highest unit mass, unless the range is unknown."""
        shift = unit_mass_shift(self.boundary)
        limits = math.floor(self.low + shift), math.floor(self.high + shift)
        return None if limits == (0, HIGHEST_MZ) else limits


@dataclass(frozen=True, eq=False)
class Hit:
    """A compound that resembles the query, by its best record. Matches run from 0 to 999.

    Attributes
    ----------
    spectrum, row
        The record, and its place in its library. NIST's program gives neither ions nor a place,
        so its hits have no cosines `match` and `reverse_match` either.
    n_ions, masses
        The number of unit masses that both have, and the range compared.
    ri
        The compound's retention index, or NaN.
    score
        The match that ranks it: NIST's factor if a NIST folder is searched, else the cosine.
    lead
        By how much it beats the next compound, with the evidence of the indices.
    is_ri_against
        Whether its index is too far from the query's for it to give a name.
    has_close_isomers
        Whether other compounds come within the least lead, and all have its formula.
    """

    spectrum: Spectrum
    row: int
    match: int | None
    reverse_match: int | None
    nist_match: int
    nist_reverse_match: int
    n_ions: int
    masses: MassRange
    ri: float
    score: int
    lead: int = 0
    is_ri_against: bool = False
    has_close_isomers: bool = False

    @property
    def name(self) -> str:
        return self.spectrum.name

    @property
    def has_few_ions(self) -> bool:
        return self.n_ions <= FEW_IONS

    @cached_property
    def compared(self) -> Spectrum | None:
        """The library spectrum as the search saw it: at unit mass, within the range."""
        if not self.spectrum.mz.size:
            return None
        mass = self.masses.unit_mass(self.spectrum.mz)
        summed = np.bincount(mass, self.spectrum.intensity * (mass > 0))
        mz = np.flatnonzero(summed)
        return Spectrum(mz.astype(np.float64), summed[mz].astype(np.float64), self.name)

    @property
    def cas(self) -> str:
        return cas_number(self.spectrum.fields)

    @property
    def formula(self) -> str:
        return formula(self.spectrum.fields)


@dataclass(eq=False)
class _Compound:
    """Records of one compound, the best first."""

    key: str
    cas: str
    records: list[Hit] = field(default_factory=list)

    def admits(self, other: "_Compound") -> bool:
        """Tell whether another that shares an identifier is not told apart by a better one."""
        if self.key and other.key:
            return self.key[:_SKELETON_LETTERS] == other.key[:_SKELETON_LETTERS]
        return not (self.cas and other.cas) or self.cas == other.cas

    def take(self, other: "_Compound") -> None:
        self.key, self.cas = self.key or other.key, self.cas or other.cas
        self.records += other.records
        other.records = []

    @property
    def hit(self) -> Hit:
        """The best record, with what only the others state, and the best NIST factor of any."""
        best = max(self.records, key=lambda hit: hit.score)
        if len(self.records) == 1:
            return best
        indices = [hit.ri for hit in self.records if not math.isnan(hit.ri)]
        known = {
            "CAS#": self.cas,
            "Formula": next((f for h in self.records if (f := h.formula)), ""),
        }
        fields = {key: text for key, text in known.items() if text}
        spectrum = replace(best.spectrum, fields={**fields, **best.spectrum.fields})
        forward, reverse = max((hit.nist_match, hit.nist_reverse_match) for hit in self.records)
        ri = median(indices) if indices and math.isnan(best.ri) else best.ri
        return replace(
            best, spectrum=spectrum, ri=ri, nist_match=forward, nist_reverse_match=reverse
        )


def least_lead(hit: Hit, settings: LibrarySettings) -> float:
    """Return the lead that a hit needs to give its name.

    What its own match lacks shows how far the query is distorted, and so how much of a lead may
    be chance. The measure is therefore the same for the cosine and for NIST's factor.
    """
    if settings.min_lead is not None:
        return settings.min_lead
    return max(_LEAST_LEAD, _LEAD_PER_MISMATCH * (PERFECT_MATCH - hit.score))


def ranked_compounds(records: Iterable[Hit], ri: float, settings: LibrarySettings) -> list[Hit]:
    """Return a hit for each compound, from records in order of score. `ri` may be NaN."""
    tolerance = settings.ri_tolerance
    weighs_ri = tolerance > 0 and not math.isnan(ri)
    most = math.inf if weighs_ri else max(settings.n_hits, _LEAST_WEIGHED) + 1
    hits = [compound.hit for compound in _compounds(records, most)]

    def tolerances_off(hit: Hit) -> float:
        return abs(hit.ri - ri) / tolerance if weighs_ri and not math.isnan(hit.ri) else 0.0

    weighed = {
        hit: hit.score - round(min(_RI_PENALTY * max(tolerances_off(hit) - 1, 0), _MOST_RI_PENALTY))
        for hit in hits
    }
    hits.sort(key=lambda hit: -weighed[hit])
    ranked = []
    for place, hit in enumerate(hits[: settings.n_hits]):
        # That a rival's index is wrong does not speak for a hit whose own is unknown.
        margins = {
            rival: weighed[hit] - (rival.score if math.isnan(hit.ri) else weighed[rival])
            for rival in hits[place + 1 :]
        }
        close = [rival for rival, margin in margins.items() if margin < least_lead(hit, settings)]
        is_isomer = not place and bool(close) and _share_a_formula([hit, *close])
        lead = max(min(margins.values(), default=hit.score), 0)
        is_against = tolerances_off(hit) > 2
        ranked.append(
            replace(hit, lead=lead, is_ri_against=is_against, has_close_isomers=is_isomer)
        )
    return ranked


def _compounds(records: Iterable[Hit], most: float) -> list[_Compound]:
    """Gather records that share an InChIKey, a CAS number or a name, until there are enough."""
    compounds: list[_Compound] = []
    by_identifier: dict[str, list[_Compound]] = {}
    for record in records:
        new = _Compound(inchikey(record.spectrum.fields), record.cas, [record])
        identifiers = [i for i in (new.key, new.cas, " ".join(record.name.casefold().split())) if i]
        known = dict.fromkeys(c for i in identifiers for c in by_identifier.get(i, ()))
        same = [compound for compound in known if compound.records and compound.admits(new)]
        if same:
            for other in (new, *same[1:]):
                if same[0].admits(other):
                    identifiers += [i for i, own in by_identifier.items() if other in own]
                    same[0].take(other)
        elif len(compounds) >= most:
            break
        else:
            compounds.append(new)
        for identifier in identifiers:
            by_identifier.setdefault(identifier, []).append(same[0] if same else new)
    return [compound for compound in compounds if compound.records]


def _share_a_formula(hits: list[Hit]) -> bool:
    atoms = {frozenset(re.findall(r"[A-Z][a-z]?\d*", hit.formula)) for hit in hits}
    return len(atoms) == 1 and all(atoms)
