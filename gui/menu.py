"""The entries in the Raster menu and the toolbar."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Callable

from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QAction, QDockWidget

from ..algorithms.support.provider_base import ICONS

if TYPE_CHECKING:
    from .panel import ReviewPanel

_MENU = "&RX Anomaly Detection"


class Menu:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self.panel: ReviewPanel | None = None
        self._actions = [
            self._add("detect", "Detect anomalies…", self._detect),
            self._add("review", "Review objects", self._review),
        ]

    def _add(self, name: str, text: str, run: Callable[[], None]) -> QAction:
        action = QAction(QIcon(str(ICONS / f"{name}.svg")), text, self._iface.mainWindow())
        action.setObjectName(f"rxanomaly_{name}")
        action.triggered.connect(lambda: run())
        self._iface.addPluginToRasterMenu(_MENU, action)
        self._iface.addToolBarIcon(action)
        return action

    def _detect(self) -> None:
        import processing

        processing.execAlgorithmDialog("rxanomaly:detect")

    def _review(self) -> None:
        if self.panel is None:
            # Not at QGIS's start, since most sessions never open it.
            from .panel import ReviewPanel

            self.panel = ReviewPanel(self._iface.mapCanvas(), self._iface.mainWindow())
            area = Qt.DockWidgetArea.RightDockWidgetArea
            self._iface.addTabifiedDockWidget(area, self.panel, raiseTab=True)
            self._share_with_results_viewer(self.panel)
        self.panel.open_on(self._iface.activeLayer())

    def _share_with_results_viewer(self, panel: ReviewPanel) -> None:
        """As tabs. It opens after each report, and would otherwise take half the panel's height."""
        window = self._iface.mainWindow()
        for dock in window.findChildren(QDockWidget):
            is_beside = window.dockWidgetArea(dock) == window.dockWidgetArea(panel)
            if type(dock).__name__ == "ResultsDock" and is_beside and not dock.isFloating():
                window.tabifyDockWidget(panel, dock)

    def unload(self) -> None:
        for action in self._actions:
            self._iface.removePluginRasterMenu(_MENU, action)
            self._iface.removeToolBarIcon(action)
            sip.delete(action)
        if self.panel is not None:
            self.panel.shut_down()
            self._iface.removeDockWidget(self.panel)
            sip.delete(self.panel)
            self.panel = None
