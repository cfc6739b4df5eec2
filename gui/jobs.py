"""The panel's long jobs, one at a time: another threshold, an audit, export, and saving."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any, Callable

from qgis.core import (
    QgsDataProvider,
    QgsMapLayerStyle,
    QgsProcessingUtils,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..algorithms.support import styles
from ..algorithms.support.layer_settings import image_of_layer
from ..algorithms.support.open_layers import file_and_table, source_name
from ..core import Monitor
from ..core.catalog.catalog import Catalog
from ..core.catalog.destination import Destination, PolygonFile
from ..core.catalog.images import RasterFinder, Rasters
from ..core.catalog.vector_files import read_catalog, split_table
from ..core.formats.opening import Image
from ..core.jobs.count import count, draw_cells
from ..core.jobs.export import export_confirmed
from ..core.jobs.outputs import Outputs
from ..core.jobs.scores import objects_above
from ..core.review.further import carry_over
from ..core.review.queue import ReviewQueue
from ..core.review.saving import left_behind, path_beside, save_rasters, save_records
from ..core.runtime.monitor import how_many
from ..core.runtime.staging import Staging
from ..core.search.saved_search import SavedSearch
from .audit_box import cells_file
from .layers import add_to_project, is_temporary_file, lasting_file, reader_of
from .worker import Worker

_HOW_TO_USE_A_SEARCH = "Give it to Detect anomalies as Saved search."
# The rasters of each image of a list, and their lasting copies.
Copies = list[tuple[Rasters, Rasters]]


class Jobs(QObject):
    """`started` has what is going on. Each job ends in `succeeded` or `failed`, with a message."""

    started = pyqtSignal(str)
    progressed = pyqtSignal(float)
    succeeded = pyqtSignal(str)
    failed = pyqtSignal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.worker, self._warnings = Worker(self), list[str]()
        self.worker.progressed.connect(self.progressed)
        self.worker.warned.connect(self._warnings.append)
        self.started.connect(lambda _: self._warnings.clear())
        # A verdict given while a layer is copied would miss the copy.
        self.is_copying = False

    def threshold(
        self, layer: QgsVectorLayer | None, rasters: Rasters, finder: RasterFinder, value: float
    ) -> None:
        """List the objects from a score up, together with those reviewed in `layer`."""
        if (scores := rasters.scores) is None:
            return
        self.started.emit("Listing the objects…")
        project, file = QgsProject.instance(), lasting_file(layer)
        if file:
            path = path_beside(file, "threshold")
        else:
            path = Path(QgsProcessingUtils.generateTempFilename("objects.gpkg"))
        key, title = "" if layer is None else layer.id(), f"Objects from {value:.10g}"
        # The layer may be removed meanwhile.
        at_start = None if layer is None else reader_of(layer)
        score_layer, image = project.mapLayer(scores.key), Image(scores.path)
        if score_layer is not None:
            image = image_of_layer("INPUT", score_layer, Monitor(warn=self._warnings.append))

        def merge(new: Catalog) -> None:
            read = at_start if (latest := project.mapLayer(key)) is None else reader_of(latest)

            def work(monitor: Monitor) -> tuple[int, Rasters]:
                earlier = read(monitor) if read else Catalog.joined([])
                objects, left = carry_over(new, earlier, rasters, finder, monitor)
                with Staging() as staging:
                    _write(objects, path, staging, monitor)
                kept = save_rasters(path, rasters, is_temporary_file, monitor) if file else rasters
                return left, kept

            self.is_copying = True
            self._work(work, load)

        def load(result: tuple[int, Rasters]) -> str:
            left, (image, _) = result
            _follow_copies(rasters, result[1])
            if node := project.layerTreeRoot().findLayer(key):
                node.setItemVisibilityChecked(False)
            objects = QgsVectorLayer(str(path), f"{title}: {image.name}" if image else title)
            add_to_project(objects, shown=True)
            where = f", in {path.name}" if file else ""
            return f"{how_many(left, 'object')} to review{where}. Your verdicts came along."

        self.worker.start(partial(objects_above, image, value), merge, self._fail)

    def export(
        self, layer: QgsVectorLayer, path: str, finder: RasterFinder, as_spectra: bool
    ) -> None:
        read, title, protected = reader_of(layer), layer.name(), [file_and_table(layer)[0]]
        export = partial(export_confirmed, finder=finder, protected=protected)
        self.started.emit("Exporting…")
        self._work(
            lambda monitor: export(path, title, read(monitor), monitor, as_spectra=as_spectra),
            lambda number: f"Exported {how_many(number, 'confirmed object')} to {Path(path).name}.",
        )

    def audit(self, layer: QgsVectorLayer, finder: RasterFinder, then: Callable[[], None]) -> None:
        """All cells are drawn, so that the user can go on as far as they like."""
        read, path = reader_of(layer), cells_file(layer)

        def work(monitor: Monitor) -> None:
            with Staging() as staging:
                outputs = Outputs(staging, OUTPUT_CELLS=path)
                draw_cells(read(monitor), finder, outputs, monitor, cells=0)

        self.started.emit("Drawing the cells…")
        self._work(work, lambda _: then() or "")  # type: ignore[func-returns-value]

    def report(self, layer: QgsVectorLayer, path: str, finder: RasterFinder) -> None:
        """The audit is of the whole list, so a filtered one has none."""
        read, cells, subset = reader_of(layer), cells_file(layer), layer.subsetString()
        title = f"{layer.name()}, where {subset}" if subset else layer.name()

        def work(monitor: Monitor) -> None:
            with Staging() as staging:
                checked = read_catalog(cells) if cells.is_file() and not subset else None
                outputs = Outputs(staging, OUTPUT_HTML=path)
                count(read(monitor), checked, title, finder, outputs, monitor)

        self.started.emit("Writing the report…")
        self._work(work, lambda _: f"The survey report is in {Path(path).name}.")

    def save_search(self, queue: ReviewQueue, path: str) -> None:
        objects, classifier = queue.objects(), queue.classifier

        def work(monitor: Monitor) -> None:
            with Staging() as staging:
                SavedSearch.taught(objects, classifier, monitor).write(staging.reserve(path))

        self.started.emit("Saving…")
        self._work(work, lambda _: f"Saved as {Path(path).name}. {_HOW_TO_USE_A_SEARCH}")

    def save(self, layer: QgsVectorLayer, path: Path, finder: RasterFinder) -> None:
        """Make a temporary layer show a GeoPackage at `path`, with its rasters beside it."""
        project, key, subset = QgsProject.instance(), layer.id(), layer.subsetString()
        in_use, cells = list(map(source_name, project.mapLayers().values())), cells_file(layer)

        def work(monitor: Monitor) -> tuple[str, Copies]:
            with Staging() as staging:
                staging.protect(in_use)
                uri = _write(objects := read(monitor), path, staging, monitor.part(0, 0.3))
                save_records(path, split_table(uri)[1], objects, cells, finder, staging)
                return uri, _save_all_rasters(path, objects, finder, monitor.part(0.3, 1))

        def switch(placed: tuple[str, Copies]) -> str:
            uri, copies = placed
            left = _switch_to_copies(path, copies)
            if (saved := project.mapLayer(key)) is not None:
                subset = saved.subsetString()
                saved.setDataSource(uri, saved.name(), "ogr", QgsDataProvider.ProviderOptions())
                saved.setSubsetString(subset)
                project.setDirty()
            return f"Saved as {path.name}. Verdicts now go there at once. {left}".strip()

        self.is_copying = True
        self.started.emit("Saving…")
        # What a filter hides is saved too.
        if subset:
            layer.setSubsetString("")
        read = reader_of(layer)
        if subset:
            layer.setSubsetString(subset)
        self._work(work, switch)

    def save_rasters(self, layer: QgsVectorLayer, file: Path, finder: RasterFinder) -> None:
        """For a layer that has a lasting `file` already."""
        read = reader_of(layer)
        self.started.emit("Saving…")
        self._work(
            lambda monitor: _save_all_rasters(file, read(monitor), finder, monitor),
            lambda copies: f"Saved beside {file.name}. {_switch_to_copies(file, copies)}".strip(),
        )

    def _work(self, work: Callable[[Monitor], Any], finish: Callable[[Any], str]) -> None:
        def done(result: Any) -> None:
            self.is_copying = False
            self.succeeded.emit(" ".join([finish(result), *self._warnings]))

        self.worker.start(work, done, self._fail)

    def _fail(self, message: str) -> None:
        self.is_copying = False
        self.failed.emit(message)

    def cancel(self) -> None:
        self.worker.cancel()
        self._fail("Cancelled.")


def _write(objects: Catalog, path: Path, staging: Staging, monitor: Monitor) -> str:
    """As a GeoPackage, with our style beside it if there is room for that. Returns its source."""
    file, sidecar = Destination.of(path), path.with_suffix(".qml")
    PolygonFile(staging, file).write(objects, monitor)
    if file.is_whole_file and not (sidecar.exists() or staging.shares_stem_with_input(sidecar)):
        staging.reserve(sidecar).write_text(styles.document(styles.OBJECTS), "utf-8")
    return file.uri


def _save_all_rasters(
    file: Path, objects: Catalog, finder: RasterFinder, monitor: Monitor
) -> Copies:
    """A list of many images only points to them."""
    objects = objects.take([not origin.file for origin in objects.origins])
    return [
        (rasters, save_rasters(file, rasters, is_temporary_file, monitor))
        for rasters, _ in finder.by_image(objects, monitor)
    ]


def _switch_to_copies(file: Path, copies: Copies) -> str:
    """Returns what the folder still lacks, in words."""
    for old, new in copies:
        _follow_copies(old, new)
    return next(filter(None, (left_behind(file, new) for _, new in copies)), "")


def _follow_copies(old: Rasters, new: Rasters) -> None:
    """Make the layers of temporary rasters show their lasting copies."""
    project = QgsProject.instance()
    for before, after in zip(old, new):
        layer = project.mapLayer(before.key) if before else None
        is_copied = before and before != after and is_temporary_file(before.path)
        if layer is not None and after and is_copied:
            style, crs = QgsMapLayerStyle(), layer.crs()
            style.readFromLayer(layer)
            layer.setDataSource(after.path, layer.name(), "gdal", QgsDataProvider.ProviderOptions())
            style.writeToLayer(layer)
            layer.setCrs(crs)
            project.setDirty()
