from __future__ import annotations

from ..core.jobs.searches import detect_change
from ..core.search.change.changes import CHANGES
from ..core.search.search import SearchResult
from .support import parameter_types, parameters
from .support.base import Inputs, LayerOutputs, Monitor, Parameters
from .support.search_base import SearchAlgorithm, request_of, search_choices, size_hints


class Change(SearchAlgorithm):
    ID = "change"
    NAME = "Detect what changed"
    ICON = "change"
    GUIDE = "tasks/change"
    TAGS = "change detection,two dates,before,after,new,difference,bitemporal"
    LABELS = ("Change scores", "Ranked changes")
    HIGHER = "changed"
    HELP = """Finds what appeared, went or changed between two images of one place. Choose it in a
    town or a port, where most of what is unusual was there before.

    The two may differ in projection, resolution and extent. What changes everywhere, such as the
    light, the season or a small shift, does not count. Clouds of either date are left out.

    You get a score map on the later image, ranked polygons, and a report. The review shows both
    dates side by side."""

    def declare_parameters(self) -> Parameters:
        yield parameter_types.raster(
            "BEFORE",
            "Earlier image",
            "A raster or a product of the same place. Its bands are matched to the later image's "
            "by wavelength or name, or by their order if they have neither.",
        )
        yield parameters.image("Later image")
        yield parameter_types.choice(
            "CHANGE",
            "What to list",
            "The field change says whether an object has appeared, is gone, or has changed. The "
            "scores are the same for every choice.",
            ("Any change", "What appeared", "What is gone"),
        )
        yield from size_hints()
        yield from search_choices(parameters.bands())
        yield from self.output_parameters()

    def search(self, inputs: Inputs, outputs: LayerOutputs, monitor: Monitor) -> SearchResult:
        dates, change = (inputs.image(), inputs.image("BEFORE")), inputs.choice("CHANGE", CHANGES)
        return detect_change(*dates, change, request_of(inputs), outputs, monitor)
