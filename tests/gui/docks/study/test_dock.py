import shutil
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from helpers.gui import marked, pick, type_into
from helpers.study import small_study, write_run
from qtpy.QtWidgets import QFileDialog, QPushButton

import napari_gcxgc as gc
from napari_gcxgc.gui.docks.study.maps import FEATURES, FOOTPRINT, SELECTED
from napari_gcxgc.model.flags import Flag
from napari_gcxgc.study.running import run_study


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return run_study(small_study(n_runs=3).write(folder / "raw"), folder / "out")


@pytest.fixture
def dock(session):
    return session.show_dock("Study")


@pytest.fixture
def opened(dock, study, settle, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(study.folder))
    pick(dock.files.open, "Study")
    settle()
    return dock


def press(parent, text):
    next(b for b in parent.native.findChildren(QPushButton) if b.text() == text).click()


def on_screen(session):
    return [layer.data[::-1] for layer in session.maps.shown_layers if layer.visible]


def same(first, second):
    return np.allclose(first, second, equal_nan=True, atol=1e-3)


def test_runs_are_added_and_run_and_a_bad_one_is_named(dock, study, settle, tmp_path, monkeypatch):
    (tmp_path / "bad.cdf").write_bytes(b"no run")
    files = [*(str(run.path) for run in study.runs), str(tmp_path / "bad.cdf")]
    monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: (files, ""))
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    assert not dock.setup.run_button.enabled
    press(dock, "Add runs…")
    settle()
    dock.setup.runs.table.selectRow(0)
    press(dock, "Remove")
    type_into(dock.setup.form.fields["reference"], "run_003")
    with pytest.warns(UserWarning, match="bad.cdf"):
        dock.setup.run_button.native.click()
        settle()
    assert dock.runs.table.shown_keys == ["run_002", "run_003", "bad"]
    assert "bad.cdf" in dock.caution.value
    assert dock.session.active.name == "run_003"
    header = (tmp_path / "features.csv").read_text(encoding="utf-8").splitlines()[0]
    assert header == "id,rt1_min,rt2_s,run_002,run_003"
    dock.runs.next.native.click()
    assert dock.host.run_name == "run_002"
    dock.runs.table.selectRow(2)
    assert dock.runs.table.selected_keys == ["run_002"]
    assert "bad.cdf" in dock.runs.details.value


def test_stepping_comparing_and_leaving(opened, study, session, settle):
    runs = opened.runs
    runs.next.native.click()
    settle()
    name = opened.host.run_name
    own, guide = study.aligned_image(name), study.aligned_image(study.reference)
    assert name != study.reference
    assert same(*on_screen(session), own)

    runs.mode.native.setCurrentText("Colour overlay")
    settle()
    assert same(on_screen(session), [own, guide])
    assert [each.colormap.name.split(",")[0] for each in opened.maps.layers] == ["magenta", "green"]

    runs.mode.native.setCurrentText("Difference")
    runs.aligned.native.click()
    settle()
    assert same(*on_screen(session), study.aligned_image(name, warped=False) - guide)
    (layer,) = opened.maps.layers
    assert sum(layer.contrast_limits) == 0
    session.view.set_stretch(2.0)
    assert np.allclose(
        [layer.scale, layer.translate], [session.maps.layer.scale, session.maps.layer.translate]
    )

    session.viewer.layers.remove(layer)
    runs.aligned.native.click()
    settle()
    assert same(*on_screen(session), own - guide)

    runs.previous.native.click()
    settle()
    assert same(*on_screen(session), guide)
    assert ("● detected", "#ffffff") in session.maps.captions
    opened.open(study.folder)
    settle()
    assert runs.mode.native.currentText() == "This run"

    session.show_dock("Fold")
    settle()
    assert same(*on_screen(session), session.active.chrom.image)
    assert not session.overlays.shown(FEATURES)


def test_a_feature_clicked_on_the_map_is_shown_in_every_run(opened, study, session, click, settle):
    click(*study.positions.loc[12])
    features = opened.features
    assert opened.tabs.current is features
    assert features.table.selected_keys == [12]
    gallery = features.gallery.model()
    captions = [gallery.index(row).data() for row in range(gallery.rowCount())]
    names, volumes = zip(*(caption.split("\n") for caption in captions), strict=True)
    assert list(names) == list(study.volumes.columns)
    assert list(map(float, volumes)) == pytest.approx(study.volumes.loc[12].tolist(), rel=5e-3)

    other = next(row for row, name in enumerate(study.run_names) if name != study.reference)
    features.gallery.setCurrentIndex(gallery.index(other))
    features.table.selectRow(4)
    settle()
    assert same(*on_screen(session), study.aligned_image(study.run_names[other]))
    (ring,) = marked(session, SELECTED)
    assert tuple(ring) == pytest.approx(tuple(study.positions.loc[5]), abs=1e-3)
    assert len(session.overlays.shown(FOOTPRINT)[0].segments)


def test_the_study_leaves_a_refolded_map_and_comes_back(opened, study, session, settle):
    from dataclasses import replace

    document = session.active
    document.change_method("Phase", fold=replace(document.method.fold, phase_s=2.0))
    settle()
    assert not opened.maps.layers
    assert opened.show_map.visible
    opened.show_map.native.click()
    settle()
    assert same(*on_screen(session), study.aligned_image(study.reference))


