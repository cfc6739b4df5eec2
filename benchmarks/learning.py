"""A simulated analyst, who answers from the truth, and the searches that their reviews save.

The folder is that of the accuracy benchmark. --write replaces core/search/fitted_shifts.py.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np
from osgeo import gdal, ogr
from scipy.optimize import minimize
from scipy.special import expit, logit

from rx_anomaly.core import files
from rx_anomaly.core.catalog.recipe import Recipe
from rx_anomaly.core.evaluation.hits import Claims
from rx_anomaly.core.search.fitted_shifts import SHIFTS
from rx_anomaly.core.search.learning import (
    AHEAD,
    KERNEL,
    Classifier,
    Kernel,
    Reranker,
    in_order,
    shift_features,
)
from rx_anomaly.core.search.request import SearchRequest
from rx_anomaly.core.spatial.runs import positions_in
from rx_anomaly.core.spatial.window import Window

from .fitting.trials import QUIET
from .harness import PROJECT, header, parser_for_scenes, process_pool
from .labelled import Labelled, families, rank_image
from .measures import family_row
from .yardstick import timer_of

LOOKS, _LISTED, _DRAWS = 30, SearchRequest.max_objects, 3
_FIRST_PAGE = 10
_FILE = '''"""Written by `scripts/benchmark learning FOLDER --write`. Do not edit it."""

# All logits shift by these times `learning.shift_features`.
SHIFTS = {shifts}
'''
_OTHER_KERNELS = {
    "half the amplitude": KERNEL._replace(amplitude=KERNEL.amplitude / 2),
    "twice the amplitude": KERNEL._replace(amplitude=KERNEL.amplitude * 2),
    "half the reach": KERNEL._replace(reach=KERNEL.reach / 2),
    "twice the reach": KERNEL._replace(reach=KERNEL.reach * 2),
}


class Listed(NamedTuple):
    """The objects of a scene by rank: twice the usual list, which a saved search picks from."""

    traits: list[str]
    claims: Claims
    bands: tuple[int, str]

    @classmethod
    def of(cls, scene: Labelled, seed: int) -> Listed:
        with tempfile.TemporaryDirectory() as folder:
            scores, objects = Path(folder, "scores.tif"), Path(folder, "objects.gpkg")
            files.detect(
                scene.image,
                scores,
                polygons=objects,
                seed=seed,
                max_objects=2 * _LISTED,
                monitor=QUIET,
            )
            return cls.read(scene, objects, scores)

    @classmethod
    def read(cls, scene: Labelled, objects: Path, scores: Path) -> Listed:
        store, ranks = ogr.Open(str(objects)), rank_image(objects, scores)
        features = list(store.GetLayer())
        window, truth = Window(0, 0, *ranks.shape[::-1]), gdal.Open(str(scene.truth)).ReadAsArray()
        places, marked = positions_in(window, ranks > 0), positions_in(window, truth == 1)
        claims = Claims.of(places, ranks[ranks > 0] - 1, len(features), marked, QUIET)
        recipe = Recipe.from_text(features[0]["recipe"])
        assert recipe
        return cls([own["traits"] for own in features], claims, (recipe.band_count, recipe.bands))

    def found(self, looked: Sequence[int]) -> int:
        return self.claims.hits(looked).found

    def looks_to_first(self, looked: Sequence[int]) -> int:
        """One more than all, if none is a target."""
        return int(np.append(self.claims.hits(looked).new, True).argmax()) + 1

    @property
    def fixed(self) -> range:
        return range(min(LOOKS, len(self.traits)))

    def gain(self, classifier: Classifier) -> float:
        """In object AP, from ranking by a classifier."""
        reranker = Reranker(self.traits)
        taught = np.argsort(-reranker.priors - classifier(reranker.traits), kind="stable").tolist()
        plain, ranked = (self.claims.hits(own[:_LISTED]) for own in (sorted(taught), taught))
        return ranked.average_precision - plain.average_precision


class Review(NamedTuple):
    """What was `looked` at, and the `forecasts` (n, 6) for the objects ahead after each look.

    Each has the number of looks, the log-odds before their shift, its terms, and the truth.
    """

    looked: list[int]
    classifier: Classifier
    forecasts: np.ndarray

    @classmethod
    def of(
        cls,
        scene: Listed,
        kernel: Kernel = KERNEL,
        *,
        errors: float = 0,
        draw: int = 0,
        confirms: bool = True,
        length: int = LOOKS,
    ) -> Review:
        """A second piece of a target is rejected, as it counts as false in object AP."""
        reranker, looked = Reranker(scene.traits[:_LISTED], kernel), list[int]()
        signs = np.zeros(len(reranker.known), np.int8)
        rng = np.random.default_rng([draw, len(scene.traits), scene.claims.targets])
        forecasts = []
        while True:
            chances = reranker.chances(signs)
            classifier = reranker.classifier(signs)
            rest = [row for row in in_order(chances, signs).tolist() if row not in looked]
            terms, truths = shift_features(signs), scene.claims.hits(looked + rest[:AHEAD]).new
            odds = logit(chances[rest[:AHEAD]]) - terms @ SHIFTS
            forecasts += [(len(looked), a, *terms, b) for a, b in zip(odds, truths[len(looked) :])]
            if len(looked) == length or not rest:
                return cls(looked, classifier, np.array(forecasts))
            looked.append(rest[0])
            is_wanted = scene.claims.hits(looked).new[-1] != (rng.random() < errors)
            signs[rest[0]] = confirms if is_wanted else -1


def mean_gain(scenes: Sequence[Listed], reviews: Sequence[Review]) -> float:
    """Of each scene's review on the others. A search is refused on other bands."""
    gains = [
        other.gain(review.classifier)
        for scene, review in zip(scenes, reviews)
        for other in scenes
        if other is not scene and other.bands == scene.bands
    ]
    return fmean(gains) if gains else np.nan


