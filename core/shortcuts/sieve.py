"""Which sketch a cell gets and how far it is trusted, by a check on pixels that it has not seen."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..detectors.features import Landmarks
from ..detectors.model import Model
from ..detectors.scaling import spread_out
from ..numerics.chunks import FEW_BANDS
from .cells import gathered
from .sketch import Sketch, Sketcher

RANKS = (12, 18, 26, 36, 50, 70)
# This share gets the full formula. It is the top 1 %, and room for the sample's error.
TOP_SHARE = 0.013
# The error in a pixel's rank that a sketch may make, as a share of all pixels. It is measured as
# the fourth root of the mean fourth power, so that a small, misjudged land cover counts.
RANK_ERROR = 0.002
# With many bands most of the error is each pixel's own noise, which averages out over a target.
RANK_ERROR_OF_MANY_BANDS = 0.004
# A pixel is scored again if this many times the check's worst error would put it on top.
_CAUTION = 2.0
# Far from all landmarks scores level off, and only the full formula can put those in order.
_NEARLY_TIED = 1e-4
# The shares of a cell, least novel first, for which a sketch may be trusted.
_FAMILIAR_SHARES = (0.998, 0.99, 0.97, 0.9)
# Trust fades over this share of a limit, and over no less than rounding can move a value.
_FADING, _ROUNDING = 0.25, 1e-5
_FEWEST_PIXELS, _DRAWING_PIXELS = 200, 800


@dataclass(frozen=True, eq=False)
class Sieve:
    """A sketch that is trusted below the score `cut`, and up to the ρ `familiar`.

    Trust fades out from there, up to the score `end` and a little more ρ. With a sharp edge, the
    rounding of a block's arithmetic would decide between two different scores.
    """

    sketch: Sketch
    cut: float
    end: float
    familiar: float

    def trusts(self, scores: np.ndarray, novelty: np.ndarray) -> np.ndarray:
        return (scores > 0) & (scores < self.cut) & (novelty <= self.familiar)

    def trust_in(self, scores: np.ndarray, novelty: np.ndarray) -> np.ndarray:
        """For pixels that it does not fully trust: from 1 at the edge down to 0."""
        by_score = (self.end - scores) / (self.end - self.cut)
        by_novelty = 1 - (novelty - self.familiar) / (_FADING * max(self.familiar, _ROUNDING))
        trust = np.minimum(by_score, by_novelty)
        return np.where((trust > 0) & (scores > 0), np.minimum(trust, 1), 0)


@dataclass(frozen=True)
class Checked:
    """What the check found for a cell. Without a `sieve`, the cell keeps the full formula.

    `cost` is a pixel's time, as a share of the full formula's.
    """

    sieve: Sieve | None = None
    full_share: float = 1.0
    cost: float = 1.0
    mean_squared_rank_error: float = 0.0


def pixel_cost(width: int, bands: int) -> float:
    """About the nanoseconds that one core takes for a pixel with so many kernel features."""
    return width * (3 + bands / 30 + width / 70)


class Check:
    """Judges sketches against the `scores` of a `sample`."""

    def __init__(self, model: Model, sample: np.ndarray, scores: np.ndarray) -> None:
        self._model, self._sample, self._scores = model, sample, scores
        self._rank_error = RANK_ERROR if sample.shape[1] < FEW_BANDS else RANK_ERROR_OF_MANY_BANDS
        self._ordered = np.sort(scores)
        self._top = float(self._ordered[int(len(scores) * (1 - TOP_SHARE))]) * (1 - _NEARLY_TIED)

    def best_for(self, members: np.ndarray) -> Checked:
        """The quickest sieve that passes, for the cell with these pixels of the sample."""
        best = Checked()
        if len(members) < _FEWEST_PIXELS:
            return best
        drawn = spread_out(members[::2], _DRAWING_PIXELS)
        unseen = np.setdiff1d(members, drawn, assume_unique=True)
        sketcher = Sketcher(self._model, self._sample[drawn])
        for rank in RANKS:
            sketch = self._cost(rank) < best.cost and sketcher.sketch(rank)
            if not sketch:
                break
            with np.errstate(all="ignore"):  # What overflows float32 is not trusted.
                best = min([best, *self._passing(sketch, unseen)], key=lambda one: one.cost)
            if sketch.rank < rank:
                break
        return best

    def _cost(self, rank: int) -> float:
        features = self._model.features
        own = pixel_cost(rank, features.bands) + rank**2 / 70
        return own / pixel_cost(features.width, features.bands)

    def _rank_of(self, scores: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._ordered, scores) / len(self._ordered)

    def _passing(self, sketch: Sketch, unseen: np.ndarray) -> Iterator[Checked]:
        truth = self._scores[unseen]
        guess, novelty = sketch(gathered(self._sample, unseen))
        rank_errors = self._rank_of(guess) - self._rank_of(truth)
        # An error in a score's root is much the same at any score.
        shortfalls = np.sqrt(truth) - np.sqrt(np.maximum(guess, 0))
        # Only a model's own landmarks say anything true of a pixel that is far from all of them.
        limit = np.inf if isinstance(self._model.features, Landmarks) else 0.4
        for quantile in np.sort(novelty)[[int(share * len(unseen)) for share in _FAMILIAR_SHARES]]:
            familiar = min(float(quantile), limit)
            worst = shortfalls[(guess < self._top) & (novelty <= familiar)].max(initial=0)
            cautions = np.array([1 + _FADING, 1]) * _CAUTION * worst
            cut, end = (np.maximum(np.sqrt(self._top) - cautions, 0) ** 2).tolist()
            sieve = Sieve(sketch, min(cut, end * (1 - _ROUNDING)), end, familiar)
            trusted = sieve.trusts(guess, novelty)
            squared = (rank_errors * trusted) ** 2
            if np.mean(squared**2) <= self._rank_error**4:
                full_share = 1 - float(trusted.mean())
                cost = self._cost(sketch.rank) + full_share
                yield Checked(sieve, full_share, cost, float(squared.mean()))
