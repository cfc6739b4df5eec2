"""How far screened scores lie from those with EXACT, on labelled scenes mirrored to a large size.

The folder is that of the accuracy benchmark. Each row gives the worst of a family's first scenes
and the seeds.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
from osgeo import gdal
from scipy.stats import spearmanr
from sklearn.metrics import roc_auc_score

from .harness import header, parser_for_scenes, qgis_session, row, run
from .labelled import Labelled, families, write

SIDE = 800


def enlarged(path: Path) -> np.ndarray:
    values = np.atleast_3d(gdal.Open(str(path)).ReadAsArray(interleave="pixel"))
    # The formulas take minutes on hundreds of bands, and a screen treats 48 as it does those.
    groups = np.array_split(values, min(values.shape[2], 48), axis=2)
    values = np.dstack([own.mean(axis=2) for own in groups])
    growth = [(0, max(SIDE - length, 0)) for length in values.shape[:2]]
    return np.pad(values, [*growth, (0, 0)], "symmetric")


def fidelity(scene: Labelled, scratch: Path, method: str, seeds: int) -> list[list[float]]:
    """For each seed: the top 1 % kept within 1 %, the rank correlation, and the gap in AUC."""
    values, truth = enlarged(scene.image).astype("f4"), enlarged(scene.truth).ravel() > 0
    noise = np.random.default_rng(0).standard_normal(values.shape, "f4")
    values += 0.01 * np.nanstd(values, axis=(0, 1)) * noise
    image, output, found = write(scratch / "large.tif", values), scratch / "scores.tif", []
    for seed in range(seeds):
        maps = []
        for is_exact in (False, True):
            run(method, INPUT=image, OUTPUT=output, SEED=seed, EXACT=is_exact)
            maps.append(gdal.Open(str(output)).ReadAsArray().ravel())
        valid = np.isfinite(maps[1])
        quick, exact = (scores[valid] for scores in maps)
        top = exact >= np.quantile(exact, 0.99)
        gap = roc_auc_score(truth[valid], quick) - roc_auc_score(truth[valid], exact)
        kept = np.mean(np.abs(quick[top] / exact[top] - 1) <= 0.01)
        found.append([float(kept), spearmanr(quick, exact)[0], abs(gap)])
    return found


def main() -> None:
    parser = parser_for_scenes(__doc__)
    parser.add_argument("--scenes", type=int, default=2, help="how many of each family")
    options = parser.parse_args()
    with qgis_session() as scratch:
        header("Family", "Algorithm", "Top 1 % within 1 %", "Rank correlation", "Gap in AUC")
        for family, scenes in families(options.folder, scratch).items():
            for method in ("nrx", "rrx"):
                found = [
                    fidelity(scene, scratch, method, options.seeds)
                    for scene in scenes[: options.scenes]
                ]
                kept, correlation, gap = np.concatenate(found).T
                worst = f"{kept.min():.2%}", f"{correlation.min():.4f}", f"{gap.max():.4f}"
                row(family, f"`{method}`", *worst)


if __name__ == "__main__":
    main()
