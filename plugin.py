"""Registers the Processing provider with QGIS."""

import gc

from qgis.core import QgsApplication

from .algorithms.provider import PROVIDER_ID, Provider


class Plugin:
    def initProcessing(self) -> None:
        """qgis_process calls this alone; the desktop may call it and then `initGui`."""
        registry = QgsApplication.processingRegistry()
        if registry.providerById(PROVIDER_ID) is None:
            self._provider = Provider()
            registry.addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        QgsApplication.processingRegistry().removeProvider(PROVIDER_ID)
        # GDAL crashes if a dataset is collected after QGIS has shut it down.
        gc.collect()
