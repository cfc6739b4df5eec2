"""Choosing a detector's settings against ground truth, so that they hold for other seeds.

One seed screens every setting. The most promising are run with more seeds, which make the choice.
Yet other seeds then measure it. A detector learns without labels, so the folds decide only which
labels choose, and which test that choice.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from ..detectors.base import Detector, KernelDetector
from ..detectors.catalogue import configured
from ..numerics.chunks import chunks
from ..numerics.moments import RidgeTooSmall
from ..runtime.monitor import Monitor, whole_number
from ..runtime.parallel import pipeline
from ..scene.survey import Survey
from .truth import Labelled

METHODS = ("nrx", "rrx", "orx", "srx", "krx")
DEFAULT_FOLDS, MAX_FOLDS = 5, 20
# σ, in median distances between pixels.
WIDTHS = (0.25, 0.5, 1, 2, 4, 8, 16, 32)
RANKS = (50, 100, 200, 400, 500)
RIDGES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
# Exact KRX takes many seconds a candidate, so its settings are tried on this many pixels.
KRX_PIXELS = 1500
CHOOSING_SEEDS, MEASURING_SEEDS = 4, 8
_WIDTHS_PER_RANK = 2
# Settings count with their mean AUC less this many standard deviations over seeds, and replace the
# defaults only if that is higher than the defaults' mean by the margin.
_CAUTION, _MARGIN = 3, 0.001
_VARIANTS: tuple[dict[str, Any], ...] = (
    *({"regularization": ridge} for ridge in RIDGES),
    {"formula": "published"},
)


class Setting(NamedTuple):
    """`width` is σ in median distances. `variant` indexes the ridges, and then the formula."""

    width: float
    rank: int | None
    variant: int


@dataclass(frozen=True, eq=False)
class Tried:
    """Settings, with the mean and standard deviation of their AUC over seeds."""

    detector: KernelDetector
    width: float
    auc: float
    spread: float


@dataclass(frozen=True)
class Fold:
    """The candidate that the other folds chose, and its AUC on this one."""

    objects: int
    pixels: int
    chosen: Tried
    auc: float


@dataclass(frozen=True)
class Tuning:
    """`best` and `default` were measured with seeds that had no part in the choice.

    `screened` and `finalists` run from the highest AUC down. `pixels` is the number of valid
    pixels, which is the rank of exact KRX.
    """

    best: Tried
    default: Tried
    screened: list[Tried]
    finalists: list[Tried]
    folds: list[Fold]
    pixels: int

    @property
    def held_out_auc(self) -> float | None:
        if not self.folds:
            return None
        weights = [fold.pixels for fold in self.folds]
        return float(np.average([fold.auc for fold in self.folds], weights=weights))


# Each setting's wins (seeds, folds, folds).
Trials = dict[Setting, np.ndarray]


class _Tuner:
    def __init__(
        self, untuned: KernelDetector, sample: np.ndarray, labelled: Labelled, folds: Folds
    ) -> None:
        self._untuned, self._sample, self._labelled, self.folds = untuned, sample, labelled, folds
        self._median = untuned.scaling(sample)[1]
        self.everything = np.ones(folds.count, bool)
        ridge = RIDGES.index(untuned.regularization)
        self.default = Setting(1, getattr(untuned, "rank", None), ridge)

    def detector(self, setting: Setting, seed_offset: int = 0) -> KernelDetector:
        settings = {**vars(self._untuned), **_VARIANTS[setting.variant], "rank": setting.rank}
        settings.update(sigma=setting.width * self._median, seed=self._untuned.seed + seed_offset)
        return cast(KernelDetector, configured(self._untuned.method, **settings))

    def run(self, settings: Iterable[Setting], seeds: range, monitor: Monitor) -> Trials:
        """`seeds` count from the user's. A setting that fails with any of them is left out."""
        families: dict[tuple[float, int | None], list[Setting]] = {}
        for setting in dict.fromkeys(settings):
            families.setdefault(setting[:2], []).append(setting)
        wins: dict[Setting, list[np.ndarray]] = {}

        def try_out(job: tuple[list[Setting], int]) -> list[tuple[Setting, np.ndarray]]:
            family = {self.detector(setting, job[1]): setting for setting in job[0]}
            sample = trial_sample(next(iter(family)), self._sample)
            scored = _score_family(list(family), sample, self._labelled)
            return [(family[detector], self.folds.wins(scores)) for detector, scores in scored]

        def keep(results: list[tuple[Setting, np.ndarray]]) -> None:
            for setting, of_seed in results:
                wins.setdefault(setting, []).append(of_seed)

        jobs = [(family, seed) for family in families.values() for seed in seeds]
        pipeline([(job, (i + 1) / len(jobs)) for i, job in enumerate(jobs)], try_out, keep, monitor)
        return {setting: np.array(won) for setting, won in wins.items() if len(won) == len(seeds)}

    def shortlist(self, screened: Trials, among: np.ndarray) -> list[Setting]:
        """The best widths of every rank, since a low rank can lead by the luck of one draw."""
        widths: dict[int | None, list[float]] = {}
        for setting in sorted(screened, key=lambda s: -self.folds.aucs(screened[s], among)[0]):
            kept = widths.setdefault(setting.rank, [])
            if setting.width not in kept and len(kept) < _WIDTHS_PER_RANK:
                kept.append(setting.width)
        return [setting for setting in screened if setting.width in widths[setting.rank]]

    def choose(self, trials: Trials, shortlist: list[Setting], among: np.ndarray) -> Setting:
        chosen = self.default
        to_beat = self.folds.aucs(trials[chosen], among).mean() + _MARGIN
        for setting in filter(trials.__contains__, shortlist):
            aucs = self.folds.aucs(trials[setting], among)
            if (assured := aucs.mean() - _CAUTION * aucs.std(ddof=1)) > to_beat:
                chosen, to_beat = setting, assured
        return chosen

    def candidate(self, setting: Setting, trials: Trials) -> Tried:
        aucs = self.folds.aucs(trials[setting], self.everything)
        spread = float(aucs.std(ddof=1)) if len(aucs) > 1 else 0.0
        return Tried(self.detector(setting), setting.width, float(aucs.mean()), spread)

    def ranked(self, trials: Trials) -> list[Tried]:
        return sorted((self.candidate(s, trials) for s in trials), key=lambda c: -c.auc)


