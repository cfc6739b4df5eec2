"""The objects of a list, and the chance of each after the verdicts so far."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from ..objects.verdicts import CONFIRMED, REJECTED, verdict_in
from .fitted import SHIFTS
from .lesson import KERNEL, Kernel, Lesson
from .traits import from_texts

# Chances are made to hold for so many further looks.
AHEAD = 30
_SIGNS = {CONFIRMED: 1, REJECTED: -1, "": 0}


def signs_of(statuses: Sequence[Any]) -> np.ndarray:
    """1 for confirmed, −1 for rejected and 0 for no verdict, from values of the field `status`."""
    return np.array([_SIGNS[verdict_in(status)] for status in statuses], np.int8)


class Prospects:
    """From the objects' field `traits`, by rank. Those that have it are `known`."""

    def __init__(self, texts: Sequence[Any], kernel: Kernel = KERNEL) -> None:
        priors, traits = from_texts(texts)
        self.known = np.flatnonzero(np.isfinite(priors))
        self.priors, self.traits = priors[self.known].astype(float), traits[self.known]
        self._kernel = kernel

    def lesson(self, signs: np.ndarray) -> Lesson:
        return Lesson.learn(self.traits, self.priors, signs[self.known], self._kernel)

    def chances(self, signs: np.ndarray, lesson: Lesson | None = None) -> np.ndarray:
        """1 if confirmed, 0 if rejected, and NaN for any other object without traits."""
        chances = np.full(len(signs), np.nan)
        gains = (lesson or self.lesson(signs))(self.traits) + shift_terms(signs) @ SHIFTS
        chances[self.known] = expit(self.priors + gains)
        return np.where(signs, signs > 0, chances)


def in_order(chances: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Confirmed objects, then the rest from the likeliest down, then the rejected."""
    return np.lexsort((-np.nan_to_num(chances), -signs))


def shift_terms(signs: np.ndarray) -> np.ndarray:
    """A review takes the likeliest first, so the rest are less likely than the lesson says.

    But until one is confirmed, rejections say less: the wanted kind may not have come up yet.
    """
    confirmed, rejected = np.log1p([(signs > 0).sum(), (signs < 0).sum()])
    return np.array([confirmed, rejected * (confirmed > 0), rejected * (confirmed == 0)])
