"""The report and table of an evaluation against ground truth."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..evaluation.hits import LEADING, MIN_SHARE, TOLERANCE, Hits
from ..evaluation.roc import FALSE_ALARM_RATES, Roc
from ..jobs.evaluate import Evaluation
from ..runtime.monitor import Monitor
from ..scores.thresholds import DEFAULT_TOP_PERCENT
from .page import Page, plain_axes, write_csv

_MAX_DRAWN_POINTS = 20_000
_ROWS_AT_ONCE = 10_000


def write_table(path: Path, evaluation: Evaluation, monitor: Monitor) -> None:
    def rows() -> Iterator[Any]:
        for start in range(0, len(points), _ROWS_AT_ONCE):
            monitor.check()
            yield from points[start : start + _ROWS_AT_ONCE].tolist()

    roc = evaluation.roc
    columns = (roc.thresholds, roc.false_alarm_rates, roc.detection_rates, roc.precisions)
    points = np.column_stack(columns)
    write_csv(path, ("threshold", "false_alarm_rate", "detection_rate", "precision"), rows())


def write_report(path: Path, name: str, evaluation: Evaluation, monitor: Monitor) -> None:
    roc = evaluation.roc
    page, best = Page(f"Accuracy of {name}", monitor), roc.best
    page.text(
        f"{roc.hits[-1]:,} anomalous and {roc.false_alarms[-1]:,} background pixels were compared. "
        "An AUC of 1 is perfect, and 0.5 is chance."
    )
    figures = [("AUC", f"{roc.auc:.4f}"), ("Average precision", f"{roc.average_precision:.4f}")]
    figures += [
        (f"Detection rate at {100 * rate:g} % false alarms", f"{roc.detection_rate_at(rate):.1%}")
        for rate in FALSE_ALARM_RATES
    ]
    page.table(("Measure", "Value"), figures)
    if evaluation.hits:
        _add_objects(page, evaluation.hits, evaluation.given)
    page.heading("ROC curve")
    page.figure("ROC curve", (10, 4), lambda figure: draw_curves(figure, [("", roc, "C0")], best))
    page.heading("Best threshold")
    page.text(
        f"Scores of {roc.thresholds[best]:.9g} or more find {roc.detection_rates[best]:.1%} of the "
        f"anomalous pixels and flag {roc.false_alarm_rates[best]:.2%} of the background: the "
        "largest gap between the two rates. To map them, run Threshold scores with this score."
    )
    page.write(path)


def _add_objects(page: Page, hits: Hits, given: bool) -> None:
    page.heading("Objects")
    origin = "given as OBJECTS" if given else f"outlined from the top {DEFAULT_TOP_PERCENT:g} %"
    page.text(
        f"{len(hits.new):,} ranked object(s) were {origin}. An object AP of 1 means that every "
        "target is found before the first false object."
    )
    figures = [
        ("Object AP", f"{hits.average_precision:.3f}"),
        ("Targets found", f"{hits.found:,} of {hits.targets:,}"),
        ("False objects", f"{hits.false_objects:,}"),
        ("Overlap", "–" if hits.overlap is None else f"{hits.overlap:.2f}"),
    ]
    page.table(("Measure", "Value"), figures)
    page.figure("Targets found against objects looked at", (10, 3.6), partial(_draw_hits, hits))
    page.note(
        f"An object finds a target if {MIN_SHARE:.0%} of its pixels are within {TOLERANCE} pixels "
        "of it. It finds only one, and a second piece of a target is false. Overlap is the median "
        f"intersection over union of the hits among the first {LEADING} objects."
    )


def _draw_hits(hits: Hits, figure: Any) -> None:
    axes, last = figure.subplots(), max(len(hits.new), hits.targets, 2)
    found = np.r_[0, hits.new.cumsum()]
    steps = np.unique(np.r_[np.flatnonzero(hits.new) + 1, min(len(hits.new), 1), len(hits.new)])
    axes.step(np.maximum(steps, 1), found[steps], "C0", where="post", label="This list")
    looked = np.geomspace(1, last, 200)
    axes.plot(looked, np.minimum(looked, hits.targets), ":", color="grey", label="A perfect list")
    plain_axes(axes, "Objects looked at (logarithmic)", "Targets found")
    axes.set(xscale="log", xlim=(1, last), ylim=(0, 1.05 * hits.targets))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.minorticks_off()
    axes.yaxis.get_major_locator().set_params(integer=True)
    axes.legend(loc="upper left", frameon=False)


def draw_curves(figure: Any, curves: Sequence[tuple[str, Roc, str]], marked: int = 0) -> None:
    """Each (label, curve, colour), on a linear and a logarithmic false-alarm axis."""
    linear, logarithmic = figure.subplots(1, 2)
    lowest = min(0.5 / roc.false_alarms[-1] for _, roc, _ in curves)
    for axes, floor in ((linear, 0.0), (logarithmic, lowest)):
        for label, roc, colour in curves:
            x, y = np.maximum(roc.false_alarm_rates, floor), roc.detection_rates
            shown = np.r_[0 : len(x) : len(x) // _MAX_DRAWN_POINTS + 1, -1]
            axes.plot(x[shown], y[shown], color=colour, label=label)
            if marked:
                axes.plot(x[marked], y[marked], "o", color="C3", label="Best threshold")
        chance = np.geomspace(lowest, 1)
        axes.plot(chance, chance, ":", color="grey", label="Chance")
        plain_axes(axes, "False-alarm rate" + " (logarithmic)" * bool(floor), "Detection rate")
    logarithmic.set(xscale="log", xlim=(lowest, 1))
    linear.legend(loc="lower right", frameon=False)