def tune_settings(
    survey: Survey, labelled: Labelled, method: str, folds: int, monitor: Monitor, **kept: Any
) -> Tuning:
    """Search the settings of `method`, but for those `kept`."""
    dealt = Folds(labelled, whole_number("FOLDS", folds, 2, MAX_FOLDS), monitor)
    untuned = cast(KernelDetector, configured(method, **kept))
    search = _Tuner(untuned, survey.sample, labelled, dealt)
    # Nearest the default first, since of equally good settings the first is chosen.
    widths, ranks = sorted(WIDTHS, key=lambda w: w + 1 / w), (None,) if method == "krx" else RANKS
    grid = itertools.product(widths, ranks, range(len(_VARIANTS)))
    screened = search.run(map(Setting._make, grid), range(1), monitor.part(0, 0.35))

    tests: list[np.ndarray] = list(np.eye(dealt.count, dtype=bool)) if dealt.count > 1 else []
    choosers = [search.everything, *(~test for test in tests)]
    shortlists = [search.shortlist(screened, among) for among in choosers]
    finalists = [search.default, *itertools.chain(*shortlists)]
    trials = search.run(finalists, range(1, 1 + CHOOSING_SEEDS), monitor.part(0.35, 0.9))
    best, *by_fold = map(partial(search.choose, trials), shortlists, choosers)
    tested = [
        Fold(
            int(dealt.objects[fold]),
            int(dealt.pixels[fold]),
            search.candidate(chosen, trials),
            float(dealt.aucs(trials[chosen], test).mean()),
        )
        for fold, (chosen, test) in enumerate(zip(by_fold, tests))
    ]
    fresh = range(1 + CHOOSING_SEEDS, 1 + CHOOSING_SEEDS + MEASURING_SEEDS)
    measured = search.run([search.default, best], fresh, monitor.part(0.9, 1))
    default = search.candidate(search.default, measured)
    winner = search.candidate(best, measured) if best in measured else default
    if winner.auc <= default.auc:
        winner = default
    monitor.info(
        f"Tried {len(screened)} settings, and {len(trials)} of them with several seeds. "
        + ("None really beats the defaults. " if winner is default else "")
        + f"With other seeds the AUC is {winner.auc:.4f} ± {winner.spread:.4f}."
    )
    ranked = search.ranked(screened), search.ranked(trials)
    return Tuning(winner, default, *ranked, tested, survey.count)


