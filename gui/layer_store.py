"""Writing a review straight to its layer's file, without an edit session that could be lost."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any, Callable

from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsFields,
    QgsVectorDataProvider,
    QgsVectorLayer,
)

from ..algorithms.support.vector_layers import (
    SHAPEFILE_BYTES,
    as_attribute,
    field_named,
    geometry_of,
    kind_of,
)
from ..core import RxError
from ..core.catalog.catalog import Catalog, Record
from ..core.catalog.fields import DETAILS, REVIEW_FIELDS, our_fields
from .layers import file_identity, is_ranked, show_verdicts

_SAVE_A_COPY = "Save it as a GeoPackage (Export ▸ Save Features As), and review that."
_Can = QgsVectorDataProvider.Capability


class LayerStore:
    """A `ReviewStore`. While it `is_writing`, the layer's signals come from its own changes."""

    def __init__(self, layer: QgsVectorLayer, is_held: Callable[[], bool]) -> None:
        self._layer, self._is_held, self._file = layer, is_held, file_identity(layer)
        self.is_writing = False

    def change(self, texts: Mapping[int, Mapping[str, str]]) -> None:
        names = dict.fromkeys(chain(*texts.values()))
        with self._writing(_Can.ChangeAttributeValues, *names) as provider:
            _check_present(provider, list(texts))
            changes = {
                key: dict(_fitted(provider, *item) for item in values.items())
                for key, values in texts.items()
            }
            _check(provider.changeAttributeValues(changes), provider)
            # For an open attribute table, which would read every row again on dataChanged.
            for key, attributes in changes.items():
                for index, value in attributes.items():
                    self._layer.attributeValueChanged.emit(key, index, value)

    def add(self, objects: Catalog) -> list[int]:
        details = [name for name in DETAILS if objects.has_value(name).any()]
        with self._writing(_Can.AddFeatures, *details) as provider:
            if self._layer.subsetString():
                raise RxError("The layer's filter could hide a new object. Clear the filter first.")
            features = [QgsFeature(provider.fields()) for _ in objects.ids]
            for feature, record in zip(features, objects):
                feature.setGeometry(geometry_of(record.wkb))
                for index, value in self._attributes(record).items():
                    feature[index] = value
            is_added, added = provider.addFeatures(features)
            _check(is_added, provider)
            self._layer.updateExtents()
            for feature in added:
                self._layer.featureAdded.emit(feature.id())
        return [feature.id() for feature in added]

    def replace(self, key: int, record: Record) -> None:
        with self._writing(_Can.ChangeGeometries) as provider:
            _check_present(provider, [key])
            attributes, geometry = self._attributes(record), geometry_of(record.wkb)
            _check(provider.changeFeatures({key: attributes}, {key: geometry}), provider)
            self._layer.updateExtents()
            for index, value in attributes.items():
                self._layer.attributeValueChanged.emit(key, index, value)

    def remove(self, keys: Sequence[int]) -> None:
        """Only the last that were added, since a shapefile numbers the others anew."""
        with self._writing(_Can.DeleteFeatures) as provider:
            _check(provider.deleteFeatures(list(keys)), provider)
            for key in keys:
                self._layer.featureDeleted.emit(key)
            self._layer.featuresDeleted.emit(list(keys))

    def keep_traits(self, objects: Catalog) -> None:
        """So that Rank again from verdicts can learn from these objects too."""
        with self._writing(_Can.ChangeAttributeValues, "traits", "recipe") as provider:
            traits, recipe = map(provider.fields().lookupField, ("traits", "recipe"))
            changes = {row.id: {traits: row["traits"], recipe: row["recipe"]} for row in objects}
            _check(min(traits, recipe) >= 0 and provider.changeAttributeValues(changes), provider)

    def _attributes(self, record: Record) -> dict[int, Any]:
        """In a layer of the user's own, a field such as "area" is not ours to change."""
        fields, is_ours = self._layer.dataProvider().fields(), is_ranked(self._layer)
        names = our_fields(fields.names()) if is_ours else (*REVIEW_FIELDS, *DETAILS)
        indices = {name: _index_of(fields, name) for name in names if name in record.values}
        return {
            index: as_attribute(record[name], kind_of(fields[index]))
            for name, index in indices.items()
            if index >= 0
        }

    @contextmanager
    def _writing(self, capability: Any, *fields: str) -> Iterator[Any]:
        layer, provider = self._layer, self._layer.dataProvider()
        self._refuse_unless_writable(capability)
        self.is_writing = True
        try:
            provider.clearErrors()
            needed, longest = dict.fromkeys((*REVIEW_FIELDS, *fields)), _longest_name(provider)
            if missing := [name for name in needed if _index_of(provider.fields(), name) < 0]:
                provider.addAttributes([field_named(name[:longest], "String") for name in missing])
                layer.updateFields()
            yield provider
            show_verdicts(layer)
            layer.triggerRepaint()
        finally:
            self._file, self.is_writing = file_identity(layer), False

    def _refuse_unless_writable(self, capability: Any) -> None:
        layer = self._layer
        if self._is_held():
            raise RxError("The layer is being copied. Try again in a moment.")
        # QGIS would go on writing to the old file, which nobody can open again.
        if file_identity(layer) != self._file:
            raise RxError(
                "Another program has replaced or deleted this layer's file. Remove the layer, and "
                "add the file again."
            )
        if layer.isEditable():
            raise RxError("This layer is being edited. Save or discard the edits, and then go on.")
        if layer.readOnly() or not layer.dataProvider().capabilities() & capability:
            raise RxError(
                f"This layer cannot be written to, so your review would be lost. {_SAVE_A_COPY}"
            )


def _longest_name(provider: Any) -> int | None:
    return 10 if provider.storageType() == "ESRI Shapefile" else None


def _index_of(fields: QgsFields, name: str) -> int:
    return int(max(fields.lookupField(name), fields.lookupField(name[:10])))


def _fitted(provider: Any, field: str, text: str) -> tuple[int, Any]:
    """Its index and the text as its value, if it can hold that whole."""
    fields, index = provider.fields(), _index_of(provider.fields(), field)
    kind = kind_of(fields[index]) if index >= 0 else ""
    # GDAL takes the times in a GeoJSON file for what they are.
    if kind != "String" and (field, kind) != ("reviewed_at", "DateTime"):
        raise RxError(
            f'This layer cannot have a text field "{field}". Rename any other of that name. '
            f"{_SAVE_A_COPY}"
        )
    room, length = fields[index].length(), len(text)
    if _longest_name(provider):
        room, length = SHAPEFILE_BYTES, len(text.encode("utf-8", "replace"))
    if 0 < room < length:
        raise RxError(f'The field "{field}" holds only {room} characters here. Shorten the text.')
    return index, as_attribute(text, kind)


def _check_present(provider: Any, keys: list[int]) -> None:
    """A run in another program gives the objects of a GeoPackage new ids. A filter hides some."""
    found = provider.getFeatures(QgsFeatureRequest().setFilterFids(keys))
    if len(list(found)) < len(keys) and not provider.subsetString():
        raise RxError(
            "Another program has replaced the objects of this list, so this was not saved. Remove "
            "the layer, and add the file again."
        )


def _check(succeeded: bool, provider: Any) -> None:
    if not succeeded or provider.hasErrors():
        cause = "; ".join(provider.errors()) or "the file refused it"
        raise RxError(
            f"This could not be saved: {cause}. Check that the disk is not full, and that no other "
            "program has the file open."
        )
