from dataclasses import replace

import numpy as np
import pytest
from helpers.planted_run import COMPOUNDS

import napari_gcxgc as gc
from napari_gcxgc.identify.search import LibraryIndex
from napari_gcxgc.model.library import Library

QUERY = COMPOUNDS[0].spectrum
KEY, OTHER_KEY = "AAAAAAAAAAAAAA-UHFFFAOYSA-N", "BBBBBBBBBBBBBB-UHFFFAOYSA-N"


def record(name, unlike=0.0, **fields):
    """Return the query with an ion of its own, which is the larger the more unlike it is."""
    return gc.Spectrum(np.append(QUERY.mz, 125), np.append(QUERY.intensity, unlike), name, fields)


def searched(records, ri=None, **settings):
    query = replace(QUERY, fields={"RI": str(ri)} if ri else {})
    return gc.search_spectra([query], Library.of(records), gc.LibrarySettings(**settings)).iloc[0]


def test_records_are_gathered_by_key_cas_or_name():
    records = [
        record("toluene", 0.001, InChIKey=KEY),
        record("methylbenzene", 0.002, CAS="108-88-3"),
        record("Toluol", 0.003, InChIKey=KEY, CAS="108883", RI="763", Formula="C7H8"),
        record("TOLUENE", 0.004),
        record("toluene", 0.1, InChIKey=OTHER_KEY),
    ]
    ((best, other),) = LibraryIndex([Library.of(records)]).search([QUERY])
    assert (best.row, best.cas, best.ri, best.formula) == (0, "108-88-3", 763, "C7H8")
    assert (other.row, best.lead) == (4, best.match - other.match)


def test_many_replicates_and_a_short_list_hide_no_rival():
    row = searched([*[record("same")] * 150, record("rival", 0.002)], n_hits=1)
    assert row["name"] == "" and 0 < row.lead < 10


def test_what_is_said_where_a_name_is_not_safe():
    first, far = record("first", Formula="C10H14"), record("far", 0.3, Formula="C9H10O")
    isomer, unrelated = (record("second", 0.002, Formula=f) for f in ("C10H14", "C9H10O"))
    assert searched([first, far]).identification == "named"
    assert searched([first, isomer, far]).identification == "one of several isomers of C10H14"
    assert searched([first, unrelated]).identification == "suggestion: first"
    assert searched([record("first"), record("second")]).identification == "suggestion: first"
    assert searched([record("poor", 2.0)]).identification == "unknown"
    assert searched([first, isomer], min_lead=0, min_nist_match=0)["name"] == "first"


def test_a_retention_index_is_evidence_where_both_sides_have_one():
    early, late = record("early", RI="1000"), record("late", 0.002, RI="1060")
    assert searched([early, late])["name"] == ""
    assert searched([early, late], ri=1065)["name"] == "late"
    assert searched([early, late], ri=1030)["name"] == ""
    assert searched([early, record("no index", 0.002)], ri=1200)["name"] == ""
    assert searched([early], ri=1065).identification.endswith("its retention index differs)")
    assert searched([early], ri=1065, ri_tolerance=0)["name"] == "early"


def test_indices_that_are_all_off_are_pointed_out():
    spectra = [compound.spectrum for compound in COMPOUNDS]
    queries, records = ([replace(s, fields={"RI": ri}) for s in spectra] for ri in ("900", "1300"))
    with pytest.warns(gc.GcxgcWarning, match="7 good matches give no name"):
        gc.search_spectra(queries, Library.of(records))
