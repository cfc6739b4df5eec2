"""The screen: a cheap model scores every pixel, and the full formula only where that could matter.

k-means divides the spectra into cells, and each cell gets a small model of its own, since one for
all would misjudge whole land covers. Each model is checked on pixels that it was not fitted to.
Pixels that score high, or lie far from its landmarks, get the full formula.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..detectors.features import Landmarks, Scaling, spread_out
from ..detectors.model import Model
from ..numerics.blas import product
from ..numerics.chunks import FEW_BANDS, buffer, chunks, squared_norms
from ..runtime.monitor import Monitor
from ..runtime.parallel import MAX_WORKERS, pipeline, single_threaded
from .cell_model import CellFitter, CellModel

RANKS = (6, 9, 13, 18, 26, 36, 50, 70)
# This share gets the full formula. It is the top 1 %, and room for the sample's error.
TOP_SHARE = 0.013
# The error in a pixel's rank that a cell model may make, as a share of all pixels. It is measured
# as the fourth root of the mean fourth power, so that a small, misjudged land cover counts.
RANK_ERROR = 0.002
# With many bands most of the error is each pixel's own noise, which averages out over a target.
RANK_ERROR_OF_MANY_BANDS = 0.004
# Targets seldom score low. So more error is allowed there: this much more at the very bottom, and
# falling with the square of the share of pixels that score higher.
LOW_RANK_ERROR = 0.06
# A pixel gets the full formula if this many times the worst error seen in the check would lift it
# into the top share.
_CAUTION = 2.0
# Far from all landmarks scores level off, and only the full formula can put those in order.
_NEARLY_TIED = 1e-4
# The shares of a cell's pixels, nearest to its landmarks first, that its model may be trusted for.
_FAMILIAR_SHARES = (0.998, 0.99, 0.97, 0.9)
# The estimate is blended into the full formula over this share of a limit, and over no less than
# the rounding error of float32.
_FADING, _ROUNDING = 0.25, 1e-5
_FEWEST_PIXELS, _DRAWING_PIXELS = 200, 1200


@dataclass(frozen=True, eq=False)
class TrustedModel:
    """A cell model that is trusted below the score `cut`, and up to the ρ `familiar`.

    Trust fades out from there, up to the score `end` and a little more ρ. With a sharp edge, the
    rounding of a block's arithmetic would decide between two different scores.
    """

    cell_model: CellModel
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
    """What the check found for a cell. Without a `trusted_model`, the cell keeps the full formula.

    `cost` is a pixel's time, as a share of the full formula's.
    """

    trusted_model: TrustedModel | None = None
    full_share: float = 1.0
    cost: float = 1.0
    mean_squared_rank_error: float = 0.0


def pixel_cost(width: int, bands: int) -> float:
    """About the nanoseconds that one core takes for a pixel with so many kernel features."""
    return width * (3 + bands / 30 + width / 70)


class Check:
    """Judges cell models against the `scores` of a `sample`."""

    def __init__(self, model: Model, sample: np.ndarray, scores: np.ndarray) -> None:
        self._model, self._sample, self._scores = model, sample, scores
        self._rank_error = RANK_ERROR if sample.shape[1] < FEW_BANDS else RANK_ERROR_OF_MANY_BANDS
        self._ordered = np.sort(scores)
        self._top = float(self._ordered[int(len(scores) * (1 - TOP_SHARE))]) * (1 - _NEARLY_TIED)

    def best_for(self, members: np.ndarray) -> Checked:
        """The quickest cell model that passes, for the cell with these pixels of the sample."""
        best = Checked()
        if len(members) < _FEWEST_PIXELS:
            return best
        drawn = spread_out(members[::2], _DRAWING_PIXELS)
        unseen = np.setdiff1d(members, drawn, assume_unique=True)
        fitter = CellFitter(self._model, self._sample[drawn])
        for rank in RANKS:
            cell_model = self._cost(rank) < best.cost and fitter.fit(rank)
            if not cell_model:
                break
            with np.errstate(all="ignore"):  # What overflows float32 is not trusted.
                best = min([best, *self._passing(cell_model, unseen)], key=lambda one: one.cost)
            if cell_model.rank < rank:
                break
        return best

    def _cost(self, rank: int) -> float:
        features = self._model.features
        cell_cost = pixel_cost(rank, features.bands) + rank**2 / 70
        return cell_cost / pixel_cost(features.width, features.bands)

    def _rank_of(self, scores: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._ordered, scores) / len(self._ordered)

    def _passing(self, cell_model: CellModel, unseen: np.ndarray) -> Iterator[Checked]:
        truth = self._scores[unseen]
        spectra = gathered(self._sample, unseen)
        guess, novelty = cell_model(cell_model.landmarks.extended(spectra, np.float32))
        true_ranks = self._rank_of(truth)
        rank_errors = self._rank_of(guess) - true_ranks
        allowed = self._rank_error + LOW_RANK_ERROR * (1 - true_ranks) ** 2
        # An error in a score's root is much the same at any score.
        shortfalls = np.sqrt(truth) - np.sqrt(np.maximum(guess, 0))
        # Only a model's own landmarks say anything true of a pixel that is far from all of them.
        limit = np.inf if isinstance(self._model.features, Landmarks) else 0.4
        for quantile in np.sort(novelty)[[int(share * len(unseen)) for share in _FAMILIAR_SHARES]]:
            familiar = min(float(quantile), limit)
            worst = shortfalls[(guess < self._top) & (novelty <= familiar)].max(initial=0)
            cautions = np.array([1 + _FADING, 1]) * _CAUTION * worst
            cut, end = (np.maximum(np.sqrt(self._top) - cautions, 0) ** 2).tolist()
            trusted_model = TrustedModel(cell_model, min(cut, end * (1 - _ROUNDING)), end, familiar)
            trusted = trusted_model.trusts(guess, novelty)
            squared = (rank_errors * trusted) ** 2
            if np.mean((squared / allowed**2) ** 2) <= 1:
                full_share = 1 - float(trusted.mean())
                cost = self._cost(cell_model.rank) + full_share
                yield Checked(trusted_model, full_share, cost, float(squared.mean()))


# Assigning a pixel to its cell costs as much as 16 kernel features. A formula with fewer than 50
# is cheaper than any screen.
_SORTING_WIDTH, _NARROWEST = 16, 50
# A screen that would take more than this share of the full formula's time is not used.
_WORTHWHILE = 0.8
# This bounds memory: the number of workers times the model's features stays below it.
_TOTAL_WIDTH = 6000


@dataclass(frozen=True, eq=False)
class Screen:
    """Scores spectra (n, bands) of a job of `job_size` pixels.

    On the sample, `full_share` of the pixels got the full formula, the rank `correlation` with
    that formula was this, and the time was an estimated `cost` of its time.
    """

    model: Model
    job_size: int
    cells: Cells
    trusted_models: list[TrustedModel | None]
    full_share: float
    correlation: float
    cost: float

    @staticmethod
    def suits(model: Model) -> bool:
        """Whether the formula is a regularised one, with a kernel that falls off with distance."""
        features = model.features
        return (
            model.provenance.settings.get("formula") == "regularised"
            and not (isinstance(features, Landmarks) and features.kernel == "polynomial")
            and features.width >= _NARROWEST
        )

    @classmethod
    @single_threaded()
    def learn(
        cls, model: Model, sample: np.ndarray, job_size: int, monitor: Monitor
    ) -> Screen | None:
        """From a `sample` of the image to score, which need not be the model's background.

        None if no screen that passes its check would save enough time.
        """
        features, parts = model.features, list[np.ndarray]()
        pieces = ((piece, 0.0) for piece in np.array_split(sample, MAX_WORKERS))
        score = partial(model.score_rows, job_size=job_size)
        pipeline(pieces, score, parts.append, monitor.part(0, 0.3))
        scores = np.concatenate(parts)
        if not np.isfinite(scores).all():
            return None
        cells = Cells.learn(sample, features.scaling)
        order, spans = cells.in_order(sample)
        members, checked = [order[span] for span in spans], list[Checked]()
        pipeline(
            ((in_cell, done / len(members)) for done, in_cell in enumerate(members, start=1)),
            Check(model, sample, scores).best_for,
            checked.append,
            monitor.part(0.3, 1),
            max_workers=max(_TOTAL_WIDTH // features.width, 1),
        )
        full_share, squared_error, cost = np.average(
            [(cell.full_share, cell.mean_squared_rank_error, cell.cost) for cell in checked],
            axis=0,
            weights=[len(in_cell) for in_cell in members],
        ).tolist()
        bands = features.bands
        cost += pixel_cost(_SORTING_WIDTH, bands) / pixel_cost(features.width, bands)
        if cost > _WORTHWHILE:
            return None
        trusted_models = [cell.trusted_model for cell in checked]
        return cls(model, job_size, cells, trusted_models, full_share, 1 - 6 * squared_error, cost)

    def __call__(self, spectra: np.ndarray) -> np.ndarray:
        order, spans = self.cells.in_order(spectra)
        spectra, extended = gathered(spectra, order), None
        guesses, trust = np.zeros((2, len(order)), np.float32), np.zeros(len(order), np.float32)
        with np.errstate(all="ignore"):
            for trusted, span in zip(self.trusted_models, spans):
                if trusted is None:
                    continue
                if extended is None:
                    extended = trusted.cell_model.landmarks.extended(spectra, np.float32)
                for rows in chunks(span.stop - span.start, trusted.cell_model.rank):
                    trusted.cell_model(extended[span][rows], guesses.T[span][rows])
                trust[span] = is_trusted = trusted.trusts(*guesses[:, span])
                unsure = np.flatnonzero(~is_trusted) + span.start
                trust[unsure] = trusted.trust_in(*guesses[:, unsure])
            scores, unsure = guesses[0], np.flatnonzero(trust < 1)
            full = self.model.score_rows(gathered(spectra, unsure), job_size=self.job_size)
            trust = trust[unsure]
            scores[unsure] = np.where(trust > 0, full + trust * (scores[unsure] - full), full)
        guesses[1, order] = scores
        return guesses[1]


# A power of two, so that a cell's number fills the last bits of a float.
_CELLS = 8
_MAX_BANDS, _LEARNING_PIXELS, _ROUNDS = 12, 3000, 4
# BLAS rounds the rows of a last, partial group differently. With none, a pixel's cell is the
# same wherever a block is cut.
_ROW_GROUP = 16


def gathered(spectra: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Those `rows`, in a memory order that does not depend on how they were stored."""
    if spectra.shape[1] >= FEW_BANDS:
        by_pixel = spectra.flags.c_contiguous
        return spectra.take(rows, axis=0) if by_pixel else np.ascontiguousarray(spectra[rows])
    if spectra.flags.f_contiguous:
        return spectra.T.take(rows, axis=1, mode="clip").T
    return np.asfortranarray(spectra[rows])


