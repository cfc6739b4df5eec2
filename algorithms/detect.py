from __future__ import annotations

from collections.abc import Iterator

from qgis.core import QgsProcessingParameterDefinition as Parameter

from ..core import Monitor
from ..core.jobs.searches import detect
from ..core.search.search import SearchResult
from .support import parameters
from .support.inputs import Inputs
from .support.outputs import LayerOutputs
from .support.search_base import (
    SearchAlgorithm,
    request_of,
    retired_switches,
    search_choices,
    size_hints,
)


class Detect(SearchAlgorithm):
    ID = "detect"
    NAME = "Detect anomalies"
    ICON = "detect"
    GUIDE = "ships"
    TAGS = "find,target,ship,vehicle,hot spot,roof,outlier,report"
    LABELS = ("Anomaly scores", "Ranked anomalies")
    HELP = """Finds what does not belong in an image, such as ships, vehicles, hot spots or roofs.
    Start here: it needs no labels and no tuning.

    You get a score map, ranked polygons, and a report that shows each top object and the bands
    that set it apart. Go through the polygons under Raster ▸ RX Anomaly Detection ▸
    Review objects.

    It looks for targets of any size. If you know how large yours are, say so: a rough size
    sharpens the result."""

    def declare_parameters(self) -> Iterator[Parameter]:
        yield parameters.image()
        yield from size_hints()
        yield from search_choices(parameters.bands())
        yield from retired_switches()
        yield from self.output_parameters()

    def search(self, inputs: Inputs, outputs: LayerOutputs, monitor: Monitor) -> SearchResult:
        return detect(inputs.image(), request_of(inputs), outputs, monitor)
