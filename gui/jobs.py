"""The panel's long jobs, one at a time: another threshold, export, and saving."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import Any, Callable

from qgis.core import (
    QgsApplication,
    QgsDataProvider,
    QgsFeatureRequest,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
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
from ..algorithms.support.open_layers import file_and_table, input_name
from ..core import Monitor
from ..core.learning.saved_search import SavedSearch
from ..core.objects.destination import Destination
from ..core.objects.records import Record
from ..core.reports.export_confirmed import export_confirmed
from ..core.review.carry_over import carry_over
from ..core.review.queue import ReviewQueue
from ..core.review.rasters import Raster, RasterFinder, Rasters
from ..core.review.saving import path_beside, save_rasters
from ..core.runtime.staging import Staging
from .layers import (
    add_to_project,
    first_record,
    is_temporary_file,
    lasting_file,
    records_reader,
    reviewed_request,
)
from .notices import Feedback
from .saving import follow_copies, save_all_rasters, switch_to_copies
from .worker import Worker

_PATIENCE_MS = 5000
_HOW_TO_USE_A_SEARCH = "Give it to Detect anomalies as Saved search, under Advanced Parameters."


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

    def threshold(
        self, layer: QgsVectorLayer | None, rasters: Rasters, finder: RasterFinder, value: float
    ) -> None:
        """List the objects from a score up, together with those reviewed in `layer`."""
        if rasters.scores is None:
            return
        self.started.emit("Listing the objects…")
        project, file = QgsProject.instance(), lasting_file(layer)
        path = str(path_beside(file, "threshold")) if file else _temporary("objects.gpkg")
        key, title = "" if layer is None else layer.id(), f"Objects from {value:.10g}"
        # The task gets a copy, since the layer may be removed while it runs.
        reviewed = None if layer is None else layer.materialize(reviewed_request(layer))
        like = Record({}, b"", "") if layer is None else first_record(layer)
        values = {"INPUT": _own_copy(rasters.scores), "METHOD": 1, "VALUE": value}
        values |= {"OUTPUT_POLYGONS": path}

        def merge() -> None:
            latest = project.mapLayer(key) or reviewed
            read = None if latest is None else records_reader(latest, reviewed_request(latest))

            def work(monitor: Monitor) -> tuple[int, Rasters]:
                records = finder.in_image(read(monitor), rasters.image, monitor) if read else []
                count = carry_over(path, records, like, rasters, monitor)
                if file is None:
                    return count, rasters
                return count, save_rasters(Path(path), rasters, is_temporary_file, monitor)

            self.is_copying = True
            self._work(work, load)

        def load(result: tuple[int, Rasters]) -> str:
            count, (image, _) = result
            follow_copies(rasters, result[1])
            if node := project.layerTreeRoot().findLayer(key):
                node.setItemVisibilityChecked(False)
            objects = QgsVectorLayer(path, f"{title}: {image.name}" if image else title)
            add_to_project(objects, shown=True)
            where = f", in {Path(path).name}" if file else ""
            return f"{count:,} objects to review{where}. Your verdicts came along."

        context, feedback = QgsProcessingContext(), Feedback(self._warnings)
        algorithm = QgsApplication.processingRegistry().algorithmById("rxanomaly:threshold")
        task = QgsProcessingAlgRunnerTask(algorithm, values, context, feedback)
        self._run(task, merge, feedback.errors, context, feedback, *values.values())

    def export(
        self, layer: QgsVectorLayer, path: str, finder: RasterFinder, as_spectra: bool
    ) -> None:
        read, title = records_reader(layer, reviewed_request(layer)), layer.name()
        protected = [file_and_table(layer)[0]]

        def work(monitor: Monitor) -> int:
            records = read(monitor)
            return export_confirmed(
                path,
                title,
                records,
                monitor,
                finder=finder,
                protected=protected,
                as_spectra=as_spectra,
            )

        self.started.emit("Exporting…")
        self._work(
            work, lambda count: f"Exported {count:,} confirmed object(s) to {Path(path).name}."
        )

    def save_search(self, queue: ReviewQueue, path: str) -> None:
        recipe, lesson = queue.recipe, queue.line_up.lesson

        def work(monitor: Monitor) -> None:
            with Staging() as staging:
                SavedSearch.taught(recipe, lesson, monitor).write(staging.reserve(path))

        self.started.emit("Saving…")
        name = Path(path).name
        self._work(work, lambda _: f"Saved as {name}. {_HOW_TO_USE_A_SEARCH}")

    def save(self, layer: QgsVectorLayer, path: str, finder: RasterFinder) -> None:
        """Make a temporary layer show a GeoPackage at `path`, with its rasters beside it."""
        project, key, copy = QgsProject.instance(), layer.id(), _temporary("objects.gpkg")
        in_use = list(map(input_name, project.mapLayers().values()))
        options, errors = QgsVectorFileWriter.SaveVectorOptions(), list[str]()
        options.driverName, options.layerName = "GPKG", Path(path).stem
        sidecar = Path(path).with_suffix(".qml")

        def place(monitor: Monitor) -> tuple[str, list[tuple[Rasters, Rasters]]]:
            with Staging() as staging:
                staging.protect(in_use)
                shutil.copyfile(copy, (destination := Destination.of(path)).reserve(staging))
                is_taken = sidecar.exists() or staging.shares_stem_with_input(sidecar)
                if destination.is_whole_file and not is_taken:
                    staging.reserve(sidecar).write_text(styles.document(styles.OBJECTS), "utf-8")
                return destination.uri, save_all_rasters(Path(path), read(monitor), finder, monitor)

        def switch(placed: tuple[str, list[tuple[Rasters, Rasters]]]) -> str:
            uri, copies = placed
            left = switch_to_copies(Path(path), copies)
            if (saved := project.mapLayer(key)) is not None:
                subset = saved.subsetString()
                saved.setDataSource(uri, saved.name(), "ogr", QgsDataProvider.ProviderOptions())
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
