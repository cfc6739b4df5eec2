from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

from qgis.core import QgsApplication

from ..core import Monitor, RxError
from ..core.formats.collection import Image, title_of_images
from ..core.jobs.detect_many import detect_many
from ..core.many.one_image import Choices
from ..core.many.outputs import EarlierList, ManyOutputs
from ..core.many.store import Store, folder_beside
from ..core.reports.many import write_report
from ..core.scene.surfaces import SURFACES
from .support import base, parameter_types, parameters, styles
from .support.inputs import Inputs
from .support.outputs import Outputs
from .support.parameter_types import Parameter, advanced
from .support.search_base import search_choices, search_settings, size_hints


class DetectMany(base.Algorithm):
    ID = "detectmany"
    NAME = "Detect in many images"
    GROUP = base.START
    ICON = "detectmany"
    GUIDE = "photos"
    TAGS = "folder,batch,drone,photo,uav,search and rescue,survey,monitoring,time series"
    NUMBERS: ClassVar[dict[str, str]] = {
        **parameters.COUNT,
        "IMAGES_DONE": "Images in the list",
        "IMAGES_FAILED": "Images that could not be searched",
    }
    HELP = """Finds what does not belong in a whole folder of images, and gives one ranked list.
    Choose it for a card of drone photos, or for scenes of one place on many dates.

    Drone photos are placed on the map by their tags, as if the ground were flat. What is seen in
    several images is listed once.

    A run that was stopped goes on where it ended. Run it again when the folder has grown, with the
    same output: it searches only the new images, and keeps your verdicts."""

    def declare_parameters(self) -> Iterator[Parameter]:
        yield parameter_types.folder(
            "FOLDER",
            "Folder of images",
            "Its photos, rasters and satellite products are searched, and those in its subfolders.",
        )
        yield parameter_types.rasters("IMAGES", "Or chosen images", "Give these or FOLDER.")
        yield from size_hints()
        yield from search_choices(
            parameter_types.text("BANDS", parameters.BANDS_LABEL, parameters.BANDS_HELP)
        )
        yield from advanced(
            parameter_types.real(
                "HEIGHT",
                "Camera's height above the ground, in metres (0 = as tagged)",
                "For all photos. Their tags give the height above the take-off point, which is "
                "wrong where the ground is higher or lower than that.",
                0.0,
                0,
                decimals=1,
            ),
            parameter_types.features(
                "EARLIER",
                "Earlier list, with verdicts",
                "Its verdicts and notes go into the new list. By default it is the file that "
                "OUTPUT_POLYGONS replaces.",
            ),
        )
        yield parameter_types.polygon_output(
            "OUTPUT_POLYGONS",
            "Ranked objects",
            "The fields of Detect anomalies, with the image's file name as source, and date, "
            "sightings (in how many images it was seen), placed_by, and for the review file, view, "
            "seen, look and file_hash. What was found in each image is kept in a folder beside it.",
        )
        yield parameter_types.polygon_output(
            "OUTPUT_FOOTPRINTS",
            "Ground that was searched",
            "The footprint of each image that has a place, with source, date and placed_by.",
            by_default=False,
        )
        yield parameters.report_output(
            "A map, the counts by date, the top objects in each of their images, and what was "
            "skipped."
        )
        yield parameter_types.folder_output(
            "OUTPUT_SCORES", "Folder for score rasters", "Without it, no score raster is kept."
        )

    def work(self, inputs: Inputs, outputs: Outputs, monitor: Monitor) -> dict[str, Any]:
        chosen = inputs.images("IMAGES")
        if bool(chosen) == bool(inputs.raw("FOLDER")):
            raise RxError("Give the images in one way: either FOLDER or IMAGES.")
        given: str | list[Image] = chosen or inputs.file("FOLDER")
        inputs.title = title_of_images(given)
        choices = Choices(
            search_settings(inputs),
            inputs.raw("BANDS"),
            inputs.optional_real("NODATA"),
            next(iter(inputs.images("MASK")), None),
            inputs.choice("SURFACE", SURFACES),
            inputs.switch("KEEP_CLOUDS"),
            inputs.shapes("AREA"),
            inputs.extent(),
            inputs.shapes("BACKGROUND"),
            inputs.real("HEIGHT"),
        )
        file = outputs.lasting_file("OUTPUT_POLYGONS")
        earlier = EarlierList(inputs.records_reader("EARLIER"), file)
        spare = Path(QgsApplication.qgisSettingsDirPath(), "rx_anomaly", "searched")
        targets = ManyOutputs(
            outputs.staging,
            Store(folder_beside(file.path) if file else spare, spare),
            earlier,
            outputs.table("OUTPUT_POLYGONS", "Ranked anomalies", styles.OBJECTS, earlier.kept),
            outputs.table("OUTPUT_FOOTPRINTS", "Searched", styles.FOOTPRINTS),
            outputs.reports(page=write_report),
            outputs.folder("OUTPUT_SCORES"),
        )
        found = detect_many(given, choices, targets, monitor)
        done, failed = len(found.outcome.searched), len(found.outcome.failed)
        return {"COUNT": len(found.records), "IMAGES_DONE": done, "IMAGES_FAILED": failed}
