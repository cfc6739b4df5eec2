"""Local RX against Spectral Python's, file to file, with windows of 5 and 21."""

from __future__ import annotations

from functools import partial

from . import cubes, peers
from .harness import header, qgis_session, row, run, seconds


def main() -> None:
    with qgis_session() as folder:
        output = folder / "scores.tif"
        header("Cube", "Seconds", "Spectral Python (s)", "× Spectral Python")
        for shape in ((500, 500, 10), (100, 100, 191)):
            path = cubes.cube(shape)
            ours = seconds(partial(run, "localrx", INPUT=path, INNER=5, OUTER=21, OUTPUT=output))
            theirs = seconds(partial(peers.spectral_python, path, output, window=(5, 21)), 1)
            row(cubes.label(shape), f"{ours:.2f}", f"{theirs:.1f}", f"{theirs / ours:.0f}")


if __name__ == "__main__":
    main()
