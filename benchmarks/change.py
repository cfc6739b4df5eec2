"""Detect what changed, against the smoothed difference, on real pairs and on synthetic targets.

The folder holds pairs/, kinds/ and products/exeter/.
 With --write, core/search/fitted_change.py is
replaced, and nothing else is done.
"""

from __future__ import annotations

import logging
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Callable

import numpy as np
from osgeo import gdal
from scipy import ndimage

from rx_anomaly.core import files
from rx_anomaly.core.catalog.destination import read_list
from rx_anomaly.core.catalog.fields import CLEAR
from rx_anomaly.core.evaluation.hits import Claims, Hits
from rx_anomaly.core.evaluation.roc import Roc
from rx_anomaly.core.runtime.monitor import Monitor
from rx_anomaly.core.search.change import two_dates
from rx_anomaly.core.search.components import Rarity
from rx_anomaly.core.search.fitted_change import CHANGE_WEIGHTS
from rx_anomaly.core.search.scales import Scales
from rx_anomaly.core.spatial.runs import positions_in
from rx_anomaly.core.spatial.window import Window

from . import cubes
from .fitting.changes import ChangeTrial, fit_change
from .fitting.trials import QUIET
from .harness import CUBES, PROJECT, header, parser_for_scenes, process_pool, row
from .labelled import rank_image
from .memory import measure
from .pairs import FAMILIES, TARGETS, DatePair, among_clutter, real_pairs, with_targets
from .synthetic_pairs import KINDS, draw_pair

# The targets that are fitted to lie at other places than those that are judged.
# With one shape alone, the fit would learn to put all smaller ones last.
_FITTED_TARGETS = (
    *((100, 0.5, (3, 3)), (101, 0.35, (3, 3)), (102, 0.7, (2, 2))),
    *((103, 0.5, (2, 4)), (104, 1.0, (1, 2)), (105, 0.7, (3, 3))),
)
_SHARES, _OUTLINED, _DRAWS = (0.35, 0.5, 0.7), 2, range(100, 120)
_PARTS = ("pairs", "targets", "copies", "troubles", "shifts", "speed")
_FILE = '''"""Written by `scripts/benchmark change FOLDER --write`. Do not edit it."""

# The logit of a change is the sum of its features times these.
CHANGE_WEIGHTS = {{
{}}}
'''


def _read(path: Path) -> np.ndarray:
    return np.asarray(gdal.Open(str(path)).ReadAsArray(), float)


def _hits(ranks: np.ndarray, truth: np.ndarray) -> Hits:
    """`ranks` has that of each pixel's object, or 0. What has no label is left out."""
    window, outlined = Window(0, 0, *truth.shape[::-1]), (ranks > 0) & (truth != 255)
    places, owners = positions_in(window, outlined), ranks[outlined] - 1
    claims = Claims.of(places, owners, ranks.max(), positions_in(window, truth == 1), QUIET)
    return claims.hits(np.unique(owners).tolist())


