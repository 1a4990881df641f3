"""Opening the docks that the manifest declares, as one group of tabs."""

from functools import partial
from typing import Any

import npe2
from qtpy.QtCore import QSize
from qtpy.QtWidgets import QDockWidget

from napari_gcxgc.gui.app.jobs import plain_message
from napari_gcxgc.gui.app.session import Session
from napari_gcxgc.gui.map.pictures import is_ours
from napari_gcxgc.gui.map.view_menu import show_panels
from napari_gcxgc.gui.napari_compat import add_tab, holder_of, move_tab

PLUGIN = "napari-gcxgc"

# napari's menus know a dock by its title and the plugin's display name.
_SUFFIX = " (GCxGC)"
_WIDTH_PX = 440
_LEAST_WINDOW = QSize(1366, 700)


class DockTabs:
    """The plugin's docks in one window."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.have_opened = False
        plugins = npe2.PluginManager.instance()
        if PLUGIN not in plugins:
            plugins.register(PLUGIN)
        widgets = plugins.get_manifest(PLUGIN).contributions.widgets or []
        self._declared = {widget.display_name: widget for widget in widgets}
        self.titles = list(self._declared)
        self._owned: list[Any] = []
        session.opened.connect(self._open_all)
        session.ended.connect(self._delete_closed)

    def show(self, title: str) -> Any:
        dock = self._open(title)
        if holder := holder_of(dock.native):
            holder.show()
            holder.raise_()
        return dock

    def own(self, dock: Any) -> None:
        """Keep a dock when napari lets go of it, or Python would delete it on any thread."""
        self._owned.append(dock)

    def adopt(self, holder: QDockWidget) -> None:
        """Make a dock that napari's menu opens a tab of the group."""
        title = holder.windowTitle().partition(" (")[0]
        self._session.pacer.add(partial(self._tab_newcomer, title))

    def _delete_closed(self) -> None:
        for dock in self._owned:
            if dock.native.parent() is None:
                dock.native.deleteLater()

    def _open_all(self) -> None:
        """Open every dock, once. One at a time, as all together would freeze the window."""
        if not self.have_opened:
            self.have_opened = True
            self._session.pacer.add(self._make_room)
            self._open_next(self.titles)

    def _make_room(self) -> None:
        """Give the map room: enlarge a small window, and put away layer panels of no use."""
        window = self._session.window
        if all(map(is_ours, self._session.viewer.layers)):
            show_panels(window, False)
        screen = window.screen().availableGeometry()
        size = window.size().expandedTo(_LEAST_WINDOW.boundedTo(screen.size()))
        if size != window.size() and not window.isMaximized():
            window.resize(size)
            window.move(screen.center() - window.rect().center())

    def _open_next(self, titles: list[str]) -> None:
        pacer = self._session.pacer

        def build(dock_class: Any) -> None:
            self._open_next(titles[1:])
            if titles[0] not in self._docks():
                pacer.add(partial(self._open, titles[0], dock_class(self._session.viewer)))

        def skip(error: BaseException) -> None:
            self._session.complain(f"The {titles[0]} tab cannot open. {plain_message(error)}")
            self._open_next(titles[1:])

        if titles:
            self._session.jobs.start(
                f"Loading {titles[0]}",
                lambda progress: self._declared[titles[0]].get_callable(),
                lambda dock_class: pacer.add(partial(build, dock_class)),
                failed=skip,
                quiet=True,
            )

    def _docks(self) -> dict[str, Any]:
        docks = self._session.viewer.window.dock_widgets
        # `napari -w` and scripts name a dock after the distribution instead.
        names = [(title, title + end) for title in self.titles for end in (f" ({PLUGIN})", _SUFFIX)]
        return {title: docks[name] for title, name in names if name in docks}

    def _open(self, title: str, dock: Any = None) -> Any:
        viewer, docks = self._session.viewer, self._docks()
        if title in docks:
            return docks[title]
        front = next((holder_of(d.native) for d in docks.values() if d.is_in_front), None)
        dock = self._declared[title].get_callable()(viewer) if dock is None else dock
        viewer.window.add_dock_widget(dock, name=title + _SUFFIX, area="right")
        self._tab(title)
        if front is not None:
            front.raise_()
        return dock

    def _tab_newcomer(self, title: str) -> None:
        if title in self._docks() and self._tab(title):
            self.show(title)

    def _tab(self, title: str) -> bool:
        """Put a dock into the group, and tell whether it was outside."""
        window = self._session.window
        holders = {name: holder_of(dock.native) for name, dock in self._docks().items()}
        holder = holders.pop(title)
        if holder is None or holder.windowTitle() == title:
            return False
        holder.setWindowTitle(title)
        others = [other for other in holders.values() if other and not other.isFloating()]
        add_tab(window, holder, others, max(_WIDTH_PX, window.width() // 4))
        later = self.titles[self.titles.index(title) + 1 :]
        self._session.pacer.add(partial(move_tab, window, title, later))
        return True