def trial_sample(detector: Detector, sample: np.ndarray) -> np.ndarray:
    """The pixels that `detector` learns from while its settings are tried."""
    if detector.method != "krx" or len(sample) <= KRX_PIXELS:
        return sample
    return drawn_for(detector, sample, KRX_PIXELS)


def drawn_for(detector: Detector, sample: np.ndarray, count: int) -> np.ndarray:
    """At most `count` pixels of `sample`, drawn with the detector's seed."""
    return sample[detector.random("sample").permutation(len(sample))[:count]]


def _score_family(
    family: list[KernelDetector], sample: np.ndarray, labelled: Labelled
) -> list[tuple[KernelDetector, np.ndarray]]:
    """The scores of detectors that differ in formula and ridge, and so can share their features."""
    if family[0].method == "srx" and family[0].published != family[-1].published:
        # Its two formulas draw different pixels.
        groups = ([d for d in family if d.published == published] for published in (False, True))
        return [pair for group in groups for pair in _score_family(group, sample, labelled)]
    features = family[0].feature_map(sample)
    moments, models = family[0].measure(features, sample), {}
    for detector in family:
        # A ridge too small to factorise with is simply no candidate.
        with suppress(RidgeTooSmall):
            models[detector] = detector.solve(features, moments)
    scores = {detector: np.empty(len(labelled.spectra)) for detector in models}
    for rows in chunks(len(labelled.spectra), 2 * features.width):
        shared = features(labelled.spectra[rows])
        for detector, model in models.items():
            scores[detector][rows] = np.maximum(model.score_features(shared.copy(order="K")), 0)
    return list(scores.items())


class Folds:
    """Whole objects are dealt to the folds, and background pixels in stretches down the image."""

    def __init__(self, labelled: Labelled, wanted: int, monitor: Monitor) -> None:
        sizes = np.bincount(labelled.objects)
        background = len(labelled.spectra) - len(labelled.objects)
        self.count = min(wanted, len(sizes), background)
        if self.count == 1:
            monitor.warn(
                "The truth has only one object (or one background pixel), so nothing can be held "
                "out and there is no AUC. The settings may fit this object alone. Mark more."
            )
        elif self.count < wanted:
            monitor.warn(
                f"The truth has only {len(sizes)} objects, fewer than the {wanted} folds. An "
                f"object is never split, so {self.count} folds are used."
            )
        fold_of, self.pixels = np.zeros(len(sizes), int), np.zeros(self.count, int)
        for index in np.argsort(-sizes, kind="stable"):
            fold_of[index] = self.pixels.argmin()
            self.pixels[fold_of[index]] += sizes[index]
        self.objects = np.bincount(fold_of)
        self._labelled, self._fold_of = labelled, fold_of[labelled.objects]
        others = [len(part) for part in np.array_split(np.arange(background), self.count)]
        self.pairs = np.outer(self.pixels, others)

    def wins(self, scores: np.ndarray) -> np.ndarray:
        """[i, j] counts the pairs from anomalous fold i and background fold j in right order."""
        anomalous, background = self._labelled.split(scores)
        columns = []
        for part in map(np.sort, np.array_split(background, self.count)):
            below = sum(np.searchsorted(part, anomalous, side) for side in ("left", "right")) / 2
            columns.append(np.bincount(self._fold_of, below))
        return np.column_stack(columns)

    def aucs(self, wins: np.ndarray, among: np.ndarray) -> np.ndarray:
        """From `wins` (seeds, folds, folds), each seed's AUC on the folds that `among` marks."""
        chosen = np.outer(among, among)
        return wins[:, chosen].sum(axis=1) / self.pairs[chosen].sum()
