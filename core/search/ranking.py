"""From the candidates' columns to their logits, which are the log-odds that each is a target.

Every search is ranked here. Verdicts and saved searches add to these logits: see `learning`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..catalog.catalog import Catalog
from . import fitted
from .features import FEATURES
from .fitted_change import CHANGE_WEIGHTS

# An image's long tail starts after one candidate for so many pixels. In a small image it starts
# after so many candidates, or after one over this of them.
_PIXELS_EACH, _TAIL_START, _TAIL_SHARE = 10_000, 40, 8


class Ranker(NamedTuple):
    """logit = features · `weights` + `bias` − penalty − misfits · `misfit_weights`"""

    weights: np.ndarray
    bias: float
    misfit_weights: np.ndarray
    lead_weights: np.ndarray

    def logits(self, candidates: Catalog, size: float = 0) -> np.ndarray:
        """`size` is that of the largest target, or 0."""
        logits = features_of(candidates) @ self.weights + self.bias - candidates["penalty"]
        return logits - misfits(candidates, size) @ self.misfit_weights if size else logits

    def confidences(self, logits: np.ndarray, candidates: Catalog, pixels: int) -> np.ndarray:
        """For some `logits`. One that leads the `candidates` of its image by far is surer.

        That lead leaves out the penalties, since those of some candidates make the others no surer.
        """
        if not len(logits):
            return logits
        tail = tail_of(features_of(candidates) @ self.weights + self.bias, pixels)
        by_lead = self.lead_weights[0] * logits + tail @ self.lead_weights[1:]
        return expit(np.maximum(logits, by_lead))


FITTED = Ranker(
    np.array([fitted.FEATURE_WEIGHTS[name] for name in FEATURES]),
    fitted.LOGIT_BIAS,
    np.array(fitted.MISFIT_WEIGHTS),
    np.array(fitted.LEAD_WEIGHTS),
)


def features_of(candidates: Catalog) -> np.ndarray:
    return np.column_stack([candidates[name] for name in FEATURES]).astype(float)


def misfits(candidates: Catalog, size: float) -> np.ndarray:
    """(n, 2): the doublings by which each is longer than twice `size`, and shorter than half.

    The first count ever more, so that they overtake what a larger size gains.
    """
    doublings = np.log2(candidates["length"] / size)
    longer, shorter = np.maximum([doublings - 1, -doublings - 1], 0)
    return np.column_stack([longer + longer**2 / 2, shorter])


def tail_of(logits: np.ndarray, pixels: int) -> np.ndarray:
    """Describe the long tail of an image's logits: its start, the log of its spread, and a 1.

    An image of pure noise has little spread, so its best candidate leads by little. The tail of a
    large image starts beyond its candidates, and is taken to go on falling as it does among them.
    """
    ordered, count = np.sort(logits)[::-1], len(logits)
    start = max(min(_TAIL_START, count / _TAIL_SHARE), pixels / _PIXELS_EACH)
    end = min(5 * start, count / 2)
    high, low = np.interp([end / 5, end], np.arange(count), ordered)
    at_start = low + (high - low) * np.log(end / start) / np.log(5)
    return np.array([at_start, np.log(high - low + 0.05), 1])


def likeness_features(candidates: Catalog, logits: np.ndarray, of_examples: float) -> np.ndarray:
    """(n, 3). The logit levels off, so that what is strange but unlike the examples cannot lead."""
    likeness = candidates["guide"] / of_examples
    return np.column_stack([likeness, -np.logaddexp(0, -logits), np.ones(len(logits))])


def likeness_logits(candidates: Catalog, size: float, of_examples: float) -> np.ndarray:
    """That each is of the kind of some examples, whose own likeness is `of_examples`."""
    features = likeness_features(candidates, FITTED.logits(candidates, size), of_examples)
    return features @ np.array(fitted.LIKENESS_WEIGHTS)


def change_logits(candidates: Catalog) -> np.ndarray:
    """That each is a change."""
    return candidates["change_features"] @ np.array(list(CHANGE_WEIGHTS.values()))
