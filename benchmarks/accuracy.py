"""AUC and the object measures by family of image, through the algorithms.

The folder holds scenes/*.mat, and labelled/FAMILY/NAME.tif or NAME.jpg with NAME-truth.tif.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal, ogr

from rx_anomaly.core.catalog.fields import CLEAR
from rx_anomaly.core.evaluation.hits import Hits

from . import examples
from .harness import header, parser_for_scenes, qgis_session, row, run
from .labelled import BURNS, SIZES, Labelled, families, hits_of, rank_image
from .measures import ListMeasures, family_row

# A plain detector's objects are this percentage of its highest scores, ranked by their peak.
_PLAIN_PERCENT = 1


class Judged(NamedTuple):
    """`confidences` are those of the objects, or else their peak scores."""

    auc: float
    box_ap: float
    object_ap: float
    confidences: np.ndarray
    hits: Hits


def judge(scene: Labelled, scratch: Path, algorithm: str, **settings: Any) -> Judged:
    scores, objects = scratch / "scores.tif", scratch / "objects.gpkg"
    if algorithm == "detect":
        run(algorithm, INPUT=scene.image, OUTPUT=scores, OUTPUT_POLYGONS=objects, **settings)
    else:
        run(algorithm, INPUT=scene.image, OUTPUT=scores, **settings)
        mask = scratch / "mask.tif"
        run("threshold", INPUT=scores, VALUE=_PLAIN_PERCENT, OUTPUT=mask, OUTPUT_POLYGONS=objects)
    found = run("evaluate", INPUT=scores, TRUTH=scene.truth, OBJECTS=objects)
    # Pooling needs to know which objects are hits, where `evaluate` gives only their number.
    store, field = ogr.Open(str(objects)), "confidence" if algorithm == "detect" else "peak_score"
    confidences = np.array([feature[field] for feature in store.GetLayer()])
    truth = gdal.Open(str(scene.truth)).ReadAsArray() == 1
    hits = hits_of(rank_image(objects, scores), truth)
    return Judged(found["AUC"], found["BOX_AP"], found["OBJECT_AP"], confidences, hits)


def summary(scenes: Sequence[Judged]) -> dict[str, float]:
    """Of one family and one seed."""
    lists = ListMeasures.of([(own.confidences, own.hits) for own in scenes])
    clear = np.concatenate([own.hits.new[own.confidences >= CLEAR] for own in scenes])
    return {
        "Box AP": float(np.mean([own.box_ap for own in scenes])),
        "Object AP": float(np.mean([own.object_ap for own in scenes])),
        "Pooled AP": lists.pooled_ap,
        "Overlap": lists.overlap,
        "AUC": float(np.mean([own.auc for own in scenes])),
        "Clear objects in a scene": len(clear) / len(scenes),
        "Share of those that are labelled": float(clear.mean()) if len(clear) else np.nan,
    }


def print_tables(scenes: dict[str, list[Labelled]], seeds: int, scratch: Path) -> None:
    def measured(algorithm: str, seeds: int, *, sized: bool = False) -> dict[str, np.ndarray]:
        """Each measure as (families, seeds)."""
        found: dict[str, np.ndarray] = {}
        for (index, family), seed in ((f, s) for f in enumerate(scenes) for s in range(seeds)):
            if sized and family not in SIZES:
                continue
            settings = {"SEED": seed} | ({"TARGET_SIZE": SIZES[family]} if sized else {})
            judged = [judge(scene, scratch, algorithm, **settings) for scene in scenes[family]]
            for name, value in summary(judged).items():
                found.setdefault(name, np.full((len(scenes), seeds), np.nan))[index, seed] = value
        return found

    header("`detect`", *scenes, "Mean")
    detected = measured("detect", seeds)
    for name, values in detected.items():
        family_row(name, values.mean(axis=1), 3 if name == "AUC" else 2)
    family_row("Box AP, the lowest seed", detected["Box AP"].min(axis=1))
    sized = measured("detect", seeds, sized=True)
    family_row("Box AP with the right size", sized["Box AP"].mean(axis=1))
    family_row("AUC with the right size", sized["AUC"].mean(axis=1), 3)
    header("Plain detectors", *scenes, "Mean")
    for algorithm, draws in (("rx", 1), ("nrx", seeds)):
        plain = measured(algorithm, draws)
        family_row(f"`{algorithm}`, box AP", plain["Box AP"].mean(axis=1))
        family_row(f"`{algorithm}`, object AP", plain["Object AP"].mean(axis=1))
        family_row(f"`{algorithm}`, AUC", plain["AUC"].mean(axis=1), 3)


def main() -> None:
    parser = parser_for_scenes(__doc__)
    parser.add_argument("--only", choices=("detect", "similar"), help="leave out the other")
    options = parser.parse_args()
    with qgis_session() as scratch:
        scenes = families(options.folder, scratch)
        if not scenes:
            parser.error(f"there are no labelled scenes in {options.folder}")
        if options.only != "similar":
            print_tables(scenes, options.seeds, scratch)
            header("Burns", "Box AP", "Object AP", "AUC")
            for scene in families(options.folder, scratch, with_burns=True).get(BURNS, ()):
                auc, *precisions = judge(scene, scratch, "detect")[:3]
                row(scene.name, *(f"{own:.2f}" for own in (*precisions, auc)))
        if options.only != "detect":
            examples.print_tables(scenes, options.seeds, scratch)


if __name__ == "__main__":
    main()
