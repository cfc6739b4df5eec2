"""A candidate's merit, which is a weighted sum of its features, and the confidence that it gives."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from . import fitted
from .candidates import Candidate
from .features import FEATURES


def merits_of(candidates: Sequence[Candidate], size: int) -> np.ndarray:
    """The log-odds that each is a target. `size` is that of the largest target, or 0."""
    weights = np.array([fitted.FEATURE_WEIGHTS[name] for name in FEATURES])
    merits = features_of(candidates) @ weights + fitted.MERIT_BIAS
    if size:
        merits -= misfits(candidates, size) @ np.array(fitted.MISFIT_WEIGHTS)
    return merits


def features_of(candidates: Sequence[Candidate]) -> np.ndarray:
    return np.array([candidate.features for candidate in candidates]).reshape(-1, len(FEATURES))


def misfits(candidates: Sequence[Candidate], size: float) -> np.ndarray:
    """(n, 2): the doublings by which each is longer than `size`, and shorter than a third of it."""
    doublings = np.log2(np.array([candidate.length for candidate in candidates]) / size)
    return np.maximum(np.column_stack([doublings - 0.5, -doublings - 1.5]), 0)


def merits_by_likeness(
    candidates: Sequence[Candidate], merits: np.ndarray, own_likeness: float
) -> np.ndarray:
    """The log-odds that each is of the kind of some examples, which have their `own_likeness`."""
    return likeness_terms(candidates, merits, own_likeness) @ np.array(fitted.LIKENESS_WEIGHTS)


def likeness_terms(
    candidates: Sequence[Candidate], merits: np.ndarray, own_likeness: float
) -> np.ndarray:
    """(n, 3). Merit levels off, so that something strange but unlike the examples cannot lead."""
    likeness = np.array([candidate.guide for candidate in candidates]) / own_likeness
    return np.column_stack([likeness, -np.logaddexp(0, -merits), np.ones(len(merits))])


def confidence_of(merit: float) -> float:
    return float(expit(merit))
