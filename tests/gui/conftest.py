import sys
import tempfile
import time
from pathlib import Path

import pytest
from qgis.core import QgsApplication, QgsRasterLayer, QgsSettings, QgsVectorLayer
from qgis.gui import QgsMapCanvas
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEvent, QPoint, QPointF, Qt, QTimer
from qgis.PyQt.QtGui import QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QFileDialog, QLineEdit, QMainWindow
from support import Run, harbour, points, write

from rx_anomaly.gui.panel import ReviewPanel


class Desk:
    """A window with a canvas and the panel, worked by key and mouse."""

    def __init__(self, project):
        self.project, self.window, self.canvas = project, QMainWindow(), QgsMapCanvas()
        QgsSettings().remove("rx_anomaly/learns")
        self.panel = ReviewPanel(self.canvas, self.window)
        self.review = self.panel.review
        self.window.setCentralWidget(self.canvas)
        self.window.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.panel)
        self.window.resize(1000, 800)
        self.window.show()
        self.window.activateWindow()
        QTest.qWaitForWindowActive(self.window)

    def detect(self, polygons="objects.gpkg", **parameters):
        """Load the synthetic harbour and its results, and return the objects."""
        # QGIS writes statistics beside a layer as it closes, when the test has left its folder.
        image = write(harbour()[0], Path("port.tif").resolve())
        self.image = self.add(QgsRasterLayer(image, "port <1>"))
        run = Run(
            "detect",
            self.image,
            OUTPUT_POLYGONS=polygons if polygons.isupper() else str(Path(polygons).resolve()),
            **parameters,
        )
        self.scores = self.add(QgsRasterLayer(run["OUTPUT"], "scores"))
        objects = run["OUTPUT_POLYGONS"]
        return self.add(QgsVectorLayer(objects, "objects") if isinstance(objects, str) else objects)

    def add(self, layer):
        self.project.addMapLayer(layer)
        self.settle()
        return layer

    def settle(self):
        deadline, calm = time.monotonic() + 100, 0
        while calm < 3:
            assert time.monotonic() < deadline
            QgsApplication.processEvents()
            calm = 0 if self.panel.is_busy else calm + 1
            time.sleep(0.002)

    def press(self, keys):
        """Wherever the focus is. A newline is Enter."""
        for key in keys:
            QTest.keyClick(QApplication.focusWidget(), Qt.Key.Key_Return if key == "\n" else key)
        self.settle()

    def click(self, widget):
        QTest.mouseClick(widget, Qt.MouseButton.LeftButton)
        self.settle()

    def choose_row(self, row):
        view = self.review.list
        view.scrollTo(index := view.model().index(row, 0))
        where = view.visualRect(index).center()
        QTest.mouseClick(view.viewport(), Qt.MouseButton.LeftButton, pos=where)
        self.settle()

    def on_screen(self, row, column):
        """Where the middle of a pixel of the harbour is on the canvas."""
        at = self.canvas.getCoordinateTransform().transform(
            *points((row, column))[0]["coordinates"]
        )
        return QPoint(round(at.x()), round(at.y()))

    def stroke(self, *pixels):
        """A click on the map, or a drag through these rows and columns."""
        self.canvas.setDestinationCrs(self.image.crs())
        self.canvas.setExtent(self.image.extent())
        view, left = self.canvas.viewport(), Qt.MouseButton.LeftButton
        places = [self.on_screen(*own) for own in pixels]
        QTest.mousePress(view, left, pos=places[0])
        for place in places[1:]:
            held = Qt.MouseButton.NoButton, left, Qt.KeyboardModifier.NoModifier
            QApplication.sendEvent(view, QMouseEvent(QEvent.Type.MouseMove, QPointF(place), *held))
        QTest.mouseRelease(view, left, pos=places[-1])
        self.settle()

    def answering(self, path, act):
        """Do something that asks for a file name, and type `path` there."""

        def answer():
            dialog = QApplication.activeModalWidget()
            assert isinstance(dialog, QFileDialog)
            dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
            # A question from the dialog would wait for ever.
            watchdog.start(2000)
            dialog.accept()

        watchdog = QTimer(timeout=lambda: QApplication.activeModalWidget().reject())
        # A file of the proposed name would be selected, and count before the typed one.
        QgsSettings().setValue("rx_anomaly/last_folder", tempfile.mkdtemp(dir=Path.cwd().parent))
        QTimer.singleShot(0, answer)
        act()
        watchdog.stop()
        self.window.activateWindow()
        self.settle()

    def export(self, path, name):
        (action,) = [own for own in self.panel.export.menu().actions() if name in own.text()]
        self.answering(path, action.trigger)

    def close(self):
        if not sip.isdeleted(self.panel):
            self.panel.shut_down()
            sip.delete(self.panel)


@pytest.fixture
def desk(project, monkeypatch):
    # Qt hands an exception in a slot to this hook, and not to the test.
    errors = []
    monkeypatch.setattr(sys, "excepthook", lambda _kind, error, _trace: errors.append(error))
    desk = Desk(project)
    yield desk
    desk.close()
    sip.delete(desk.window)
    if errors:
        raise errors[0]
