"""The job "Rank again from verdicts": from a reviewed list to a new order and a saved search."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..learning.prospects import Prospects, in_order, signs_of
from ..learning.recipe import Recipe
from ..learning.saved_search import SavedSearch
from ..objects.fields import FIELDS, rank_order
from ..objects.records import Record
from ..objects.table import Table
from ..runtime.errors import RxError
from ..runtime.monitor import Monitor


def rerank(records: Sequence[Record], search: Path | None, monitor: Monitor) -> Table:
    """Return the objects in their new order, and write what was learnt to `search` if given."""
    objects = sorted(records, key=lambda record: rank_order(record.values.get("rank")))
    signs = signs_of([record.values.get("status") for record in objects])
    prospects = Prospects([record.values.get("traits") for record in objects])
    _check(objects, signs, prospects, monitor)
    lesson = prospects.lesson(signs)
    if search is not None:
        recipes = (objects[row].text("recipe") for row in prospects.known if signs[row])
        recipe = next(filter(None, map(Recipe.from_text, recipes)), None)
        SavedSearch.taught(recipe, lesson, monitor).write(search)
    chances = prospects.chances(signs, lesson)
    confidences = [None if math.isnan(chance) else chance for chance in chances.tolist()]
    ranked = [
        objects[row].updated(rank=rank, confidence=confidences[row])
        for rank, row in enumerate(in_order(chances, signs).tolist(), start=1)
    ]
    kinds, crs = (ranked[0].kinds, ranked[0].crs) if ranked else (FIELDS, "")
    return Table.of_records(ranked, {**kinds, "rank": "Int", "confidence": "Double"}, crs)


def _check(
    objects: Sequence[Record], signs: np.ndarray, prospects: Prospects, monitor: Monitor
) -> None:
    if len(objects) and not len(prospects.known):
        raise RxError(
            'OBJECTS has nothing to learn from: its field "traits" is missing or empty, as in a '
            "list from Threshold scores or from release 1.1. Review it in the panel, which "
            "measures it in its image, or run Detect anomalies again."
        )
    if unknown := len(objects) - len(prospects.known):
        monitor.warn(
            f"{unknown:,} object(s) have no traits, or those of other bands, so they teach nothing "
            "and are not ranked. The review panel measures objects that were drawn by hand."
        )
    statuses = (record.text("status") for record in objects if not record.verdict)
    if other := list(filter(None, statuses)):
        monitor.warn(
            f'{len(other):,} object(s) have a status such as "{other[0]}", which is no verdict. '
            'Write "confirmed" or "rejected".'
        )
    taught = signs[prospects.known]
    if taught.any():
        monitor.info(
            f"Learning from {(taught > 0).sum():,} confirmed and {(taught < 0).sum():,} rejected "
            "object(s)."
        )
    else:
        monitor.warn('No object has the status "confirmed" or "rejected", so nothing is learnt.')
