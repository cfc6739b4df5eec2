"""The exact ROC curve, in memory that grows with the anomalous pixels only."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

FALSE_ALARM_RATES = (1e-4, 1e-3, 1e-2, 1e-1)


@dataclass(frozen=True)
class Roc:
    """The `hits` and `false_alarms` that score at least each of `thresholds`, from infinity down.

    Points that lie along a level stretch of the curve are left out.
    """

    thresholds: np.ndarray
    hits: np.ndarray
    false_alarms: np.ndarray

    @classmethod
    def of(cls, anomalous: np.ndarray, background: np.ndarray) -> Roc:
        counter = RocCounter(anomalous)
        counter.add(counter.count(background))
        return counter.curve()

    @property
    def detection_rates(self) -> np.ndarray:
        return self.hits / self.hits[-1]

    @property
    def false_alarm_rates(self) -> np.ndarray:
        return self.false_alarms / self.false_alarms[-1]

    @property
    def precisions(self) -> np.ndarray:
        flagged = self.hits + self.false_alarms
        return np.where(flagged > 0, self.hits / np.maximum(flagged, 1), 1.0)

    @property
    def auc(self) -> float:
        heights = self.detection_rates
        return float((np.diff(self.false_alarm_rates) * (heights[1:] + heights[:-1])).sum() / 2)

    @property
    def average_precision(self) -> float:
        return float((np.diff(self.detection_rates) * self.precisions[1:]).sum())

    @property
    def best(self) -> int:
        """The index of the highest threshold with the largest detection less false-alarm rate."""
        # In whole numbers, so that rounding breaks no tie.
        lead = self.hits * self.false_alarms[-1] - self.false_alarms * self.hits[-1]
        return 1 + int(lead[1:].argmax())

    def detection_rate_at(self, false_alarm_rate: float) -> float:
        return float(self.detection_rates[self.false_alarm_rates <= false_alarm_rate][-1])


SlotCounts = tuple[np.ndarray, np.ndarray, np.ndarray]


class RocCounter:
    """Counts background scores into slots: odd for each anomalous score, even for the gaps."""

    def __init__(self, anomalous: np.ndarray) -> None:
        self._levels, counts = np.unique(anomalous, return_counts=True)
        self._hits = np.zeros(2 * len(counts) + 1, np.int64)
        self._hits[1::2] = counts
        self._false_alarms = np.zeros_like(self._hits)
        self._lowest = np.full(len(self._hits), np.inf)
        self._lowest[1::2] = self._levels

    def count(self, background: np.ndarray) -> SlotCounts:
        """The slots that these scores fall in, how many in each, and the lowest. Thread-safe."""
        scores = np.sort(background)
        slots = self._levels.searchsorted(scores) + self._levels.searchsorted(scores, "right")
        starts = np.flatnonzero(np.diff(slots, prepend=-1))
        return slots[starts], np.diff(starts, append=len(scores)), scores[starts]

    def add(self, slot_counts: SlotCounts) -> None:
        slots, counts, lowest = slot_counts
        self._false_alarms[slots] += counts
        self._lowest[slots] = np.minimum(self._lowest[slots], lowest)

    def curve(self) -> Roc:
        used = np.flatnonzero(self._hits + self._false_alarms)[::-1]
        hits, false_alarms = self._hits[used].cumsum(), self._false_alarms[used].cumsum()
        return Roc(np.r_[np.inf, self._lowest[used]], np.r_[0, hits], np.r_[0, false_alarms])
