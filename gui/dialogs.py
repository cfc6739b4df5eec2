"""Processing's dialogs for our algorithms, kept from crashing QGIS."""

from __future__ import annotations

import time
from typing import Any

from qgis.gui import QgsProcessingAlgorithmDialogBase
from qgis.PyQt import sip
from qgis.PyQt.QtWidgets import QApplication

from ..algorithms.support.provider_base import PROVIDER_ID


def open_dialog(iface: Any, name: str) -> None:
    import processing

    dialog = processing.createAlgorithmDialog(f"{PROVIDER_ID}:{name}")
    dialog.show()
    keep_dialogs(iface)


def keep_dialogs(iface: Any) -> None:
    """Make Python keep the open dialogs until QGIS deletes them, even if we are unloaded first.

    A running task uses its dialog's context and feedback. Python would free those with a dialog
    that is closed meanwhile, the Toolbox's too. A model's dialog may be running our algorithms.
    """
    for dialog in _dialogs_of(PROVIDER_ID, "model", "project"):
        sip.transferto(dialog, iface)


def _dialogs_of(*providers: str) -> list[Any]:
    return [
        dialog
        for dialog in QApplication.topLevelWidgets()
        if isinstance(dialog, QgsProcessingAlgorithmDialogBase)
        and (algorithm := dialog.algorithm())
        and algorithm.id().partition(":")[0] in providers
    ]


def dialogs_message_bars() -> list[Any]:
    """A dialog covers that of the main window."""
    return [own.messageBar() for own in _dialogs_of(PROVIDER_ID) if own.isActiveWindow()]


def put_dialogs_away() -> None:
    """Those of finished runs, which would cover the map."""
    for dialog in _dialogs_of(PROVIDER_ID):
        if not dialog.cancelButton().isEnabled():
            dialog.close()


def close_dialogs() -> None:
    """Cancel and close those of our algorithms, before the provider goes."""
    for dialog in _dialogs_of(PROVIDER_ID):
        dialog.cancelButton().click()
        # The dialog hears of the end of its run later, and would ask the deleted provider.
        dialog.algorithm().setProvider(None)
        dialog.runButton().hide()
        # Closing would delete a batch dialog under the loop that it is still running.
        dialog.hide()


def mend_batch_reports() -> None:
    """Older batch dialogs list a report without the time that Processing's own list demands.

    The run then ends in a Python error, and its task stays in the status bar for ever.
    """
    try:
        from processing.core.ProcessingResults import resultsList
    except ImportError:
        return

    def add_result(icon: Any, name: str, timestamp: Any = None, result: Any = None) -> None:
        type(resultsList).addResult(resultsList, icon, name, timestamp or time.localtime(), result)

    resultsList.addResult = add_result