def test_a_study_opens_without_its_raw_files(dock, session, settle, tmp_path):
    study = run_study(small_study(n_runs=2).write(tmp_path / "raw"), tmp_path / "out")
    shutil.rmtree(tmp_path / "raw")
    dock.host.open(tmp_path)
    settle()
    assert "holds no finished study" in dock.message.value
    dock.host.open(tmp_path / "out")
    settle()
    assert same(*on_screen(session), study.aligned_image(study.reference))


def edit(table, row, column, text):
    model = table.model()
    model.setData(model.index(row, model.names.index(column)), text)


def test_typed_groups_and_names_are_saved_and_a_second_study_asks_first(
    dock, session, study, settle, tmp_path, choose_file, answer, monkeypatch
):
    folder, setup = tmp_path / "out", dock.setup
    dock.open(shutil.copytree(study.folder, folder))
    settle()
    setup.runs.table.select(["run_001", "run_002"])
    edit(setup.runs.table, 0, "group", "fed")
    edit(setup.runs.table, 2, "role", "Bl")
    edit(dock.features.table, 3, "name", "toluene")
    settle()
    edit(setup.runs.table, 2, "role", "s")
    assert "none of the roles" in dock.message.value
    saved = gc.open_study(folder)
    assert saved.design.table.to_dict("list") == {
        "group": ["fed", "fed", ""],
        "role": ["", "", "blank"],
    }
    assert saved.names[4] == "toluene"
    assert "blank_ratio" in dock.features.table.model().names
    book = choose_file(tmp_path / "all.xlsx")
    pick(dock.files.export, "Study workbook")
    settle()
    assert openpyxl.load_workbook(book)["Features"]["D5"].value == "toluene"

    press(dock, "New study")
    settle()
    assert (setup.runs.table.shown_keys, session.active, dock.maps.layers) == ([], None, [])
    setup.add([write_run(tmp_path / "other.cdf", [(340 + 20 * n, 3.0, 200) for n in range(8)])])
    settle()
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(folder))
    asked = answer("Cancel", "Replace it")
    press(dock, "Run study")
    settle()
    assert "run_001" in asked[0]
    assert gc.open_study(folder).names[4] == "toluene"
    with pytest.warns(gc.GcxgcWarning, match="replaced"):
        press(dock, "Run study")
        settle()
    assert gc.open_study(folder).run_names == ["other"]


@pytest.mark.filterwarnings("ignore::napari_gcxgc.GcxgcWarning")
def test_a_run_that_could_not_be_aligned_is_named_and_can_be_left_out(
    dock, study, settle, tmp_path
):
    stranger = small_study(seed=8, n_runs=1).write(tmp_path)[0].rename(tmp_path / "odd.cdf")
    dock.host.set_study(run_study([*(run.path for run in study.runs), stranger], tmp_path / "out"))
    settle()
    assert dock.caution.value.startswith("'odd' could not be aligned well, and alone supplied 2")
    press(dock, "Leave this run out")
    settle()
    assert dock.host.study.features.equals(study.features)
    assert not dock.caution.visible


def test_the_panel_follows_the_map_to_the_reference_s_ions(
    dock, session, run_path, settle, tmp_path
):
    copy = shutil.copy(run_path, tmp_path / "copy.cdf")
    dock.host.set_study(study := run_study([run_path, copy], tmp_path / "out"))
    settle()
    dock.runs.mode.native.setCurrentText("Colour overlay")
    settle()
    session.maps.pick_ions([57])
    settle()
    assert dock.runs.mode.native.currentText() == "This run"
    assert dock.runs.table.selected_keys == [study.reference]
    assert "ions of the reference" in dock.runs.details.value
    dock.runs.next.native.click()
    settle()
    assert same(*on_screen(session), study.aligned_image(dock.host.run_name))


def test_a_typed_dilution_scales_the_features_and_flags_are_shown(dock, study, settle, tmp_path):
    flags = np.zeros_like(study.table.flags)
    flags[0, 1] = Flag.SATURATED
    shutil.copytree(study.folder, tmp_path / "out")
    copy = gc.open_study(tmp_path / "out")
    gc.save_study(replace(copy, table=replace(copy.table, flags=flags)))
    dock.open(tmp_path / "out")
    settle()
    assert "saturated in some runs" in dock.caution.value
    dock.setup.runs.table.edited.emit("run_001", "dilution", "10")
    settle()
    saved = gc.open_study(tmp_path / "out")
    assert list(saved.features.run_001) == pytest.approx(list(10 * study.features.run_001))
    model = dock.features.table.model()
    assert "saturated" in [model.index(0, n).data() for n in range(model.columnCount())]


def test_the_export_menu_writes_for_other_programs(opened, study, settle, choose_file, tmp_path):
    table = choose_file(tmp_path / "table.csv")
    with pytest.warns(UserWarning, match="one class"):
        pick(opened.files.export, "Meta")
        settle()
    assert table.read_text(encoding="utf-8").splitlines()[1].startswith("run_001,sample,")
    assert "one class" in opened.message.value
    choose_file(tmp_path / "gnps.mgf")
    pick(opened.files.export, "GNPS")
    settle()
    assert "no mass spectra" in opened.message.value
