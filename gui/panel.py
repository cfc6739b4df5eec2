"""The review panel: a layer, its review, its threshold, and what to do with the verdicts."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProject, QgsSettings
from qgis.gui import QgsDockWidget, QgsMapCanvas
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import (
    QFileDialog,
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QMenu,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from ..core.reports.export_confirmed import FORMATS
from ..core.review.rasters import RasterFinder
from .jobs import Jobs
from .layers import is_ranked, is_temporary, is_temporary_file, lasting_file
from .notices import Notice
from .raster_choice import RasterChoice, layer_box
from .review_box import ReviewBox
from .threshold_box import ThresholdBox

_LAST_FOLDER = "rx_anomaly/last_folder"
_NO_SCORES = (
    "The scores of this list are missing, and with them the search's bands, ground and size. Add "
    "them to the project, or More like these will search the whole image."
)


class ReviewPanel(QgsDockWidget):
    def __init__(self, canvas: QgsMapCanvas, parent: QWidget | None = None) -> None:
        super().__init__("Review objects", parent)
        self.setObjectName("rxanomaly_review_panel")
        self.layer_box = layer_box("PolygonLayer")
        self.rasters = RasterChoice(self)
        self.jobs = Jobs(self)
        self.review = ReviewBox(canvas, self.rasters, lambda: self.jobs.is_copying)
        self.threshold, self.tabs = ThresholdBox(canvas), QTabWidget()
        self.temporary, self.notice, self.running = Notice("Save…"), Notice(), Notice("Cancel")
        self.missing = Notice()
        self.more, self.export = QPushButton("More like these"), QPushButton("Export confirmed")
        self._progress = QProgressBar(textVisible=False, visible=False)
        self._added: list[str] = []
        self._lay_out()
        self._connect()
        self._update()

    def _lay_out(self) -> None:
        choices, buttons, content, scroll = QFormLayout(), QHBoxLayout(), QWidget(), QScrollArea()
        choices.addRow("Objects", self.layer_box)
        choices.addRow("Image", self.rasters.image_box)
        choices.addRow("Scores", self.rasters.scores_box)
        choices.setVerticalSpacing(2)
        choices.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self.tabs.addTab(self.review, "Review")
        self.tabs.addTab(self.threshold, "Threshold")
        menu = QMenu(self.export)
        for ending, name in FORMATS.items():
            menu.addAction(f"{name}…").triggered.connect(
                lambda _=False, own=ending: self._export(own)
            )
        self.export.setMenu(menu)
        self.more.setToolTip(
            "Search the image for objects like the confirmed ones, and unlike the rejected."
        )
        buttons.addWidget(self.more)
        buttons.addWidget(self.export)
        self._progress.setFixedHeight(6)
        layout = QVBoxLayout(content)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addLayout(choices)
        layout.addWidget(self.temporary)
        layout.addWidget(self.missing)
        layout.addWidget(self.tabs, 1)
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setWidget(content)
        scroll.setMinimumWidth(self.fontMetrics().horizontalAdvance("x" * 52))
        # On a small screen the top scrolls, and the messages and buttons stay in view.
        self.setWidget(QWidget())
        whole = QVBoxLayout(self.widget())
        whole.setContentsMargins(4, 4, 4, 4)
        whole.addWidget(scroll, 1)
        for widget in (self.notice, self.running, self._progress):
            whole.addWidget(widget)
        whole.addLayout(buttons)

    def _connect(self) -> None:
        self.layer_box.activated.connect(lambda _: self.use(self.layer_box.currentLayer()))
        self.review.changed.connect(self._update)
        self.review.problem.connect(self.notice.warn)
        self.rasters.changed.connect(self._rasters_changed)
        self.rasters.guessed.connect(self._update)
        self.threshold.asked.connect(self._threshold)
        self.more.clicked.connect(self._find_similar)
        self.temporary.button.clicked.connect(self._save)
        self.running.button.clicked.connect(self.jobs.cancel)
        self.jobs.started.connect(self._started)
        self.jobs.progressed.connect(lambda share: self._progress.setValue(round(100 * share)))
        self.jobs.succeeded.connect(lambda text: self._ended(self.notice.tell, text))
        self.jobs.failed.connect(lambda text: self._ended(self.notice.warn, text))
        self.closed.connect(self.review.rest)
        self.opened.connect(self.review.resume)
        for signal, slot in self._project_signals():
            signal.connect(slot)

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
        others = (self.review, self.jobs, self.threshold.worker, self.threshold.preview)
        return bool(self._added) or any(part.is_busy for part in others)

    def open_on(self, wanted: Any) -> None:
        """On `wanted` if it is a list of objects, else as it was, else on the topmost list."""
        self.setUserVisible(True)
        order = QgsProject.instance().layerTreeRoot().layerOrder()
        ranked = [layer for layer in (wanted, self.review.layer, *order) if is_ranked(layer)]
        if ranked and (self.review.layer is None or is_ranked(wanted)):
            self.use(ranked[0])
        self.review.list.setFocus()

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
            self.tabs.setCurrentWidget(self.review)
            self.review.list.setFocus()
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
        if self.jobs.is_busy:
            self.jobs.cancel()
        self.notice.tell("")

    def _rasters_changed(self) -> None:
        self.threshold.use(self.rasters.scores)
        self._update()

    def _update(self) -> None:
        layer, queue = self.review.layer, self.review.queue
        self.temporary.warn(self._what_is_temporary())
        is_sought = self.rasters.worker.is_busy or not (queue and queue.entries)
        lacks_scores = is_ranked(layer) and not is_sought and self.rasters.scores is None
        self.missing.warn(_NO_SCORES if lacks_scores else "")
        is_idle = not self.running.text
        self.temporary.button.setEnabled(is_idle)
        for button in (self.more, self.export):
            button.setEnabled(is_idle and bool(queue and queue.confirmed))

    def _what_is_temporary(self) -> str:
        layer = self.review.layer
        if layer is not None and is_temporary(layer):
            return "This layer is temporary. Its verdicts are lost when QGIS closes."
        rasters = zip(("image", "score layer"), self.rasters.rasters)
        lost = [name for name, own in rasters if own and is_temporary_file(own.path)]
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

    def _finder(self) -> RasterFinder:
        layer = self.review.layer
        return RasterFinder() if layer is None else self.rasters.finder(layer, self.review.queue)

    def _find_similar(self) -> None:
        self.review.list.setFocus()
        if self.review.save_note():
            self.jobs.find_similar(self.review.layer, self.rasters.rasters, self._finder())

    def _threshold(self, value: float) -> None:
        if not self.jobs.is_busy:
            self.jobs.threshold(self.review.layer, self.rasters.rasters, self._finder(), value)

    def _export(self, ending: str) -> None:
        path = self._ask_path("Export confirmed objects", FORMATS[ending], ending, "confirmed")
        if path and self.review.layer is not None:
            self.jobs.export(self.review.layer, path, self._finder())

    def _save(self) -> None:
        if file := lasting_file(self.review.layer):
            self.jobs.save_rasters(self.review.layer, file, self._finder())
            return
        path = self._ask_path("Save the review", "GeoPackage", ".gpkg", "objects")
        if path and self.review.layer is not None and self.review.layer.isEditable():
            self.notice.warn("This layer is being edited. Save or discard the edits first.")
        elif path and self.review.layer is not None:
            self.jobs.save(self.review.layer, path, self._finder())

    def _ask_path(self, title: str, kind: str, ending: str, stem: str) -> str:
        self.review.save_note()
        folders = (QgsSettings().value(_LAST_FOLDER), QgsProject.instance().homePath())
        folder = next((own for own in folders if own and Path(own).is_dir()), Path.home())
        dialog = QFileDialog(self, title, str(Path(folder, stem + ending)), f"{kind} (*{ending})")
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(ending[1:])
        path = dialog.selectedFiles()[0] if dialog.exec() else ""
        dialog.deleteLater()
        self.review.list.setFocus()
        if path and Path(path).suffix.lower() != ending:
            self.notice.warn(
                f"The name of a {kind} file must end in {ending}. Nothing was written."
            )
            return ""
        if path:
            QgsSettings().setValue(_LAST_FOLDER, str(Path(path).parent))
        return str(path)

    def shut_down(self) -> None:
        for signal, slot in self._project_signals():
            signal.disconnect(slot)
        self.closed.disconnect(self.review.rest)
        self.jobs.shut_down()
        self.review.shut_down()
        self.threshold.shut_down()
        self.rasters.worker.shut_down()
