"""AUC and object AP by family of image, through the algorithms.

The folder holds scenes/*.mat, and labelled/FAMILY/NAME.tif with NAME-truth.tif.
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from . import examples
from .harness import header, qgis_session, row, run
from .labelled import Labelled, families

# What a user would say of each family's largest targets, in pixels.
SIZES = {"hyperspectral": 7, "drone": 50, "ships": 50, "radar": 400, "burns": 200}


def measure(scene: Labelled, scratch: Path, algorithm: str, **settings: Any) -> list[float]:
    """AUC and object AP. `evaluate` itself outlines the scores of a plain detector."""
    scores, polygons = scratch / "scores.tif", scratch / "objects.gpkg"
    if algorithm == "detect":
        run(algorithm, INPUT=scene.image, OUTPUT=scores, OUTPUT_POLYGONS=polygons, **settings)
        found = run("evaluate", INPUT=scores, TRUTH=scene.truth, OBJECTS=polygons)
    else:
        run(algorithm, INPUT=scene.image, OUTPUT=scores, **settings)
        found = run("evaluate", INPUT=scores, TRUTH=scene.truth)
    return [found["AUC"], found["OBJECT_AP"]]


def cell(measures: np.ndarray) -> str:
    return "{:.3f} / {:.2f}".format(*measures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--each", action="store_true", help="also list every scene for `detect`")
    parser.add_argument("--only", choices=("detect", "similar"), help="leave out the other")
    options = parser.parse_args()
    with qgis_session() as scratch:
        scenes = families(options.folder, scratch)
        if not scenes:
            parser.error(f"there are no labelled scenes in {options.folder}")
        if options.only != "detect":
            examples.print_tables(scenes, options.seeds, scratch)
        if options.only == "similar":
            return

        def results(family: str, algorithm: str, seeds: int, **settings: Any) -> np.ndarray:
            """(seeds, scenes, measures)"""
            return np.array(
                [
                    [measure(s, scratch, algorithm, SEED=seed, **settings) for s in scenes[family]]
                    for seed in range(seeds)
                ]
            )

        header("AUC / object AP", *scenes)
        detected = {family: results(family, "detect", options.seeds) for family in scenes}
        row("`detect`", *(cell(own.mean(axis=(0, 1))) for own in detected.values()))
        row("The lowest seed", *(cell(own.mean(axis=1).min(axis=0)) for own in detected.values()))
        sized = (results(f, "detect", options.seeds, TARGET_SIZE=SIZES.get(f, 0)) for f in scenes)
        row("`detect` with a size", *(cell(own.mean(axis=(0, 1))) for own in sized))
        for algorithm, seeds in (("rx", 1), ("nrx", options.seeds)):
            means = (results(family, algorithm, seeds).mean(axis=(0, 1)) for family in scenes)
            row(f"`{algorithm}`", *map(cell, means))
        if options.each:
            header("Family", "Scene", "`detect`")
            for family, own in detected.items():
                for scene, measures in zip(scenes[family], own.mean(axis=0)):
                    row(family, scene.name, cell(measures))


if __name__ == "__main__":
    main()
