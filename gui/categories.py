"""The user's words for confirmed objects, and their keys."""

from __future__ import annotations

from qgis.core import QgsVectorLayer
from qgis.PyQt import sip
from qgis.PyQt.QtWidgets import QInputDialog, QWidget

from ..core.catalog.catalog import Catalog

_KEYS, _PROPERTY = "123456789", "rx_anomaly/categories"


class Categories:
    """`names` are by their keys, which the project remembers. What is added gets the `last` one."""

    def __init__(self, layer: QgsVectorLayer | None = None, objects: Catalog | None = None) -> None:
        """Any others that the `objects` have get free keys, in the order of their first use."""
        self._layer, self.last = layer, ""
        kept = None if layer is None else layer.customProperty(_PROPERTY)
        self.names: dict[str, str] = dict(kept or {})
        confirmed = objects.take(objects.labels > 0) if objects else ()
        in_order = sorted(confirmed, key=lambda record: record.text("reviewed_at"))
        used = dict.fromkeys(record.text("category").strip() for record in in_order)
        free = [key for key in _KEYS if key not in self.names]
        self.names |= zip(free, [name for name in used if name not in ("", *self.names.values())])

    def of_key(self, key: str, parent: QWidget) -> str:
        """A new one is asked for. Empty if the user gives none."""
        if key not in self.names:
            name, is_given = QInputDialog.getText(parent, "New category", f"Key {key} confirms as:")
            parent.window().activateWindow()
            if not (is_given and name.strip()) or self._layer is None or sip.isdeleted(self._layer):
                return ""
            self.names[key] = name.strip()
            self._layer.setCustomProperty(_PROPERTY, self.names)
        self.last = self.names[key]
        return self.last
