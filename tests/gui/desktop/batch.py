import os

from qgis.core import QgsApplication, QgsVectorLayer
from user import calm, iface, menu_entry, no_task, panel, project, say, start_batch


def steps():
    from processing.core.ProcessingResults import resultsList

    names = {
        "INPUT": "photo.tif",
        "OUTPUT": "s.tif",
        "OUTPUT_POLYGONS": "o.gpkg",
        "OUTPUT_HTML": "r.html",
    }
    # Photos of two cards have the same names. Only the first is loaded.
    iface.addRasterLayer(os.path.abspath("card1/photo.tif"), "photo")
    menu_entry("review").trigger()
    batch = start_batch(
        [{k: f"{card}/{v}" for k, v in names.items()} for card in ("card1", "card2")]
    )
    yield lambda: project.count() == 5 and batch.runButton().isEnabled() and no_task()
    reports = [own for own in resultsList.getResults() if own.filename.endswith("r.html")]
    say(f"reports {len(reports)}, tasks {QgsApplication.taskManager().countActiveTasks()}")
    lists = [own for own in project.mapLayers().values() if isinstance(own, QgsVectorLayer)]
    for layer in sorted(lists, key=lambda own: own.source()):
        panel().use(layer)
        yield calm
        say(os.path.relpath(panel().rasters.image.path))
