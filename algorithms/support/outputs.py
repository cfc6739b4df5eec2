"""A run's outputs: reserved before the work starts, and named and styled when it is done."""

from __future__ import annotations

import re
from collections.abc import Collection
from pathlib import Path
from typing import TypeVar

from qgis.core import (
    QgsDataSourceUri,
    QgsFeature,
    QgsFeatureSink,
    QgsFields,
    QgsProcessing,
    QgsProcessingOutputLayerDefinition,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ...core import Monitor, RxError
from ...core.catalog.catalog import Catalog
from ...core.catalog.database_table import DATABASES
from ...core.catalog.destination import Destination, PolygonFile, Review, refuse_to_destroy
from ...core.catalog.fields import as_spreadsheet_text, is_our_layer
from ...core.catalog.vector_files import VECTOR_DRIVERS, check_written, rows_to_write, split_table
from ...core.formats.source import Source
from ...core.jobs.outputs import Outputs
from ...core.raster.grid import Grid
from ...core.raster.layer_file import LayerFile
from ...core.raster.writer import RasterOutput
from ...core.runtime.monitor import unwritable
from ...core.runtime.paths import resolved
from . import styles
from .inputs import Inputs
from .open_layers import Loading, OpenLayers, is_in_temporary_folder, spare_folder
from .threads import lasting_crs
from .vector_layers import as_attribute, catalog_of, field_named, geometry_of

Output = TypeVar("Output")


class LayerOutputs(Outputs):
    """`destinations` are the results to return."""

    def __init__(self, inputs: Inputs) -> None:
        super().__init__(inputs.staging)
        self.spare_folder = spare_folder()
        self.destinations: dict[str, str] = {}
        self._inputs = inputs
        self._looks: dict[str, tuple[str, str]] = {}
        self._sidecars: dict[Path, tuple[Path, list[str]]] = {}
        self._open_layers: dict[str, OpenLayers] = {}

    def path(self, name: str) -> str:
        """A temporary one is made only once."""
        inputs = self._inputs
        if name not in self.destinations and inputs.destination(name):
            resolve = inputs.algorithm.parameterAsFileOutput
            resolve = inputs.algorithm.parameterAsOutputLayer if name == "OUTPUT" else resolve
            self.destinations[name] = resolve(inputs.values, name, inputs.context)
        return self.destinations.get(name, "")

    def raster(self, grid: Grid, *, mask: bool = False) -> RasterOutput:
        return self._as_layer(super().raster(grid, mask=mask))

    def layer_file(self, source: Source) -> LayerFile:
        return self._as_layer(LayerFile(self.staging, self.path("OUTPUT"), source))

    def _as_layer(self, output: Output) -> Output:
        project = self._inputs.context.project()
        self._open_layers["OUTPUT"] = OpenLayers(project, self.path("OUTPUT"))
        self._reserve_sidecar("OUTPUT")
        return output

    def lasting_file(self, name: str) -> Destination | None:
        """None if the polygons are temporary, or go to no file."""
        file = _destination_of(name, self._inputs)
        return None if file is None or is_in_temporary_folder(file.path) else file

    def polygons(self, name: str, kept: Collection[Review] = ()) -> PolygonFile | None:
        if not self._inputs.destination(name):
            return None
        if (file := _destination_of(name, self._inputs)) is None:
            return _Sink(name, self._inputs, None, kept, self.destinations)
        # QGIS's writer would turn the user's JSON fields and time zones into something else.
        if file.table or Path(file.path).suffix.lower() in VECTOR_DRIVERS:
            output = PolygonFile(self.staging, file, kept)
        else:
            output = _Sink(name, self._inputs, file, kept, self.destinations)
        self.destinations[name] = file.uri
        self._open_layers[name] = OpenLayers(self._inputs.context.project(), file.path, file.table)
        # A style beside a database would apply to all of its tables.
        if file.is_whole_file:
            self._reserve_sidecar(name)
        return output

    def present(self, label: str, style: str, name: str = "OUTPUT") -> None:
        """Give an output's layer a name that starts with `label`, and a style from `styles`."""
        self.present_as(f"{label}: {self._inputs.title}", style, name)

    def present_as(self, title: str, style: str, name: str = "OUTPUT") -> None:
        if name in self.destinations:
            self._looks[name] = (title, style)

    def _reserve_sidecar(self, name: str) -> None:
        sidecar = resolved(Path(self.destinations[name]).with_suffix(".qml"))
        # QGIS would also apply the style to an input of the same name, so then none is written.
        if not (self.staging.shares_stem_with_input(sidecar) or styles.is_users_own(sidecar)):
            if sidecar not in self._sidecars:
                self._sidecars[sidecar] = (self.staging.reserve(sidecar), [])
            self._sidecars[sidecar][1].append(name)

    def write_styles(self) -> None:
        """For files that are opened later. A raster and polygons of one name share a file."""
        for staged, names in self._sidecars.values():
            parts = [self._looks[name][1] for name in names]
            staged.write_text(styles.document(*parts), encoding="utf-8")

    def refresh_open_layers(self) -> None:
        """Make layers that show an earlier result show this one, once it is in place."""
        for name, layers in self._open_layers.items():
            self.staging.commit_within(layers.released(styles.document(self._looks[name][1])))

    def load_styled(self) -> None:
        loading = Loading(self._inputs.context)
        # The raster first, so that the polygons lie on top of it.
        for name in sorted(self._looks, key=lambda name: name != "OUTPUT"):
            title, style = self._looks[name]
            definition = self._inputs.values.get(name)
            loading.add(name, definition, self.destinations[name], title, styles.document(style))


class _Sink(PolygonFile):
    """Polygons that only QGIS can write: to a `file` of another format, or else to a temporary
    layer, a server's table or a layer to append to. That goes into the `destinations`."""

    def __init__(
        self,
        name: str,
        inputs: Inputs,
        file: Destination | None,
        kept: Collection[Review],
        destinations: dict[str, str],
    ) -> None:
        self._name, self._inputs, self._destinations = name, inputs, destinations
        self._value = inputs.values[name]
        self._path = file.path if file else ""
        text = inputs.destination(name)
        is_definition = isinstance(self._value, QgsProcessingOutputLayerDefinition)
        self._appends = is_definition and self._value.useRemapping()
        if file is None:
            if not self._appends:
                inputs.refuse_to_replace(text)
                _protect_server_table(text, kept)
            return
        if not QgsVectorFileWriter.driverForExtension(Path(file.path).suffix):
            raise RxError(f"{text}: the extension is no known vector format. Use a .gpkg.")
        self._staged = file.reserve(inputs.staging, kept)
        options = self._value.createOptions if is_definition else {}
        self._value = QgsProcessingOutputLayerDefinition(str(self._staged))
        self._value.createOptions = options

    def write(self, catalog: Catalog, monitor: Monitor) -> None:
        fields, crs, context = QgsFields(), lasting_crs(catalog.crs), self._inputs.context
        for name, kind in catalog.kinds.items():
            fields.append(field_named(name, kind))
        sink, destination = self._inputs.algorithm.parameterAsSink(
            {self._name: self._value},
            self._name,
            context,
            fields,
            QgsWkbTypes.Type.MultiPolygon,
            crs,
        )
        temporary = context.getMapLayer(destination)
        if temporary is not None and not self._appends:
            # The CRS that QGIS gave the layer would die with this thread. Older versions also
            # put WGS 84 in place of a missing one.
            temporary.setCrs(crs)
        try:
            feature = QgsFeature(fields)
            for wkb, values in rows_to_write(catalog, monitor):
                if self._path.lower().endswith((".csv", ".ods")):
                    values = [as_spreadsheet_text(v) if isinstance(v, str) else v for v in values]
                feature.setGeometry(geometry_of(wkb))
                feature.setAttributes(list(map(as_attribute, values, catalog.kinds.values())))
                if not sink.addFeature(feature, QgsFeatureSink.Flag.FastInsert):
                    raise unwritable(f"A polygon cannot be written: {sink.lastError()}")
        finally:
            del sink  # Closes the file, even if a traceback keeps this frame alive.
        if self._path:
            check_written(str(self._staged), self._path, len(catalog))
        else:
            self._destinations[self._name] = str(destination)


def _destination_of(name: str, inputs: Inputs) -> Destination | None:
    """The file that the output of this name goes to, if it goes to one."""
    provider, uri, value = "", inputs.destination(name), inputs.raw(name)
    is_definition = isinstance(value, QgsProcessingOutputLayerDefinition)
    if uri in ("", QgsProcessing.TEMPORARY_OUTPUT) or (is_definition and value.useRemapping()):
        return None
    if prefixed := re.match(r"(\w\w+):(.*)", uri, re.DOTALL):
        provider, uri = prefixed.groups()
    if provider not in ("", "ogr", "spatialite"):
        return None
    parts = QgsDataSourceUri(uri) if provider and uri.startswith("dbname=") else None
    path, table = (parts.database(), parts.table()) if parts else split_table(uri)
    table = table or (value.createOptions.get("layerName", "") if is_definition else "")
    if not Path(path).suffix:
        path += ".gpkg"
    if not (provider == "spatialite" or Path(path).suffix.lower() in DATABASES):
        return Destination.of(path)
    table = table or (Path(path).stem if provider else "")
    return Destination.of(path, table, parts.geometryColumn() if parts else "")


def _protect_server_table(destination: str, kept: Collection[Review]) -> None:
    provider, _, uri = destination.partition(":")
    if table := QgsDataSourceUri(uri).table():
        options = QgsVectorLayer.LayerOptions(False)
        layer = QgsVectorLayer(uri, table, provider.replace("postgis", "postgres"), options)
        if layer.isValid() and is_our_layer(names := layer.fields().names()):
            keys = [names[index] for index in layer.primaryKeyAttributes()]
            objects = catalog_of(layer.getFeatures(), layer.fields(), "", Monitor(), keys)
            refuse_to_destroy(f'The table "{table}"', objects, kept)
