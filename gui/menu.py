"""The entries in the Raster menu and the toolbar."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, Callable

from qgis.core import Qgis, QgsApplication, QgsProject
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QAction, QDockWidget, QPushButton

from ..algorithms.support import desktop
from ..algorithms.support.provider_base import ICONS
from ..core.runtime.monitor import how_many
from .dialogs import (
    close_dialogs,
    dialogs_message_bars,
    keep_dialogs,
    mend_batch_reports,
    open_dialog,
    put_dialogs_away,
)
from .layers import is_ranked, likeliest_image

if TYPE_CHECKING:
    from .panel import ReviewPanel

_MENU = "&RX Anomaly Detection"
_DIALOGS = {
    "open": "Open satellite product…",
    "detect": "Detect anomalies…",
    "detectmany": "Detect in many images…",
    "change": "Detect what changed…",
    "similar": "Find more like these…",
}


class Menu:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self.panel: ReviewPanel | None = None
        self._drops: Any = None
        self._offers: list[tuple[Any, Any]] = []
        self._actions = [
            self._add(name, text, partial(open_dialog, iface, name))
            for name, text in _DIALOGS.items()
        ]
        self._actions.append(self._add("review", "Review objects", self._review))
        # The id of the list of objects that was last made, or chosen in the Layers panel.
        self._latest = ""
        for signal, slot in self._signals():
            signal.connect(slot)
        mend_batch_reports()
        with desktop.dispensable("Taking dropped downloads"):
            from .drops import DownloadDrops

            self._drops = DownloadDrops(iface)
            iface.registerCustomDropHandler(self._drops)
        desktop.attach(self._likeliest_image, self._offer_review)

    def _add(self, name: str, text: str, run: Callable[[], None]) -> QAction:
        action = QAction(QIcon(str(ICONS / f"{name}.svg")), text, self._iface.mainWindow())
        action.setObjectName(f"rxanomaly_{name}")
        action.triggered.connect(lambda: run())
        self._iface.addPluginToRasterMenu(_MENU, action)
        self._iface.addToolBarIcon(action)
        return action

    def _note_added(self, layers: list[Any]) -> None:
        for layer in layers:
            self._note(layer)

    def _note(self, layer: Any) -> None:
        if is_ranked(layer):
            self._latest = layer.id()

    def _forget_latest(self, *_: Any) -> None:
        """After a project was opened, or a list was chosen in the panel itself."""
        self._latest = ""

    def _keep_dialogs(self, _task: int) -> None:
        with desktop.dispensable("Keeping the dialogs"):
            keep_dialogs(self._iface)

    def _signals(self) -> list[tuple[Any, Any]]:
        project = QgsProject.instance()
        return [
            (project.layersAdded, self._note_added),
            (project.readProject, self._forget_latest),
            (self._iface.currentLayerChanged, self._note),
            (QgsApplication.taskManager().taskAdded, self._keep_dialogs),
        ]

    def _likeliest_image(self) -> str:
        return likeliest_image(self._iface.activeLayer())

    def _offer_review(self, layer: Any) -> None:
        """An open panel follows the new list by itself."""
        if not is_ranked(layer) or (self.panel is not None and self.panel.isVisible()):
            return
        self._withdraw_offer()
        text = f"{how_many(max(layer.featureCount(), 0), 'object is', 'objects are')} ranked."
        for bar in (self._iface.messageBar(), *dialogs_message_bars()):
            offer, button = bar.createMessage(text), QPushButton("Review them")
            button.clicked.connect(self._take_offer)
            offer.layout().addWidget(button)
            bar.pushWidget(offer, Qgis.MessageLevel.Success, 0)
            self._offers.append((bar, offer))
            if bar is not self._iface.messageBar():
                button.setFocus()

    def _take_offer(self) -> None:
        put_dialogs_away()
        self._iface.mainWindow().activateWindow()
        self._review()

    def _withdraw_offer(self) -> None:
        while self._offers:
            bar, offer = self._offers.pop()
            if not (sip.isdeleted(bar) or sip.isdeleted(offer)):
                bar.popWidget(offer)

    def _review(self) -> None:
        self._withdraw_offer()
        if self.panel is None:
            # Not at QGIS's start, since most sessions never open it.
            from .panel import ReviewPanel

            self.panel = ReviewPanel(self._iface.mapCanvas(), self._iface.mainWindow())
            area = Qt.DockWidgetArea.RightDockWidgetArea
            self._iface.addTabifiedDockWidget(area, self.panel, raiseTab=True)
            self._share_with_results_viewer(self.panel)
            self.panel.layer_box.activated.connect(self._forget_latest)
        latest = QgsProject.instance().mapLayer(self._latest)
        self.panel.open_on(latest or self.panel.review.layer or self._iface.activeLayer())

    def _share_with_results_viewer(self, panel: ReviewPanel) -> None:
        """As tabs. It opens after each report, and would otherwise take half the panel's height."""
        window = self._iface.mainWindow()
        for dock in window.findChildren(QDockWidget):
            is_beside = window.dockWidgetArea(dock) == window.dockWidgetArea(panel)
            if type(dock).__name__ == "ResultsDock" and is_beside and not dock.isFloating():
                window.tabifyDockWidget(panel, dock)

    def unload(self) -> None:
        desktop.detach()
        self._withdraw_offer()
        if self._drops is not None:
            self._iface.unregisterCustomDropHandler(self._drops)
        close_dialogs()
        for signal, slot in self._signals():
            signal.disconnect(slot)
        for action in self._actions:
            self._iface.removePluginRasterMenu(_MENU, action)
            self._iface.removeToolBarIcon(action)
            sip.delete(action)
        if self.panel is not None:
            self.panel.shut_down()
            self._iface.removeDockWidget(self.panel)
            sip.delete(self.panel)
            self.panel = None
