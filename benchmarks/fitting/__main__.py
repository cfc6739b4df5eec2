"""Fit the search's weights on labelled scenes, and test them on families that were left out.

The folder is that of the accuracy benchmark. With --write, core/search/fitted.py is replaced.
"""

from __future__ import annotations

import argparse
import multiprocessing
import tempfile
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np

from rx_anomaly.core.search.evidence import CUES
from rx_anomaly.core.search.features import FEATURES
from rx_anomaly.core.search.ranking import Ranker
from rx_anomaly.core.search.scorer import Scorer

from ..harness import PROJECT, header
from ..labelled import SIZES, families
from ..measures import ListMeasures, family_row
from .likeness import fit_likeness, searched
from .objects import fit_ranker, listed
from .pixels import auc_of, fit_scorer
from .trials import Trial

_FILE = '''"""Written by `scripts/benchmark fitting FOLDER --write`. Do not edit it."""

# A candidate's merit is the sum of its features times these, plus the bias.
FEATURE_WEIGHTS = {{
{features}
}}
MERIT_BIAS = {bias}
# With a size given: the loss of merit for each doubling that it is too long, and too short.
MISFIT_WEIGHTS = {misfits}
# Confidence from an object's lead: the weights of its merit, and of the terms of the image's tail.
LEAD_WEIGHTS = {leads}
# With examples: the weights of its likeness and its merit, and the bias.
LIKENESS_WEIGHTS = {likeness}

# The score map. For each level and each size class: the weights of
# {cues}. Then the bias of each class.
SCORER = {scorer}
SCORER_WITH_SIZE = {sized}
'''


class Fit(NamedTuple):
    ranker: Ranker
    scorer: Scorer
    sized_scorer: Scorer

    @classmethod
    def of(cls, trials: Sequence[Trial]) -> Fit:
        return cls(fit_ranker(trials), fit_scorer(trials), fit_scorer(trials, with_sizes=True))


def _scorer_text(scorer: Scorer) -> str:
    levels = "".join(f"        {tuple(map(tuple, own))},\n" for own in scorer.weights.tolist())
    return f"(\n    (\n{levels}    ),\n    {tuple(scorer.biases.tolist())},\n)"


def as_source(fit: Fit, likeness: np.ndarray) -> str:
    ranker = fit.ranker
    weights = zip(FEATURES, ranker.weights.tolist())
    return _FILE.format(
        features="\n".join(f'    "{name}": {weight},' for name, weight in weights),
        bias=float(ranker.bias),
        misfits=tuple(ranker.misfit_weights.tolist()),
        leads=tuple(ranker.lead_weights.tolist()),
        likeness=tuple(likeness.round(2).tolist()),
        cues=", ".join(CUES),
        scorer=_scorer_text(fit.scorer),
        sized=_scorer_text(fit.sized_scorer),
    )


def _measures(trials: Sequence[Trial], ranker: Ranker, size: float = 0) -> ListMeasures:
    """Means over the seeds, for the trials of one family."""
    by_seed: dict[int, list[Trial]] = {}
    for trial in trials:
        by_seed.setdefault(trial.seed, []).append(trial)
    lists = ([listed(ranker, own, size) for own in seed] for seed in by_seed.values())
    return ListMeasures(*np.mean([ListMeasures.of(own) for own in lists], axis=0))


def print_table(groups: dict[str, list[Trial]], fits: dict[str, Fit]) -> None:
    header("Each family left out", *groups, "Mean")
    measures = [_measures(own, fits[family].ranker) for family, own in groups.items()]
    for name, values in zip(("Object AP", "Pooled AP", "Overlap"), zip(*measures)):
        family_row(name, values)
    for name, error in (("the right size", 1), ("half that size", 0.5), ("twice that size", 2)):
        sized = [
            _measures(own, fits[f].ranker, error * SIZES[f]).object_ap if f in SIZES else np.nan
            for f, own in groups.items()
        ]
        family_row(f"Object AP with {name}", sized)
    aucs = [fmean(auc_of(fits[f].scorer, t) for t in own) for f, own in groups.items()]
    family_row("AUC, on a sample of pixels", aucs, 3)
    aucs = [
        fmean(auc_of(fits[f].sized_scorer, t, SIZES[f]) for t in own) if f in SIZES else np.nan
        for f, own in groups.items()
    ]
    family_row("AUC with the right size", aucs, 3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--write", action="store_true")
    options = parser.parse_args()
    # GDAL and BLAS have threads, which do not survive a fork.
    processes = ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))
    with tempfile.TemporaryDirectory() as scratch, processes:
        scenes = families(options.folder, Path(scratch))
        if len(scenes) < 3:
            parser.error(f"{options.folder} has fewer than three families of labelled scenes")
        jobs = [
            (f, own, seed) for f in scenes for own in scenes[f] for seed in range(options.seeds)
        ]
        trials, searches = zip(*processes.map(searched, jobs))
    groups = {family: [own for own in trials if own.family == family] for family in scenes}
    fit = Fit.of(trials)
    source = as_source(fit, fit_likeness(list(filter(None, searches)), fit.ranker))
    if options.write:
        (PROJECT / "core/search/fitted.py").write_text(source, encoding="utf-8")
    print(source, flush=True)
    without = {family: Fit.of([t for t in trials if t.family != family]) for family in scenes}
    print_table(groups, without)


if __name__ == "__main__":
    main()
