"""The review panel on 50,000 objects, beside QGIS's own attribute table."""

from __future__ import annotations

import time
from importlib import import_module
from typing import Callable

import numpy as np

from . import cubes
from .harness import header, qgis_session, row, run

OBJECTS = 50_000


def wait(is_busy: Callable[[], bool]) -> list[float]:
    """The time until it is done, and the longest that the window did not answer."""
    from qgis.PyQt.QtTest import QTest

    moments = [time.perf_counter()]
    while len(moments) < 3 or is_busy():
        QTest.qWait(1)
        moments.append(time.perf_counter())
    return [moments[-1] - moments[0], float(np.diff(moments).max())]


def main() -> None:
    with qgis_session() as scratch:
        from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer, QgsVectorLayerCache
        from qgis.gui import QgsAttributeTableModel, QgsMapCanvas
        from qgis.PyQt.QtTest import QTest

        image, project = cubes.cube((4000, 4000, 5)), QgsProject.instance()
        outputs = {"OUTPUT": scratch / "scores.tif", "OUTPUT_POLYGONS": scratch / "objects.gpkg"}
        run("detect", INPUT=image, MAX_OBJECTS=OBJECTS, TOP_PERCENT=20, TARGET_SIZE=3, **outputs)
        project.addMapLayers([QgsRasterLayer(str(path)) for path in (image, outputs["OUTPUT"])])
        layer = project.addMapLayer(QgsVectorLayer(str(outputs["OUTPUT_POLYGONS"])))
        canvas = QgsMapCanvas()
        panel = import_module("rx_anomaly.gui.panel").ReviewPanel(canvas)

        def timed(act: Callable[[], object]) -> list[float]:
            start = time.perf_counter()
            act()
            own = time.perf_counter() - start
            whole, longest = wait(lambda: panel.is_busy)
            return [own + whole, max(own, longest)]

        cache = QgsVectorLayerCache(layer, 10_000)
        steps = {"QGIS's attribute table": timed(QgsAttributeTableModel(cache).loadLayer)}
        steps["Opening the panel"] = timed(lambda: panel.open_on(layer))
        keys = [timed(lambda: QTest.keyClick(panel.review.list, "y")) for _ in range(50)]
        steps["A verdict and the next chip"] = np.median(keys, axis=0).tolist()
        steps["The histogram"] = timed(lambda: panel.tabs.setCurrentWidget(panel.threshold))
        header(f"{layer.featureCount():,} objects", "Seconds", "Longest wait of the window (s)")
        for label, times in steps.items():
            row(label, *(f"{seconds:.2f}" for seconds in times))
        panel.shut_down()
        project.clear()


if __name__ == "__main__":
    main()
