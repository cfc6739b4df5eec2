"""AUC on a folder of ABU scenes (.mat files with `data` and `map`), through the algorithms."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from osgeo import gdal

from .harness import header, qgis_session, row, run

KERNEL_METHODS = ("nrx", "rrx", "orx", "srx", "krx")
KRX_LIMIT = 15_000
# Exact KRX takes long, so its published formula learns from this many pixels, as in the paper.
KRX_SAMPLE = 3000


class Scene:
    def __init__(self, data: np.ndarray, labels: np.ndarray, stem: Path) -> None:
        self.image, self.truth = _write(f"{stem}.tif", data), _write(f"{stem}-truth.tif", labels)
        self.output, self.pixels = Path(f"{stem}-scores.tif"), labels.size
        drawn = np.random.default_rng(0).permutation(labels.size).reshape(labels.shape)
        self.sample = _write(f"{stem}-sample.tif", drawn < KRX_SAMPLE)

    def auc_of_output(self) -> float:
        return float(run("evaluate", INPUT=self.output, TRUTH=self.truth)["AUC"])

    def auc(self, algorithm: str, seeds: int, **settings: Any) -> float:
        aucs = []
        for seed in range(seeds):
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

    def tuned(self, method: str) -> tuple[float, float]:
        """The AUC of the tuned map, and the held-out AUC (NaN with one object)."""
        given = {"INPUT": self.image, "TRUTH": self.truth, "METHOD": KERNEL_METHODS.index(method)}
        if method == "krx":
            best = run("tune", **given)
            whole = self.sampled_krx(**{k: best[k] for k in ("SIGMA", "FORMULA", "REGULARIZATION")})
        else:
            best = run("tune", OUTPUT=self.output, **given)
            whole = self.auc_of_output()
        return whole, best["AUC"] or np.nan


def _write(path: str, values: np.ndarray) -> Path:
    values = np.atleast_3d(values).astype(np.float64)
    rows, columns, bands = values.shape
    dataset = gdal.GetDriverByName("GTiff").Create(path, columns, rows, bands, gdal.GDT_Float64)
    dataset.WriteRaster(0, 0, columns, rows, values.transpose(2, 0, 1).tobytes())
    return Path(path)


def _row(label: str, aucs: list[float]) -> None:
    cells = ["–" if np.isnan(auc) else f"{auc:.3f}" for auc in aucs]
    row(label, *cells, f"**{np.nanmean(aucs):.3f}**")


def untuned(scenes: list[Scene], seeds: int, *, brief: bool = False) -> None:
    _row("`detect`", [scene.auc("detect", seeds) for scene in scenes])
    _row("`detect`, any size", [scene.auc("detect", seeds, TARGET_SIZE=0) for scene in scenes])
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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--skip-tuning", action="store_true", help="saves most of the time")
    options = parser.parse_args()
    files = {path.stem.removeprefix("abu-"): path for path in sorted(options.folder.glob("*.mat"))}
    if not files:
        parser.error(f"there are no .mat files in {options.folder}")

    with qgis_session() as folder:
        scenes, broad = [], []
        for name, path in files.items():
            content = scipy.io.loadmat(path)
            data, labels = content["data"], content["map"]
            scenes.append(Scene(data, labels, folder / name))
            four = np.dstack([part.mean(axis=2) for part in np.array_split(data, 4, axis=2)])
            broad.append(Scene(four, labels, folder / f"{name}-four"))
        header("Defaults", *files, "Mean")
        untuned(scenes, options.seeds)
        header("Four bands", *files, "Mean")
        untuned(broad, options.seeds, brief=True)
        if not options.skip_tuning:
            header("Tuned", *files, "Mean")
            for method in KERNEL_METHODS:
                whole, held_out = zip(*(scene.tuned(method) for scene in scenes))
                name = f"`{method}`" + ", sampled" * (method == "krx")
                _row(f"{name}, map", list(whole))
                _row(f"{name}, held out", list(held_out))


if __name__ == "__main__":
    main()
