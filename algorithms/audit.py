from __future__ import annotations

from ..core.count.audit import DEFAULT_CELLS
from ..core.jobs.count import draw_cells
from .support import base, parameter_types, parameters, styles
from .support.base import Inputs, LayerOutputs, Monitor, Parameters, Results
from .support.parameter_types import advanced


class Audit(base.Algorithm):
    ID = "audit"
    NAME = "Draw cells to check"
    GROUP = base.SCORE_TOOLS
    ICON = "count"
    GUIDE = "tasks/counting"
    TAGS = "audit,sample,survey,count,census,sweep,missed"
    HELP = """Draws a random sample of the searched ground, for you to check by eye. Choose it in
    scripts and models: the review panel's Audit does the same, and steps through the cells.

    Check the cells in their order. In the field found of each, write how many targets have their
    centre in it that were not confirmed at the draw. Count with a margin then gives the total.

    To draw more cells, run it again with a larger number onto the same output."""

    def declare_parameters(self) -> Parameters:
        yield parameters.reviewed_objects()
        yield parameter_types.integer(
            "CELLS",
            "Cells to draw (0 = all)",
            "More cells narrow the interval, and all give the exact count. You may stop early.",
            DEFAULT_CELLS,
        )
        size = parameter_types.integer(
            "CELL_SIZE",
            "Size of a cell, in pixels across (0 = automatic)",
            "Choose one at which you can see the targets while the whole cell is on the screen.",
            0,
        )
        yield from advanced(size, parameters.seed("cells"))
        yield parameter_types.polygon_output(
            "OUTPUT_CELLS",
            "Cells to check",
            "Polygons with order, source (the image to look at) and an empty found. The other "
            "fields record the draw, and must stay as they are.",
        )

    def work(self, inputs: Inputs, outputs: LayerOutputs, monitor: Monitor) -> Results:
        choices = {name: inputs.integer(name.upper()) for name in ("cells", "cell_size", "seed")}
        draw_cells(inputs.catalog("OBJECTS"), inputs.finder(), outputs, monitor, **choices)
        outputs.present("Cells to check", styles.CELLS, "OUTPUT_CELLS")
        return {}
