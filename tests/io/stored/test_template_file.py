from dataclasses import replace
from pathlib import Path

import pytest
from helpers.planted_run import AWKWARD_NAMES

import napari_gcxgc as gc
from napari_gcxgc.model.template import Landmark, NamedPeak
from napari_gcxgc.model.zones import Zone

STORED = Path(__file__).parents[2] / "stored" / "version_2" / "template.toml"
REGION = gc.Region(((2.1, 0.5), (3.6, 0.5), (3.6, 3.0)), phase_s=1.0)
IONS = ((57.0, 999.0), (128.0626, 40.0))
TEMPLATE = gc.Template(
    period_s=4.0,
    phase_s=1.0,
    groups=(
        gc.Group("ketones C9", REGION, "ketones", 9, formula="CnH2nO", ecn_correction=-1.0),
        *(gc.Group(name, REGION, response_factor=0.9) for name in [*AWKWARD_NAMES, "a\nb\\"]),
    ),
    exclusions=(Zone((0.0, 2.0)), Zone((3.0, 4.0), (0.2, 0.4))),
    peaks=(
        NamedPeak(
            "x",
            2.5,
            1.0,
            "PAH",
            "91-20-3",
            "sure",
            IONS,
            gc.Target(57.0, ((128.0, 0.04),), 20.0, "y"),
        ),
        NamedPeak("y", 3.5, 2.0, target=gc.Target()),
    ),
    anchors=(Landmark(2.5, 1.0, 1e3, 3.0, 0.05, IONS), Landmark(3.5, 2.0, 50.0, 3.0, 0.05)),
)


def test_all_that_is_written_is_read_again_and_so_is_a_stored_file(tmp_path):
    gc.write_template(TEMPLATE, tmp_path / "t.toml")
    assert gc.read_template(tmp_path / "t.toml") == replace(TEMPLATE, name="t.toml")
    assert gc.read_template(STORED) == replace(TEMPLATE, name=STORED.name)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("corners", "cornres", "group 1: 'cornres' is none of"),
        ("period_s = 4.0", "period_s = 0", "period must be"),
        ("period_s = 4.0", "", "'period_s' is missing"),
        ("[3.6, 3.0]", "[3.6e12, 3.0]", "is no retention time"),
        ("[3.6, 3.0]", "[3.6, nan]", "nan is no number"),
        ("[3.6, 3.0]", "[3.6]", "no pair"),
        ("carbon_number = 9", "carbon_number = 9.5", "no whole number"),
        ("CnH2nO", "__import__('os')", "is no formula"),
        ("response_factor = 0.9", "response_factor = -1", "above 0"),
        ('"=1+1"', '"ketones C9"', "shapes of 'ketones C9' differ"),
        ('"0:2"', '"2:0"', "must end later"),
        ("57:999", "57", "peak 1: spectrum"),
        ('internal_standard = "y"', 'internal_standard = "z"', "0 peaks have that name"),
        ('name = "y"', 'name = "x"', "shares its name"),
        ("50.0, 3.0", "50.0, 0", "anchor 2"),
        ("format_version = 2", "format_version = 99", "needs a newer"),
    ],
)
def test_a_mistake_is_named_with_the_file(tmp_path, old, new, cause):
    path = tmp_path / "bad.toml"
    path.write_text(STORED.read_text("utf-8").replace(old, new), encoding="utf-8")
    with pytest.raises(gc.GcxgcError, match=rf"bad\.toml: .*{cause}"):
        gc.read_template(path)


def test_the_file_in_the_manual_can_be_read(tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "templates.md").read_text("utf-8")
    (tmp_path / "t.toml").write_text(page.split("```toml")[1].split("```")[0], "utf-8")
    assert gc.read_template(tmp_path / "t.toml").peaks[0].target.quantifier_mz == 128
