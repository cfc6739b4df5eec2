"""Dealing labelled pixels to folds, and counting the pairs that scores put in the right order."""

from __future__ import annotations

import numpy as np

from ..runtime.monitor import Monitor
from .labelled import Labelled


class Folds:
    """Whole objects are dealt to the folds, and background pixels in stretches down the image."""

    def __init__(self, labelled: Labelled, wanted: int, monitor: Monitor) -> None:
        sizes = np.bincount(labelled.objects)
        background = len(labelled.spectra) - len(labelled.objects)
        self.count = min(wanted, len(sizes), background)
        if self.count == 1:
            monitor.warn(
                "The truth has only one object (or one background pixel), so nothing can be held "
                "out and there is no AUC. The settings may fit this object alone. Mark more."
            )
        elif self.count < wanted:
            monitor.warn(
                f"The truth has only {len(sizes)} objects, fewer than the {wanted} folds. An "
                f"object is never split, so {self.count} folds are used."
            )
        fold_of, self.pixels = np.zeros(len(sizes), int), np.zeros(self.count, int)
        for index in np.argsort(-sizes, kind="stable"):
            fold_of[index] = self.pixels.argmin()
            self.pixels[fold_of[index]] += sizes[index]
        self.objects = np.bincount(fold_of)
        self._labelled, self._fold_of = labelled, fold_of[labelled.objects]
        others = [len(part) for part in np.array_split(np.arange(background), self.count)]
        self.pairs = np.outer(self.pixels, others)

    def wins(self, scores: np.ndarray) -> np.ndarray:
        """[i, j] counts the pairs from anomalous fold i and background fold j in right order."""
        anomalous, background = self._labelled.split(scores)
        columns = []
        for part in map(np.sort, np.array_split(background, self.count)):
            below = sum(np.searchsorted(part, anomalous, side) for side in ("left", "right")) / 2
            columns.append(np.bincount(self._fold_of, below))
        return np.column_stack(columns)

    def aucs(self, wins: np.ndarray, among: np.ndarray) -> np.ndarray:
        """From `wins` (seeds, folds, folds), each seed's AUC on the folds that `among` marks."""
        chosen = np.outer(among, among)
        return wins[:, chosen].sum(axis=1) / self.pairs[chosen].sum()
