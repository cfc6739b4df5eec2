from __future__ import annotations

from qgis.core import QgsProcessingParameterString

from ..core.detectors.base import FORMULAS
from ..core.detectors.exact import MAX_KRX_PIXELS
from ..core.evaluation import comparison
from ..core.jobs.truth import compare
from .support import base, parameter_types, parameters
from .support.base import Inputs, LayerOutputs, Monitor, Parameters, Results
from .support.parameter_types import advanced, described


class Compare(base.Algorithm):
    ID = "compare"
    NAME = "Compare detectors"
    GROUP = base.TRUTH_TOOLS
    ICON = "compare"
    TAGS = "benchmark,auc,time,roc,experiment,ground truth"
    HELP = """Runs RX, KRX, SRX, RRX, ORX and NRX on your image, and plots their accuracy against
    their time.

    Choose it to learn which method and rank are worth their time on your data. Each runs with
    several seeds and an automatic σ. Large images are sampled.

    For the paper's own experiment, tune σ and choose the published formula."""

    def declare_parameters(self) -> Parameters:
        yield parameters.image()
        yield from parameters.truth()
        yield from advanced(
            parameter_types.added(
                parameter_types.switch(
                    "TUNE_SIGMA",
                    "Tune σ for each method and rank",
                    "Choose σ by AUC on the ground truth, with seeds other than those reported. "
                    "This takes several times as long, and the times shown leave it out.",
                )
            ),
            described(
                QgsProcessingParameterString("RANKS", "Ranks", comparison.DEFAULT_RANKS),
                "The values of r and D to try, separated by commas.",
            ),
            parameter_types.integer(
                "REPEATS",
                "Repeats",
                "How many seeds each method runs with.",
                comparison.DEFAULT_REPEATS,
                1,
                comparison.MAX_REPEATS,
            ),
            parameter_types.integer(
                "SAMPLE_SIZE",
                "Pixels that exact KRX learns from (0 = all)",
                f"At most {MAX_KRX_PIXELS:,}. The other methods learn from up to 30,000 pixels.",
                comparison.DEFAULT_KRX_SAMPLE,
                0,
                MAX_KRX_PIXELS,
            ),
        )
        yield from advanced(parameters.bands(), *parameters.pixel_choices())
        yield from advanced(parameters.formula(), parameters.standardize(), parameters.seed())
        yield parameters.table_output("The mean and spread of AUC and time, by method and rank.")
        yield parameters.report_output("AUC against time, ROC curves, and the table.")

    def work(self, inputs: Inputs, outputs: LayerOutputs, monitor: Monitor) -> Results:
        ranks = comparison.parse_ranks(str(inputs.raw("RANKS") or comparison.DEFAULT_RANKS))
        compare(
            inputs.image(),
            inputs.truth(),
            inputs.selection(),
            outputs,
            monitor,
            ranks=ranks,
            repeats=inputs.integer("REPEATS"),
            krx_sample=inputs.integer("SAMPLE_SIZE"),
            seed=inputs.integer("SEED"),
            tuned=inputs.switch("TUNE_SIGMA"),
            formula=inputs.choice("FORMULA", FORMULAS),
            standardize=inputs.switch("STANDARDIZE"),
        )
        return {}
