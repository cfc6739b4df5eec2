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

# The tail starts and ends at these ranks, or with few candidates at one over these of their number.
_TAIL = ((40, 8), (200, 2))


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

    def confidences(self, candidates: Catalog, size: float = 0) -> np.ndarray:
        """The chance that each is a target. One that leads its image's others by far is surer.

        That lead leaves out the penalties, since those of some candidates make the others no surer.
        """
        if not len(logits := self.logits(candidates, size)):
            return logits
        offset = tail_of(features_of(candidates) @ self.weights + self.bias) @ self.lead_weights[1:]
        return expit(np.maximum(logits, self.lead_weights[0] * logits + offset))


FITTED = Ranker(
    np.array([fitted.FEATURE_WEIGHTS[name] for name in FEATURES]),
    fitted.LOGIT_BIAS,
    np.array(fitted.MISFIT_WEIGHTS),
    np.array(fitted.LEAD_WEIGHTS),
)


def features_of(candidates: Catalog) -> np.ndarray:
    return np.column_stack([candidates[name] for name in FEATURES]).astype(float)


def misfits(candidates: Catalog, size: float) -> np.ndarray:
    """(n, 2): the doublings by which each is longer than twice `size`, and shorter than half."""
    doublings = np.log2(candidates["length"] / size)
    return np.maximum(np.column_stack([doublings - 1, -doublings - 1]), 0)


def tail_of(logits: np.ndarray) -> np.ndarray:
    """Describe the long tail of an image's logits: its start, the log of its spread, and a 1.

    An image of pure noise has little spread, so its best candidate leads by little.
    """
    ordered = np.sort(logits)[::-1]
    start, end = (ordered[min(rank, len(ordered) // share)] for rank, share in _TAIL)
    return np.array([start, np.log(start - end + 0.05), 1])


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
