"""Acts inside QGIS. A script's `steps` yield conditions, and QGIS runs until each one holds."""

import gc
import os
import sys
import time
import traceback

import qgis.utils
from qgis.core import QgsApplication, QgsProject
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QAction, QApplication, QMessageBox

iface, project = qgis.utils.iface, QgsProject.instance()


def say(*words):
    print(">", *words, flush=True)


def fail(*error):
    traceback.print_exception(*error)
    sys.stderr.flush()
    os._exit(1)


def follow(steps):
    def go_on(condition, deadline):
        gc.collect(1)
        assert time.monotonic() < deadline, f"Still waiting in line {steps.gi_frame.f_lineno}"
        if condition():
            condition, deadline = next(steps, None), time.monotonic() + 60
        if condition:
            QTimer.singleShot(10, lambda: go_on(condition, deadline))
        else:
            quit_qgis()

    sys.excepthook = fail
    QTimer.singleShot(0, lambda: go_on(lambda: True, time.monotonic() + 60))


def quit_qgis():
    """By its menu. If asked, agree to cancel the tasks or to discard the project, and try again."""

    def agree():
        if isinstance(question := QApplication.activeModalWidget(), QMessageBox):
            answers = QMessageBox.StandardButton
            (question.button(answers.Yes) or question.button(answers.Discard)).click()
        QTimer.singleShot(50, agree)

    project.setDirty(False)
    QTimer.singleShot(0, agree)
    iface.actionExit().trigger()
    QTimer.singleShot(10, quit_qgis)


def soon(act):
    """Apart from the steps, since a dialog may hold its caller until it closes."""
    QTimer.singleShot(0, act)


def menu_entry(name):
    return iface.mainWindow().findChild(QAction, f"rxanomaly_{name}")


def panel():
    return qgis.utils.plugins["rx_anomaly"].menu.panel


def dialog():
    shown = (own for own in QApplication.topLevelWidgets() if own.isVisible())
    return next((own for own in shown if hasattr(own, "runButton")), None)


def no_task():
    return not QgsApplication.taskManager().countActiveTasks()


def calm():
    return no_task() and not panel().is_busy


def start_batch(rows):
    """Fill in the batch dialog of Detect anomalies, and press Run."""
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog

    algorithm = QgsApplication.processingRegistry().createAlgorithmById("rxanomaly:detect")
    batch = BatchAlgorithmDialog(algorithm, parent=iface.mainWindow())
    table = batch.mainWidget()
    table.checkLoadLayersOnCompletion.setChecked(True)
    for row, values in enumerate(rows):
        if row:
            table.addRow()
        for name, value in values.items():
            value, column = os.path.abspath(value), table.parameter_to_column[name]
            if name.startswith("OUTPUT"):
                table.tblParameters.cellWidget(row + 1, column).setValue(value)
            else:
                table.wrappers[row][column].setParameterValue(
                    value, table.context_generator.processingContext()
                )
    batch.show()
    soon(batch.runButton().click)
    return batch
