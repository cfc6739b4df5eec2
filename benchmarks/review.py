"""The review panel on long lists, beside QGIS's own attribute table."""

from __future__ import annotations

import time
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, Callable

import numpy as np

from . import cubes
from .harness import header, qgis_session, row, run

OBJECTS = (5000, 50_000)


def wait(is_busy: Callable[[], bool]) -> list[float]:
    """The time until it is done, and the longest that the window did not answer."""
    from qgis.PyQt.QtTest import QTest

    moments = [time.perf_counter()]
    while len(moments) < 3 or is_busy():
        QTest.qWait(1)
        moments.append(time.perf_counter())
    return [moments[-1] - moments[0], float(np.diff(moments).max())]


def measure(scratch: Path, objects: int) -> None:
    from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer, QgsVectorLayerCache
    from qgis.gui import QgsAttributeTableModel, QgsMapCanvas
    from qgis.PyQt import sip
    from qgis.PyQt.QtTest import QTest

    image, project = cubes.cube((4000, 4000, 5)), QgsProject.instance()
    outputs = {"OUTPUT": scratch / "scores.tif", "OUTPUT_POLYGONS": scratch / f"{objects}.gpkg"}
    run("detect", INPUT=image, MAX_OBJECTS=objects, TOP_PERCENT=20, TARGET_SIZE=3, **outputs)
    project.addMapLayers([QgsRasterLayer(str(path)) for path in (image, outputs["OUTPUT"])])
    layer = project.addMapLayer(QgsVectorLayer(str(outputs["OUTPUT_POLYGONS"])))
    canvas = QgsMapCanvas()
    panel = import_module("rx_anomaly.gui.panel").ReviewPanel(canvas)

    def timed(act: Callable[[], object], part: Any = panel) -> list[float]:
        start = time.perf_counter()
        act()
        own = time.perf_counter() - start
        whole, longest = wait(lambda: part.is_busy)
        return [own + whole, max(own, longest)]

    def verdicts() -> list[float]:
        press = partial(QTest.keyClick, panel.review.list)
        times = [timed(partial(press, key), panel.review) for key in "ynn" * 7]
        return list(np.median(times, axis=0))

    cache = QgsVectorLayerCache(layer, 10_000, canvas)
    steps = {"QGIS's attribute table": timed(QgsAttributeTableModel(cache).loadLayer)}
    steps["Opening the panel"] = timed(lambda: panel.open_on(layer))
    steps["A verdict and the next chip, while it looks further"] = verdicts()
    wait(lambda: panel.is_busy)
    steps["A verdict and the next chip"] = verdicts()
    panel.review.judge({row: "rejected" if row % 3 else "confirmed" for row in range(1000)})
    steps["The same after 1,000 verdicts"] = verdicts()
    steps["A page of the gallery"] = timed(lambda: panel.tabs.setCurrentWidget(panel.gallery))
    steps["The histogram"] = timed(lambda: panel.tabs.setCurrentWidget(panel.threshold))
    header(f"{layer.featureCount():,} objects", "Milliseconds", "Longest wait of the window")
    for label, times in steps.items():
        row(label, *(f"{1000 * seconds:.0f}" for seconds in times))
    panel.shut_down()
    sip.delete(panel)
    project.clear()
    sip.delete(canvas)


def main() -> None:
    with qgis_session() as scratch:
        for objects in OBJECTS:
            measure(scratch, objects)


if __name__ == "__main__":
    main()
