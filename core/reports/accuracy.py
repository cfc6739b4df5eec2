"""The reports and tables of an evaluation, of a comparison of detectors, and of a tuning."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from ..evaluation.comparison import Trial
from ..evaluation.hits import FIRST_OBJECTS, MIN_BOX_OVERLAP, MIN_SHARE, TOLERANCE, Hits
from ..evaluation.roc import FALSE_ALARM_RATES, Roc
from ..evaluation.tuning import CHOOSING_SEEDS, MEASURING_SEEDS, WIDTHS, Tried, Tuning
from ..runtime.monitor import Monitor, how_many
from ..scores.thresholds import DEFAULT_TOP_PERCENT
from .page import Page, write_csv

_MAX_DRAWN_POINTS = 20_000
_ROWS_AT_ONCE = 10_000


def write_roc_table(path: Path, roc: Roc, monitor: Monitor) -> None:
    def rows() -> Iterator[Any]:
        for start in range(0, len(points), _ROWS_AT_ONCE):
            monitor.check()
            yield from points[start : start + _ROWS_AT_ONCE].tolist()

    columns = (roc.thresholds, roc.false_alarm_rates, roc.detection_rates, roc.precisions)
    points = np.column_stack(columns)
    write_csv(path, ("threshold", "false_alarm_rate", "detection_rate", "precision"), rows())


def write_evaluation(
    path: Path, name: str, roc: Roc, hits: Hits | None, monitor: Monitor, *, objects_given: bool
) -> None:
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
    if hits:
        _add_objects(page, hits, objects_given)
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
        f"{how_many(len(hits.new), 'ranked object was', 'ranked objects were')} {origin}. An "
        "object AP of 1 means that every target is found before the first false object."
    )
    figures = [
        ("Object AP", f"{hits.average_precision:.3f}"),
        ("Box AP", f"{hits.box_ap:.3f}"),
        ("Targets found", f"{hits.found:,} of {hits.targets:,}"),
        ("False objects", f"{hits.false_objects:,}"),
        ("Overlap", "–" if hits.overlap is None else f"{hits.overlap:.2f}"),
    ]
    page.table(("Measure", "Value"), figures)
    page.figure("Targets found against objects looked at", (10, 3.6), partial(_draw_hits, hits))
    page.note(
        f"An object finds a target if {MIN_SHARE:.0%} of its pixels are within {TOLERANCE} pixels "
        "of it. It finds only one, and a second piece of a target is false. Overlap is the median "
        f"intersection over union of the hits among the first {FIRST_OBJECTS} objects. For box AP, "
        f"its box and the target's need an intersection over union of {MIN_BOX_OVERLAP}, so a part "
        "cannot stand for the whole."
    )


def _draw_hits(hits: Hits, figure: Any) -> None:
    axes, last = figure.subplots(), max(len(hits.new), hits.targets, 2)
    found = np.r_[0, hits.new.cumsum()]
    steps = np.unique(np.r_[np.flatnonzero(hits.new) + 1, min(len(hits.new), 1), len(hits.new)])
    axes.step(np.maximum(steps, 1), found[steps], "C0", where="post", label="This list")
    looked = np.geomspace(1, last, 200)
    axes.plot(looked, np.minimum(looked, hits.targets), ":", color="grey", label="A perfect list")
    _plain_axes(axes, "Objects looked at (logarithmic)", "Targets found")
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
        scale = " (logarithmic)" if floor else ""
        _plain_axes(axes, f"False-alarm rate{scale}", "Detection rate")
    logarithmic.set(xscale="log", xlim=(lowest, 1))
    linear.legend(loc="lower right", frameon=False)


_COLOURS = {"rx": "k", "krx": "C4", "srx": "C2", "rrx": "C0", "orx": "C9", "nrx": "C1"}


def write_comparison_table(path: Path, trials: list[Trial]) -> None:
    titles = ("method", "rank", "pixels", "auc_mean", "auc_std", "seconds_mean", "seconds_std")
    figures = attrgetter("rank", "pixels", "auc", "auc_spread", "seconds", "seconds_spread")
    write_csv(path, titles, [(trial.method.upper(), *figures(trial)) for trial in trials])


def write_comparison(path: Path, name: str, trials: list[Trial], monitor: Monitor) -> None:
    page, curve = Page(f"Detectors compared on {name}", monitor), trials[0].curves[0]
    best = max(trials, key=lambda trial: trial.auc)
    sigma = "its tuned" if trials[-1].tuned_sigma else "an automatic"
    page.text(
        f"{best.label} has the highest AUC, {best.auc:.4f}; linear RX has {trials[0].auc:.4f}. "
        f"Each method ran with {how_many(len(best.curves), 'seed')} and {sigma} σ. Times are for "
        f"learning and then scoring {curve.hits[-1]:,} anomalous and {curve.false_alarms[-1]:,} "
        "background pixels in memory."
    )
    methods = {method: [e for e in trials if e.method == method] for method in _COLOURS}
    page.heading("AUC against time")
    page.note("Higher and further left is better. Numbers are ranks; bars, one standard deviation.")
    page.figure("AUC against time", (10, 4.5), lambda figure: _draw_times(figure, methods))
    page.heading("ROC curves")
    page.note("Each method at its best rank, with the first seed.")
    leaders = [max(group, key=lambda trial: trial.auc) for group in methods.values()]
    curves = [(trial.label, trial.curves[0], _COLOURS[trial.method]) for trial in leaders]
    page.figure("ROC curves", (10, 4), lambda figure: draw_curves(figure, curves))
    page.heading("All results")
    page.table(("Method", "Pixels learnt from", "σ", "AUC", "Seconds"), map(_row_of, trials))
    page.write(path)


def _row_of(trial: Trial) -> tuple[str, ...]:
    sigma = f"{trial.tuned_sigma:.6g}" if trial.tuned_sigma else "–"
    seconds = f"{trial.seconds:.3f} ± {trial.seconds_spread:.3f}"
    auc = f"{trial.auc:.4f} ± {trial.auc_spread:.4f}"
    return trial.label, f"{trial.pixels:,}", sigma, auc, seconds


def _draw_times(figure: Any, methods: dict[str, list[Trial]]) -> None:
    axes = figure.subplots()
    for method, group in methods.items():
        colour = _COLOURS[method]
        x, y, spread = zip(*((trial.seconds, trial.auc, trial.auc_spread) for trial in group))
        axes.errorbar(x, y, spread, fmt="o-", color=colour, elinewidth=0.7, label=method.upper())
        for trial in group:
            offset = {"xytext": (4, 4), "textcoords": "offset points", "fontsize": 7}
            axes.annotate(trial.rank or "", (trial.seconds, trial.auc), color=colour, **offset)
    _plain_axes(axes, "Seconds (logarithmic)", "AUC")
    axes.set_xscale("log")
    axes.xaxis.get_major_locator().set_params(subs=(1, 2, 5))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))


_LISTED = 10
_SETTINGS = ("SIGMA", "In median distances", "RANK", "FORMULA", "REGULARIZATION")


def write_tuning(path: Path, name: str, tuning: Tuning, monitor: Monitor) -> None:
    page = Page(f"Tuning {tuning.best.detector.method.upper()} on {name}", monitor)
    is_kept = tuning.best is tuning.default
    kept = "No settings really beat the defaults, so those stay. " if is_kept else ""
    page.text(
        f"{kept}Expect an AUC of {_auc(tuning.best)} on these labels: the mean and standard "
        f"deviation over {MEASURING_SEEDS} seeds that had no part in the choice."
    )
    if tuning.held_out_auc is None:
        page.text("The truth has only one object, so nothing could be held out for a fair test.")
    else:
        page.text(
            f"Held-out AUC: {tuning.held_out_auc:.4f}. That is what to expect of tuning on objects "
            "it has not seen."
        )
    rows = [("Tuned", tuning.best), ("Default", tuning.default)]
    page.table(
        ("Settings", *_SETTINGS, "AUC with other seeds"),
        [(label, *_settings(candidate), _auc(candidate)) for label, candidate in rows],
    )
    if tuning.folds:
        page.heading("Folds")
        page.note("The other folds choose the settings, and this one tests them.")
        folds = enumerate(tuning.folds, start=1)
        results = [
            (n, fold.objects, *_settings(fold.chosen), f"{fold.auc:.4f}") for n, fold in folds
        ]
        page.table(("Fold", "Objects", *_SETTINGS, "Held-out AUC"), results)
    page.heading("The search")
    page.note("With one seed, so a sharp peak may be luck. Regularised lines take the best ridge.")
    page.figure("AUC against kernel width", (10, 3.8), lambda figure: _draw_widths(figure, tuning))
    page.heading(f"The best {_LISTED} of {len(tuning.finalists)} finalists")
    page.note(
        f"Over {CHOOSING_SEEDS} more seeds. Settings that vary less between seeds are preferred."
    )
    best = enumerate(tuning.finalists[:_LISTED], start=1)
    finalists = [(place, *_settings(tried), _auc(tried)) for place, tried in best]
    page.table(("Place", *_SETTINGS, "AUC on all labels"), finalists)
    page.write(path)


def _auc(candidate: Tried) -> str:
    return f"{candidate.auc:.4f} ± {candidate.spread:.4f}"


def _settings(candidate: Tried) -> tuple[object, ...]:
    detector = candidate.detector
    ridge = "–" if detector.published else f"{detector.regularization:g}"
    rank = getattr(detector, "rank", "–")
    return f"{detector.sigma:.6g}", f"{candidate.width:g}", rank, detector.formula, ridge


def _draw_widths(figure: Any, tuning: Tuning) -> None:
    panels = dict(zip(("regularised", "published"), figure.subplots(1, 2, sharey=True)))
    lines: dict[tuple[str, int], dict[float, float]] = {}
    for candidate in tuning.screened:
        key = (candidate.detector.formula, getattr(candidate.detector, "rank", 0))
        lines.setdefault(key, {}).setdefault(candidate.width, candidate.auc)
    for (formula, rank), best in sorted(lines.items()):
        label = f"Rank {rank}" if rank else "Exact"
        panels[formula].plot(*zip(*sorted(best.items())), "o-", markersize=4, label=label)
    highest = tuning.screened[0].auc
    lowest = max(min(min(best.values()) for best in lines.values()), highest - 0.15)
    for formula, axes in panels.items():
        _plain_axes(axes, "σ, in median distances", "AUC on all labels")
        axes.set(title=formula.capitalize(), xscale="log", xticks=WIDTHS)
        axes.set(xticklabels=[f"{width:g}" for width in WIDTHS])
        axes.set_ylim(lowest - 0.005, highest + 0.005)
        axes.minorticks_off()
    panels["regularised"].legend(frameon=False)


def _plain_axes(axes: Any, x_label: str, y_label: str) -> None:
    axes.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.grid(color="#e8e8e8")
    for side in ("top", "right"):
        axes.spines[side].set_visible(False)
