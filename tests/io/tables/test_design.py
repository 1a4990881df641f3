import numpy as np
import pytest
from openpyxl import Workbook

from napari_gcxgc import GcxgcError, GcxgcWarning
from napari_gcxgc.io.tables.design import read_design

PLAIN = "run,group,time,dose,concentration\na,Ctrl,0.5,0.5,1.25\nb,Ctrl,2,1,\nc,Übel,10,1,3\n"


def assert_is_plain(design):
    assert design.table.to_dict("list") == {
        "group": ["Ctrl", "Ctrl", "Übel"],
        "time": [0.5, 2, 10],
        "dose": ["0.5", "1", "1"],
    }
    assert design.runs == ["a", "b", "c"]
    np.testing.assert_array_equal(design.concentrations[""], [1.25, np.nan, 3])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace(",", "\t"),
        f"```csv\n{PLAIN}```\n",
        PLAIN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        "sep=;\nMy study\n RUN ;Group; Time (h) ;DOSE;Conc. [mg/L];;\na;Ctrl ;30 min;0,50;1,25\n"
        ";;;\nb; ctrl;2;1,0;n/a\nc;Übel;10 h;1;3 mg/L\n",
    ],
)
def test_spellings_give_one_design(typed, text, encoding):
    assert_is_plain(read_design(typed(text, encoding)))


def test_excel_is_read_from_the_sheet_with_the_runs(tmp_path):
    book = Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet()
    sheet.append(["Run", "Group ", "Time", "Dose", "Concentration"])
    for row in (["a", "Ctrl", 0.5, 0.5, "1,25"], ["b", "CTRL", 2, 1], ["c", "Übel", 10, "1", 3]):
        sheet.append(row)
    book.save(tmp_path / "design.xlsx")
    assert_is_plain(read_design(tmp_path / "design.xlsx"))
    sheet["C2"] = "=1+1"
    book.save(tmp_path / "design.xlsx")
    with pytest.raises(GcxgcError, match=r"line 2.*=1\+1"):
        read_design(tmp_path / "design.xlsx")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("run,group\na,x\nb,x\na,y\n", r"'a' twice \(lines 2 and 4\)"),
        ("run,group\n,x\n", "line 2: the run's name is missing"),
        ("vial,group\na,x\n", "no column 'run'"),
        ("", "no column 'run'"),
        ("run,group\n", "lists no runs"),
        ("run,time,TIME\na,1,2\n", "'time' twice"),
        ("run,time\na,soon\n", "line 2: 'soon' under 'time' is not a number"),
        ("run,time\na,1,5\n", "more cells than the header"),
        ('run,time\na,"1,500"\n', "could be 1.500 or 1500"),
        ("run,concentration\na,1 mg/L\nb,2 ng/L\n", "mixes the units"),
        ("run,concentration\na,-1\n", "'a' is negative"),
        ("run,role\na,standrad\n", "Did you mean 'standard'"),
        ("PK\x03\x04 not a workbook", "not a readable .xlsx"),
    ],
)
def test_mistakes_are_named(typed, text, message):
    with pytest.raises(GcxgcError, match=rf"typed\.csv.*{message}"):
        read_design(typed(text))


def test_runs_are_matched_despite_case_folder_suffix_and_lost_zeros(typed):
    design = read_design(typed("run,group\nC:\\data\\B.CDF,x\n7,y\n0.5,z\n"))
    assert design.matched(["007", "0.5", "b"]).table["group"].to_dict() == {
        "007": "y",
        "0.5": "z",
        "b": "x",
    }


def test_runs_that_do_not_match_are_named(typed):
    design = read_design(typed("run\na\nb\n"))
    with pytest.raises(GcxgcError, match="'b', missing from the study"):
        design.matched(["a"])
    with pytest.warns(GcxgcWarning, match="no row for 'c'"):
        assert design.matched(["a", "b", "c"]).runs == ["a", "b"]
    assert design.matched(["a"], failed=["b"]).runs == ["a"]
    with pytest.raises(GcxgcError, match="'a' twice"):
        read_design(typed("run\na\nA.cdf\n")).matched(["a"])


@pytest.mark.parametrize("total", ["Total,,12.5,2.5,4.25", "SUM:,,,,", ",Total,,,4.25"])
def test_a_row_of_totals_is_no_run(typed, total):
    assert_is_plain(read_design(typed(f"{PLAIN}{total}\n")))


def test_a_run_or_a_group_may_be_called_total(typed):
    assert read_design(typed("run,group\nfree,a\ntotal,b\n")).runs == ["free", "total"]
    assert read_design(typed("group,run\nfree,1\ntotal,2\n")).runs == ["1", "2"]


def test_full_width_digits_and_letters(typed):
    wide = {code: code + 0xFEE0 for code in range(0x2E, 0x7B)}
    design = read_design(typed("run,role,time\na," + "blank,0.5".translate(wide)))
    assert design.table.loc["a"].tolist() == ["blank", 0.5]


def test_thousands_beside_single_digits_are_refused(tmp_path):
    (tmp_path / "d.csv").write_text("run,concentration\na,5\nb,1.000\n", encoding="utf-8")
    with pytest.raises(GcxgcError, match="or 1000"):
        read_design(tmp_path / "d.csv")


def test_a_sequence_table_is_read_and_unused_columns_are_named(tmp_path):
    rows = [
        "Sample Name,Data File,Sample Type,Inj. No.,Batch ID,Dil. Factor,Sample Weight (g),Vial",
        "one,a.cdf,Method Blank,1,A,1,0,3",
        "two,day1\\b.cdf,Pooled QC,2,A,1:10,,4",
        "three,day2\\b,Unknown,3,B,20x,2.5,5",
    ]
    (tmp_path / "d.csv").write_text("\n".join(rows), "utf-8")
    with pytest.warns(GcxgcWarning, match="Not used: the columns 'Sample Name', 'Vial'"):
        design = read_design(tmp_path / "d.csv").matched(["a", "day1/b", "day2/b"])
    assert design.table.fillna(0).to_dict("list") == {
        "role": ["blank", "qc", "sample"],
        "order": [1, 2, 3],
        "batch": ["A", "A", "B"],
        "dilution": [1, 10, 20],
        "amount": [0, 0, 2.5],
    }
    assert design.units == {"amount": "g"}


def test_a_heading_that_holds_something_else_is_not_used_and_a_zero_dilution_is_refused(tmp_path):
    (tmp_path / "d.csv").write_text("run,Sample Type,Injection\na,urine,split\n", "utf-8")
    with pytest.warns(GcxgcWarning, match="'Sample Type', 'Injection'"):
        assert read_design(tmp_path / "d.csv").table.columns.empty
    (tmp_path / "d.csv").write_text("run,dilution\na,0\n", "utf-8")
    with pytest.raises(GcxgcError, match="dilution of 'a' must be above 0"):
        read_design(tmp_path / "d.csv")
