"""Choosing a detector's settings by cross-validation against ground truth.

A detector learns without labels, so each candidate scores the labelled pixels just once. The folds
decide only which labels choose among the candidates, and which then test that choice.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ..detectors.base import KernelDetector
from ..detectors.catalogue import configured
from ..detectors.scaling import spread_out
from ..numerics.chunks import chunks
from ..numerics.mahalanobis import RidgeTooSmall
from ..raster.survey import Survey
from ..runtime.checks import whole_number
from ..runtime.monitor import Monitor
from ..runtime.parallel import pipeline
from .labelled import Labelled

METHODS = ("nrx", "rrx", "orx", "srx", "krx")
DEFAULT_FOLDS, MAX_FOLDS = 5, 20
# σ, in median distances between pixels.
WIDTHS = (0.25, 0.5, 1, 2, 4, 8, 16, 32)
RANKS = (50, 100, 200, 400, 500)
RIDGES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
# Exact KRX takes many seconds a candidate, so its settings are tried on this many pixels.
KRX_PIXELS = 1500


@dataclass(frozen=True, eq=False)
class Candidate:
    """`wins[i, j]` counts the pairs from anomalous fold i and background fold j in right order."""

    detector: KernelDetector
    width: float
    wins: np.ndarray
    auc: float


@dataclass(frozen=True)
class Fold:
    """The candidate that the other folds chose, and its AUC on this one."""

    objects: int
    pixels: int
    chosen: Candidate
    auc: float


@dataclass(frozen=True)
class Tuning:
    """`candidates` run from the best on all labels down. `default` is the untuned one.

    `pixels` is the number of valid pixels, which is the rank of exact KRX.
    """

    candidates: list[Candidate]
    default: Candidate
    folds: list[Fold]
    pixels: int

    @property
    def best(self) -> Candidate:
        return self.candidates[0]

    @property
    def held_out_auc(self) -> float | None:
        if not self.folds:
            return None
        weights = [fold.pixels for fold in self.folds]
        return float(np.average([fold.auc for fold in self.folds], weights=weights))


class _Folds:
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
        anomalous, background = self._labelled.split(scores)
        columns = []
        for part in map(np.sort, np.array_split(background, self.count)):
            below = sum(np.searchsorted(part, anomalous, side) for side in ("left", "right")) / 2
            columns.append(np.bincount(self._fold_of, below))
        return np.column_stack(columns)

    def test(self, fold: int, candidates: list[Candidate]) -> Fold:
        rest = np.ix_(*[np.arange(self.count) != fold] * 2)
        chosen = max(candidates, key=lambda candidate: candidate.wins[rest].sum())
        auc = chosen.wins[fold, fold] / self.pairs[fold, fold]
        return Fold(int(self.objects[fold]), int(self.pixels[fold]), chosen, float(auc))


def search_settings(
    survey: Survey, labelled: Labelled, method: str, folds: int, monitor: Monitor, **kept: Any
) -> Tuning:
    """Search the settings of `method`, but for those `kept`."""
    untuned = cast(KernelDetector, configured(method, **kept))
    dealt = _Folds(labelled, whole_number("FOLDS", folds, 2, MAX_FOLDS), monitor)
    median = untuned.scaling(survey.sample)[1]
    is_exact = method == "krx"
    sample = spread_out(survey.sample, KRX_PIXELS) if is_exact else survey.sample
    fixed = vars(untuned)
    variants: list[dict[str, Any]] = [{"regularization": ridge} for ridge in RIDGES]
    variants.append({"formula": "published"})

    def try_out(job: tuple[float, dict[str, Any]]) -> list[Candidate]:
        width, rank = job
        settings = {**fixed, **rank, "sigma": width * median}
        family = [configured(method, **{**settings, **variant}) for variant in variants]
        family_scores = _score_family(cast("list[KernelDetector]", family), sample, labelled)
        counted = [(detector, dealt.wins(scores)) for detector, scores in family_scores]
        return [Candidate(d, width, wins, wins.sum() / dealt.pairs.sum()) for d, wins in counted]

    ranks: list[dict[str, Any]] = [{}] if is_exact else [{"rank": rank} for rank in RANKS]
    # Nearest the default first, since of equally good candidates the first is chosen.
    jobs = [(width, rank) for width in sorted(WIDTHS, key=lambda w: w + 1 / w) for rank in ranks]
    candidates: list[Candidate] = []
    items = [(job, (i + 1) / len(jobs)) for i, job in enumerate(jobs)]
    pipeline(items, try_out, candidates.extend, monitor)
    default = next(c for c in candidates if vars(c.detector) == {**fixed, "sigma": median})
    candidates.insert(0, candidates.pop(candidates.index(default)))
    tested = [dealt.test(fold, candidates) for fold in range(dealt.count) if dealt.count > 1]
    monitor.info(f"Tried {len(candidates)} settings.")
    return Tuning(
        sorted(candidates, key=lambda candidate: -candidate.auc), default, tested, survey.count
    )


def _score_family(
    family: list[KernelDetector], sample: np.ndarray, labelled: Labelled
) -> list[tuple[KernelDetector, np.ndarray]]:
    """The scores of detectors that differ in formula and ridge, and so can share their features."""
    if family[0].method == "srx" and family[0].published != family[-1].published:
        # Its two formulas draw different pixels.
        groups = ([d for d in family if d.published == published] for published in (False, True))
        return [pair for group in groups for pair in _score_family(group, sample, labelled)]
    features = family[0].feature_map(sample)
    moments, models = family[0].measure(features, sample), {}
    for detector in family:
        # A ridge too small to factorise with is simply no candidate.
        with suppress(RidgeTooSmall):
            models[detector] = detector.solve(features, moments)
    scores = {detector: np.empty(len(labelled.spectra)) for detector in models}
    for rows in chunks(len(labelled.spectra), 2 * features.width):
        shared = features(labelled.spectra[rows])
        for detector, model in models.items():
            scores[detector][rows] = model.score_features(shared.copy(order="K"))
    return list(scores.items())