def reviews_in(commit: str, families: Iterable[Sequence[Labelled]]) -> Iterator[list[Review]]:
    """Of the lists that an earlier commit makes."""
    with timer_of(commit) as run, tempfile.TemporaryDirectory() as folder:
        scores, objects = Path(folder, "scores.tif"), Path(folder, "objects.gpkg")

        def review(scene: Labelled) -> Review:
            objects.unlink(missing_ok=True)
            run("detect", {"INPUT": scene.image, "OUTPUT": scores, "OUTPUT_POLYGONS": objects})
            return Review.of(Listed.read(scene, objects, scores))

        yield from (list(map(review, scenes)) for scenes in families)


def measure(scenes: Sequence[Listed]) -> dict[str, float]:
    """Of one family and one seed."""
    fixed = sum(own.found(own.fixed) for own in scenes)

    def found(reviews: Sequence[Review]) -> int:
        return sum(scene.found(review.looked) for scene, review in zip(scenes, reviews))

    reviews = [Review.of(own) for own in scenes]
    erring = ([Review.of(own, errors=0.1, draw=draw) for own in scenes] for draw in range(_DRAWS))
    figures = {
        "Found in the fixed order": fixed,
        "Found with learning": found(reviews),
        "Times as many": found(reviews) / fixed,
        "With one verdict in ten wrong": fmean(map(found, erring)) / fixed,
        "With rejections alone": found([Review.of(own, confirms=False) for own in scenes]) / fixed,
        "Object AP gained by a saved search": mean_gain(scenes, reviews),
    }
    for name, orders in (
        ("in the fixed order", [own.fixed for own in scenes]),
        ("with learning", [own.looked for own in reviews]),
    ):
        looks = [own.looks_to_first(order) for own, order in zip(scenes, orders)]
        figures[f"Looks to the first target, {name}"] = fmean(looks)
        figures[f"Found none in {_FIRST_PAGE} looks, {name}"] = sum(
            own > _FIRST_PAGE for own in looks
        )
    for name, kernel in _OTHER_KERNELS.items():
        reviews = [Review.of(own, kernel) for own in scenes]
        figures[f"Times as many with {name}"] = found(reviews) / fixed
        figures[f"Object AP gained with {name}"] = mean_gain(scenes, reviews)
    return figures


def forecasts_of(scenes: Sequence[Listed]) -> np.ndarray:
    return np.concatenate([Review.of(own, length=2 * LOOKS).forecasts for own in scenes])


def fit_shifts(forecasts: np.ndarray) -> np.ndarray:
    odds, terms, truths = forecasts[:, 1], forecasts[:, 2:-1], forecasts[:, -1]

    def deviance(shifts: np.ndarray) -> float:
        shifted = odds + terms @ shifts
        return float(np.mean(np.logaddexp(0, shifted) - truths * shifted))

    return minimize(deviance, np.zeros(terms.shape[1])).x.round(2)


def print_forecasts(families: list[np.ndarray], seeds: int) -> None:
    """Each family's, with shifts that were fitted on the others."""
    others = (np.concatenate([a for a in families if a is not own]) for own in families)
    shifts = list(map(fit_shifts, others))
    for looks in (10, LOOKS, 2 * LOOKS):
        then = [own[own[:, 0] == looks] for own in families]
        expected = (
            expit(own[:, 1] + own[:, 2:-1] @ a).sum() / seeds for own, a in zip(then, shifts)
        )
        family_row(f"Expected in the next {AHEAD}, after {looks}", expected, 0)
        family_row(f"Really there, after {looks}", (own[:, -1].sum() / seeds for own in then), 0)


def main() -> None:
    parser = parser_for_scenes(__doc__)
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--taught-by", help="also try the saved searches of this commit")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, process_pool() as processes:
        scenes = families(options.folder, Path(scratch))
        if not scenes:
            parser.error(f"there are no labelled scenes in {options.folder}")
        lists = [
            list(processes.map(Listed.of, own, [seed] * len(own)))
            for own in scenes.values()
            for seed in range(options.seeds)
        ]
        figures = list(processes.map(measure, lists))
        forecasts = list(processes.map(forecasts_of, lists))
        earlier = reviews_in(options.taught_by, scenes.values()) if options.taught_by else ()
        gains = list(map(mean_gain, lists[:: options.seeds], earlier))
    if options.write:
        shifts = tuple(fit_shifts(np.concatenate(forecasts)).tolist())
        (PROJECT / "core/search/fitted_shifts.py").write_text(_FILE.format(shifts=shifts), "utf-8")
    header(f"{LOOKS} looks a scene", *scenes, "Mean")
    for name in figures[0]:
        values = np.reshape([own[name] for own in figures], (len(scenes), -1)).mean(axis=1)
        is_count = name.startswith("Found")
        family_row(name, values, 0 if is_count else 3 if "AP" in name else 2)
    if gains:
        family_row(f"Object AP gained by a search of {options.taught_by}", gains, 3)
    starts = range(0, len(forecasts), seeds := options.seeds)
    print_forecasts([np.concatenate(forecasts[own : own + seeds]) for own in starts], seeds)


if __name__ == "__main__":
    main()