def _measures(scores: np.ndarray, ranks: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    return Roc.of(scores[truth == 1], scores[truth == 0]).auc, _hits(ranks, truth).average_precision


def smoothed_difference(dates: DatePair, _seed: int) -> tuple[float, float]:
    """Of standardised bands, with σ = 1.5 pixels. Its objects are the top 2 %, by their peaks."""
    truth = _read(dates.truth)
    before, after = (_read(path).reshape(-1, *truth.shape) for path in dates[:2])
    before, after = (
        (x - x.mean((1, 2), keepdims=True)) / x.std((1, 2), keepdims=True) for x in (before, after)
    )
    scores = np.linalg.norm(ndimage.gaussian_filter(after - before, (0, 1.5, 1.5)), axis=0)
    labels, count = ndimage.label(scores > np.percentile(scores, 100 - _OUTLINED), np.ones((3, 3)))
    order = np.argsort(np.negative(ndimage.maximum(scores, labels, range(1, count + 1))))
    return _measures(scores, np.r_[0, np.argsort(order) + 1][labels], truth)


@contextmanager
def _outputs() -> Iterator[tuple[Path, Path]]:
    logging.disable()
    with tempfile.TemporaryDirectory() as name:
        yield Path(name, "scores.tif"), Path(name, "objects.gpkg")


def changed(dates: DatePair, seed: int) -> tuple[float, float]:
    with _outputs() as (scores, objects):
        files.change(dates.before, dates.after, scores, polygons=objects, seed=seed)
        values = np.nan_to_num(_read(scores), nan=-np.inf)
        return _measures(values, rank_image(objects, scores), _read(dates.truth))


def changed_by_kernel(dates: DatePair, seed: int) -> tuple[float, float]:
    """With NRX of the difference, as Detect anomalies has it, in place of its plain strength."""
    search: Any = two_dates.ChangeSearch
    plain = search.finest_level

    def with_kernel(self: Any, monitor: Any) -> Scales:
        scales = plain(self, monitor)
        whole = scales.levels[0].read(scales.levels[0].window)
        points = np.ascontiguousarray(whole.values[:, whole.weight > 0].T)
        return replace(scales, rarity=Rarity.learn(points, scales.components.noise, seed))

    search.finest_level = with_kernel
    try:
        return changed(dates, seed)
    finally:
        search.finest_level = plain


def on_real_pairs(pairs: dict[str, list[DatePair]], seeds: int) -> None:
    header("AUC / object AP", *(name.capitalize() for name in pairs), "Mean")
    ways: dict[str, Callable[[DatePair, int], tuple[float, float]]] = {
        "Smoothed difference": smoothed_difference,
        "Detect what changed": changed,
        "The same, with kernel RX of the difference": changed_by_kernel,
    }
    with process_pool() as pool:
        for name, way in ways.items():
            runs = [
                [pool.submit(way, own, seed) for own in pairs[f] for seed in range(seeds)]
                for f in pairs
            ]
            means = np.array([np.mean([run.result() for run in own], axis=0) for own in runs])
            row(name, *(f"{auc:.3f} / {ap:.3f}" for auc, ap in (*means, means.mean(axis=0))))


def _trials(data: Path, scratch: Path, seeds: int) -> list[ChangeTrial]:
    pairs = real_pairs(data) | {
        "targets": [with_targets(data, scratch, *own) for own in _FITTED_TARGETS],
        "clutter": [among_clutter(scratch, seed) for seed in range(100, 104)],
    }
    jobs = [(name, own, seed) for name in pairs for own in pairs[name] for seed in range(seeds)]
    with process_pool() as pool:
        return list(pool.map(ChangeTrial.of, *zip(*jobs)))


def left_out(trials: Sequence[ChangeTrial]) -> None:
    def average_precision(family: str) -> float:
        weights = fit_change([own for own in trials if own.trial.family != family])
        judged = (t.trial.judged(t.features @ weights) for t in trials if t.trial.family == family)
        return float(np.mean([hits.average_precision for _, hits in judged]))

    values = list(map(average_precision, FAMILIES))
    row(
        "With that family left out of the fitting",
        *(f"– / {own:.3f}" for own in (*values, np.mean(values))),
    )
    for name in ("targets", "clutter"):
        print(f"\nObject AP of the synthetic {name}, left out too: {average_precision(name):.2f}")


def _ranks_of_targets(dates: DatePair, with_before: bool) -> tuple[list[float], float]:
    """Those that are not on the list of 500 rank last. Then the object AP."""
    search = partial(files.change, dates.before) if with_before else files.detect
    with _outputs() as (scores, objects):
        search(dates.after, scores, polygons=objects)
        hits = _hits(rank_image(objects, scores), _read(dates.truth))
    ranks = (np.flatnonzero(hits.new) + 1).tolist()
    return ranks + [np.inf] * (hits.targets - hits.found), hits.average_precision


def on_targets(data: Path, scratch: Path, seeds: int) -> None:
    header(
        "Share of a roof's contrast",
        "Search",
        "Median rank",
        f"In the first 50, of {TARGETS}",
        "Object AP",
    )
    with process_pool() as pool:
        for share in _SHARES:
            pairs = [with_targets(data, scratch, seed, share) for seed in range(2 * seeds)]
            for name in ("detect", "change"):
                found = list(pool.map(_ranks_of_targets, pairs, [name == "change"] * len(pairs)))
                ranks = np.concatenate([own for own, _ in found])
                middle = np.sort(ranks)[len(ranks) // 2]
                shown = f"{middle:.0f}" if np.isfinite(middle) else "not listed"
                early = TARGETS * np.mean(ranks <= 50)
                row(
                    share,
                    f"`{name}`",
                    shown,
                    f"{early:.1f}",
                    f"{np.mean([ap for _, ap in found]):.2f}",
                )


def on_clutter(scratch: Path) -> None:
    header("Synthetic vehicles in a forest, by radar", "Object AP")
    pairs = [among_clutter(scratch, seed) for seed in range(8)]
    with process_pool() as pool:
        for name, way in (("Smoothed difference", smoothed_difference), ("`change`", changed)):
            row(name, f"{np.mean([ap for _, ap in pool.map(way, pairs, [0] * len(pairs))]):.2f}")


def on_copies(pairs: dict[str, list[DatePair]], scratch: Path) -> None:
    """Each later image against itself, and against a dimmed and shifted copy."""
    header("Against", "Images", "Objects that stand out clearly", "Highest confidence")
    images, confidences = [own.after for family in pairs.values() for own in family], []
    for name, gain, shift in (
        ("Itself", 1, 0),
        ("A copy with a gain of 0.6, 1.5 pixels off", 0.6, 1.5),
    ):
        for image in images:
            copy = gdal.Translate(
                str(path := scratch / "copy.tif"), str(image), outputType=gdal.GDT_Float32
            )
            values = _read(image)
            steps = (0,) * (values.ndim - 2) + (shift, -shift)
            copy.WriteArray(gain * ndimage.shift(values, steps, order=1, mode="nearest"))
            copy.FlushCache()
            with _outputs() as (scores, objects):
                files.change(path, image, scores, polygons=objects)
                confidences += [own.values["confidence"] for own in read_list(str(objects))]
        row(
            name,
            len(images),
            sum(own >= CLEAR for own in confidences),
            f"{max([0, *confidences]):.2f}",
        )
        confidences.clear()


# The first row and column of the new things in the pairs of the folder `kinds`.
GIVEN_THINGS = np.array([(70, 80), (100, 170), (150, 110), (180, 160), (128, 60)])


def given_pair(kinds: Path, kind: str) -> Path:
    return kinds / ("plain-pair" if kind == "plain" else kind.replace("_", "-"))


def faults_of(objects: Path | str, things: np.ndarray) -> str:
    """Five new things must lead, and at most five more may have 0.6 of the fifth's confidence."""
    listed = read_list(str(objects)).by_rank()
    is_near = (np.abs(listed.peaks[:, None] - things - 1) <= 2).all(axis=2)
    ranks = sorted(np.where(is_near.any(axis=0), is_near.argmax(axis=0) + 1, 999).tolist())
    confidences = listed.numbers("confidence")
    if ranks[-1] > 5:
        return f"ranks {ranks}"
    return (
        f"{rivals} rivals"
        if (rivals := (confidences[5:] >= 0.6 * confidences[4]).sum()) > 5
        else ""
    )


def _faults_of_draw(kinds: Path, kind: str, seed: int | None) -> str:
    with _outputs() as (scores, objects):
        folder = given_pair(kinds, kind) if seed is None else scores.parent
        things = GIVEN_THINGS if seed is None else draw_pair(kind, folder, seed)
        files.change(folder / "before.tif", folder / "after.tif", scores, polygons=objects)
        return faults_of(objects, things)


def on_troubles(kinds: Path) -> None:
    header("Synthetic pair", "The given one", "Draws that are right", "The others")
    with process_pool() as pool:
        for kind in KINDS:
            given, *faults = pool.map(partial(_faults_of_draw, kinds, kind), [None, *_DRAWS])
            wrong = [f"{seed}: {fault}" for seed, fault in zip(_DRAWS, faults) if fault]
            right = f"{len(faults) - len(wrong)} of {len(faults)}"
            row(kind.replace("_", " "), given or "right", right, "; ".join(wrong))


def _finds_shift(dates: DatePair, share: float) -> str:
    """Both are cut, to lie this `share` of their width apart, and half of it in height."""
    with _outputs() as (scores, _):
        height, width = _read(dates.truth).shape
        right, down, log = round(share * width), round(share * height / 2), list[str]()
        cuts = [scores.with_name(name) for name in ("before.tif", "after.tif")]
        for cut, date, corner in zip(cuts, dates, ((right, 0), (0, down))):
            gdal.Translate(str(cut), str(date), srcWin=[*corner, width - right, height - down])
        files.change(cuts[0], cuts[1], scores, monitor=Monitor(warn=log.append))
    if "too little detail" in (told := " ".join(log)):
        return "Said to be unchecked"
    found = re.search(r"([\d.]+) (right|left) and ([\d.]+) (up|down)", told)
    sizes = (
        [float(found[i]) * (1 if found[i + 1] in ("right", "up") else -1) for i in (1, 3)]
        if found
        else [0, 0]
    )
    return "Found" if np.abs(np.subtract(sizes, (right, down))).max() <= 3 else "Wrong"


def on_shifts(pairs: dict[str, list[DatePair]]) -> None:
    outcomes = ("Found", "Said to be unchecked", "Wrong")
    header("Real pairs, apart by this share of their width", *outcomes)
    with process_pool() as pool:
        for share in (0, 0.05, 0.2):
            found = list(pool.map(partial(_finds_shift, share=share), chain(*pairs.values())))
            row(share, *map(found.count, outcomes))


def speed(scratch: Path) -> None:
    """Through qgis_process, with polygons. The earlier date is the same image in another CRS."""
    idle = np.min([measure("help", "rxanomaly:rx") for _ in range(2)], axis=0)
    header("Image", "`detect`, s", "`change`, s", "Ratio", "`detect`, MB", "`change`, MB")
    for shape in (cubes.FIVE_BANDS, cubes.RGB, cubes.TWELVE_BANDS, cubes.HYPERSPECTRAL):
        before = cubes.in_another_crs(after := cubes.cube(shape), scratch / "before.tif")
        values = (f"INPUT={after}", f"OUTPUT={scratch}/a.tif", f"OUTPUT_POLYGONS={scratch}/a.gpkg")
        one, two = (
            np.min([measure("run", f"rxanomaly:{name}", "--", *values, *more) for _ in range(2)], 0)
            - idle
            for name, more in (("detect", ()), ("change", (f"BEFORE={before}",)))
        )
        row(
            cubes.label(shape),
            *(f"{own:.1f}" for own in (one[0], two[0], two[0] / one[0])),
            f"{one[1]:.0f}",
            f"{two[1]:.0f}",
        )


def main() -> None:
    parser = parser_for_scenes(__doc__)
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--only", choices=_PARTS, nargs="+")
    given = parser.parse_args()
    CUBES.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=CUBES) as name:
        scratch, pairs = Path(name), real_pairs(given.folder)
        if given.write:
            weights = zip(
                CHANGE_WEIGHTS, fit_change(_trials(given.folder, scratch, given.seeds)).tolist()
            )
            text = _FILE.format("".join(f'    "{term}": {weight},\n' for term, weight in weights))
            (PROJECT / "core/search/fitted_change.py").write_text(text, "utf-8")
            return
        if "pairs" in (parts := given.only or _PARTS):
            on_real_pairs(pairs, given.seeds)
            left_out(_trials(given.folder, scratch, given.seeds))
        if "targets" in parts:
            on_targets(given.folder, scratch, given.seeds)
            on_clutter(scratch)
        if "copies" in parts:
            on_copies(pairs, scratch)
        if "troubles" in parts:
            on_troubles(given.folder / "kinds")
        if "shifts" in parts:
            on_shifts(pairs)
        if "speed" in parts:
            speed(scratch)


if __name__ == "__main__":
    main()
