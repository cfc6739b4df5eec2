"""A few landmarks that stand in for a kernel detector's many features, in one cell of spectra.

Every such detector's score is a quadratic q of its features f(x). With z(x) the coordinates of x
in the span of the few landmarks, and ρ = 1 − ‖z‖² what they miss of it, f(x) ≈ f₀ + z H and

    score ≈ q(f₀ + z H) + c ρ + d,

which is a quadratic of z. H starts as the interpolation between the landmarks. Least squares on
pixels of the cell refines it, and gives c and d. With few landmarks, it then fits the whole
quadratic to the scores, with which half as many do.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Callable

import numpy as np

from ..detectors.features import Landmarks, spread_out
from ..detectors.model import Model
from ..numerics.blas import product
from ..numerics.chunks import buffer, squared_norms

_MAX_CANDIDATES, _PIVOTING_PIXELS = 200, 300
# Holds H to the interpolation in directions that the pixels barely vary in.
_RIDGE = 1e-7
# With more landmarks than this, the quadratic has too many terms to fit each to the pixels.
_MOST_REFINED = 18
_WHITENING, _TERMS_RIDGE = 0.35, 1e-6


@dataclass(frozen=True, eq=False)
class CellModel:
    """The score and ρ, as quadratics of the kernel k against `landmarks`.

    (k − `centre`) `axes` is two linear terms, and then coordinates y in which neither quadratic has
    a cross term. `gains` (rank, 2) weigh the squares of y. Working from the cell's centre keeps the
    terms small, which float32 needs.
    """

    landmarks: Landmarks
    centre: np.ndarray
    axes: np.ndarray
    gains: np.ndarray
    at_centre: np.ndarray

    @property
    def rank(self) -> int:
        return len(self.landmarks.points)

    def __call__(self, extended: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The score and ρ (2, n), of spectra as `Landmarks.extended` gives them in float32."""
        k = buffer("features", len(extended), self.rank, np.float32)
        self.landmarks.write_kernel(extended, k)
        k -= self.centre
        terms = product(k, self.axes, buffer("terms", len(k), self.rank + 2, np.float32))
        sums = product(np.square(terms[:, 2:], out=terms[:, 2:]), self.gains, out)
        sums += terms[:, :2]
        sums += self.at_centre
        return sums.T


