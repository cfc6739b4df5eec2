"""What verdicts teach: a Gaussian-process classifier, whose prior mean is the search's own logit.

    logit(x) = prior(x) + Σ weightᵢ k(x, xᵢ)        k(x, x′) = a exp(−‖x − x′‖ / ℓ) + b

x are an object's traits, and the xᵢ those of the judged objects. The constant b takes up a list
that is better or worse throughout than its confidences say, which should change no order.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit, logit

from ..catalog.catalog import Catalog
from ..catalog.traits import colours_in, traits_in
from ..numerics.blas import product
from ..numerics.chunks import chunks
from .fitted_shifts import SHIFTS

# So many objects from below this place in the list count as rejected, unless they are this likely.
# Without them, a few confirmations would raise every ordinary object too.
_ORDINARY, _TAIL_START, _LIKELY = 40, 30, 0.2
# Beyond so many verdicts of a kind, each further one is counted with the most similar.
_MOST_OF_A_KIND = 150
# No prior is so sure that verdicts could not overrule it.
_CHANCES = (1e-4, 0.995)
_MAX_STEPS, _SETTLED = 20, 1e-3
# Chances are made to hold for so many further looks.
AHEAD = 30


class Kernel(NamedTuple):
    """a, ℓ and b. Saved searches depend on their defaults."""

    amplitude: float = 4.0
    reach: float = 1.5
    constant: float = 4.0

    def __call__(self, points: np.ndarray, others: np.ndarray) -> np.ndarray:
        values = product(points, -2 * others.T)
        values += np.square(points).sum(axis=1, keepdims=True)
        values += np.square(others).sum(axis=1)
        np.sqrt(np.maximum(values, 0, out=values), out=values)
        values *= -1 / self.reach
        np.exp(values, out=values)
        values *= self.amplitude
        values += self.constant
        return values


KERNEL = Kernel()


def prior_of(confidences: np.ndarray) -> np.ndarray:
    return logit(np.clip(confidences, *_CHANCES))


def priors_of(objects: Catalog) -> np.ndarray:
    """Older lists have only their order."""
    by_rank = 0.5 / np.nan_to_num(objects.numbers("rank"), nan=len(objects)).clip(1) ** 0.75
    confidences = objects.numbers("confidence")
    return prior_of(np.where(np.isnan(confidences), by_rank, confidences))


@dataclass(frozen=True, eq=False)
class Classifier:
    """The `traits` (m, k) of some objects, and their `weights` (m,)."""

    traits: np.ndarray
    weights: np.ndarray
    kernel: Kernel = KERNEL

    @classmethod
    def learn(
        cls, traits: np.ndarray, priors: np.ndarray, labels: np.ndarray, kernel: Kernel = KERNEL
    ) -> Classifier:
        """From a whole list. A label is 1 for confirmed, −1 for rejected, and 0 for none."""
        if not labels.any():
            return cls(traits[:0], np.zeros(0), kernel)
        order = np.argsort(-priors, kind="stable")
        tail = order[_TAIL_START:]
        tail = tail[(labels[tail] == 0) & (priors[tail] < logit(_LIKELY))]
        ordinary = _spread(tail, _ORDINARY)
        judged = order[labels[order] != 0]
        kept, sample_weights, truths = _representatives(traits[judged], labels[judged] > 0)
        rows = np.r_[judged[kept], ordinary]
        sample_weights = np.r_[sample_weights, np.ones(len(ordinary))]
        truths = np.r_[truths, np.zeros(len(ordinary))]
        points = traits[rows].astype(np.float64)
        weights = _most_likely(kernel(points, points), priors[rows], truths, sample_weights)
        return cls(traits[rows], weights, kernel)

    @property
    def colours(self) -> int:
        return colours_in(self.traits.shape[1])

    def __call__(self, traits: np.ndarray) -> np.ndarray:
        """What each object gains in log-odds."""
        gains, known = np.zeros(len(traits)), self.traits.astype(np.float32)
        weights = self.weights.astype(np.float32)[:, None]
        for rows in chunks(len(traits), len(known)) if len(known) else ():
            kernels = self.kernel(traits[rows].astype(np.float32), known)
            gains[rows] = product(kernels, weights)[:, 0]
        return gains


def _representatives(
    traits: np.ndarray, is_confirmed: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some rows, how many each stands for, and the share of those that are confirmed."""
    kinds = np.flatnonzero(is_confirmed), np.flatnonzero(~is_confirmed)
    kept = np.concatenate([_spread(of_kind, _MOST_OF_A_KIND) for of_kind in kinds])
    nearness = 2 * product(traits, traits[kept].T) - np.square(traits[kept]).sum(axis=1)
    nearest = nearness.argmax(axis=1)
    nearest[kept] = np.arange(len(kept))
    counts = np.bincount(nearest)
    return kept, counts, np.bincount(nearest, is_confirmed) / counts


