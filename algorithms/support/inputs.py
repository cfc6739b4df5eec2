"""From a run's parameter values to what `core` takes."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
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
from ...core.evaluation.truth import Truth
from ...core.formats.collection import Image
from ...core.formats.opening import WEB_SERVICE, open_image, open_input, title_of
from ...core.formats.source import Source
from ...core.formats.spectra.library import Library
from ...core.objects.records import Record
from ...core.runtime.staging import Staging
from ...core.scene.regions import Shapes
from ...core.scene.scene import Scene
from ...core.scene.surfaces import SURFACES
from ...core.search.similar.examples import Examples
from .attributes import derived_fields, recorder
from .layer_settings import (
    additional_nodata,
    assigned_crs,
    follow_nodata,
    gdal_name,
    keep_address,
    wkt_of,
)
from .open_layers import input_name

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
        self._staging, self._monitor = staging, monitor
        self._tables: set[tuple[str, ...]] = set()
        # What the user calls INPUT. It is asked now, as the layer may be removed during the run.
        layer = self._layer("INPUT") if self.raw("INPUT") is not None else None
        self.title = str(layer.name()) if layer else title_of(str(self.raw("INPUT")))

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
        self._staging.protect([path])
        return path

    def scene(self, *, alone: bool = False) -> Scene:
        """INPUT with the band and pixel choices. `alone` is that of `open_source`."""
        return Scene.choose(
            self.source("INPUT", alone=alone, is_image=True),
            bands=self.raw("BANDS"),
            area=self.shapes("AREA"),
            extent=self.extent(),
            mask=None if self.raw("MASK") is None else self.source("MASK"),
            fill=self._fill(),
            surface=self.choice("SURFACE", SURFACES),
            keep_clouds=self.switch("KEEP_CLOUDS"),
        )

    def scores(self) -> Scene:
        return Scene.of_scores(self.source("INPUT", alone=True, is_image=True), fill=self._fill())

    def truth(self, scene: Scene) -> Truth:
        if (self.raw("TRUTH") is None) == (self.raw("TRUTH_FEATURES") is None):
            raise RxError("Give one ground truth: either TRUTH or TRUTH_FEATURES.")
        return Truth(self.shapes("TRUTH_FEATURES") or self.source("TRUTH"), scene)

    def _layer(self, name: str, value: Any = None) -> QgsRasterLayer | None:
        """The layer, if it is loaded. Loading one would cost time, and write statistics."""
        value = self.raw(name) if value is None else value
        if isinstance(value, str):
            hint = QgsProcessingUtils.LayerHint.Raster
            return QgsProcessingUtils.mapLayerFromString(value, self.context, False, hint)
        return self.algorithm.parameterAsRasterLayer({name: value}, name, self.context)

    def _file_and_crs(self, name: str, layer: QgsRasterLayer | None, value: Any) -> tuple[str, str]:
        path = layer.source() if layer else str(value)
        provider = layer.providerType() if layer else "gdal"
        if provider in _PICTURE_PROVIDERS or re.match(r"wms://|type=xyz&", path):
            raise RxError(f"{name} {WEB_SERVICE}")
        if provider != "gdal":
            raise RxError(f"{name} is not a file. Save it as a GeoTIFF first (Export ▸ Save As).")
        keep_address(path := gdal_name(path))
        return path, assigned_crs(layer) if layer else ""

    def images(self, name: str) -> list[Image]:
        """One or several, which are not opened yet."""
        given, images = self.raw(name), []
        for value in filter(None, given if isinstance(given, (list, tuple)) else [given]):
            layer = self._layer(name, value)
            fill = additional_nodata(layer.dataProvider()) if layer and layer.isValid() else None
            images.append(Image.at(*self._file_and_crs(name, layer, value), fill))
        return images

    def source(self, name: str, *, alone: bool = False, is_image: bool = False) -> Source:
        """It is taken for a map of one band, unless it `is_image`."""
        layer = self._layer(name)
        path, crs = self._file_and_crs(name, layer, self.raw(name))
        if is_image and self.algorithm.parameterDefinition("BANDS"):
            source = open_image(self._staging, path, crs, self.raw("BANDS"), alone=alone)
        else:
            source = open_input(self._staging, path, crs, plane=not is_image, alone=alone)
        if layer:
            # The layer of one band does not name its whole scene.
            source.title = layer.name() if source.title == title_of(source.given) else source.title
            follow_nodata(name, layer.dataProvider(), source, self._monitor)
        return source

    def download(self, name: str) -> Source:
        return open_input(self._staging, self.file(name))

    def _fill(self) -> float | None:
        """NODATA, or else the additional nodata value in the layer's properties."""
        given, layer = self.optional_real("NODATA"), self._layer("INPUT")
        extra = additional_nodata(layer.dataProvider()) if layer and given is None else None
        if extra is None:
            return given
        self._monitor.info(f"Using the layer's additional nodata value, {extra:g}.")
        return extra

    def shapes(self, name: str, *, ranked: bool = False) -> Shapes | None:
        """With `ranked`, in the order of their field `rank`."""
        if self.raw(name) is None:
            return None
        source = self._feature_source(name)
        request = QgsFeatureRequest() if ranked else QgsFeatureRequest().setNoAttributes()
        features = source.getFeatures(request, _UNCHECKED)
        if ranked:
            features = _by_rank(name, list(features), source.fields().lookupField("rank"))
        geometries = [feature.geometry() for feature in features]
        encoded = [bytes(geometry.asWkb()) for geometry in geometries if not geometry.isEmpty()]
        return Shapes(encoded, wkt_of(source.sourceCrs()))

    def examples(self, name: str) -> Examples:
        source = self._feature_source(name)
        status = source.fields().lookupField("status")
        features = [
            (bytes(feature.geometry().asWkb()), feature[status] if status >= 0 else "")
            for feature in source.getFeatures(QgsFeatureRequest(), _UNCHECKED)
            if not feature.geometry().isEmpty()
        ]
        selected = getattr(self.raw(name), "selectedFeaturesOnly", False)
        crs = wkt_of(source.sourceCrs())
        return Examples.of(features, source.fields().names(), crs, selected=selected)

    def library(self, name: str) -> Library:
        library = Library.load(self.file(name))
        self._staging.protect(library.files)
        return library

    def records(self, name: str) -> tuple[str, list[Record]]:
        """The layer's name, and its objects."""
        source = self._feature_source(name)
        record_of = recorder(source.fields(), wkt_of(source.sourceCrs()))
        features = source.getFeatures(QgsFeatureRequest(), _UNCHECKED)
        return source.sourceName(), list(map(record_of, features))

    def records_reader(self, name: str) -> Callable[[], list[Record]] | None:
        """For a list that is carried over, which an output may therefore replace."""
        if self.raw(name) is None:
            return None
        source = self._feature_source(name, protect=False)
        fields = source.fields()
        record_of = recorder(fields, wkt_of(source.sourceCrs()), derived_fields(fields))
        return lambda: list(map(record_of, source.getFeatures(QgsFeatureRequest(), _UNCHECKED)))

    def _feature_source(self, name: str, *, protect: bool = True) -> QgsProcessingFeatureSource:
        value = self.raw(name)
        source = self.algorithm.parameterAsSource(self.values, name, self.context)
        if source is None:
            raise RxError(f"{name} cannot be opened. Choose a vector layer or file.")
        # A definition with a selection or a limit wraps the layer's name.
        if not isinstance(value, (str, QgsMapLayer)):
            value = value.source.valueAsString(self.context.expressionContext())[0]
        if isinstance(value, str):
            value = QgsProcessingUtils.mapLayerFromString(value, self.context)
        if value and protect:
            self._staging.protect([input_name(value)])
            self._tables.add(_table_in(value.source()))
        return source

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


def _by_rank(name: str, features: list[Any], field: int) -> list[Any]:
    ranks = [feature[field] if field >= 0 else None for feature in features]
    if not all(isinstance(rank, (int, float)) and not math.isnan(rank) for rank in ranks):
        raise RxError(
            f'{name} needs a number in the field "rank" of every feature, with 1 for the first. '
            "Add it with the field calculator, or use the polygons of Detect anomalies."
        )
    return sorted(features, key=lambda feature: feature[field])


def _table_in(uri: str) -> tuple[str, ...]:
    parts = QgsDataSourceUri(uri)
    schema = parts.schema() or "public"
    return parts.service(), parts.host(), parts.database(), schema, parts.table()
