"""The review panel: a layer, its review, threshold and audit, and what to do with the verdicts."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import QgsProject, QgsSettings
from qgis.gui import QgsDockWidget, QgsMapCanvas
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QMenu,
    QProgressBar,
    QPushButton,
    QTabWidget,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ..core.catalog.fields import FIELDS_OF_MANY
from ..core.jobs.export import FORMATS
from ..core.search.saved_search import ENDING
from .audit_box import AuditBox
from .drawing import Drawing
from .gallery import Gallery
from .jobs import Jobs
from .layers import further_fields_of, is_ranked, is_temporary, is_temporary_file, lasting_file
from .learner import Learner
from .own_image import OwnImage
from .raster_choice import RasterChoice, layer_box
from .review_box import ReviewBox
from .threshold_box import ThresholdBox
from .widgets import Notice, OutlookBar
from .worker import Worker

_LAST_FOLDER, _LEARNS = "rx_anomaly/last_folder", "rx_anomaly/learns"
_NO_SCORES = (
    "The scores of this list are missing, and with them the search's bands and ground. Add them to "
    "the project, or nothing can come up from beyond the list."
)
_AUDIT_TIP = "Check a random sample of the ground by eye, to count what the list has missed."
_LEARN_TIP = (
    "After each verdict, put first what is like the confirmed objects and unlike the rejected. "
    "Likely objects from beyond the list's end come up too, once a second search has run."
)


class ReviewPanel(QgsDockWidget):
    def __init__(self, canvas: QgsMapCanvas, parent: QWidget | None = None) -> None:
        super().__init__("Review objects", parent)
        self.setObjectName("rxanomaly_review_panel")
        self.layer_box = layer_box("PolygonLayer")
        self.rasters = RasterChoice(self)
        self.jobs = Jobs(self)
        self.review = ReviewBox(canvas, self.rasters, lambda: self.jobs.is_copying)
        self.gallery, self.threshold = Gallery(self.review), ThresholdBox(canvas)
        self.drawing, self.learner = Drawing(canvas, self.review), Learner(self.review)
        self.own_image = OwnImage(canvas, self.review)
        self.audit = AuditBox(canvas, self.review, self.drawing)
        workers = (self.own_image.worker, self.rasters.worker)
        self.audit.is_waiting = lambda: canvas.isDrawing() or any(w.is_busy for w in workers)
        self.count = QPushButton("Audit (C)", toolTip=_AUDIT_TIP)
        self.tabs, self.outlook = QTabWidget(), OutlookBar()
        self.temporary = Notice("Save…", "Temporary")
        self.notice = Notice()
        self.running = Notice("Cancel")
        self.missing, self.hint = Notice(), Notice()
        self.learn = QCheckBox("Learn", toolTip=_LEARN_TIP)
        self.remember, self.export = QPushButton("Save search…"), QPushButton("Export")
        self._unfold = QToolButton(text="More…", toolTip="The image, the scores and your name")
        self._choices, self._progress = QWidget(), QProgressBar(textVisible=False, visible=False)
        self._added: list[str] = []
        self._lay_out()
        self._connect()
        self.learn.setChecked(QgsSettings().value(_LEARNS, True, bool))
        self._set_learning(self.learn.isChecked())

    def _lay_out(self) -> None:
        top, choices, buttons = QHBoxLayout(), QFormLayout(self._choices), QHBoxLayout()
        top.addWidget(self.layer_box, 1)
        top.addWidget(self.temporary)
        self.tabs.setCornerWidget(self._unfold)
        self._unfold.setCheckable(True)
        choices.addRow("Image", self.rasters.image_box)
        choices.addRow("Scores", self.rasters.scores_box)
        choices.addRow("Reviewer", self.review.reviewer)
        choices.setContentsMargins(0, 0, 0, 0)
        choices.setVerticalSpacing(2)
        choices.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self.tabs.addTab(self.review, "List")
        self.tabs.addTab(self.gallery, "Gallery (G)")
        self.tabs.addTab(self.threshold, "Threshold")
        self.tabs.addTab(self.audit, "Audit")
        menu = QMenu(self.export)
        menu.addAction("Survey report…").triggered.connect(self._report)
        for ending, name in FORMATS.items():
            menu.addAction(f"{name}…").triggered.connect(lambda _=False, e=ending: self._export(e))
        menu.addAction("Spectra…").triggered.connect(lambda: self._export(".csv", as_spectra=True))
        self.export.setMenu(menu)
        self.export.setToolTip("Hand over the count, or the confirmed objects.")
        self.remember.setToolTip("Keep what your verdicts taught, to rank another image by it.")
        self.learn.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        buttons.addWidget(self.learn, 1)
        for button in (self.remember, self.count, self.export):
            buttons.addWidget(button)
        self._progress.setFixedHeight(6)
        self.setWidget(QWidget())
        self.widget().setMinimumWidth(self.fontMetrics().horizontalAdvance("x" * 54))
        layout = QVBoxLayout(self.widget())
        layout.setContentsMargins(4, 2, 4, 2)
        layout.setSpacing(3)
        layout.addLayout(top)
        for widget in (self._choices, self.missing):
            layout.addWidget(widget)
        layout.addWidget(self.tabs, 1)
        for widget in (self.hint, self.notice, self.running, self._progress):
            layout.addWidget(widget)
        layout.addWidget(self.outlook)
        layout.addLayout(buttons)

    def _connect(self) -> None:
        self.layer_box.activated.connect(lambda _: self.use(self.layer_box.currentLayer()))
        self.review.changed.connect(self._update)
        self.review.problem.connect(self.notice.warn)
        self.review.commanded.connect(self._obey)
        self.review.shown_rows = lambda: self.gallery.rows
        self.rasters.changed.connect(self._rasters_changed)
        self.rasters.guessed.connect(self._update)
        self._unfold.toggled.connect(self._update)
        self.tabs.currentChanged.connect(self._update)
        self.threshold.asked.connect(self._threshold)
        self.learn.toggled.connect(self._set_learning)
        self.remember.clicked.connect(self._save_search)
        self.drawing.hint.connect(self.hint.tell)
        self.own_image.hint.connect(self.hint.tell)
        self.count.clicked.connect(self._start_audit)
        self.audit.changed.connect(self._update)
        self.audit.opened.connect(partial(self._obey, "cells"))
        self.learner.doing.connect(lambda doing: self.learn.setText(doing or "Learn"))
        self.temporary.button.clicked.connect(self._save)
        self.running.button.clicked.connect(self.jobs.cancel)
        self.jobs.started.connect(self._started)
        self.jobs.progressed.connect(lambda share: self._progress.setValue(round(100 * share)))
        self.jobs.succeeded.connect(lambda text: self._ended(self.notice.tell, text))
        self.jobs.failed.connect(lambda text: self._ended(self.notice.warn, text))
        self.closed.connect(self._rest)
        self.opened.connect(self.review.resume)
        for signal, slot in self._project_signals():
            signal.connect(slot)

    def _obey(self, command: str) -> None:
        if command == "switch" and self.tabs.currentWidget() is self.review:
            self.tabs.setCurrentWidget(self.gallery)
        elif command in ("switch", "list"):
            self.tabs.setCurrentWidget(self.review)
        elif command == "cells":
            self.tabs.setCurrentWidget(self.audit)
        elif command == "audit":
            self._start_audit()
        views = {self.gallery: self.gallery.view, self.audit: self.audit}
        views.get(self.tabs.currentWidget(), self.review.list).setFocus()

    def _start_audit(self) -> None:
        """Until a cell is checked, they are drawn anew, with what has been learnt since."""
        layer, checking = self.review.layer, self.audit.checking
        if not self.count.isEnabled():
            return
        if layer.subsetString():
            self.notice.warn("An audit counts the whole list. Clear the layer's filter first.")
        elif checking and len(checking.audit.found) and (checking.cell or checking.audit.is_sweep):
            self._obey("cells")
        else:
            self.jobs.audit(layer, self.review.finder(), partial(self.audit.load, opens=True))

    def _set_learning(self, learns: bool) -> None:
        QgsSettings().setValue(_LEARNS, learns)
        self.review.set_learning(learns)

    def _rest(self) -> None:
        self.drawing.stop()
        self.review.rest()
        self.own_image.clear()

    def _project_signals(self) -> list[tuple[Any, Any]]:
        project = QgsProject.instance()
        return [
            (project.layersAdded, self._layers_added),
            (project.layersWillBeRemoved["QStringList"], self._layers_going),
            (project.layersRemoved, self._layers_gone),
            (project.cleared, self._project_closed),
        ]

    @property
    def is_busy(self) -> bool:
        parts: tuple[Any, ...] = (self.review, self.gallery, self.threshold.preview)
        parts += tuple(self.findChildren(Worker))
        return bool(self._added) or any(part.is_busy for part in parts)

    def open_on(self, wanted: Any) -> None:
        """On `wanted` if it is a list of objects, else as it was, else on the topmost list."""
        self.setUserVisible(True)
        order = QgsProject.instance().layerTreeRoot().layerOrder()
        ranked = [layer for layer in (wanted, self.review.layer, *order) if is_ranked(layer)]
        if ranked and (self.review.layer is None or is_ranked(wanted)):
            self.use(ranked[0])
        self.review.take_focus()

    def use(self, layer: Any) -> None:
        if layer is not self.review.layer:
            self.review.use(layer)
        self.layer_box.setLayer(layer)

    def _layers_added(self, layers: list[Any]) -> None:
        # Processing adds its layers one at a time, and styles them afterwards.
        self._added += [layer.id() for layer in layers]
        QTimer.singleShot(0, self._follow_added)

    def _follow_added(self) -> None:
        added, self._added = list(map(QgsProject.instance().mapLayer, self._added)), []
        if (ranked := list(filter(is_ranked, added))) and self.isVisible():
            self.use(ranked[-1])
            self.raise_()
            self._obey("list")
        elif added:
            self.review.find_rasters()

    def _layers_going(self, keys: list[str]) -> None:
        if self.review.layer is not None and self.review.layer.id() in keys:
            self.use(None)
        if self.rasters.scores and self.rasters.scores.key in keys:
            self.threshold.use(None)

    def _layers_gone(self, _keys: list[str]) -> None:
        self.layer_box.setLayer(self.review.layer)
        self.rasters.follow_layers()

    def _project_closed(self) -> None:
        """A result must not land in the next project."""
        if self.jobs.worker.is_busy:
            self.jobs.cancel()
        self.notice.tell("")

    def _rasters_changed(self) -> None:
        self.threshold.use(self.rasters.scores)
        self._update()

    def _update(self) -> None:
        layer, queue = self.review.layer, self.review.queue
        self.temporary.warn(self._what_is_temporary())
        is_sought = self.review.is_seeking or not (queue and queue.count)
        # A list of many images keeps no scores.
        is_of_many = further_fields_of(layer) is FIELDS_OF_MANY
        needs_scores = is_ranked(layer) and not is_of_many
        lacks_scores = needs_scores and not is_sought and self.rasters.scores is None
        self.missing.warn(_NO_SCORES if lacks_scores else "")
        is_idle = not self.running.text
        self.temporary.button.setEnabled(is_idle)
        self.export.setEnabled(is_idle and bool(queue and queue.count))
        self.count.setEnabled(is_idle and bool(queue and queue.count))
        self.remember.setEnabled(is_idle and bool(queue and queue.labels.any()))
        total = self.audit.summary if self.tabs.currentWidget() is not self.audit else " "
        self.outlook.show_for(queue, self.review.categories.names, total)
        # A threshold needs the scores of one image.
        is_of_several = is_of_many or (queue and queue.has_several_images)
        for tab, works in ((self.threshold, not is_of_several), (self.audit, self.audit.checking)):
            if not works and self.tabs.currentWidget() is tab:
                self.tabs.setCurrentWidget(self.review)
            self.tabs.setTabEnabled(self.tabs.indexOf(tab), bool(works))
        is_unknown = queue is not None and not (self.review.is_seeking or self.rasters.image)
        is_needed = is_unknown or lacks_scores or self.tabs.currentWidget() is self.threshold
        self._choices.setVisible(bool(is_needed) or self._unfold.isChecked())

    def _what_is_temporary(self) -> str:
        layer = self.review.layer
        if layer is not None and is_temporary(layer):
            return "This layer is temporary. Its verdicts are lost when QGIS closes."
        rasters = zip(("image", "score layer"), self.rasters.rasters)
        lost = [name for name, raster in rasters if raster and is_temporary_file(raster.path)]
        if lost and lasting_file(layer):
            return f"The {lost[0]} is temporary, and is lost when QGIS closes."
        return ""

    def _started(self, text: str) -> None:
        self.notice.tell("")
        self.running.tell(text)
        self._progress.setValue(0)
        self._progress.show()
        self._update()

    def _ended(self, say: Any, text: str) -> None:
        say(text)
        self.running.tell("")
        self._progress.hide()
        self.rasters.follow_layers()
        self._update()

    def _save_search(self) -> None:
        path = self._ask_path("Save the search", "Saved search", ENDING, "search")
        if path and self.review.queue is not None:
            self.jobs.save_search(self.review.queue, path)

    def _threshold(self, value: float) -> None:
        if not self.jobs.worker.is_busy:
            review = self.review
            self.jobs.threshold(review.layer, self.rasters.rasters, review.finder(), value)

    def _export(self, ending: str, *, as_spectra: bool = False) -> None:
        stem = "spectra" if as_spectra else "confirmed"
        path = self._ask_path("Export confirmed objects", FORMATS[ending], ending, stem)
        if path and self.review.layer is not None:
            self.jobs.export(self.review.layer, path, self.review.finder(), as_spectra)

    def _report(self) -> None:
        path = self._ask_path("Write the survey report", "Report", ".html", "survey")
        if path and self.review.layer is not None:
            self.jobs.report(self.review.layer, path, self.review.finder())

    def _save(self) -> None:
        if file := lasting_file(self.review.layer):
            self.jobs.save_rasters(self.review.layer, file, self.review.finder())
            return
        path = self._ask_path("Save the review", "GeoPackage", ".gpkg", "objects")
        if path and self.review.layer is not None and self.review.layer.isEditable():
            self.notice.warn("This layer is being edited. Save or discard the edits first.")
        elif path and self.review.layer is not None:
            self.jobs.save(self.review.layer, Path(path), self.review.finder())

    def _ask_path(self, title: str, kind: str, ending: str, stem: str) -> str:
        self.review.save_note()
        folders = (QgsSettings().value(_LAST_FOLDER), QgsProject.instance().homePath())
        folder = next(filter(os.path.isdir, filter(None, folders)), Path.home())
        dialog = QFileDialog(self, title, str(Path(folder, stem + ending)), f"{kind} (*{ending})")
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(ending[1:])
        path = dialog.selectedFiles()[0] if dialog.exec() else ""
        dialog.deleteLater()
        self.review.take_focus()
        if path and Path(path).suffix.lower() != ending:
            self.notice.warn(f"The file's name must end in {ending}. Nothing was written.")
            return ""
        if path:
            QgsSettings().setValue(_LAST_FOLDER, str(Path(path).parent))
        return str(path)

    def shut_down(self) -> None:
        for signal, slot in self._project_signals():
            signal.disconnect(slot)
        self.closed.disconnect(self._rest)
        self.jobs.cancel()
        self.gallery.hide()
        for part in (self.review, self.audit, self.drawing, self.own_image, self.threshold):
            part.shut_down()
        for worker in self.findChildren(Worker):
            worker.shut_down()
