"""The jobs that need ground truth: Evaluate scores, Tune a detector, and Compare detectors."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..background.background import fit_model
from ..background.scoring import score_with
from ..catalog.catalog import Catalog
from ..catalog.segmenting import Segmentation, TooRagged
from ..detectors.catalogue import configured
from ..evaluation.comparison import time_detectors
from ..evaluation.hits import Hits, TooManyOutlined, judge
from ..evaluation.roc import Roc
from ..evaluation.truth import Truth, roc_of, sample_labelled
from ..evaluation.tuning import Tuning, tune_settings
from ..formats.opening import Image
from ..reports import accuracy
from ..runtime.monitor import Monitor, RxError, how_many
from ..scene.regions import Shapes, pixels_of_each
from ..scene.scene import Scene
from ..scene.selection import Selection, open_scores
from ..scene.survey import Needs, survey_with
from ..scores.score_map import ScoreMap
from ..scores.thresholds import DEFAULT_TOP_PERCENT, AllAlike, for_top_percent
from ..spatial.runs import positions_of_runs
from .outputs import Outputs


def evaluate(
    image: Image,
    labels: Image | Shapes,
    objects: Catalog | None,
    outputs: Outputs,
    monitor: Monitor,
) -> tuple[Roc, Hits | None]:
    """There are no hits if no `objects` are given, and none can be outlined."""
    scores = open_scores(image, outputs.staging)
    truth = _truth(labels, scores, outputs)
    if objects is not None and np.isnan(objects.numbers("rank")).any():
        raise RxError(
            'OBJECTS needs a number in the field "rank" of every feature, with 1 for the first. '
            "Add it with the field calculator, or use the polygons of Detect anomalies."
        )
    table, report = outputs.file("OUTPUT_TABLE"), outputs.file("OUTPUT_HTML")
    of_pixels, of_objects, reporting = monitor.stages(
        {"Judging the pixels": 4, "Judging the objects": 5, "Writing the report": 1}
    )
    roc = roc_of(scores, truth, of_pixels)
    if objects is None:
        hits = _judge_top_percent(scores, truth, of_objects)
    else:
        pixels = pixels_of_each("OBJECTS", objects.by_rank().as_shapes(), scores.source_grid)
        hits = judge(pixels, scores, truth, of_objects)
    if hits:
        monitor.info(
            f"The list finds {hits.found:,} of {how_many(hits.targets, 'target')}, and has "
            f"{how_many(hits.false_objects, 'false object')}. Object AP is "
            f"{hits.average_precision:.3f}, and box AP {hits.box_ap:.3f}."
        )
    if table:
        accuracy.write_roc_table(table, roc, reporting)
    if report:
        title, given = scores.source.title, objects is not None
        accuracy.write_evaluation(report, title, roc, hits, reporting, objects_given=given)
    return roc, hits


def _judge_top_percent(scores: Scene, truth: Truth, monitor: Monitor) -> Hits | None:
    monitor.info(f"Without OBJECTS, the top {DEFAULT_TOP_PERCENT:g} % of the scores are outlined.")
    try:
        threshold = for_top_percent(scores, DEFAULT_TOP_PERCENT, monitor.part(0, 0.4))
        objects = Segmentation(scores, threshold).run(monitor.part(0.4, 0.7))
        pixels = (positions_of_runs(row.outline.table) for row in objects)
        return judge(pixels, scores, truth, monitor.part(0.7, 1))
    except (AllAlike, TooRagged, TooManyOutlined):
        # The pixel measures still hold.
        monitor.warn(
            "These scores cannot be outlined: they are all alike, or the objects too large. To "
            "get the object measures, give polygons as OBJECTS."
        )
        return None


def tune(
    image: Image,
    labels: Image | Shapes,
    selection: Selection,
    outputs: Outputs,
    monitor: Monitor,
    *,
    method: str,
    folds: int,
    **kept: Any,
) -> tuple[Tuning, ScoreMap | None]:
    """`kept` are the settings that are not searched."""
    scene = selection.open(image, outputs.staging)
    truth, report = _truth(labels, scene, outputs), outputs.file("OUTPUT_HTML")
    raster = outputs.raster(scene.grid) if outputs.path("OUTPUT") else None
    sampling, trying, scoring = monitor.stages(
        {"Sampling the image": 2, "Trying settings": 15, "Scoring": 3}
    )
    # Only KRX's map has a limit on pixels. Its search is on a sample, like the others'.
    detector = configured(method if raster else "nrx", **kept)
    survey = survey_with(scene, Needs.of(detector), sampling.part(0, 0.5))
    labelled = sample_labelled(survey, truth, sampling.part(0.5, 1))
    tuning, scores = tune_settings(survey, labelled, method, folds, trying, **kept), None
    if raster:
        model = fit_model(survey, tuning.best.detector, scoring.part(0, 0.4))
        scoring = scoring.part(0.4, 1)
        scores = score_with(model, survey.scene, raster, scoring, sample=survey.sample, exact=False)
    if report:
        accuracy.write_tuning(report, scene.source.title, tuning, monitor)
    return tuning, scores


def compare(
    image: Image,
    labels: Image | Shapes,
    selection: Selection,
    outputs: Outputs,
    monitor: Monitor,
    **plan: Any,
) -> None:
    """`plan` holds the keywords of `time_detectors`."""
    scene = selection.open(image, outputs.staging)
    truth = _truth(labels, scene, outputs)
    table, report = outputs.file("OUTPUT_TABLE"), outputs.file("OUTPUT_HTML")
    sampling, timing = monitor.stages({"Sampling the image": 1, "Running the detectors": 9})
    needs = Needs(plan["seed"], mixed_units_matter=not plan["standardize"])
    survey = survey_with(scene, needs, sampling.part(0, 0.5))
    labelled = sample_labelled(survey, truth, sampling.part(0.5, 1))
    trials = time_detectors(survey, labelled, timing, **plan)
    if table:
        accuracy.write_comparison_table(table, trials)
    if report:
        accuracy.write_comparison(report, scene.source.title, trials, monitor)


def _truth(labels: Image | Shapes, scene: Scene, outputs: Outputs) -> Truth:
    if isinstance(labels, Image):
        return Truth(labels.open(outputs.staging, plane=True), scene)
    return Truth(labels, scene)
