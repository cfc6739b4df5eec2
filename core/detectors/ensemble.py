"""The detectors behind "Detect anomalies", and how their scores are joined."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .base import DEFAULT_SAMPLE_SIZE, Detector
from .fourier import RandomFourierRX
from .linear import LinearRX
from .model import Model
from .nystroem import NystroemRX

# NRX and RRX err in different places. Kernel scores level off for very distant pixels, so a little
# linear RX keeps the strongest anomalies in order.
WEIGHTS = (0.4, 0.4, 0.2)


def members(*, standardize: bool, seed: int) -> tuple[Detector, ...]:
    """They all learn from one sample."""
    return (
        NystroemRX(standardize=standardize, seed=seed),
        RandomFourierRX(regularization=1e-5, standardize=standardize, seed=seed),
        LinearRX(sample_size=DEFAULT_SAMPLE_SIZE, seed=seed),
    )


def joint_scores(models: Sequence[Model], rows: np.ndarray, job_size: int) -> np.ndarray:
    """The weighted geometric mean of 1 + score, less 1."""
    logs = (np.log1p(model.score_rows(rows, job_size=job_size)) for model in models)
    return np.expm1(sum(weight * log for weight, log in zip(WEIGHTS, logs)))
