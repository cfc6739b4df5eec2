"""The global detectors against Spectral Python, scikit-learn and the floor, file to file."""

from __future__ import annotations

from functools import partial

from . import cubes, floor, peers
from .harness import header, qgis_session, row, run, seconds


def main() -> None:
    with qgis_session() as folder:
        output = folder / "scores.tif"
        rates = [floor.blas_rate(dtype) / 1e9 for dtype in ("f8", "f4")]
        print("BLAS: {:.0f} GFLOP/s in float64, {:.0f} in float32".format(*rates))
        header(
            "Cube", "Algorithm", "Seconds", "× Spectral Python", "× scikit-learn", "Time / floor"
        )
        for shape in (cubes.HYPERSPECTRAL, cubes.FIVE_BANDS, cubes.TWELVE_BANDS):
            path = cubes.cube(shape)
            linear = seconds(partial(peers.spectral_python, path, output))
            kernel = {m: peers.scikit_learn_seconds(path, output, m) for m in ("nrx", "rrx")}
            kernel["orx"], reading = kernel["rrx"], floor.reading_seconds(path)
            for method in ("rx", "nrx", "rrx", "orx"):
                ours = seconds(partial(run, method, INPUT=path, OUTPUT=output))
                row(
                    cubes.label(shape),
                    f"`{method}`",
                    f"{ours:.2f}",
                    f"{linear / ours:.1f}",
                    f"{kernel[method] / ours:.0f}" if method in kernel else "",
                    f"{ours / (reading + floor.product_seconds(method, shape)):.1f}",
                )


if __name__ == "__main__":
    main()
