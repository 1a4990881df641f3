import warnings

import pytest

import napari_gcxgc as gc
from napari_gcxgc.io.decoding import Decoder


def groups(tmp_path, names, encoding):
    text = "run;group\n" + "".join(f"r{n};{name}\n" for n, name in enumerate(names))
    (tmp_path / "design.csv").write_bytes(text.encode(encoding))
    return gc.read_design(tmp_path / "design.csv").table["group"].tolist()


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1250", ["Łódź", "Čeština"]),
        ("cp1251", ["контроль", "опыт"]),
        ("cp1253", ["μάρτυρας", "δείγμα"]),
        ("cp932", ["対照群", "処理群"]),
        ("gbk", ["对照组", "处理组"]),
        ("mac-roman", ["Größe", "contrôle", "traité"]),
        ("cp1252", ["São João", "Muñoz"]),
    ],
)
def test_a_code_page_is_guessed_and_said_to_be(tmp_path, encoding, names):
    with pytest.warns(gc.GcxgcWarning, match=r"design\.csv: .*encoding is guessed"):
        assert groups(tmp_path, names, encoding) == names


@pytest.mark.parametrize(
    "name", ["5 \xb5g at 40 °C", "Intensität", "café", "Öl", "(±)-café", "Größe", "Gewässer süd"]
)
def test_what_the_likely_code_pages_agree_on_needs_no_warning(tmp_path, name):
    with warnings.catch_warnings():
        warnings.simplefilter("error", gc.GcxgcWarning)
        assert groups(tmp_path, [name], "cp1252") == [name]


def test_joined_files_keep_the_letters_of_both_encodings():
    joined = "α-pinène ".encode() + "café\r\n".encode("cp1252")
    assert Decoder().decode(joined) == "α-pinène café\n"


def test_a_library_says_so_too(tmp_path):
    (tmp_path / "a.msp").write_bytes("Name: толуол\n91 999\n".encode("cp1251"))
    with pytest.warns(gc.GcxgcWarning, match="guessed to be cp1251"):
        assert gc.read_library(tmp_path / "a.msp")[0].name == "толуол"


def test_letters_that_are_utf8_by_chance_do_not_hide_the_code_page():
    decoder = Decoder()
    assert decoder.decode("run;group\na;対照群\n".encode("cp932")).endswith("対照群\n")
    assert "cp932" in decoder.warning
