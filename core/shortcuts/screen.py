"""The screen: sketches score every pixel, and the full formula those that are high or unfamiliar.

Spectra are divided into cells, and each cell has a sketch of its own. One small model for all
would misjudge whole land covers, and so whole targets.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..detectors.features import Landmarks
from ..detectors.model import Model
from ..numerics.chunks import chunks
from ..runtime.blas_threads import single_threaded
from ..runtime.monitor import Monitor
from ..runtime.parallel import MAX_WORKERS, pipeline
from .cells import Cells, gathered
from .sieve import Check, Checked, Sieve, pixel_cost

# Sorting a pixel into its cell costs as much as so many kernel features, and no screen can beat a
# formula with very few.
_SORTING_WIDTH, _NARROWEST = 16, 50
# A screen that would take more than this share of the full formula's time is not used.
_WORTHWHILE = 0.8
# The workers' features of the pixels that they draw sketches from add up to at most this width.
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
    sieves: list[Sieve | None]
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
        members, checked = cells.members(sample), list[Checked]()
        pipeline(
            ((own, done / len(members)) for done, own in enumerate(members, start=1)),
            Check(model, sample, scores).best_for,
            checked.append,
            monitor.part(0.3, 1),
            max_workers=max(_TOTAL_WIDTH // features.width, 1),
        )
        full_share, squared_error, cost = np.average(
            [(cell.full_share, cell.mean_squared_rank_error, cell.cost) for cell in checked],
            axis=0,
            weights=[len(own) for own in members],
        ).tolist()
        cost += pixel_cost(_SORTING_WIDTH, features.bands) / pixel_cost(
            features.width, features.bands
        )
        if cost > _WORTHWHILE:
            return None
        sieves = [cell.sieve for cell in checked]
        return cls(model, job_size, cells, sieves, full_share, 1 - 6 * squared_error, cost)

    def __call__(self, spectra: np.ndarray) -> np.ndarray:
        scores, doubted, trusts = np.zeros(len(spectra), np.float32), [], []
        with np.errstate(all="ignore"):
            for sieve, members in zip(self.sieves, self.cells.members(spectra)):
                if sieve is None:
                    doubted.append(members)
                    trusts.append(np.zeros(len(members)))
                    continue
                for rows in chunks(len(members), max(sieve.sketch.rank, spectra.shape[1])):
                    guess, novelty = sieve.sketch(gathered(spectra, members[rows]))
                    scores[members[rows]] = guess
                    unsure = np.flatnonzero(~sieve.trusts(guess, novelty))
                    doubted.append(members[rows][unsure])
                    trusts.append(sieve.trust_in(guess[unsure], novelty[unsure]))
            if doubted:
                again, trust = np.concatenate(doubted), np.concatenate(trusts)
                full = self.model.score_rows(gathered(spectra, again), job_size=self.job_size)
                scores[again] = np.where(trust > 0, full + trust * (scores[again] - full), full)
        return scores
