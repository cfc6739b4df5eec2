"""Between the features of a QGIS layer and the rows of a `Catalog`."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from qgis.core import Qgis, QgsFeature, QgsField, QgsFields, QgsGeometry
from qgis.PyQt import QtCore
from qgis.PyQt.QtCore import QByteArray, QDate, QDateTime, Qt, QTime

from ...core import Monitor
from ...core.catalog.catalog import Catalog
from ...core.catalog.vector_files import catalog_of_rows

SHAPEFILE_BYTES = 254
_KINDS = ("Int", "LongLong", "Double", "String", "Bool", "Date", "Time", "DateTime", "ByteArray")


def field_named(name: str, kind: str) -> QgsField:
    kind = kind if kind in _KINDS else "String"
    types = QtCore.QMetaType.Type if Qgis.QGIS_VERSION_INT >= 33800 else QtCore.QVariant
    return QgsField(name, getattr(types, kind, None) or getattr(types, f"Q{kind}"))


def kind_of(field: QgsField) -> str:
    kinds = (kind for kind in _KINDS if field_named("", kind).type() == field.type())
    is_nested = "json" in field.typeName().lower() or field.typeName().endswith("List")
    return "Json" if is_nested else next(kinds, "String")


def derived_fields(fields: QgsFields) -> list[str]:
    """Virtual and joined ones, whose values the layer itself does not hold."""
    origins = (QgsFields.FieldOrigin.OriginExpression, QgsFields.FieldOrigin.OriginJoin)
    return [name for i, name in enumerate(fields.names()) if fields.fieldOrigin(i) in origins]


def catalog_of(
    features: Iterable[QgsFeature],
    fields: QgsFields,
    crs: str,
    monitor: Monitor,
    unstored: Collection[str] = (),
) -> Catalog:
    kinds = {field.name(): kind_of(field) for field in fields}

    def rows() -> Iterator[tuple[Any, ...]]:
        for count, feature in enumerate(features):
            if not count % 1000:
                monitor.check()
            wkb = b"" if (shape := feature.geometry()).isEmpty() else bytes(shape.asWkb())
            yield feature.id(), wkb, *map(_plain, feature.attributes(), kinds.values())

    return catalog_of_rows(rows(), kinds, crs, unstored)


def _plain(value: Any, kind: str = "") -> Any:
    """An attribute as text, a number or None."""
    if value is None or (kind != "Json" and isinstance(value, (str, int, float))):
        return value
    if getattr(value, "isNull", bool)():
        return None
    if kind == "Json":
        return json.dumps(value, ensure_ascii=False, default=_plain)
    if isinstance(value, (QDate, QDateTime, QTime)):
        return value.toString(Qt.DateFormat.ISODateWithMs).replace(".000", "")
    return bytes(value).hex() if isinstance(value, QByteArray) else str(value)


def as_attribute(value: Any, kind: str) -> Any:
    """A record's value as QGIS holds it."""
    if isinstance(value, str) and kind in ("Date", "Time", "DateTime"):
        return getattr(QtCore, f"Q{kind}").fromString(value, Qt.DateFormat.ISODate)
    return QByteArray(bytes.fromhex(value)) if value and kind == "ByteArray" else value


def geometry_of(wkb: bytes) -> QgsGeometry:
    geometry = QgsGeometry()
    if wkb:
        geometry.fromWkb(wkb)
        geometry.convertToMultiType()
    return geometry
