from __future__ import annotations

from dataclasses import replace
from typing import ClassVar

from ..core import RxError
from ..core.formats.collection import title_of_images
from ..core.formats.opening import Image
from ..core.jobs.detect_many import detect_many
from .support import base, parameter_types, parameters, styles
from .support.base import Inputs, LayerOutputs, Monitor, Parameters, Results
from .support.parameter_types import advanced
from .support.search_base import request_of, search_choices, size_hints


class DetectMany(base.Algorithm):
    ID = "detectmany"
    NAME = "Detect in many images"
    GROUP = base.START
    ICON = "detectmany"
    GUIDE = "tasks/photos"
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

    def declare_parameters(self) -> Parameters:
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
            "One list for all images. What was found in each is kept in a folder beside it.",
        )
        yield parameter_types.polygon_output(
            "OUTPUT_FOOTPRINTS",
            "Ground that was searched",
            "The footprint of each image that has a place, with source, date and placed_by.",
            by_default=False,
        )
        yield parameters.report_output("A map, counts by date, the top objects, and skipped files.")
        yield parameter_types.folder_output(
            "OUTPUT_SCORES", "Folder for score rasters", "Without it, no score raster is kept."
        )

    def work(self, inputs: Inputs, outputs: LayerOutputs, monitor: Monitor) -> Results:
        chosen = inputs.images("IMAGES")
        if bool(chosen) == bool(inputs.raw("FOLDER")):
            raise RxError("Give the images in one way: either FOLDER or IMAGES.")
        given: str | list[Image] = chosen or inputs.file("FOLDER")
        inputs.title = title_of_images(given)
        request = replace(request_of(inputs), height=inputs.real("HEIGHT"))
        is_given = inputs.raw("EARLIER") is not None
        earlier = inputs.catalog_reader("EARLIER", is_carried_over=True) if is_given else None
        objects, outcome = detect_many(given, request, earlier, outputs, monitor)
        outputs.present("Ranked anomalies", styles.OBJECTS, "OUTPUT_POLYGONS")
        outputs.present("Searched", styles.FOOTPRINTS, "OUTPUT_FOOTPRINTS")
        done, failed = len(outcome.searched), len(outcome.failed)
        return {"COUNT": len(objects), "IMAGES_DONE": done, "IMAGES_FAILED": failed}
