"""The paper's comparison of accuracy against time, on one labelled scene."""

from __future__ import annotations

import re
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..detectors.base import Detector
from ..detectors.catalogue import configured
from ..detectors.exact import MAX_KRX_PIXELS
from ..detectors.fourier import RandomFourierRX
from ..detectors.model import Model
from ..detectors.nystroem import NystroemRX
from ..runtime.monitor import Monitor, RxError, whole_number
from ..runtime.parallel import cancellable, pipeline
from ..scene.survey import Survey
from .roc import Roc
from .truth import Labelled
from .tuning import WIDTHS, drawn_for, trial_sample

DEFAULT_RANKS = "50,100,200,400,500"
DEFAULT_REPEATS, MAX_REPEATS = 3, 100
DEFAULT_KRX_SAMPLE = 3000
_APPROXIMATIONS = ("srx", "rrx", "orx", "nrx")
_TUNING_SEEDS = 3


@dataclass(frozen=True)
class Trial:
    """A method at one `rank`, with a curve and a time for each seed. It learnt from `pixels`.

    `tuned_sigma` is None where σ was automatic.
    """

    method: str
    rank: int | None
    pixels: int
    curves: list[Roc]
    times: list[float]
    tuned_sigma: float | None

    @property
    def label(self) -> str:
        return self.method.upper() + (f" (rank {self.rank})" if self.rank else "")

    @property
    def auc(self) -> float:
        return float(np.mean([curve.auc for curve in self.curves]))

    @property
    def auc_spread(self) -> float:
        """The standard deviation over seeds."""
        return _spread([curve.auc for curve in self.curves])

    @property
    def seconds(self) -> float:
        return float(np.mean(self.times))

    @property
    def seconds_spread(self) -> float:
        return _spread(self.times)


def _spread(values: list[float]) -> float:
    return float(np.std(values, ddof=1)) if len(values) > 1 else 0.0


def parse_ranks(text: str) -> list[int]:
    items = re.findall(r"[^\s,;\[\]'\"]+", text)
    if not (items and all(item.isdecimal() for item in items)):
        raise RxError(f'RANKS must list whole numbers, as in {DEFAULT_RANKS}, not "{text}".')
    highest = RandomFourierRX.rank_limits[1]
    return sorted({whole_number("RANKS", int(item), 2, highest) for item in items})


def time_detectors(
    survey: Survey,
    labelled: Labelled,
    monitor: Monitor,
    *,
    ranks: Sequence[int],
    repeats: int,
    krx_sample: int,
    seed: int,
    tuned: bool,
    **settings: object,
) -> list[Trial]:
    """Time each method as it learns from the survey's sample and scores the labelled pixels."""
    krx_sample = min(krx_sample or survey.count, survey.count)
    whole_number("SAMPLE_SIZE, the pixels for KRX,", krx_sample, 2, MAX_KRX_PIXELS)
    seeds = range(seed, seed + whole_number("REPEATS", repeats, 1, MAX_REPEATS))
    plan: list[tuple[str, int | None]] = [("rx", None), ("krx", None)]
    plan += [(method, rank) for method in _APPROXIMATIONS for rank in ranks]
    trials = []
    for done, (method, rank) in enumerate(plan):
        curves, times, sigma = [], [], None
        if tuned and method != "rx":
            # Seeds of its own, so that a lucky draw does not both choose and report.
            others = range(seeds.stop, seeds.stop + _TUNING_SEEDS)
            detectors = [configured(method, rank=rank, seed=s, **settings) for s in others]
            sigma = _best_sigma(detectors, survey.sample, labelled, monitor.part(0, 0))
        for repeat, each_seed in enumerate(seeds):
            detector = configured(method, rank=rank, seed=each_seed, sigma=sigma or 0, **settings)
            sample = survey.sample
            if method == "krx":
                sample = drawn_for(detector, sample, krx_sample)
            job = partial(_timed_run, detector, sample, labelled.spectra)
            model, scores, seconds = cancellable(job, monitor.part(0, 0))
            times.append(seconds)
            curves.append(Roc.of(*labelled.split(scores)))
            monitor.advance((done + (repeat + 1) / len(seeds)) / len(plan))
        trial = Trial(method, rank, model.provenance.count, curves, times, sigma)
        monitor.info(f"{trial.label}: AUC {trial.auc:.4f} in {trial.seconds:.3f} s.")
        trials.append(trial)
    return trials


def _best_sigma(
    detectors: Sequence[Detector], sample: np.ndarray, labelled: Labelled, monitor: Monitor
) -> float:
    """The σ with the highest mean AUC over `detectors`, which differ in their seeds."""
    median = NystroemRX(standardize=vars(detectors[0])["standardize"]).scaling(sample)[1]

    def mean_auc(width: float) -> float:
        aucs = []
        for each in detectors:
            detector = configured(each.method, **{**vars(each), "sigma": width * median})
            scores = _timed_run(detector, trial_sample(detector, sample), labelled.spectra)[1]
            aucs.append(Roc.of(*labelled.split(scores)).auc)
        return float(np.mean(aucs))

    means: list[float] = []
    pipeline([(width, 0.0) for width in WIDTHS], mean_auc, means.append, monitor)
    return WIDTHS[int(np.argmax(means))] * median


def _timed_run(
    detector: Detector, sample: np.ndarray, spectra: np.ndarray
) -> tuple[Model, np.ndarray, float]:
    start = time.perf_counter()
    features = detector.feature_map(sample)
    model = detector.solve(features, detector.measure(features, sample))
    scores = model.score(spectra)
    return model, scores, time.perf_counter() - start
