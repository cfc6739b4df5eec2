"""Registers the Processing provider with QGIS, and in the desktop the menu."""

from __future__ import annotations

import gc
from html import escape
from typing import Any

from qgis.core import Qgis, QgsApplication

from .algorithms.support.desktop import dispensable, stop_all
from .algorithms.support.provider_base import PROVIDER_ID, StandInProvider, what_is_missing

_NO_MENU = (
    "The menu of RX Anomaly Detection does not work in this QGIS. Its algorithms are in the "
    "Processing Toolbox. The Log Messages panel has the details."
)


class Plugin:
    def __init__(self, iface: Any) -> None:
        self._iface, self._missing = iface, what_is_missing()
        self.menu: Any = None

    def initProcessing(self) -> None:
        """qgis_process calls this alone; the desktop may call it and then `initGui`."""
        registry = QgsApplication.processingRegistry()
        if registry.providerById(PROVIDER_ID) is not None:
            return
        if self._missing:
            self._provider: Any = StandInProvider(self._missing)
        else:
            from .algorithms.provider import Provider

            self._provider = Provider()
        registry.addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()
        if self._iface is None:
            return
        if not self._missing and self.menu is None:
            with dispensable("Adding the menu"):
                from .gui.menu import Menu

                self.menu = Menu(self._iface)
        if self.menu is None:
            text = escape(self._missing or _NO_MENU)
            self._iface.messageBar().pushMessage(text, Qgis.MessageLevel.Warning, 0)

    def unload(self) -> None:
        menu, self.menu = self.menu, None
        with dispensable("Removing the menu"):
            if menu is not None:
                menu.unload()
        stop_all()
        QgsApplication.processingRegistry().removeProvider(PROVIDER_ID)
        # GDAL crashes if a dataset is collected after QGIS has shut it down.
        gc.collect()
