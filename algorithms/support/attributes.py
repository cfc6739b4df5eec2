"""Between QGIS's fields and features, and the kinds and records of `core`."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any, Callable

from qgis.core import Qgis, QgsField, QgsFields
from qgis.PyQt import QtCore
from qgis.PyQt.QtCore import QByteArray, QDate, QDateTime, Qt, QTime

from ...core.objects.fields import FIELDS
from ...core.objects.records import Record, field_names

_KINDS = ("Int", "LongLong", "Double", "String", "Bool", "Date", "Time", "DateTime", "ByteArray")


def field_named(name: str, kind: str = "") -> QgsField:
    kind = kind or FIELDS[name]
    kind = kind if kind in _KINDS else "String"
    types = QtCore.QMetaType.Type if Qgis.QGIS_VERSION_INT >= 33800 else QtCore.QVariant
    return QgsField(name, getattr(types, kind, None) or getattr(types, f"Q{kind}"))


def _kind_of(field: QgsField) -> str:
    kinds = (kind for kind in _KINDS if field_named("", kind).type() == field.type())
    is_nested = "json" in field.typeName().lower() or field.typeName().endswith("List")
    return "Json" if is_nested else next(kinds, "String")


def derived_fields(fields: QgsFields) -> list[str]:
    """Virtual and joined ones, whose values the layer itself does not hold."""
    origins = (QgsFields.FieldOrigin.OriginExpression, QgsFields.FieldOrigin.OriginJoin)
    return [name for i, name in enumerate(fields.names()) if fields.fieldOrigin(i) in origins]


def recorder(fields: QgsFields, crs: str, skipped: Iterable[str] = ()) -> Callable[[Any], Record]:
    """For features with these `fields`."""
    names = field_names(fields.names(), skipped)
    kinds = {name: _kind_of(fields.at(index)) for index, name in names.items()}
    return lambda feature: Record(
        {name: plain(feature[index], kinds[name]) for index, name in names.items()},
        b"" if feature.geometry().isEmpty() else bytes(feature.geometry().asWkb()),
        crs,
        kinds,
    )


def plain(value: Any, kind: str = "") -> Any:
    """An attribute as text, a number or None."""
    if value is None or (kind != "Json" and isinstance(value, (str, int, float))):
        return value
    if getattr(value, "isNull", bool)():
        return None
    if kind == "Json":
        return json.dumps(value, ensure_ascii=False, default=plain)
    if isinstance(value, (QDate, QDateTime, QTime)):
        return value.toString(Qt.DateFormat.ISODateWithMs).replace(".000", "")
    return bytes(value).hex() if isinstance(value, QByteArray) else str(value)


def attribute(value: Any, kind: str) -> Any:
    """A record's value as QGIS holds it."""
    if isinstance(value, str) and kind in ("Date", "Time", "DateTime"):
        return getattr(QtCore, f"Q{kind}").fromString(value, Qt.DateFormat.ISODate)
    return QByteArray(bytes.fromhex(value)) if value and kind == "ByteArray" else value
