from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from qgis.core import QgsProcessingParameterString

from ..core import Monitor, NystroemRX
from ..core.detectors.base import FORMULAS
from ..core.detectors.exact import MAX_KRX_PIXELS
from ..core.evaluation import comparison
from ..core.evaluation.labelled import sample_labelled
from ..core.jobs.learn import survey_for
from ..core.reports.comparison import write_report, write_table
from .support import base
from .support import parameter_types as define
from .support import parameters as shared
from .support.inputs import Inputs
from .support.outputs import Outputs
from .support.parameter_types import Parameter


class Compare(base.Algorithm):
    ID = "compare"
    NAME = "Compare detectors"
    GROUP = base.TRUTH_TOOLS
    ICON = "compare"
    TAGS = "benchmark,auc,time,roc,experiment,ground truth"
    HELP = """Runs RX, KRX, SRX, RRX, ORX and NRX on your image, and plots their accuracy against
    their time.

    Choose it to learn which method and rank are worth their time on your data. Each runs with
    several seeds and an automatic σ. Large images are sampled."""

    def parameters(self) -> Iterator[Parameter]:
        yield shared.image()
        yield from shared.truth()
        yield from define.advanced(
            define.described(
                QgsProcessingParameterString("RANKS", "Ranks", comparison.DEFAULT_RANKS),
                "The values of r and D to try, separated by commas.",
            ),
            define.integer(
                "REPEATS",
                "Repeats",
                "How many seeds each method runs with.",
                comparison.DEFAULT_REPEATS,
                1,
                comparison.MAX_REPEATS,
            ),
            define.integer(
                "SAMPLE_SIZE",
                "Pixels that exact KRX learns from (0 = all)",
                f"At most {MAX_KRX_PIXELS:,}. The other methods learn from up to 30,000 pixels.",
                comparison.DEFAULT_KRX_SAMPLE,
                0,
                MAX_KRX_PIXELS,
            ),
        )
        yield from define.advanced(shared.bands(), *shared.pixel_choices())
        yield from define.advanced(shared.formula(), shared.standardize(), shared.seed())
        yield shared.table_output("The mean and spread of AUC and time, for each method and rank.")
        yield shared.report_output("AUC against time, ROC curves, and the table.")

    def work(self, inputs: Inputs, outputs: Outputs, monitor: Monitor) -> dict[str, Any]:
        ranks = comparison.parse_ranks(str(inputs.raw("RANKS") or comparison.DEFAULT_RANKS))
        seed, standardize = inputs.integer("SEED"), inputs.switch("STANDARDIZE")
        scene = inputs.scene()
        truth = inputs.truth(scene)
        table, report = outputs.file("OUTPUT_TABLE"), outputs.file("OUTPUT_HTML")

        sampling = NystroemRX(standardize=standardize, seed=seed)
        found = survey_for(scene, sampling, monitor.part(0, 0.05))
        entries = comparison.compare(
            found,
            sample_labelled(found, truth, monitor.part(0.05, 0.1)),
            monitor.part(0.1, 0.95),
            ranks=ranks,
            repeats=inputs.integer("REPEATS"),
            krx_sample=inputs.integer("SAMPLE_SIZE"),
            seed=seed,
            formula=inputs.choice("FORMULA", FORMULAS),
            standardize=standardize,
        )
        if table:
            write_table(entries, table)
        if report:
            write_report(entries, inputs.title, report, monitor)
        return {}
