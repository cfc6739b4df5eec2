from __future__ import annotations

from ..core.jobs.searches import detect
from ..core.search.search import SearchResult
from .support import parameters, search_base
from .support.base import Inputs, LayerOutputs, Monitor, Parameters


class Detect(search_base.SearchAlgorithm):
    ID = "detect"
    NAME = "Detect anomalies"
    ICON = "detect"
    GUIDE = "tasks/ships"
    TAGS = "find,target,ship,vehicle,hot spot,roof,outlier,report"
    LABELS = ("Anomaly scores", "Ranked anomalies")
    HELP = """Finds what does not belong in an image, such as ships, vehicles, hot spots or roofs.
    Start here: it needs no labels and no tuning.

    You get a score map, ranked polygons, and a report that shows each top object and the bands
    that set it apart. Go through the polygons under Raster ▸ RX Anomaly Detection ▸
    Review objects.

    It looks for targets of any size. If you know how large yours are, say so: a rough size
    sharpens the result."""

    def declare_parameters(self) -> Parameters:
        yield parameters.image()
        yield from search_base.size_hints()
        yield from search_base.search_choices(parameters.bands())
        yield from search_base.retired_switches()
        yield from self.output_parameters()

    def search(self, inputs: Inputs, outputs: LayerOutputs, monitor: Monitor) -> SearchResult:
        return detect(inputs.image(), search_base.request_of(inputs), outputs, monitor)
