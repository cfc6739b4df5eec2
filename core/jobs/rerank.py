"""The job "Rank again from verdicts": from a reviewed list to a new order and a saved search."""

from __future__ import annotations

from dataclasses import replace

from ..catalog.catalog import Catalog
from ..catalog.destination import reviews_of
from ..runtime.monitor import Monitor, RxError, how_many
from ..search.learning import Reranker, in_order
from ..search.saved_search import SavedSearch
from .outputs import Outputs


def rerank(objects: Catalog, outputs: Outputs, monitor: Monitor) -> Catalog:
    polygons = outputs.polygons("OUTPUT_POLYGONS", set(reviews_of(objects)))
    saved, objects = outputs.file("OUTPUT_SEARCH"), objects.by_rank()
    labels, reranker = objects.labels, Reranker(objects["traits"])
    _check(objects, reranker, monitor)
    if saved:
        SavedSearch.taught(objects, reranker.lesson(labels), monitor).write(saved)
    chances = reranker.chances(labels)
    objects = objects.updated(confidence=chances).take(in_order(chances, labels)).ranked()
    if polygons:
        kinds = {**objects.kinds, "rank": "Int", "confidence": "Double"}
        polygons.write(replace(objects, kinds=kinds), monitor)
    return objects


def _check(objects: Catalog, reranker: Reranker, monitor: Monitor) -> None:
    if len(objects) and not len(reranker.known):
        raise RxError(
            'OBJECTS has nothing to learn from: its field "traits" is missing or empty, as in a '
            "list from Threshold scores or from release 1.1. Review it in the panel, which "
            "measures it in its image, or run Detect anomalies again."
        )
    if unknown := len(objects) - len(reranker.all_known):
        monitor.warn(
            f"{how_many(unknown, 'object has', 'objects have')} no traits, and cannot teach or be "
            "ranked. The review panel measures objects that were drawn by hand."
        )
    if len(other := objects["status"][objects.has_value("status") & (objects.verdicts == "")]):
        monitor.warn(
            f"{how_many(len(other), 'object has', 'objects have')} a status that is no verdict, "
            f'such as "{other[0]}". Write "confirmed", "rejected" or "unsure".'
        )
    taught = objects.labels[reranker.all_known]
    if taught.any():
        rejected = how_many((taught < 0).sum(), "rejected object")
        monitor.info(f"Learning from {(taught > 0).sum():,} confirmed and {rejected}.")
    else:
        monitor.warn('No object has the status "confirmed" or "rejected", so nothing is learnt.')