@dataclass(frozen=True, eq=False)
class Cells:
    """The `centres` (cells, bands) are in every `step`-th band, after its `scaling`."""

    step: int
    scaling: Scaling
    centres: np.ndarray

    @classmethod
    def learn(cls, sample: np.ndarray, scaling: Scaling) -> Cells:
        step, pixels = -(-sample.shape[1] // _MAX_BANDS), spread_out(sample, _LEARNING_PIXELS)
        scaling = scaling.of_bands(slice(None, None, step))
        points = scaling.scaled(np.ascontiguousarray(pixels[:, ::step]))
        centres = points[np.linspace(0, len(points) - 1, _CELLS).astype(int)]
        for _ in range(_ROUNDS):
            members = cls(step, scaling, centres).of(pixels) == np.arange(_CELLS)[:, None]
            sums, counts = product(members.astype(float), points), members.sum(axis=1)[:, None]
            centres = np.where(counts > 0, sums / np.maximum(counts, 1), centres)
        return cls(step, scaling, centres)

    def of(self, spectra: np.ndarray) -> np.ndarray:
        """The number of each spectrum's cell."""
        numbers = np.empty(len(spectra), np.uint8)
        with np.errstate(all="ignore"):
            weights = np.vstack([self.centres.T, -squared_norms(self.centres) / 2]).astype("f4")
            for rows in chunks(len(spectra), max(weights.shape)):
                numbers[rows] = self._nearest(spectra[rows, :: self.step], weights)
        return numbers

    def _nearest(self, pixels: np.ndarray, weights: np.ndarray) -> np.ndarray:
        count = len(pixels)
        points = buffer("scaled", count + -count % _ROW_GROUP, len(weights), np.float32)
        self.scaling(pixels, points[:count, :-1])
        points[count:], points[:, -1] = 0, 1
        nearness = product(points, weights, buffer("nearness", len(points), _CELLS, np.float32))
        # With its cell's number in its last bits, the maximum says where it is. numpy's argmax
        # is several times slower.
        bits = nearness.view(np.int32)
        bits &= -_CELLS
        bits |= np.arange(_CELLS, dtype=np.int32)
        return nearness.max(axis=1).view(np.int32)[:count] & (_CELLS - 1)

    def in_order(self, spectra: np.ndarray) -> tuple[np.ndarray, list[slice]]:
        """The indices of the spectra, cell by cell, and the stretch of them that each cell has."""
        numbers = self.of(spectra)
        order = np.argsort(numbers, kind="stable")
        cells = np.arange(_CELLS + 1, dtype=np.uint8)
        starts = np.searchsorted(numbers, cells, sorter=order).tolist()
        return order, list(map(slice, starts, starts[1:]))
