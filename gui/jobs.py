"""The panel's long jobs, one at a time: new lists, export, and saving a temporary layer."""

from __future__ import annotations

import shutil
from dataclasses import asdict
from pathlib import Path
from typing import Any, Callable

from qgis.core import (
    QgsApplication,
    QgsDataProvider,
    QgsFeatureRequest,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
    QgsTask,
    QgsVectorFileWriter,
    QgsVectorFileWriterTask,
    QgsVectorLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..algorithms.support import styles
from ..algorithms.support.open_layers import file_and_table
from ..core import Monitor
from ..core.objects.verdicts import protect_verdicts
from ..core.reports.export_confirmed import export_confirmed
from ..core.review.carry_over import carry_over
from ..core.review.rasters import Raster, RasterFinder, Rasters, Search
from ..core.review.saving import path_beside, save_rasters
from ..core.runtime.staging import Staging
from .layers import (
    add_to_project,
    is_temporary_file,
    lasting_file,
    records_reader,
    reviewed_request,
)
from .saving import follow_copies, save_all_rasters, switch_to_copies
from .worker import Worker

_PATIENCE_MS = 5000
_UNKNOWN_GROUND = (
    "The whole image was searched, since no scores say which ground the first search kept to."
)


class _Feedback(QgsProcessingFeedback):
    def __init__(self, warnings: list[str]) -> None:
        super().__init__()
        self.errors: list[str] = []
        self._warnings = warnings

    def pushWarning(self, warning: str) -> None:
        self._warnings.append(warning)

    def reportError(self, error: str, fatalError: bool = False) -> None:
        self.errors.append(error)


class Jobs(QObject):
    """`started` has what is going on. Each job ends in `succeeded` or `failed`, with a message."""

    started = pyqtSignal(str)
    progressed = pyqtSignal(float)
    succeeded = pyqtSignal(str)
    failed = pyqtSignal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._worker, self._warnings = Worker(self), list[str]()
        self._worker.progressed.connect(self.progressed)
        self._worker.warned.connect(self._warnings.append)
        self.started.connect(lambda _: self._warnings.clear())
        self._task: QgsTask | None = None
        # A verdict given while a layer is copied would miss the copy.
        self.is_copying = False

    @property
    def is_busy(self) -> bool:
        return self._task is not None or self._worker.is_busy

    def find_similar(self, layer: QgsVectorLayer, rasters: Rasters, finder: RasterFinder) -> None:
        """In the image of `rasters`, with the settings of the search that made its scores."""
        image, scores = rasters
        if image is None:
            self._fail("Add the image to the project, and choose it above.")
            return
        search = Search.behind(scores, image)
        values = {name.upper(): value for name, value in asdict(search.settings).items()}
        values |= {"INPUT": _own_copy(image), "BANDS": search.bands or None}
        values |= {"OUTPUT": _temporary("likeness.tif")}
        self.started.emit("Looking for more like these…")
        if scores and search.masks:
            values |= {"MASK": scores.path, "KEEP_CLOUDS": True}
        else:
            self._warnings.append(_UNKNOWN_GROUND)
        likeness = Raster(values["OUTPUT"], f"Likeness: {image.name}")
        self._new_list("similar", values, layer, Rasters(image, likeness), finder)

    def threshold(
        self, layer: QgsVectorLayer | None, rasters: Rasters, finder: RasterFinder, value: float
    ) -> None:
        if rasters.scores is not None:
            self.started.emit("Listing the objects…")
            values = {"INPUT": _own_copy(rasters.scores), "METHOD": 1, "VALUE": value}
            self._new_list("threshold", values, layer, rasters, finder)

    def _new_list(
        self,
        name: str,
        values: dict[str, Any],
        layer: QgsVectorLayer | None,
        rasters: Rasters,
        finder: RasterFinder,
    ) -> None:
        """Run an algorithm, and load its objects together with those reviewed in `layer`."""
        project, file = QgsProject.instance(), lasting_file(layer)
        path = str(path_beside(file, name)) if file else _temporary("objects.gpkg")
        key = "" if layer is None else layer.id()
        # The task gets a copy, since the layer may be removed while it runs.
        reviewed = None if layer is None else _reviewed_in(layer, rasters, finder)
        values |= {"OUTPUT_POLYGONS": path, **({"EXAMPLES": reviewed} if name == "similar" else {})}
        title = "Similar objects" if name == "similar" else f"Objects from {values['VALUE']:.10g}"

        def merge() -> None:
            latest = project.mapLayer(key) or reviewed
            read = None if latest is None else records_reader(latest, reviewed_request(latest))

            def work(monitor: Monitor) -> tuple[int, Rasters]:
                records = finder.in_image(read(monitor), rasters.image, monitor) if read else []
                count = carry_over(path, records, rasters, monitor)
                if file is None:
                    return count, rasters
                return count, save_rasters(Path(path), rasters, is_temporary_file, monitor)

            self.is_copying = True
            self._work(work, load)

        def load(result: tuple[int, Rasters]) -> str:
            count, (image, scores) = result
            follow_copies(rasters, result[1])
            if scores and not scores.key:
                add_to_project(QgsRasterLayer(scores.path, scores.name), shown=False)
            if node := project.layerTreeRoot().findLayer(key):
                node.setItemVisibilityChecked(False)
            objects = QgsVectorLayer(path, f"{title}: {image.name}" if image else title)
            add_to_project(objects, shown=True)
            where = f", in {Path(path).name}" if file else ""
            return f"{count:,} objects to review{where}. Your verdicts came along."

        context, feedback = QgsProcessingContext(), _Feedback(self._warnings)
        algorithm = QgsApplication.processingRegistry().algorithmById(f"rxanomaly:{name}")
        task = QgsProcessingAlgRunnerTask(algorithm, values, context, feedback)
        self._run(task, merge, feedback.errors, context, feedback, *values.values())

    def export(self, layer: QgsVectorLayer, path: str, finder: RasterFinder) -> None:
        read, title = records_reader(layer, reviewed_request(layer)), layer.name()
        protected = [file_and_table(layer)[0]]

        def work(monitor: Monitor) -> int:
            records = read(monitor)
            return export_confirmed(
                path, title, records, monitor, finder=finder, protected=protected
            )

        self.started.emit("Exporting…")
        self._work(
            work, lambda count: f"Exported {count:,} confirmed object(s) to {Path(path).name}."
        )

    def save(self, layer: QgsVectorLayer, path: str, finder: RasterFinder) -> None:
        """Make a temporary layer show a GeoPackage at `path`, with its rasters beside it."""
        project, key, copy = QgsProject.instance(), layer.id(), _temporary("objects.gpkg")
        in_use = [file_and_table(other)[0] for other in project.mapLayers().values()]
        options, errors = QgsVectorFileWriter.SaveVectorOptions(), list[str]()
        options.driverName, options.layerName = "GPKG", Path(path).stem
        sidecar = Path(path).with_suffix(".qml")

        def place(monitor: Monitor) -> list[tuple[Rasters, Rasters]]:
            with Staging() as staging:
                staging.protect(in_use)
                protect_verdicts(staging, path)
                shutil.copyfile(copy, staging.reserve(path))
                if not (sidecar.exists() or staging.shares_stem_with_input(sidecar)):
                    staging.reserve(sidecar).write_text(styles.document(styles.OBJECTS), "utf-8")
                return save_all_rasters(Path(path), read(monitor), finder, monitor)

        def switch(copies: list[tuple[Rasters, Rasters]]) -> str:
            left = switch_to_copies(Path(path), copies)
            if (saved := project.mapLayer(key)) is not None:
                subset = saved.subsetString()
                saved.setDataSource(path, saved.name(), "ogr", QgsDataProvider.ProviderOptions())
                saved.setSubsetString(subset)
                project.setDirty()
            return f"Saved as {Path(path).name}. Verdicts now go there at once. {left}".strip()

        self.is_copying = True
        self.started.emit("Saving…")
        # The writer would skip what a filter hides.
        subset = layer.subsetString()
        if subset:
            layer.setSubsetString("")
        task = QgsVectorFileWriterTask(layer, copy, options)
        read = records_reader(layer, QgsFeatureRequest())
        if subset:
            layer.setSubsetString(subset)
        task.errorOccurred.connect(lambda _, message: errors.append(message))
        self._run(task, lambda: self._work(place, switch), errors)

    def save_rasters(self, layer: QgsVectorLayer, file: Path, finder: RasterFinder) -> None:
        """For a layer that has a lasting `file` already."""
        read = records_reader(layer, QgsFeatureRequest())
        self.started.emit("Saving…")
        self._work(
            lambda monitor: save_all_rasters(file, read(monitor), finder, monitor),
            lambda copies: f"Saved beside {file.name}. {switch_to_copies(file, copies)}".strip(),
        )

    def _run(
        self, task: QgsTask, then: Callable[[], None], errors: list[str], *needed: Any
    ) -> None:
        def ended(succeeded: bool) -> None:
            _close_copies(task)
            if self._task is task:
                self._task = None
                if succeeded:
                    then()
                else:
                    self._fail(" ".join(errors) or "Cancelled.")

        # The task only refers to what it needs, and Python would free that.
        self._task, task.needed = task, needed
        task.progressChanged.connect(self._task_progressed)
        task.taskCompleted.connect(lambda: ended(True))
        task.taskTerminated.connect(lambda: ended(False))
        QgsApplication.taskManager().addTask(task)

    def _task_progressed(self, percent: float) -> None:
        self.progressed.emit(percent / 100)

    def _work(self, work: Callable[[Monitor], Any], finish: Callable[[Any], str]) -> None:
        def done(result: Any) -> None:
            self.is_copying = False
            self.succeeded.emit(" ".join([finish(result), *self._warnings]))

        self._worker.start(work, done, self._fail)

    def _fail(self, message: str) -> None:
        self.is_copying = False
        self.failed.emit(message)

    def cancel(self) -> None:
        task, self._task = self._task, None
        if task is not None and not sip.isdeleted(task):
            task.cancel()
        self._worker.cancel()
        self._fail("Cancelled.")

    def shut_down(self) -> None:
        """A task's algorithm must end before its provider does."""
        task = self._task
        self.cancel()
        if (
            task is not None
            and not sip.isdeleted(task)
            and (task.status() != QgsTask.TaskStatus.Running or task.waitForFinished(_PATIENCE_MS))
        ):
            _close_copies(task)
        self._worker.shut_down()


def _temporary(name: str) -> str:
    return str(QgsProcessingUtils.generateTempFilename(name))


def _own_copy(raster: Raster) -> Any:
    """For a task, as the project's layer may be removed while it runs."""
    layer = QgsProject.instance().mapLayer(raster.key)
    return layer.clone() if layer is not None and layer.isValid() else raster.path


def _close_copies(task: QgsTask) -> None:
    """Left to the garbage collector, one would hold its file, and crash if it outlived GDAL."""
    for layer in task.needed:
        if isinstance(layer, QgsRasterLayer) and not sip.isdeleted(layer):
            sip.delete(layer)


def _reviewed_in(layer: QgsVectorLayer, rasters: Rasters, finder: RasterFinder) -> QgsVectorLayer:
    """A copy of the reviewed objects of one image. Others would land on the wrong pixels."""
    reviewed = layer.materialize(reviewed_request(layer))
    records = records_reader(reviewed, QgsFeatureRequest())(Monitor())
    own = set(map(id, finder.in_image(records, rasters.image, Monitor())))
    features = zip(reviewed.getFeatures(), records)
    reviewed.dataProvider().deleteFeatures(
        [f.id() for f, record in features if id(record) not in own]
    )
    return reviewed