def _spread(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]


def _most_likely(
    gram: np.ndarray, priors: np.ndarray, truths: np.ndarray, sample_weights: np.ndarray
) -> np.ndarray:
    """The weights at the posterior's mode, by Newton's method (Rasmussen and Williams, 3.4)."""

    def height(weights: np.ndarray) -> tuple[float, np.ndarray]:
        gains = (gram * weights).sum(axis=1)
        odds = priors + gains
        likelihood = sample_weights @ (truths * odds - np.logaddexp(0, odds))
        return float(likelihood - weights @ gains / 2), gains

    weights = np.zeros(len(priors))
    best, gains = height(weights)
    for _ in range(_MAX_STEPS):
        chances = expit(priors + gains)
        root = np.sqrt(sample_weights * chances * (1 - chances))
        pull = root**2 * gains + sample_weights * (truths - chances)
        factor = cho_factor(np.eye(len(gram)) + root[:, None] * gram * root, check_finite=False)
        step = pull - root * cho_solve(factor, root * (gram * pull).sum(axis=1)) - weights
        # Far from the mode, a whole step overshoots.
        while (reached := height(weights + step))[0] < best - _SETTLED:
            step /= 2
        weights, rise, (best, gains) = weights + step, reached[0] - best, reached
        if rise < _SETTLED:
            break
    return weights


class Reranker:
    """The chance of each object of a list after some verdicts, from the field `traits`.

    The objects that have traits of the commonest bands are `known`. Those of another camera are
    learnt by themselves. Verdicts come as `Catalog.labels`.
    """

    def __init__(self, texts: Iterable[Any], kernel: Kernel = KERNEL) -> None:
        priors, traits = traits_in(texts := list(texts))
        self.known = np.flatnonzero(np.isfinite(priors))
        self.priors, self.traits = priors[self.known].astype(float), traits[self.known]
        self._kernel, self.by_camera = kernel, [self]
        rest = ["" if is_known else text for text, is_known in zip(texts, np.isfinite(priors))]
        if len(self.known) and any(rest):
            self.by_camera += Reranker(rest, kernel).by_camera

    @property
    def all_known(self) -> np.ndarray:
        return np.concatenate([camera.known for camera in self.by_camera])

    def classifier(self, labels: np.ndarray) -> Classifier:
        return Classifier.learn(self.traits, self.priors, labels[self.known], self._kernel)

    def lesson(self, labels: np.ndarray) -> Classifier:
        """What a saved search keeps: the classifier of the camera with the most verdicts."""
        most = max(self.by_camera, key=lambda camera: np.count_nonzero(labels[camera.known]))
        return most.classifier(labels)

    def chances(self, labels: np.ndarray) -> np.ndarray:
        """1 if confirmed, 0 if rejected, and NaN for any other object without traits."""
        chances, shift = np.full(len(labels), np.nan), shift_features(labels) @ SHIFTS
        for camera in self.by_camera:
            logits = camera.priors + camera.classifier(labels)(camera.traits)
            chances[camera.known] = expit(logits + shift)
        return np.where(labels, labels > 0, chances)


def in_order(chances: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Confirmed objects, then the rest from the likeliest down, then the rejected."""
    return np.lexsort((-np.nan_to_num(chances), -labels))


def shift_features(labels: np.ndarray) -> np.ndarray:
    """A review takes the likeliest first, so the rest are less likely than the classifier says.

    But until one is confirmed, rejections say less: the wanted kind may not have come up yet.
    """
    confirmed, rejected = np.log1p([(labels > 0).sum(), (labels < 0).sum()])
    return np.array([confirmed, rejected * (confirmed > 0), rejected * (confirmed == 0)])
