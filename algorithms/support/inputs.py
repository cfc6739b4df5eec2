"""From a run's parameter values to what `core` takes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Callable

from qgis.core import (
    QgsDataSourceUri,
    QgsFeatureRequest,
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProperty,
    QgsRasterLayer,
    QgsRectangle,
)

from ...core import Monitor, RxError
from ...core.catalog.catalog import Catalog
from ...core.catalog.images import Raster, RasterFinder
from ...core.formats.collection import among_many
from ...core.formats.opening import WEB_SERVICE, Image, title_of
from ...core.runtime.staging import Staging
from ...core.scene.ground import SURFACES
from ...core.scene.regions import Shapes
from ...core.scene.selection import Selection
from .layer_settings import gdal_name, image_of_layer, keep_address, wkt_of
from .open_layers import finder_of, source_name
from .vector_layers import catalog_of, derived_fields

_PICTURE_PROVIDERS = ("wms", "arcgismapserver")
_UNCHECKED = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks


class Inputs:
    """Reads the parameters of a run. Every file that it opens is protected from its outputs."""

    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        values: dict[str, Any],
        context: QgsProcessingContext,
        staging: Staging,
        monitor: Monitor,
    ) -> None:
        self.algorithm, self.values, self.context = algorithm, values, context
        self.staging, self._monitor = staging, monitor
        self._tables: set[tuple[str, ...]] = set()
        # What the user calls INPUT. It is asked now, as the layer may be removed during the run.
        layer = self._layer("INPUT") if self.raw("INPUT") is not None else None
        self.title = str(layer.name()) if layer else title_of(str(self.raw("INPUT")))
        if self.raw("INPUT") is None and self.raw("OBJECTS") is not None:
            self.title = self.feature_source("OBJECTS").sourceName()

    def raw(self, name: str) -> Any:
        """The value as given, with expressions evaluated. None if it is empty."""
        value: Any = self.values.get(name)
        if isinstance(value, QgsProperty):
            value = value.value(self.context.expressionContext())[0]
        is_null = type(value).__name__ == "QVariant" and value.isNull()
        return None if is_null or (isinstance(value, str) and not value) else value

    def destination(self, name: str) -> str:
        """An output's destination as given; empty if it is skipped."""
        value = self.raw(name)
        if isinstance(value, QgsProcessingOutputLayerDefinition):
            value = value.sink.valueAsString(self.context.expressionContext())[0]
        return str(value or "")

    def integer(self, name: str) -> int:
        return int(self.algorithm.parameterAsInt(self.values, name, self.context))

    def real(self, name: str) -> float:
        return float(self.algorithm.parameterAsDouble(self.values, name, self.context))

    def optional_real(self, name: str) -> float | None:
        return None if self.raw(name) is None else self.real(name)

    def switch(self, name: str) -> bool:
        return bool(self.algorithm.parameterAsBoolean(self.values, name, self.context))

    def choice(self, name: str, options: Sequence[str]) -> str:
        return options[self.algorithm.parameterAsEnum(self.values, name, self.context)]

    def file(self, name: str) -> str:
        path = str(self.algorithm.parameterAsFile(self.values, name, self.context))
        self.staging.protect([path])
        return path

    def selection(self) -> Selection:
        return Selection(
            bands=self.raw("BANDS"),
            nodata=self.optional_real("NODATA"),
            mask=next(iter(self.images("MASK")), None),
            surface=self.choice("SURFACE", SURFACES),
            keep_clouds=self.switch("KEEP_CLOUDS"),
            area=self.shapes("AREA"),
            extent=self.extent(),
            background=self.shapes("BACKGROUND"),
        )

    def truth(self) -> Image | Shapes:
        if (self.raw("TRUTH") is None) == (self.raw("TRUTH_FEATURES") is None):
            raise RxError("Give one ground truth: either TRUTH or TRUTH_FEATURES.")
        return self.shapes("TRUTH_FEATURES") or self.image("TRUTH")

    def _layer(self, name: str, value: Any = None) -> QgsRasterLayer | None:
        """The layer, if it is loaded. Loading one would cost time, and write statistics."""
        value = self.raw(name) if value is None else value
        if isinstance(value, str):
            hint = QgsProcessingUtils.LayerHint.Raster
            return QgsProcessingUtils.mapLayerFromString(value, self.context, False, hint)
        return self.algorithm.parameterAsRasterLayer({name: value}, name, self.context)

    def image(self, name: str = "INPUT", value: Any = None) -> Image:
        layer = self._layer(name, value)
        path = layer.source() if layer else str(self.raw(name) if value is None else value)
        provider = layer.providerType() if layer else "gdal"
        if provider in _PICTURE_PROVIDERS or re.match(r"wms://|type=xyz&", path):
            raise RxError(f"{name} {WEB_SERVICE}")
        if provider != "gdal":
            raise RxError(f"{name} is not a file. Save it as a GeoTIFF first (Export ▸ Save As).")
        keep_address(path := gdal_name(path))
        return image_of_layer(name, layer, self._monitor) if layer else Image(path)

    def images(self, name: str) -> list[Image]:
        """Any number of them, as among many."""
        given = self.raw(name)
        values = filter(None, given if isinstance(given, (list, tuple)) else [given])
        images = [self.image(name, value) for value in values]
        return list(map(among_many, images))

    def shapes(self, name: str) -> Shapes | None:
        return None if self.raw(name) is None else self.catalog(name).as_shapes()

    def catalog(self, name: str) -> Catalog:
        return self.catalog_reader(name)()

    def catalog_reader(self, name: str, *, is_carried_over: bool = False) -> Callable[[], Catalog]:
        """Reads the layer as it is then. An output may replace one that `is_carried_over`."""
        source = self.feature_source(name, protect=not is_carried_over)
        fields, crs = source.fields(), wkt_of(source.sourceCrs())
        features = partial(source.getFeatures, QgsFeatureRequest(), _UNCHECKED)
        unstored = derived_fields(fields) if is_carried_over else []
        return lambda: catalog_of(features(), fields, crs, self._monitor, unstored)

    def feature_source(self, name: str, *, protect: bool = True) -> QgsProcessingFeatureSource:
        source = self.algorithm.parameterAsSource(self.values, name, self.context)
        if source is None:
            raise RxError(f"{name} cannot be opened. Choose a vector layer or file.")
        if protect and (value := self._vector_layer(name)):
            self.staging.protect([source_name(value)])
            self._tables.add(_table_in(value.source()))
        return source

    def _vector_layer(self, name: str) -> Any:
        value = self.raw(name)
        # A definition with a selection or a limit wraps the layer's name.
        if not isinstance(value, (str, QgsMapLayer)):
            value = value.source.valueAsString(self.context.expressionContext())[0]
        is_name = isinstance(value, str)
        return QgsProcessingUtils.mapLayerFromString(value, self.context) if is_name else value

    def finder(self) -> RasterFinder:
        """Of the images of OBJECTS. The scores of an earlier step of a model are temporary."""
        layer, project = self._vector_layer("OBJECTS"), self.context.project()
        temporary = Path(QgsProcessingUtils.tempFolder()).glob("*/OUTPUT.tif")
        finder = finder_of(layer, project.mapLayers().values() if project else ())
        return replace(finder, loaded=[*finder.loaded, *map(Raster, map(str, temporary))])

    def refuse_to_replace(self, destination: str) -> None:
        """For a table that QGIS itself writes, such as postgres:dbname='a' table="b"."""
        uri = destination.partition(":")[2]
        parts = QgsDataSourceUri(uri)
        if parts.table() and _table_in(uri) in self._tables:
            raise RxError(
                f'An output would overwrite the input table "{parts.table()}". Choose another name.'
            )

    def extent(self) -> Shapes | None:
        value = self.raw("EXTENT")
        if value is None:
            return None
        box = self.algorithm.parameterAsExtent(self.values, "EXTENT", self.context)
        shapes = Shapes.of_extent((box.xMinimum(), box.xMaximum(), box.yMinimum(), box.yMaximum()))
        # Bare numbers are in the image's CRS, though QGIS would answer with the project's.
        bare = type(value) is QgsRectangle or re.fullmatch(r"[-+\d.eE,\s\[\]]+", str(value))
        crs = self.algorithm.parameterAsExtentCrs(self.values, "EXTENT", self.context)
        return shapes if bare else Shapes(shapes.geometries, wkt_of(crs))


def _table_in(uri: str) -> tuple[str, ...]:
    parts = QgsDataSourceUri(uri)
    schema = parts.schema() or "public"
    return parts.service(), parts.host(), parts.database(), schema, parts.table()
