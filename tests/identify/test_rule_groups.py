from dataclasses import replace

import pytest
from helpers.planted_run import COMPOUNDS, chromatogram, detected, peak_id

import napari_gcxgc as gc
from napari_gcxgc.model.project import Project
from napari_gcxgc.workflow.analysis import Analysis

PAIR = gc.Region.rectangle((4.7, 5.5), (1.0, 2.3))


def rule_for(number):
    spectrum = COMPOUNDS[number].spectrum
    return f"rank({spectrum.mz[spectrum.intensity.argmax()]:.0f}) = 1"


def analysis(*groups):
    return Analysis(chromatogram(), detected(), Project(groups=groups))


def test_a_group_with_a_rule_sums_the_peaks_that_meet_it():
    work = analysis(gc.Group("upper", PAIR, rule=rule_for(6)))
    table, peaks = work.group_table(), work.to_frame()
    assert peaks.id[peaks.group == "upper"].tolist() == [peak_id(detected(), 6)]
    assert table.signal_volume[0] == pytest.approx(COMPOUNDS[6].volume, rel=0.03)
    share = COMPOUNDS[6].volume / sum(compound.volume for compound in COMPOUNDS)
    assert table.signal_percent[0] == pytest.approx(100 * share, rel=0.03)
    assert table.signal_percent.sum() == pytest.approx(100)

    both = analysis(*work.project.groups, gc.Group("pair", PAIR)).group_table()
    assert both.signal_volume[1] == analysis(gc.Group("pair", PAIR)).group_table().signal_volume[0]
    assert both.overlap_percent[:2].tolist() == pytest.approx([table.signal_percent[0]] * 2)


def test_a_template_carries_rules_for_groups_and_for_named_peaks(tmp_path):
    work = analysis(gc.Group("upper", PAIR, rule=rule_for(6)))
    template = gc.make_template(work.annotate({peak_id(detected(), 0): {"name": "first"}}))
    for number, names in ((0, ["first"]), (6, [])):
        peaks = (replace(template.peaks[0], rule=rule_for(number)),)
        gc.write_template(replace(template, peaks=peaks), path := tmp_path / "t.toml")
        applied = gc.apply_template(analysis(), gc.read_template(path))
        assert [name for name in applied.to_frame().name if name] == names
        assert applied.group_table().n_peaks[0] == 1
    path.write_text(path.read_text("utf-8").replace("rank", "rang", 1), "utf-8")
    with pytest.raises(gc.GcxgcError, match=r"t\.toml.*group 1.*▶rang"):
        gc.read_template(path)
