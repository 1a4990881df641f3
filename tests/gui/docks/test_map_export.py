from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import gui
from qtpy.QtCore import QPointF, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from napari_gcxgc.gui.docks.inspector import volume_text
from napari_gcxgc.gui.docks.map_export import screen_drawing
from napari_gcxgc.gui.map.colours import scale_of
from napari_gcxgc.model.settings.figure import FigureSettings


def svg_texts(path):
    return {text.text for text in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")}


def test_screen_and_figure_have_the_same_colours(viewer, session, document, settle):
    bar, layer = session.frame.bar, session.maps.layer
    # Near enough that one pixel hardly matters: matplotlib may place an image that far off.
    session.view.show((5.2, 5.8), (0.8, 1.1))
    points = [(328 / 60, rt2_s) for rt2_s in (0.87, 0.92, 1.0)] + [(5.56, 1.0)]

    def in_napari():
        layer.colormap, layer.gamma = "magma", 2
        layer.contrast_limits = (scale_of(layer).low, scale_of(layer).signal(1) / 2)

    for change in (bar.fit_contrast.native.click, bar.menu.ticks["Square root"].trigger, in_napari):
        change()
        settle()
        screen = viewer.screenshot(flash=False)
        figure = screen_drawing(session, FigureSettings())()
        figure.canvas.draw()
        saved = np.asarray(figure.canvas.buffer_rgba())
        for point in points:
            y, x = session.view.to_canvas(*point).astype(int)
            right, up = figure.axes[0].transData.transform(point).astype(int)
            assert screen[y, x].tolist() == pytest.approx(saved[-1 - up, right].tolist(), abs=16)
    assert session.maps.colours.name == "magma"
    assert 10 ** (bar.contrast.value / 40) == pytest.approx(2, rel=0.1)


def test_a_clicked_ion_is_exported_with_what_is_ticked(
    session, annotate_dock, detected, click, settle, choose_file, tmp_path
):
    click(6.0, 2.8)
    gui.type_into(annotate_dock.edit.entries["name"], "toluene")
    settle()
    plot = annotate_dock.edit.table.inspector.spectrum
    stick = plot.mapFromScene(plot.plotItem.vb.mapViewToScene(QPointF(91.2, 50)))
    QTest.mouseClick(plot.viewport(), Qt.MouseButton.LeftButton, pos=stick)
    settle()
    assert np.allclose(session.maps.image, detected.chrom.ion(91), equal_nan=True)
    path = choose_file(tmp_path / "spectrum.svg")
    plot.menu.actions()[0].trigger()
    assert {"91", "105", "m/z"} < svg_texts(path)

    menu = session.frame.bar.menu
    menu.size_filter.value = 50
    settle()
    axes = screen_drawing(session, FigureSettings())().axes[0]
    assert not axes.patches and len(axes.collections[0].get_offsets()) == len(detected.peaks) // 2
    menu.size_filter.value = 0
    session.view.show((5.8, 6.2), (2.5, 3.1))
    gui.choose_from_menu(session, (6.15, 3.0), "Export the map")
    dialog, path = session.menu.export, choose_file(tmp_path / "map.svg")
    assert not dialog.preview.pixmap().isNull()
    dialog.save.native.click()
    texts = svg_texts(path)
    assert "toluene" in texts and {"6.0", "6.00"} & texts and not {"7.0", "7.00"} & texts
    assert any(text.startswith("m/z 91") for text in texts)
    gui.type_into(dialog.form.fields["width_cm"], "12.7")
    gui.choose_from_menu(session, (6.15, 3.0), "Copy the map")
    assert QApplication.clipboard().image().width() == 1000


def test_a_volume_is_rounded_to_its_uncertainty():
    assert volume_text(93680.4, 1234.0) == "93,700 ± 1,200 (1.3 %)"
    assert volume_text(0.51234, 0.0123) == "0.512 ± 0.012 (2.4 %)"
    assert volume_text(93680.4, np.nan) == "93,680"
