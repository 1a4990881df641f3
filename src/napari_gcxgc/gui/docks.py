"""Opening the docks as one group of tabs."""

from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QSize, Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QTabBar, QTabWidget

from napari_gcxgc.gui.workers import plain_message

if TYPE_CHECKING:
    from napari_gcxgc.gui.session import Session

DOCKS = {
    "Fold": ("fold_dock", "FoldDock"),
    "Peaks": ("peaks_dock", "PeaksDock"),
    "Resolution": ("resolution_dock", "ResolutionDock"),
    "Deconvolve": ("deconvolve.dock", "DeconvolveDock"),
    "Annotate": ("annotate.dock", "AnnotateDock"),
    "Study": ("study.dock", "StudyDock"),
}

# napari's menus know a dock by its title and the plugin's display name.
_SUFFIX = " (GCxGC)"
_WIDTH_PX = 410
_LEAST_WINDOW = QSize(1366, 700)


def _dock_class(title: str, progress: object = None) -> Any:
    module, name = DOCKS[title]
    return getattr(import_module(f"napari_gcxgc.gui.{module}"), name)


class Docks:
    """The plugin's docks in one window."""

    def __init__(self, session: "Session") -> None:
        self._session = session
        self.have_opened = False

    def open_all(self) -> None:
        """Open every dock, once. One at a time, as all together would freeze the window."""
        if not self.have_opened:
            self.have_opened = True
            self._session.pacer.add(self._make_room)
            self._open_next(list(DOCKS))

    def show(self, title: str) -> Any:
        dock = self._open(title)
        dock.parent().show()
        dock.parent().raise_()
        return dock

    def adopt(self, holder: QDockWidget) -> None:
        """Make a dock that napari's menu opens a tab of the group."""
        if not holder.property("gcxgc"):
            QTimer.singleShot(0, partial(self._tab_newcomer, holder.windowTitle()))

    def _make_room(self) -> None:
        """Enlarge a small window, in which the docks would leave little of the map."""
        window = self._session.window
        screen = window.screen().availableGeometry()
        size = window.size().expandedTo(_LEAST_WINDOW.boundedTo(screen.size()))
        if size != window.size() and not window.isMaximized():
            window.resize(size)
            window.move(screen.center() - window.rect().center())

    def _open_next(self, titles: list[str]) -> None:
        pacer = self._session.pacer

        def build(dock_class: Any) -> None:
            self._open_next(titles[1:])
            if titles[0] not in self._holders():
                pacer.add(partial(self._open, titles[0], dock_class(self._session.viewer)))

        def skip(error: BaseException) -> None:
            self._session.complain(f"The {titles[0]} tab cannot open. {plain_message(error)}")
            self._open_next(titles[1:])

        if titles:
            self._session.jobs.start(
                f"Loading {titles[0]}",
                partial(_dock_class, titles[0]),
                lambda dock_class: pacer.add(partial(build, dock_class)),
                failed=skip,
                quiet=True,
            )

    def _holders(self) -> dict[str, QDockWidget]:
        docks = self._session.viewer.window.dock_widgets
        return {t: docks[t + _SUFFIX].parent() for t in DOCKS if t + _SUFFIX in docks}

    def _front(self) -> QDockWidget | None:
        holders = list(self._holders().values())
        return next((holder for holder in holders if holder.widget().is_in_front), None)

    def _open(self, title: str, dock: Any = None) -> Any:
        window = self._session.viewer.window
        if title + _SUFFIX not in window.dock_widgets:
            front = self._front()
            dock = _dock_class(title)(self._session.viewer) if dock is None else dock
            self._tab(window.add_dock_widget(dock, name=title + _SUFFIX, area="right"))
            if front is not None:
                front.raise_()
        return window.dock_widgets[title + _SUFFIX]

    def _tab_newcomer(self, name: str) -> None:
        holder = (
            None if self._session.is_closed else self._holders().get(name.removesuffix(_SUFFIX))
        )
        if holder is not None and not holder.property("gcxgc"):
            self._tab(holder)
            holder.show()
            holder.raise_()

    def _move_to_place(self, title: str) -> None:
        """Qt puts a tab at the end of the row."""
        later = list(DOCKS)[list(DOCKS).index(title) + 1 :]
        for tabs in self._session.window.findChildren(QTabBar):
            texts = [tabs.tabText(index) for index in range(tabs.count())]
            if tabs.parent() is self._session.window and title in texts:
                place = next(i for i, text in enumerate(texts) if text in (title, *later))
                # The window takes each move as a swap of two docks.
                for index in range(texts.index(title), place, -1):
                    tabs.moveTab(index, index - 1)

    def _tab(self, holder: QDockWidget) -> None:
        window = self._session.window
        holder.setProperty("gcxgc", True)
        holder.setWindowTitle(holder.windowTitle().removesuffix(_SUFFIX))
        others = [h for h in self._holders().values() if h is not holder and not h.isFloating()]
        if others:
            window.tabifyDockWidget(others[-1], holder)
            for tabs in window.findChildren(QTabBar):
                # napari's themes leave this line white.
                tabs.setDrawBase(False)
            self._session.pacer.add(partial(self._move_to_place, holder.windowTitle()))
        else:
            window.setTabPosition(window.dockWidgetArea(holder), QTabWidget.TabPosition.North)
            width_px = max(_WIDTH_PX, window.width() // 4)
            window.resizeDocks([holder], [width_px], Qt.Orientation.Horizontal)
