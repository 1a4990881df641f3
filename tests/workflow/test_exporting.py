import io
from html.parser import HTMLParser
from xml.etree import ElementTree

import pandas as pd
import pytest
from helpers.planted_run import AWKWARD_NAMES, COMPOUNDS
from openpyxl import load_workbook

from napari_gcxgc import __version__
from napari_gcxgc.figures.report import Report, Section
from napari_gcxgc.identify.search import LibraryIndex
from napari_gcxgc.io.spectra.msp import read_library
from napari_gcxgc.io.stored.method_file import read_method
from napari_gcxgc.io.tables.peak_tables import read_peak_table
from napari_gcxgc.workflow.projects import save_project


@pytest.fixture
def project(afternoon, tmp_path):
    save_project(afternoon, path := tmp_path / "work.gcxgc")
    return path


@pytest.fixture
def exported(gcxgc, project):
    def run(name, option="-o"):
        result = gcxgc("export", project, option, project.with_name(name))
        assert result.status == 0, result.err
        assert "1 of the edits and names found no peak" in result.err
        return project.with_name(name)

    return run


def test_csv_keeps_names_as_text_and_gives_them_back(afternoon, exported):
    path = exported("peaks.csv")
    table = pd.read_csv(path)
    assert list(table).index("volume_sd") == list(table).index("doubtful") + 1
    assert list(table["name"].dropna()) == ["'=1+1", *AWKWARD_NAMES[1:]]
    assert list(table.volume) == pytest.approx(list(afternoon.curated.table.volume), rel=1e-9)
    assert [peak.name for peak in read_peak_table(path).peaks if peak.name] == AWKWARD_NAMES


def test_excel_holds_no_formula(afternoon, exported):
    book = load_workbook(path := exported("all.xlsx"))
    assert {"Peaks", "Pairs", "Groups", "Settings", "Without a peak"} < set(book.sheetnames)
    assert not [c for sheet in book for row in sheet for c in row if c.data_type == "f"]
    peaks = pd.read_excel(path, "Peaks")
    assert list(peaks["name"].dropna()) == AWKWARD_NAMES
    assert list(peaks.volume) == pytest.approx(list(afternoon.curated.table.volume), rel=1e-14)
    assert pd.read_excel(exported("groups.xlsx", "--groups")).n_peaks[0] == 3


def test_exported_spectra_are_those_of_the_named_compounds(exported):
    library = read_library(exported("spectra.msp"))
    hits = LibraryIndex([library]).search(COMPOUNDS[i].spectrum for i in (0, 1, 2, 5, 6))
    assert [own[0].name for own in hits] == AWKWARD_NAMES
    assert min(own[0].match for own in hits) > 990
    assert (hits[0][0].cas, hits[0][0].ri) == ("80-56-8", pytest.approx(813.3))


def test_the_report_is_self_contained_and_shows_names_as_text(exported):
    tags, texts, sources = set(), [], []

    class Reader(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.add(tag)
            sources.extend(value for name, value in attributes if name in ("src", "href"))

        def handle_data(self, data):
            texts.append(data)

    Reader().feed(exported("report.html").read_text("utf-8"))
    assert {
        *AWKWARD_NAMES,
        "<i>=A1</i>",
        "gone",
        "Least S/N (× noise)",
        f"napari-gcxgc {__version__}",
    } < {*texts}
    assert any(text.startswith("<b>x</b> (peak ") for text in texts)
    assert "img" in tags and not tags & {"b", "i", "script", "link"}
    assert all(source.startswith(("data:image/png", "#")) for source in sources)


def test_the_report_gives_rs_no_more_precision_than_it_has(tmp_path):
    pairs = pd.DataFrame({"valley_to_peak": [0, 0.76, 0.99], "resolution": [0.5887, 1.0297, 1.63]})
    Report("run", {}, [], [Section("Pairs", pairs)]).write_page(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text("utf-8")
    assert all(f"<td>{cell}</td>" in text for cell in ("&lt; 0.6", "1.03", "≥ 1.5"))


def test_figures_carry_axes_and_names_as_real_text(exported):
    drawing = ElementTree.parse(exported("map.svg"))
    texts = {text.text for text in drawing.iter("{http://www.w3.org/2000/svg}text")}
    assert {"First dimension (min)", *AWKWARD_NAMES, "<i>=A1</i>"} < texts
    document = exported("map.pdf").read_bytes()
    assert b"/FontFile2" in document and b"/Type3" not in document


def test_the_method_reproduces_the_detection(afternoon, exported, gcxgc, planted_file):
    method = exported("method.toml")
    assert read_method(method) == afternoon.project.method
    printed = pd.read_csv(io.StringIO(gcxgc("peaks", planted_file, "--method", method).out))
    assert printed.pop("halogens").isna().all()
    printed["flags"] = printed["flags"].astype(object).fillna("")
    pd.testing.assert_frame_equal(
        printed, afternoon.detected.to_frame(), rtol=1e-9, check_dtype=False
    )
    method.write_text("[peaks]\nmin_sn = 4\n", encoding="utf-8")
    refusal = gcxgc("peaks", planted_file, "--method", method)
    assert refusal.status == 1 and "method.toml: 'min_sn'" in refusal.err


def test_an_export_never_replaces_a_library(afternoon, gcxgc, project):
    result = gcxgc("export", project, "-o", afternoon.project.libraries[0])
    assert result.status == 1 and "is the run or a library" in result.err


def test_without_an_output_the_peaks_are_printed(afternoon, gcxgc, project):
    printed = pd.read_csv(io.StringIO(gcxgc("export", project).out))
    assert list(printed.id) == list(afternoon.curated.table.id)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--figure", "map.jpg"), "map.jpg"),
        (("-o", "peaks.doc"), "peaks.doc: must end in"),
        (("--raw", "absent.cdf"), "--raw"),
        (("--pairs", "work.gcxgc"), "is also an input"),
    ],
)
def test_a_mistake_leaves_no_output(gcxgc, project, monkeypatch, arguments, cause):
    monkeypatch.chdir(project.parent)
    result = gcxgc("export", project, "--peaks", "peaks.csv", *arguments)
    assert result.status == 1 and cause in result.err and result.err.count("\n") <= 2
    assert [path.name for path in project.parent.iterdir()] == ["work.gcxgc"]
