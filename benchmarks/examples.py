"""Search by example: object AP on the objects that were not given."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, ogr
from scipy import ndimage

from .harness import header, row, run
from .labelled import Labelled, rank_image, write

# How many examples each family gets. A scene with no more objects than that is left out.
EXAMPLES = {"hyperspectral": 1, "drone": 1, "ships": 3, "radar": 1}
METHODS = ("`similar`", "Matched filter", "ACE", "Spectral angle")
# Polygons this near to a given object are neither hits nor false.
_NEAR = 2
_REVIEWED = 20


class Trial:
    """One scene, and the files of a run on it."""

    def __init__(self, scene: Labelled, scratch: Path) -> None:
        self._scene, self._scratch = scene, scratch
        self._scores, self._objects = scratch / "scores.tif", scratch / "objects.gpkg"
        truth = gdal.Open(str(scene.truth)).ReadAsArray() > 0
        self.labels, self.count = ndimage.label(truth, np.ones((3, 3)))

    def clicks(self, given: Sequence[int], rng: np.random.Generator) -> Path:
        """A point on each object, at its middle or a pixel beside that."""
        image, path = gdal.Open(str(self._scene.image)), self._scratch / "clicks.gpkg"
        transform = image.GetGeoTransform(can_return_null=True) or (0, 1, 0, 0, 0, -1)
        path.unlink(missing_ok=True)
        store = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
        layer = store.CreateLayer("clicks", image.GetSpatialRef(), ogr.wkbPoint)
        for label in given:
            pixels = np.argwhere(self.labels == label)
            squared = np.square(pixels - pixels.mean(axis=0)).sum(axis=1)
            down, across = rng.choice(pixels[squared <= squared.min() + 1]) + 0.5
            x, y = gdal.ApplyGeoTransform(transform, across, down)
            feature = ogr.Feature(layer.GetLayerDefn())
            feature.SetGeometry(ogr.CreateGeometryFromWkt(f"POINT({x} {y})"))
            layer.CreateFeature(feature)
        return path

    def search(self, algorithm: str, **settings: Any) -> None:
        outputs = {"OUTPUT": self._scores, "OUTPUT_POLYGONS": self._objects}
        run(algorithm, INPUT=self._scene.image, **outputs, **settings)

    def object_ap(self, given: Sequence[int], rejected: np.ndarray | None = None) -> float:
        """The given objects are unlabelled, and so is any polygon that lies on them alone."""
        known, ranks = np.isin(self.labels, given), rank_image(self._objects, self._scores)
        others = (self.labels > 0) & ~known
        near_known, near_others = (
            ndimage.maximum_filter(m, 2 * _NEAR + 1) for m in (known, others)
        )
        seen = near_known if rejected is None else near_known | rejected
        spent = np.setdiff1d(ranks[seen], [0, *ranks[near_others]])
        truth = np.where(known | np.isin(ranks, spent), np.nan, others)
        truth_path = write(self._scratch / "rest.tif", truth)
        found = run("evaluate", INPUT=self._scores, TRUTH=truth_path, OBJECTS=self._objects)
        return float(found["OBJECT_AP"])

    def after_review(self, seed: int) -> list[float]:
        """On what is left after the first objects of `detect` are judged by the truth.

        For the rest of that list, `similar` on the confirmed ones, and on the rejected ones too.
        """
        self.search("detect", SEED=seed)
        ranks, near = (
            rank_image(self._objects, self._scores),
            ndimage.maximum_filter(self.labels, 2 * _NEAR + 1),
        )
        hits = [r for r in range(1, _REVIEWED + 1) if (near[ranks == r] > 0).mean() >= 0.1]
        given = [int(label) for label in np.unique(near[np.isin(ranks, hits)]) if label]
        if not 0 < len(given) < self.count:
            return [np.nan] * 3
        rejected = (ranks > 0) & (ranks <= _REVIEWED) & ~np.isin(ranks, hits)
        found, reviewed = [self.object_ap(given, rejected)], self._scratch / "reviewed.gpkg"
        self._objects.replace(reviewed)
        confirmed = f"rank IN ({','.join(map(str, hits))})"
        for status, where in (
            ("confirmed", confirmed),
            ("rejected", f"rank <= {_REVIEWED} AND NOT {confirmed}"),
        ):
            set_status(reviewed, status, where)
            self.search("similar", EXAMPLES=reviewed, SEED=seed)
            found.append(self.object_ap(given, rejected))
        return found


def set_status(objects: Path, status: str, where: str) -> None:
    store = ogr.Open(str(objects), update=1)
    table = store.GetLayer().GetName()
    store.ExecuteSQL(f"UPDATE \"{table}\" SET status = '{status}' WHERE {where}")


def from_clicks(scene: Labelled, count: int, draws: int, scratch: Path) -> np.ndarray:
    """(draws, `detect` and then each method)"""
    trial, found = Trial(scene, scratch), np.full((draws, 1 + len(METHODS)), np.nan)
    for draw in range(draws if trial.count > count else 0):
        rng = np.random.default_rng(draw)
        given = (rng.permutation(trial.count)[:count] + 1).tolist()
        clicks, is_grey = trial.clicks(given, rng), gdal.Open(str(scene.image)).RasterCount == 1
        trial.search("detect", SEED=draw)
        found[draw, 0] = trial.object_ap(given)
        for method in range(2 if is_grey else len(METHODS)):
            trial.search("similar", EXAMPLES=clicks, METHOD=method, SEED=draw)
            found[draw, 1 + method] = trial.object_ap(given)
    return found


def print_tables(scenes: dict[str, list[Labelled]], draws: int, scratch: Path) -> None:
    chosen = {family: scenes[family] for family in EXAMPLES if family in scenes}
    found = [
        np.ma.masked_invalid(
            [from_clicks(scene, EXAMPLES[family], draws, scratch) for scene in own]
        ).mean(axis=0)
        for family, own in chosen.items()
    ]
    header("Object AP from clicks", *(f"{family} ({EXAMPLES[family]})" for family in chosen))
    for index, label in enumerate(("`detect`, no examples", *METHODS)):
        row(label, *(_cell(own[:, index].mean()) for own in found))
    row("`similar`, the lowest draw", *(_cell(own[:, 1].min()) for own in found))
    if "ships" in scenes:
        ports = [Trial(port, scratch) for port in scenes["ships"]]
        reviews = [port.after_review(seed) for port in ports for seed in range(draws)]
        header(
            f"After a review of {_REVIEWED}",
            "The rest of the list",
            "From the confirmed",
            "And the rejected",
        )
        row("ships", *map(_cell, np.nanmean(reviews, axis=0)))


def _cell(value: Any) -> str:
    return "–" if value is np.ma.masked else f"{value:.2f}"
