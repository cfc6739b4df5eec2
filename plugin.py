"""Registers the Processing provider with QGIS, and in the desktop the menu."""

from __future__ import annotations

import gc
from typing import Any

from qgis.core import QgsApplication

from .algorithms.provider import PROVIDER_ID, Provider


class Plugin:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self.menu: Any = None

    def initProcessing(self) -> None:
        """qgis_process calls this alone; the desktop may call it and then `initGui`."""
        registry = QgsApplication.processingRegistry()
        if registry.providerById(PROVIDER_ID) is None:
            self._provider = Provider()
            registry.addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()
        if self._iface is not None and self.menu is None:
            from .gui.menu import Menu

            self.menu = Menu(self._iface)

    def unload(self) -> None:
        if self.menu is not None:
            self.menu.unload()
            self.menu = None
        QgsApplication.processingRegistry().removeProvider(PROVIDER_ID)
        # GDAL crashes if a dataset is collected after QGIS has shut it down.
        gc.collect()
