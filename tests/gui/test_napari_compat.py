import numpy as np
from helpers.gui import marked
from helpers.gui import settle as settle_session
from napari.layers import Points
from napari.utils.notifications import notification_manager

from napari_gcxgc.gui import napari_compat
from napari_gcxgc.gui.docks.session import session_for
from napari_gcxgc.gui.napari_compat import texts_of


def test_a_layer_without_text_draws_none(session, document, settle):
    others = texts_of(session.canvas)
    session.layers.insert(layer := Points([[0, 0]], text={"visible": False}))
    settle()
    (text,) = texts_of(session.canvas) - others
    assert not text.visible
    layer.text.visible = True
    assert text.visible


def test_the_plugin_works_in_a_napari_whose_tree_it_does_not_know(viewer, run_path, monkeypatch):
    monkeypatch.setattr(napari_compat, "QMainWindow", type("OtherWindow", (), {}))
    session = session_for(viewer)
    document = session.open(run_path)
    settle_session(session)
    session.show_dock("Peaks").detect.native.click()
    settle_session(session)
    assert session.maps.layer.visible
    assert len(marked(session, "Markers")) == len(document.peaks)
    assert session.frame.bar.visible and not session.frame.rulers[0].isVisible()
    assert np.allclose(session.view.visible(), [(4.967, 7.967), (0, 4)], atol=0.3)
    session.complain("Something is wrong.")
    assert notification_manager.records[-1].message == "Something is wrong."
