"""A histogram of the scores, with a slider that previews a threshold."""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import QgsProject
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QPainter
from qgis.PyQt.QtWidgets import QPushButton, QSlider, QStyle, QVBoxLayout, QWidget

from ..core.catalog.images import Raster
from ..core.review.histogram import STEPS, Histogram
from .canvas import ThresholdPreview
from .widgets import plain_label
from .worker import Worker


class _Bars(QWidget):
    """They lie over the slider's track, each above its own step."""

    def __init__(self, slider: QSlider) -> None:
        super().__init__()
        self.heights: list[float] = []
        self._slider = slider
        self.setFixedHeight(10 * self.fontMetrics().height())
        self.setToolTip("Pixels by score, from the median up. The height is logarithmic.")

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        margin = self.style().pixelMetric(QStyle.PixelMetric.PM_SliderLength) / 2
        width = (self.width() - 2 * margin) / (STEPS - 1)
        for step, height in enumerate(self.heights):
            colour = QColor("#ff1744" if step >= self._slider.value() else "#909090")
            top = self.height() * (1 - height)
            bar = QRectF(margin + step * width, top, max(width, 1), self.height() - top)
            painter.fillRect(bar, colour)
        painter.end()


class ThresholdBox(QWidget):
    """It reads the scores, and previews, only while it is shown."""

    asked = pyqtSignal(float)

    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__()
        self.worker, self.preview = Worker(self), ThresholdPreview(canvas, self)
        self.histogram: Histogram | None = None
        self._scores: Raster | None = None
        self.slider, self.label = QSlider(Qt.Orientation.Horizontal), plain_label()
        self.slider.setRange(0, STEPS - 1)
        self.slider.valueChanged.connect(self._refresh)
        self.button = QPushButton("List the objects at this threshold")
        self._bars = _Bars(self.slider)
        self.button.clicked.connect(lambda: self.asked.emit(self._threshold))
        layout = QVBoxLayout(self)
        for widget in (self._bars, self.slider, self.label, self.button):
            layout.addWidget(widget)
        layout.addStretch()

    @property
    def _threshold(self) -> float:
        return float(self.histogram.thresholds[self.slider.value()]) if self.histogram else 0.0

    def use(self, scores: Raster | None) -> None:
        self._watch(False)
        self._scores = scores
        self._watch(True)
        self._start_over()

    def _watch(self, on: bool) -> None:
        """A new run onto the same file changes the layer's data source."""
        if layer := self._scores and QgsProject.instance().mapLayer(self._scores.key):
            signal = layer.dataSourceChanged
            (signal.connect if on else signal.disconnect)(self._start_over)

    def _start_over(self) -> None:
        self.histogram = None
        self.worker.cancel()
        self._refresh()

    def showEvent(self, event: Any) -> None:
        self._refresh()

    def hideEvent(self, event: Any) -> None:
        self.worker.cancel()
        self.preview.hide()

    def _refresh(self) -> None:
        histogram, scores = self.histogram, self._scores
        for widget in (self.slider, self.button):
            widget.setEnabled(histogram is not None)
        self._bars.heights = histogram.heights.tolist() if histogram else []
        self._bars.update()
        if histogram and scores and self.isVisible():
            self.label.setText(histogram.in_words(self.slider.value()))
            self.preview.show(scores.key, self._threshold)
            return
        self.preview.hide()
        self.label.setText("Reading the scores…" if scores else "Choose a score layer above.")
        if scores and self.isVisible():
            self.worker.start(partial(Histogram.of, scores.path), self._take, self.label.setText)

    def _take(self, histogram: Histogram) -> None:
        self.slider.blockSignals(True)
        self.slider.setValue(histogram.default_step)
        self.slider.blockSignals(False)
        self.histogram = histogram
        self._refresh()

    def shut_down(self) -> None:
        self.use(None)
        self.preview.remove()
