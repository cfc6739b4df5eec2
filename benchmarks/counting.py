"""A simulated analyst looks at a family's list, checks some cells by the truth, and counts.

The folder is that of the accuracy benchmark. Each family is one run of Detect in many images.
"""

from __future__ import annotations

import itertools
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from osgeo import gdal
from scipy import ndimage

from rx_anomaly.core import files
from rx_anomaly.core.catalog.catalog import Catalog
from rx_anomaly.core.catalog.destination import read_list
from rx_anomaly.core.catalog.fields import CONFIRMED, REJECTED
from rx_anomaly.core.catalog.images import RasterFinder
from rx_anomaly.core.count.audit import DEFAULT_CELLS, Design, Guide, cell_size_for
from rx_anomaly.core.count.cells import cut, rows_holding
from rx_anomaly.core.count.coverage import Coverage, SearchedGround
from rx_anomaly.core.count.estimate import estimate
from rx_anomaly.core.jobs.count import with_reserve
from rx_anomaly.core.raster.geometries import multipolygon
from rx_anomaly.core.search.learning import Reranker

from .fitting.trials import QUIET
from .harness import header, parser_for_scenes, row
from .labelled import Labelled, families

_LOOKS, _FAMILIES = 100, ("gulls", "plants", "trees", "ships", "thermal", "seals")
_EVEN = Guide(by_area=1)


class Reviewed(NamedTuple):
    """The list after its looks with its reserve, all `cells`, and the targets `missed` in each."""

    objects: Catalog
    cells: Catalog
    missed: np.ndarray
    size: int

    @classmethod
    def of(cls, scenes: Sequence[Labelled], folder: Path) -> Reviewed:
        """An object is confirmed if it lies on a target that is not yet found."""
        folder.mkdir()
        path = folder / "objects.gpkg"
        files.detect_many([scene.image for scene in scenes], path, monitor=QUIET)
        objects, finder = read_list(path).by_rank(), RasterFinder(file=str(path))
        grounds = list(Coverage.of(objects, finder, QUIET).grounds(QUIET))
        by_name = {scene.image.name: scene for scene in scenes}
        targets = Catalog.joined(
            [targets_in(by_name[g.image["source"]], g, objects.crs) for g in grounds]
        )
        is_found, reranker = np.zeros(len(targets), bool), Reranker(objects["traits"])
        objects = objects.updated(status="")
        for _ in range(_LOOKS):
            chances = np.where(objects.labels, -1, reranker.chances(objects.labels))
            record = objects.record(best := int(chances.argmax()))
            shape = record.geometry()
            shared = {
                index: area
                for index, area in targets.overlaps(shape).items()
                if targets["source"][index] == record["source"] and not is_found[index]
            }
            hit = max(shared, key=shared.__getitem__, default=None)
            is_hit = hit is not None and shared[hit] >= shape.GetArea() / 5
            objects["status"][best] = CONFIRMED if is_hit else REJECTED
            is_found[hit if is_hit else []] = True
        cells = cut(grounds, size := cell_size_for(objects), objects.crs, QUIET)
        rows = rows_holding(cells, targets.take(~is_found))
        assert (rows >= 0).all(), "Every target lies in a cell."
        objects = with_reserve(objects, finder, QUIET)
        return cls(objects, cells, np.bincount(rows, minlength=len(cells)), size)

    @property
    def confirmed(self) -> int:
        return int((self.objects.labels > 0).sum())

    def audits(self, guide: Guide, checked: int, seeds: int) -> tuple[float, ...]:
        """The bias, the RMS error, the share of intervals that hold the truth, and their width."""
        shares, truth = guide.shares(self.cells, self.objects), self.confirmed + self.missed.sum()
        results = []
        for seed in range(seeds):
            design = Design.draw(self.cells, self.objects.first(0), shares, self.size, seed)
            found, arrays = self.missed[design.order[:checked]], map(np.array, design[2:4])
            results.append(estimate(self.confirmed, found, *arrays).at_least(self.confirmed))
        total, low, high = np.transpose(results) / truth
        error, holds = np.sqrt(np.mean((total - 1) ** 2)), np.mean((low <= 1) & (high >= 1))
        return total.mean() - 1, error, holds, np.mean(high - low)


def targets_in(scene: Labelled, ground: SearchedGround, crs: str) -> Catalog:
    """Their boxes, as objects of that image."""
    labels = ndimage.label(gdal.Open(str(scene.truth)).ReadAsArray() == 1, np.ones((3, 3)))[0]
    records = []
    for rows, columns in ndimage.find_objects(labels):
        (left, top), (right, bottom) = (columns.start, rows.start), (columns.stop, rows.stop)
        ring = np.array([(left, top), (right, top), (right, bottom), (left, bottom), (left, top)])
        records.append(replace(ground.image, wkb=multipolygon([[ground.grid.to_map(ring)]])))
    return Catalog.of(records, {}, ground.grid.crs).in_crs(crs)


def main() -> None:
    parser = parser_for_scenes(__doc__, seeds=1000)
    parser.add_argument("--guides", action="store_true", help="also try other guides")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        scenes = families(options.folder, Path(scratch))
        lists = {name: Reviewed.of(scenes[name], Path(scratch, name)) for name in _FAMILIES}
    measures = ("Bias", "RMS error", "Interval holds", "Its width")
    header("Family", "Confirmed", "Cells", *measures, "RMS error of even draws")
    for name, own in lists.items():
        guided, even = (own.audits(g, DEFAULT_CELLS, options.seeds) for g in (Guide(), _EVEN))
        counts = f"{own.confirmed} of {own.confirmed + own.missed.sum()}"
        row(name, counts, len(own.cells), *(f"{value:.1%}" for value in (*guided, even[1])))
    header("The interval holds after", *lists)
    for checked in (3, 10, 60):
        holds = (own.audits(Guide(), checked, options.seeds)[2] for own in lists.values())
        row(f"{checked} cells", *(f"{share:.1%}" for share in holds))
    if options.guides:
        header("RMS error with learnt and by_area", *lists)
        for guide in itertools.starmap(Guide, product((0, 1, 1.5, 2), (0.25, 0.5))):
            errors = (own.audits(guide, DEFAULT_CELLS, options.seeds)[1] for own in lists.values())
            row(f"{guide.learnt}, {guide.by_area}", *(f"{error:.1%}" for error in errors))


if __name__ == "__main__":
    main()
