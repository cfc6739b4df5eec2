"""Registers the Processing provider with QGIS, and in the desktop the menu."""

from __future__ import annotations

import gc
from html import escape
from typing import Any

from qgis.core import Qgis, QgsApplication

from .algorithms.support.missing_library import StandInProvider, what_is_missing
from .algorithms.support.provider_base import PROVIDER_ID
from .algorithms.support.running import stop_all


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
        if self._missing:
            self._iface.messageBar().pushMessage(
                escape(self._missing), Qgis.MessageLevel.Warning, 0
            )
        elif self.menu is None:
            from .gui.menu import Menu

            self.menu = Menu(self._iface)

    def unload(self) -> None:
        if self.menu is not None:
            self.menu.unload()
            self.menu = None
        stop_all()
        QgsApplication.processingRegistry().removeProvider(PROVIDER_ID)
        # GDAL crashes if a dataset is collected after QGIS has shut it down.
        gc.collect()
