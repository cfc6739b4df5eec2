"""The measures of the lists of a family's scenes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from rx_anomaly.core.evaluation.hits import Hits

from .harness import row


class ListMeasures(NamedTuple):
    """`pooled_ap` is object AP of all scenes as one list, in order of confidence."""

    box_ap: float
    object_ap: float
    pooled_ap: float
    overlap: float

    @classmethod
    def of(cls, lists: Sequence[tuple[np.ndarray, Hits]]) -> ListMeasures:
        """From each scene's confidences, or anything that rises with them, and its hits."""
        order = np.argsort(-np.concatenate([own for own, _ in lists]), kind="stable")
        hits = [own for _, own in lists]
        new = np.concatenate([own.new for own in hits])[order]
        pooled = Hits(new, np.zeros(len(new)), sum(own.targets for own in hits))
        overlaps = np.concatenate([own.leading_overlaps for own in hits])
        return cls(
            float(np.mean([own.box_ap for own in hits])),
            float(np.mean([own.average_precision for own in hits])),
            pooled.average_precision,
            float(np.median(overlaps)) if len(overlaps) else 0.0,
        )


def family_row(name: str, values: Iterable[float], digits: int = 2) -> None:
    """With their mean at the end. A family that has no value is NaN."""
    cells = np.array(list(values))
    shown = ("–" if np.isnan(value) else f"{value:.{digits}f}" for value in cells)
    row(name, *shown, f"{np.nanmean(cells):.{digits}f}")
