"""The AUC of the paper's detectors on a folder of ABU scenes (.mat files)."""

from __future__ import annotations

from typing import Any

import numpy as np
from osgeo import gdal

from .harness import header, parser_for_scenes, qgis_session, row, run
from .labelled import Labelled, hyperspectral, write

KERNEL_METHODS = ("nrx", "rrx", "orx", "srx", "krx")
KRX_LIMIT = 15_000
# Exact KRX takes long, so its published formula learns from this many pixels, as in the paper.
KRX_SAMPLE = 3000


class Scene:
    def __init__(self, labelled: Labelled) -> None:
        self.image, self.truth = labelled.image, labelled.truth
        self.output = self.image.with_suffix(".scores.tif")
        labels = gdal.Open(str(self.truth)).ReadAsArray()
        self.pixels = labels.size
        drawn = np.random.default_rng(0).permutation(labels.size).reshape(labels.shape)
        self.sample = write(self.image.with_suffix(".sample.tif"), drawn < KRX_SAMPLE)

    def auc_of_output(self) -> float:
        return float(run("evaluate", INPUT=self.output, TRUTH=self.truth)["AUC"])

    def auc(self, algorithm: str, seeds: int, first_seed: int = 0, **settings: Any) -> float:
        aucs = []
        for seed in range(first_seed, first_seed + seeds):
            run(algorithm, INPUT=self.image, OUTPUT=self.output, SEED=seed, **settings)
            aucs.append(self.auc_of_output())
        return float(np.mean(aucs))

    def narrow_published_nrx(self, seeds: int) -> float:
        median = run("nrx", INPUT=self.image, OUTPUT=self.output)["SIGMA"]
        return self.auc("nrx", seeds, FORMULA=1, SIGMA=median)

    def sampled_krx(self, **settings: Any) -> float:
        model, files = self.output.with_suffix(".npz"), {"INPUT": self.image, "OUTPUT": self.output}
        run("krx", MASK=self.sample, OUTPUT_MODEL=model, **files, **settings)
        run("apply", MODEL=model, **files)
        return self.auc_of_output()

    def tuned(self, method: str, seeds: int) -> tuple[float, ...]:
        """What `tune` promises, what its settings give with new seeds, and its held-out AUC."""
        best = run("tune", INPUT=self.image, TRUTH=self.truth, METHOD=KERNEL_METHODS.index(method))
        settings = {name: best[name] for name in ("SIGMA", "RANK", "FORMULA", "REGULARIZATION")}
        given = self.auc(method, seeds, first_seed=100, **settings)
        return best["AUC"] or np.nan, given, best["HELD_OUT_AUC"] or np.nan


def on_four_bands(labelled: Labelled) -> Labelled:
    bands = gdal.Open(str(labelled.image)).ReadAsArray()
    four = np.dstack([part.mean(axis=0) for part in np.array_split(bands, 4)])
    return labelled._replace(image=write(labelled.image.with_suffix(".four.tif"), four))


def _row(label: str, aucs: list[float]) -> None:
    cells = ["–" if np.isnan(auc) else f"{auc:.3f}" for auc in aucs]
    row(label, *cells, f"**{np.nanmean(aucs):.3f}**")


def untuned(scenes: list[Scene], seeds: int, *, brief: bool = False) -> None:
    _row("`rx`", [scene.auc("rx", 1) for scene in scenes])
    _row("`localrx`", [scene.auc("localrx", 1) for scene in scenes])
    _row("`localrx`, global", [scene.auc("localrx", 1, COVARIANCE=1) for scene in scenes])
    for method in KERNEL_METHODS[:-1]:
        _row(f"`{method}`", [scene.auc(method, seeds) for scene in scenes])
    if brief:
        return
    _row("`krx`", [s.auc("krx", 1) if s.pixels <= KRX_LIMIT else np.nan for s in scenes])
    for method in KERNEL_METHODS[:-1]:
        _row(f"`{method}`, published", [scene.auc(method, seeds, FORMULA=1) for scene in scenes])
    _row("`nrx`, published, median σ", [scene.narrow_published_nrx(seeds) for scene in scenes])
    _row("`krx`, published, sampled", [scene.sampled_krx(FORMULA=1) for scene in scenes])


def main() -> None:
    parser = parser_for_scenes(__doc__, seeds=5)
    parser.add_argument("--skip-defaults", action="store_true")
    parser.add_argument("--tune", nargs="*", default=KERNEL_METHODS[:-1], metavar="METHOD")
    options = parser.parse_args()
    with qgis_session() as folder:
        found = hyperspectral(options.folder, folder)
        if not found:
            parser.error(f"there are no .mat files in {options.folder}")
        scenes, names = list(map(Scene, found)), [scene.name for scene in found]
        if not options.skip_defaults:
            header("Defaults", *names, "Mean")
            untuned(scenes, options.seeds)
            header("Four bands", *names, "Mean")
            untuned([Scene(on_four_bands(scene)) for scene in found], options.seeds, brief=True)
        header("Tuned", *names, "Mean")
        for method in options.tune:
            results = zip(*(scene.tuned(method, options.seeds) for scene in scenes))
            for label, aucs in zip(("promised", "new seeds", "held out"), results):
                _row(f"`{method}`, {label}", list(aucs))


if __name__ == "__main__":
    main()
