"""Saving a run's work as a template, and applying one."""

from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.docks.annotate.panel import Panel
from napari_gcxgc.gui.docks.annotate.template_review import TemplateReview
from napari_gcxgc.gui.docks.base import Dock
from napari_gcxgc.gui.docks.file_bar import analysis_of
from napari_gcxgc.gui.widgets.controls import Note, button, column, row
from napari_gcxgc.gui.widgets.dialogs import ask_save_path, suggested_path
from napari_gcxgc.io.outputs import require_not_input
from napari_gcxgc.io.stored.template_file import write_template
from napari_gcxgc.workflow.curation import CuratedPeaks
from napari_gcxgc.workflow.templates import make_template

_TEMPLATE = "Template (*.toml)"
_ABOUT = (
    "A template carries groups, exclusion zones, names and targets from one run to another. "
    "It follows shifts in retention, and you see the result before you accept it."
)


class TemplatePanel(Panel):
    """Two buttons or, while a template is being applied, its review."""

    def __init__(self, dock: Dock) -> None:
        super().__init__(dock)
        self.apply = button(
            "Apply template…", "Align a saved template with this run.", self._apply, primary=True
        )
        self.save = button("Save template…", "Keep this run's work for other runs.", self._save)
        self.contents = Note()
        self.review = TemplateReview(self)
        self._offer = column(row(self.apply, self.save), Note(_ABOUT), self.contents, None)
        self.pack(self._offer, self.review, stretch=1)
        self.review.visible = False

    def refresh(self, document: Document, curated: CuratedPeaks) -> None:
        is_reviewing = self.review.follow(curated)
        self.review.visible, self._offer.visible = is_reviewing, not is_reviewing
        groups = len({group.name for group in document.project.groups})
        names = (curated.table["name"] != "").sum()
        self.contents.say(f"Groups in this run: {groups}. Named peaks: {names}.")

    def left(self) -> None:
        self.review.close_review()

    def _save(self) -> None:
        document = self.dock.document
        suggested = suggested_path(document, "_template.toml")
        if (path := ask_save_path(self, "Save a template", suggested, _TEMPLATE)) and document:
            analysis = analysis_of(document)

            def write(_: object) -> None:
                require_not_input([document.run.path], [path], "the run")
                write_template(make_template(analysis), path)

            self.dock.run(
                f"Writing {path.name}", write, lambda _: self.dock.say(f"Wrote {path.name}.")
            )

    def _apply(self) -> None:
        if path := self.ask_for_file("Apply a template", _TEMPLATE):
            self.review.start(path)
