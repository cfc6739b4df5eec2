"""Judging a score raster against ground truth."""

from __future__ import annotations

from collections.abc import Sequence

from ..evaluation.roc import Roc
from ..evaluation.truth import Truth, roc_of
from ..raster.scene import Scene
from ..runtime.monitor import Monitor
from .writers import Writer, write_each


def evaluate(scores: Scene, truth: Truth, reports: Sequence[Writer[Roc]], monitor: Monitor) -> Roc:
    roc = roc_of(scores, truth, monitor.part(0, 0.9))
    write_each(reports, roc, monitor.part(0.9, 1))
    return roc
