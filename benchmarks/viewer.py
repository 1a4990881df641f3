"""The longest freeze of the window during each operation, in a real napari window.

A timer asks to be called every 2 ms; a freeze is the longest time that it had to wait. Beside
it stands the processor time that the UI thread used meanwhile, which other programs disturb
less. The peer is plain napari adding an image of the same size. Without a display, run it
under xvfb-run. `--cold` starts with nothing compiled, as after an install.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.report import row

MOST_TIMES_THE_PEER = 2


class Stopwatch:
    def __init__(self):
        from qtpy.QtCore import Qt, QTimer

        self.session = None
        self.results = []
        self.waited_s = {}
        self._timer = QTimer()
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._beat)

    def measure(self, what, *actions, counts=True):
        """Do the actions, one a turn of the event loop, and wait until the viewer is at rest."""
        from qtpy.QtCore import QEventLoop

        self._loop, self._actions, self._quiet_since = QEventLoop(), list(actions), None
        self._longest, self._is_acting = np.zeros(2), False
        self._last = started = np.array([time.perf_counter(), time.thread_time()])
        self._timer.start(2)
        self._loop.exec()
        self._timer.stop()
        freeze_ms, cpu_ms = 1000 * self._longest
        self.waited_s[what] = total_s = self._quiet_since - started[0]
        figure = f"{freeze_ms:.0f} ms ({cpu_ms:.0f} ms of processor); done in {total_s:.1f} s"
        if counts:
            self.results.append((freeze_ms, cpu_ms, what))
            row(f"Viewer: {what}", figure)
        else:
            row(f"Viewer: {what}", "", peer=figure)
        return freeze_ms

    def time_until(self, is_there):
        """Return a list that gets the seconds from now until the first frame with something."""
        started_s, found = time.perf_counter(), []

        def on_frame():
            if not found and is_there():
                found.append(time.perf_counter() - started_s)

        self.session.canvas.frameSwapped.connect(on_frame)
        return found

    def _beat(self):
        from qtpy.QtCore import QTimer

        now = np.array([time.perf_counter(), time.thread_time()])
        self._longest, self._last = np.maximum(self._longest, now - self._last), now
        if self._actions and not self._is_acting:
            self._is_acting = True
            QTimer.singleShot(0, self._act)
        elif self._is_acting or not self._is_idle():
            self._quiet_since = None
        elif self._quiet_since is None:
            self._quiet_since = now[0]
        elif now[0] - self._quiet_since > 0.15:
            self._loop.quit()

    def _act(self):
        try:
            self._actions.pop(0)()
        finally:
            self._is_acting = False

    def _is_idle(self):
        return self.session is None or self.session.is_idle


def _write_crowded_run(path):
    """Write 100 min at 200 Hz with 10,000 peaks, of three or four slices each."""
    from napari_gcxgc.io.runs.andi.writer import write_andi
    from napari_gcxgc.model.run import Run

    rng = np.random.default_rng(0)
    column, row_index = np.arange(1250), np.arange(960)
    first = np.exp(-0.5 * ((column % 5 - 2) / 0.7) ** 2)
    second = np.exp(-0.5 * ((row_index % 24 - 12) / 2.5) ** 2)
    heights = np.kron(10 ** rng.uniform(1.7, 3, (250, 40)), np.ones((5, 24)))
    signal = (heights * np.outer(first, second)).ravel() + 50 + rng.normal(size=heights.size)
    write_andi(Run(np.arange(signal.size) / 200, signal), path)


def _drag(slider, values):
    return [lambda value=value: slider(value) for value in values]


def _on_the_sample(watch, viewer, session):
    from napari_gcxgc.io.samples import sample_path
    from napari_gcxgc.model.ions import parse_ions

    first_map_s = watch.time_until(lambda: len(viewer.layers) > 0)
    watch.measure("open the MS sample", lambda: viewer.open(sample_path(), plugin="napari-gcxgc"))
    row(f"Viewer: from opening the sample to its map, {_state()}", f"{first_map_s[0]:.1f} s")
    maps, ions = session.maps, parse_ions("57, 91, 128")
    steps = _drag(lambda mz: viewer.dims.set_current_step(0, mz), range(55, 75))
    watch.measure("slide through 20 m/z", *steps)
    watch.measure("sum three ions", lambda: maps.pick_ions(ions))
    watch.measure("three ions as colours", lambda: maps.pick_ions(ions, as_colours=True))
    watch.measure("back to the total signal", lambda: maps.set_mode("total"))
    watch.measure("first detection", session.show_dock("Peaks").detect.native.click)
    assert session.show_dock("Peaks").peak_table.table.shown_keys
    first_table_s = watch.waited_s["first detection"]
    row(f"Viewer: from Detect peaks to the first table, {_state()}", f"{first_table_s:.1f} s")
    for title in ("Resolution", "Deconvolve", "Annotate", "Quantify", "Study", "Peaks"):
        watch.measure(f"show the {title} tab", lambda title=title: session.show_dock(title))


def _naming_compounds(watch, session):
    document = session.active
    table = document.curated.table
    tallest = int(table["id"][table["height"].idxmax()])
    watch.measure("select a peak", lambda: session.marks.go_to([tallest]))
    watch.measure("back to the Deconvolve tab", lambda: session.show_dock("Deconvolve"))
    dock = session.show_dock("Deconvolve")
    watch.measure("deconvolve a region", dock.start.native.click)
    assert dock.result.compounds
    watch.measure("accept its compounds", dock.accept.native.click)
    table = document.curated.table
    compound = int(table["id"][table["origin"] == "deconvolved"].iloc[0])
    watch.measure("leave the Deconvolve tab", lambda: session.show_dock("Annotate"))
    dock = session.show_dock("Annotate")
    watch.measure(
        "search the library",
        lambda: dock.tabs.setCurrentWidget(dock.library.native),
        lambda: document.select([compound]),
    )
    assert dock.library.hits.shown_keys
    watch.measure("name all peaks", dock.library.name_all.native.click)
    assert (document.curated.table["name"] != "").any()
    watch.measure("back to the whole map", lambda: session.show_dock("Peaks"), session.view.fit)


def _on_many_peaks(watch, viewer, session, path):
    from napari_gcxgc.model.method import Method

    method = Method().updated({"fold": {"period_s": 4.8}})
    watch.measure("open a second run of 1.2 million points", lambda: session.open(path, method))
    document, dock, view = session.active, session.show_dock("Peaks"), session.view
    watch.measure("detect 10,000 peaks", dock.detect.native.click)
    assert len(document.peaks) >= 9900, len(document.peaks)
    table = dock.peak_table.table
    watch.measure("sort their table", lambda: table.horizontalHeader().setSortIndicator(3, _down()))
    watch.measure("select one, then all", lambda: table.selectRow(5000), table.selectAll)
    watch.measure("select none", table.clearSelection)
    watch.measure("zoom in", lambda: view.show((40, 50), (1, 2)))
    ticks = session.frame.bar.menu.ticks
    extras = [ticks[name].trigger for name in ("Slices (1D peaks)", "Merging lines", "Contours")]
    watch.measure("switch on all overlays", *extras)
    watch.measure("zoom out with all of these", view.fit)
    watch.measure("switch them off", *extras)
    watch.measure("all outlines, on and off", *[ticks["Outlines"].trigger] * 2)
    watch.measure("drag the contrast", *_drag(session.frame.bar.contrast.set_value, (9, 18, 0)))
    watch.measure("delete a peak", lambda: table.selectRow(5000), session.editing.delete)
    watch.measure(
        "stretch", *_drag(session.frame.bar.menu.stretch.set_value, range(0, 30, 5)), view.fit
    )
    phase = session.show_dock("Fold").phase.native.findChild(_slider())
    places = [round(share * phase.maximum()) for share in (0.1, 0.2, 0.3)]
    watch.measure("drag the phase", *_drag(phase.setValue, places))
    assert document.chrom.phase_s > 0
    watch.measure("undo", document.undo)
    watch.measure("resolution of 10,000 peaks", lambda: session.show_dock("Resolution"))
    watch.measure("go to a pair", lambda: session.show_dock("Resolution").table.selectRow(0))
    watch.measure("3D surface", session.frame.bar.surface.native.click)
    watch.measure("back to 2D", session.frame.bar.surface.native.click)
    session.close_guards.clear()
    watch.measure("close the run", lambda: session.close(document))


def _state():
    return "nothing compiled" if "--cold" in sys.argv else "compiled before"


def _down():
    from qtpy.QtCore import Qt

    return Qt.SortOrder.DescendingOrder


def _slider():
    from qtpy.QtWidgets import QSlider

    return QSlider


def main():
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.environ["GCXGC_CACHE_DIR"] = os.environ["GCXGC_STATE_DIR"] = folder
        if "--cold" in sys.argv:
            os.environ["NUMBA_CACHE_DIR"] = os.environ["MESA_SHADER_CACHE_DIR"] = folder
        else:
            os.environ["GCXGC_PRECOMPILE"] = "0"
        _write_crowded_run(Path(folder) / "crowded.cdf")
        from napari_gcxgc.gui.docks.session import session_for
        from napari_gcxgc.gui.launch import open_window

        viewer = open_window([])
        watch = Stopwatch()
        watch.session = session = session_for(viewer)
        watch.measure("plain napari, starting", counts=False)
        _on_the_sample(watch, viewer, session)
        _naming_compounds(watch, session)
        _on_many_peaks(watch, viewer, session, Path(folder) / "crowded.cdf")
        session.close(session.active)
        watch.measure("plain napari, emptied", counts=False)
        image = np.random.default_rng(0).random((960, 1250), dtype=np.float32)
        peer_ms = watch.measure(
            "plain napari adds an image", lambda: viewer.add_image(image), counts=False
        )
        watch.measure("plain napari removes it", viewer.layers.pop, counts=False)
        longest_ms, _, what = max(watch.results)
        row(
            f"Viewer: longest freeze, {_state()}",
            f"{longest_ms:.0f} ms ({what}), {longest_ms / peer_ms:.1f} × the peer",
            peer=f"plain napari adding an image, {peer_ms:.0f} ms",
            target="" if "--cold" in sys.argv else f"≤ {MOST_TIMES_THE_PEER} × the peer",
            met=None if "--cold" in sys.argv else longest_ms <= MOST_TIMES_THE_PEER * peer_ms,
        )
        _, cpu_ms, what = max(watch.results, key=lambda result: result[1])
        row("Viewer: most processor time in one freeze", f"{cpu_ms:.0f} ms ({what})")
        viewer.close()


if __name__ == "__main__":
    main()