class CellFitter:
    """Fits cell models of ever more landmarks to `model`, on some `pixels` of a cell."""

    def __init__(self, model: Model, pixels: np.ndarray) -> None:
        features = model.features
        self._features = features(pixels).copy(order="K")
        # In float64, since float32's rounding would decide between nearly equal pivots.
        scores = np.maximum(model.score_features(self._features.copy(order="K")), 0)
        self._model, self._scores = model, scores
        # Errors count in proportion to the score.
        self._weights = 1 / np.maximum(scores, np.median(scores) / 10 + 1e-30)
        self._weights /= self._weights.sum()
        self._origin = np.zeros(features.width)
        if isinstance(features, Landmarks):
            # With the model's own landmarks, a pixel far from all of them gets its true score.
            self._origin[-1], self._features[:, -1] = 1, 0
            among = spread_out(np.arange(len(features.points)), 3 * _MAX_CANDIDATES)
            self._pool = replace(features, points=features.points[among])
            self._kernel = self._features[:, among]
            self._pool_features = np.pad(features.among_points(among), ((0, 0), (0, 1)))
        else:
            among = spread_out(np.arange(len(pixels)), _MAX_CANDIDATES)
            points = features.scaling.scaled(pixels[among])
            self._pool = Landmarks(features.scaling, features.sigma, "rbf", points)
            self._kernel = self._pool(pixels)[:, :-1].copy(order="K")
            self._pool_features = self._features[among]
        weighted = spread_out(self._kernel * np.sqrt(self._weights)[:, None], _PIVOTING_PIXELS)
        self._pivots = Pivots(self._pool.among_points(slice(None)).copy(), weighted)

    def fit(self, rank: int) -> CellModel | None:
        """Of fewer landmarks than `rank` if no further one would help. None if none does."""
        chosen, to_z = self._pivots.first(rank)
        if not chosen:
            return None
        z, identity = product(self._kernel[:, chosen], to_z), np.eye(len(chosen))
        interpolation = product(to_z.T, self._pool_features[chosen])
        weighted = (z * self._weights[:, None]).T
        gram = product(weighted, z)
        excess = product(weighted, self._features) - product(gram, interpolation)
        mixing = interpolation + product(np.linalg.inv(gram + _RIDGE * identity), excess)
        square, linear, constant = _coefficients(
            lambda rows: self._model.score_features(product(rows, mixing) + self._origin),
            len(chosen),
        )
        fitted = _values(z, square, linear, constant)
        c, d = self._corrections(1 - squared_norms(z), self._scores - fitted)
        square, constant = square - c * identity, constant + c + d
        if len(chosen) <= _MOST_REFINED:
            square, linear, constant = self._refined(z, square, linear, constant)
        centre = self._kernel[:, chosen].mean(axis=0).astype(np.float32)
        middle = centre @ to_z
        gains, turn = np.linalg.eigh(square)
        axes = product(to_z, np.column_stack([linear + 2 * square @ middle, -2 * middle, turn]))
        return CellModel(
            replace(self._pool, points=self._pool.points[chosen]),
            centre,
            axes.astype(np.float32),
            np.column_stack([gains, -np.ones(len(chosen))]).astype(np.float32),
            np.array([(middle @ square + linear) @ middle + constant, 1 - middle @ middle], "f4"),
        )

    def _refined(
        self, z: np.ndarray, square: np.ndarray, linear: np.ndarray, constant: float
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The quadratic, with each of its terms fitted to what it still misses of the scores."""
        misses = self._scores - _values(z, square, linear, constant)
        weights, y = self._weights / self._weights.max(), np.column_stack([z, np.ones(len(z))])
        # The ridge should hold back a change most along the axes that the pixels vary least in.
        variances, axes = np.linalg.eigh(product((y * weights[:, None]).T, y))
        axes /= (np.maximum(variances, 0) + 1e-9 * variances[-1]) ** _WHITENING
        y, (first, second) = product(y, axes), np.triu_indices(len(axes))
        terms = y[:, first] * y[:, second] * weights[:, None]
        gram = product(terms.T, terms)
        gram[np.diag_indices_from(gram)] += _TERMS_RIDGE * np.trace(gram) / len(gram)
        change = np.zeros_like(axes)
        change[first, second] = np.linalg.solve(gram, terms.T @ (misses * weights))
        change = axes @ (change + change.T) @ axes.T / 2
        return square + change[:-1, :-1], linear + 2 * change[-1, :-1], constant + change[-1, -1]

    def _corrections(self, novelty: np.ndarray, misses: np.ndarray) -> tuple[float, float]:
        """c and d. A pixel must never gain from being unlike the landmarks, so c is not below 0."""
        shares = self._weights**2 / np.square(self._weights).sum()
        centred = novelty - (shares * novelty).sum()
        c = max((shares * centred * misses).sum() / ((shares * centred**2).sum() + 1e-30), 0.0)
        return float(c), float((shares * (misses - c * novelty)).sum())


def _values(z: np.ndarray, square: np.ndarray, linear: np.ndarray, constant: float) -> np.ndarray:
    return np.einsum("ij,ij->i", product(z, square) + linear, z) + constant


def _coefficients(
    quadratic: Callable[[np.ndarray], np.ndarray], size: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """A, b and c of z A zᵀ + z b + c, from its values at 0, at ±eᵢ and at eᵢ + eⱼ."""
    unit, (first, second) = np.eye(size), np.triu_indices(size, 1)
    values = quadratic(np.vstack([np.zeros(size), unit, -unit, unit[first] + unit[second]]))
    (constant,), forward, backward, pairs = np.split(values, [1, 1 + size, 1 + 2 * size])
    square = np.diag((forward + backward) / 2 - constant)
    square[first, second] = (pairs - forward[first] - forward[second] + constant) / 2
    square[second, first] = square[first, second]
    return square, (forward - backward) / 2, float(constant)


# A landmark with less than this outside the others' span would magnify float32's rounding.
_SMALLEST_PIVOT = 1e-6


class Pivots:
    """`among` (m, m) is the candidates' kernel matrix, and `against` (n, m) that of the pixels.

    Each pivot is the candidate that explains most of what the earlier ones leave of the pixels.
    """

    def __init__(self, among: np.ndarray, against: np.ndarray) -> None:
        self._among, self._chosen = among, list[int]()
        self._factor = np.zeros((0, len(among)))
        self._left = np.diag(among).copy()
        self._unexplained = np.array(against.T, order="C")

    def first(self, count: int) -> tuple[list[int], np.ndarray]:
        """Up to `count` pivots, and the matrix that makes their kernel orthonormal coordinates."""
        while len(self._chosen) < count and self._add_one():
            pass
        chosen = self._chosen[:count]
        return chosen, np.linalg.inv(np.triu(self._factor[: len(chosen), chosen]))

    def _add_one(self) -> bool:
        sizes = squared_norms(self._unexplained)
        gains = sizes / np.where(self._left > _SMALLEST_PIVOT, self._left, np.inf)
        pivot = int(gains.argmax())
        if not gains[pivot] > 0:
            return False
        row = self._among[pivot] - np.einsum("i,ij->j", self._factor[:, pivot], self._factor)
        self._unexplained -= np.outer(row / row[pivot], self._unexplained[pivot])
        self._factor = np.vstack([self._factor, row / np.sqrt(row[pivot])])
        self._left -= self._factor[-1] ** 2
        self._chosen.append(pivot)
        return True
