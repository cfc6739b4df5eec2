"""Processing's dialogs for our algorithms, kept from crashing QGIS.

They are no stable API, so all that touches them is here, and they are known by their methods.
Up to QGIS 4.0 each is a QDialog. From 4.2 it is a widget, in a window or a dock of its own.
"""

from __future__ import annotations

import time
from typing import Any

from qgis.PyQt import sip
from qgis.PyQt.QtWidgets import QApplication, QDialogButtonBox

from ..algorithms.support.desktop import dispensable
from ..algorithms.support.provider_base import PROVIDER_ID


def open_dialog(iface: Any, name: str) -> None:
    import processing

    dialog = processing.createAlgorithmDialog(f"{PROVIDER_ID}:{name}")
    getattr(dialog, "showWidget", dialog.show)()
    sip.transferto(dialog, iface)


def keep_dialogs(iface: Any) -> None:
    """Make Python keep the open dialogs until QGIS deletes them, even if we are unloaded first.

    A running task uses its dialog's context and feedback. Python would free those with a dialog
    that is closed meanwhile, the Toolbox's too. A model's dialog may be running our algorithms.
    """
    for dialog in _dialogs_of(PROVIDER_ID, "model", "project"):
        sip.transferto(dialog, iface)


def _dialogs_of(*providers: str) -> list[Any]:
    windows = QApplication.topLevelWidgets()
    boxes = {box for window in windows for box in window.findChildren(QDialogButtonBox)}
    return [
        dialog
        for dialog in {box.parentWidget() for box in boxes}
        if hasattr(dialog, "wasExecuted")
        and (algorithm := dialog.algorithm())
        and algorithm.id().partition(":")[0] in providers
    ]


def dialogs_message_bars() -> list[Any]:
    """A dialog covers that of the main window."""
    with dispensable("Finding the dialog's message bar"):
        dialogs = _dialogs_of(PROVIDER_ID)
        return [dialog.messageBar() for dialog in dialogs if dialog.isActiveWindow()]
    return []


@dispensable("Closing the finished dialogs")
def put_dialogs_away() -> None:
    """Those of finished runs, which would cover the map."""
    for dialog in _dialogs_of(PROVIDER_ID):
        if dialog.runButton().isEnabled():
            getattr(dialog, "forceClose", dialog.close)()


@dispensable("Cancelling the dialogs")
def close_dialogs() -> None:
    """Cancel and close those of our algorithms, before the provider goes."""
    for dialog in _dialogs_of(PROVIDER_ID):
        # The dialog hears of the end of its run later, and would ask the deleted provider.
        dialog.algorithm().setProvider(None)
        (getattr(dialog, "cancel", None) or dialog.cancelButton().click)()
        dialog.runButton().hide()
        # Closing would delete a batch dialog under the loop that it is still running.
        window = dialog if dialog.isWindow() else dialog.parentWidget()
        window.hide()


@dispensable("Mending the reports of batch runs")
def mend_batch_reports() -> None:
    """QGIS 3's batch dialog lists a report without the time that Processing's own list demands.

    The run then ends in a Python error, and its task stays in the status bar for ever.
    """
    from processing.core.ProcessingResults import resultsList

    def add_result(*given: Any, **named: Any) -> None:
        timestamp = {} if given else {"timestamp": time.localtime()}
        type(resultsList).addResult(resultsList, *given, **(timestamp | named))

    resultsList.addResult = add_result
