"""Fit the search's weights on labelled scenes, and test them on families that were left out.

The folder is that of the accuracy benchmark. With --write, core/search/fitted.py is replaced.
"""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Callable, NamedTuple

import numpy as np

from rx_anomaly.core.search.features import FEATURES
from rx_anomaly.core.search.fitted import SCORER, WEIGHTS_WITH_SIZE
from rx_anomaly.core.search.pixel_features import PIXEL_FEATURES, Scorer
from rx_anomaly.core.search.ranking import Ranker

from ..harness import PROJECT, header, parser_for_scenes, process_pool
from ..labelled import SIZES, families
from ..measures import ListMeasures, family_row
from ..synthetic import for_fitting
from .likeness import fit_likeness, searched
from .objects import fit_ranker, listed
from .pixels import auc_of, fit_scorer
from .trials import Trial

# These scenes are one more family in every fit of the list. No real one has plain targets of a
# pixel or two, which would then lose to any faint blot. They count in no figure.
_SYNTHETIC = "synthetic"
_SIZE_ERRORS = {"the right size": 1, "half that size": 0.5, "twice that size": 2}
_FILE = '''"""Written by `scripts/benchmark fitting FOLDER --write`. Do not edit it."""

# A candidate's logit is the sum of its features times these, plus the bias.
FEATURE_WEIGHTS = {{
{features}
}}
LOGIT_BIAS = {bias}
# With a size given: the loss of logit for each doubling that it is too long, and too short.
MISFIT_WEIGHTS = {misfits}
# Confidence from an object's lead: the weights of its logit, and of the terms of the image's tail.
LEAD_WEIGHTS = {leads}
# With examples: the weights of its likeness and its logit, and the bias.
LIKENESS_WEIGHTS = {likeness}

# The score map. For each level and each size class: the weights of
# {pixel_features}. Then the bias of each class.
SCORER = (
    {weights},
    {biases},
)
# The same weights for a search with a size, which uses one of the first two classes.
WEIGHTS_WITH_SIZE = {sized}
'''


class Fit(NamedTuple):
    ranker: Ranker
    scorer: Scorer
    sized_scorer: Scorer

    @classmethod
    def of(cls, trials: Sequence[Trial], *, with_map: bool) -> Fit:
        plain, sized = _given(trials, 0), [trial for trial in trials if trial.size_error]
        if with_map:
            real = [trial for trial in plain if trial.family != _SYNTHETIC]
            return cls(fit_ranker(plain, sized), fit_scorer(real), fit_scorer(_given(trials, 1)))
        scorer = Scorer(*map(np.array, SCORER))
        return cls(
            fit_ranker(plain, sized), scorer, scorer._replace(weights=np.array(WEIGHTS_WITH_SIZE))
        )


def _given(trials: Sequence[Trial], size_error: float) -> list[Trial]:
    return [trial for trial in trials if trial.size_error == size_error]


def _weights_text(weights: np.ndarray, indent: str) -> str:
    levels = "".join(f"{indent}    {tuple(map(tuple, own))},\n" for own in weights.tolist())
    return f"(\n{levels}{indent})"


def as_source(fit: Fit, likeness: np.ndarray) -> str:
    ranker = fit.ranker
    weights = zip(FEATURES, ranker.weights.tolist())
    return _FILE.format(
        features="\n".join(f'    "{name}": {weight},' for name, weight in weights),
        bias=float(ranker.bias),
        misfits=tuple(ranker.misfit_weights.tolist()),
        leads=tuple(ranker.lead_weights.tolist()),
        likeness=tuple(likeness.round(2).tolist()),
        pixel_features=", ".join(PIXEL_FEATURES),
        weights=_weights_text(fit.scorer.weights, "    "),
        biases=tuple(fit.scorer.biases.tolist()),
        sized=_weights_text(fit.sized_scorer.weights[: len(WEIGHTS_WITH_SIZE), :2], ""),
    )


def _measures(trials: Sequence[Trial], ranker: Ranker) -> ListMeasures:
    """Means over the seeds, for the trials of one family."""
    by_seed: dict[int, list[Trial]] = {}
    for trial in trials:
        by_seed.setdefault(trial.seed, []).append(trial)
    lists = ([listed(ranker, own) for own in seed] for seed in by_seed.values())
    return ListMeasures(*np.mean([ListMeasures.of(own) for own in lists], axis=0))


def print_table(groups: dict[str, list[Trial]], fits: dict[str, Fit], *, with_map: bool) -> None:
    def print_row(
        name: str, error: float, measure: Callable[[list[Trial], Fit], float], digits: int
    ) -> None:
        given = ((_given(own, error), fits[family]) for family, own in groups.items())
        family_row(name, [measure(own, fit) if own else np.nan for own, fit in given], digits)

    header("Each family left out", *groups, "Mean")
    measures = [_measures(_given(own, 0), fits[family].ranker) for family, own in groups.items()]
    for name, values in zip(("Box AP", "Object AP", "Pooled AP", "Overlap"), zip(*measures)):
        family_row(name, values)
    for name, error in _SIZE_ERRORS.items():
        print_row(
            f"Box AP with {name}",
            error,
            lambda own, fit: _measures(own, fit.ranker).box_ap,
            2,
        )
    if not with_map:
        return
    print_row(
        "AUC, on a sample of pixels",
        0,
        lambda own, fit: fmean(auc_of(fit.scorer, t) for t in own),
        3,
    )
    print_row(
        "AUC with the right size",
        1,
        lambda own, fit: fmean(auc_of(fit.sized_scorer, t) for t in own),
        3,
    )


def main() -> None:
    parser = parser_for_scenes(__doc__)
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--map", action="store_true", help="the score map too, which is slow")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, process_pool() as processes:
        scenes = families(options.folder, Path(scratch))
        if len(scenes) < 3:
            parser.error(f"{options.folder} has fewer than three families of labelled scenes")
        jobs = [
            (f, own, seed) for f in scenes for own in scenes[f] for seed in range(options.seeds)
        ]
        drawn = [
            (_SYNTHETIC, own, seed)
            for own in for_fitting(Path(scratch))
            for seed in range(options.seeds)
        ]
        trials, searches = zip(*processes.map(searched, jobs))
        sized = [
            (*job, error) for job in jobs if job[0] in SIZES for error in _SIZE_ERRORS.values()
        ]
        for more in (sized, drawn):
            trials += tuple(processes.map(Trial.of, *zip(*more)))
    groups = {family: [own for own in trials if own.family == family] for family in scenes}
    fit = Fit.of(trials, with_map=options.map)
    source = as_source(fit, fit_likeness(list(filter(None, searches)), fit.ranker))
    if options.write:
        (PROJECT / "core/search/fitted.py").write_text(source, encoding="utf-8")
    print(source, flush=True)
    others = ([own for own in trials if own.family != family] for family in scenes)
    fits = (Fit.of(some, with_map=options.map) for some in others)
    print_table(groups, dict(zip(scenes, fits)), with_map=options.map)


if __name__ == "__main__":
    main()
