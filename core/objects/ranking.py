"""The objects above a threshold, ranked in a scratch database so that there may be any number."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

import numpy as np

from ..raster.scene import Scene
from ..raster.score_map import describe
from ..raster.tiles import stream_tiles
from ..raster.values import Pixels
from ..raster.writer import MASK_NODATA, RasterOutput
from ..runtime.checks import whole_number
from ..runtime.errors import RxError
from ..runtime.monitor import Monitor
from ..runtime.staging import DISK_REMEDY, Staging
from ..spatial.window import Window
from .labelling import Labeller, Objects, Strip

STRIP_PIXELS = 2**19
# An outline through more stretches of pixels than this takes minutes to build and to draw.
MAX_RUNS = 50_000


@dataclass(frozen=True)
class Anomaly:
    """`row` and `column` are those of the peak. `runs` (n, 3) are row, first and end column."""

    rank: int
    peak_score: float
    mean_score: float
    pixels: int
    row: int
    column: int
    runs: np.ndarray


class Ranking:
    """The objects of `min_pixels` or more in a score raster. Only `outlined` ones are listed."""

    def __init__(
        self, store: sqlite3.Connection, scene: Scene, threshold: float, min_pixels: int
    ) -> None:
        self.scene, self.threshold = scene, threshold
        self.count = self.pixels = self.valid_pixels = 0
        self._store, self._min_pixels = store, whole_number("MIN_PIXELS", min_pixels, 0)
        self._strip_size = (scene.window.width, max(STRIP_PIXELS // scene.window.width, 1))
        store.executescript(
            """PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;
            CREATE TABLE objects (pixels, total, peak, position, runs);
            CREATE TABLE specks (strip, runs); CREATE INDEX by_strip ON specks (strip);"""
        )

    def _flag(self, pixels: Pixels) -> np.ndarray:
        flagged = np.zeros(pixels.window.shape, bool)
        # In float64, as numpy would round the threshold to the type of the scores.
        flagged[pixels.mask] = pixels.spectra[:, 0].astype(np.float64) >= self.threshold
        return flagged

    def search(self, monitor: Monitor, *, outlined: bool) -> None:
        labeller = Labeller(self.scene.bounds.width)

        def label(tile: Window, pixels: Pixels) -> tuple[Strip, int]:
            scores = pixels.scatter(pixels.spectra[:, 0].astype(np.float64))
            return Strip.of(scores, self._flag(pixels), tile.top, tile.left), len(pixels.spectra)

        def join(labelled: tuple[Strip, int]) -> None:
            self.valid_pixels += labelled[1]
            self._keep(labeller.add(labelled[0]), outlined)
            growing = labeller.open
            if outlined:
                _check_intricacy(growing)
            else:
                labeller.open = growing.with_runs_of(growing.tallies["pixels"] < self._min_pixels)

        stream_tiles(self.scene, self._strip_size, 0, label, join, monitor)
        self._keep(labeller.open, outlined)
        if not self.valid_pixels:
            raise self.scene.no_valid_pixel()
        monitor.info(
            f"Found {self.count:,} object(s) with scores of {self.threshold:.6g} or more, covering "
            f"{self.pixels:,} pixels ({self.pixels / self.valid_pixels:.2%})."
        )

    def _keep(self, complete: Objects, outlined: bool) -> None:
        large = complete.tallies["pixels"] >= self._min_pixels
        specks, objects = complete.select(~large).runs, complete.select(large)
        strips = specks[:, 0] // self._strip_size[1]
        for strip in np.unique(strips).tolist():
            runs = specks[strips == strip].tobytes()
            self._store.execute("INSERT INTO specks VALUES (?, ?)", (strip, runs))
        self.count += len(objects.tallies)
        self.pixels += int(objects.tallies["pixels"].sum())
        if outlined:
            _check_intricacy(objects)
            runs = objects.runs[np.argsort(objects.owners, kind="stable")].tobytes()
            ends = (np.bincount(objects.owners).cumsum() * objects.runs.strides[0]).tolist()
            rows = zip(objects.tallies.tolist(), [0, *ends], ends)
            self._store.executemany(
                "INSERT INTO objects VALUES (?, ?, ?, ?, ?)",
                ((*tally, runs[start:end]) for tally, start, end in rows),
            )

    def anomalies(self, limit: int = -1) -> Iterator[Anomaly]:
        """From the highest peak down."""
        query = "SELECT * FROM objects ORDER BY peak DESC, position LIMIT ?"
        rows = self._store.execute(query, (limit,))
        for rank, (pixels, total, peak, position, runs) in enumerate(rows, start=1):
            row, column = divmod(position, 2**32)
            yield Anomaly(rank, peak, total / pixels, pixels, row, column, _runs(runs))

    def write_mask(self, output: RasterOutput, monitor: Monitor) -> None:
        def paint(tile: Window, pixels: Pixels) -> tuple[Window, np.ndarray]:
            return tile, np.where(pixels.mask, self._flag(pixels), np.uint8(MASK_NODATA))

        def write(painted: tuple[Window, np.ndarray]) -> None:
            tile, mask = painted
            query = "SELECT runs FROM specks WHERE strip = ?"
            for (runs,) in self._store.execute(query, (tile.top // self._strip_size[1],)):
                for row, start, end in _runs(runs).tolist():
                    mask[row - tile.top, start - tile.left : end - tile.left] = 0
            writer.write(tile, mask)

        settings = {"threshold": self.threshold, "min_pixels": self._min_pixels}
        metadata = describe("threshold", settings, self.scene)
        with output.writing("Anomaly mask", metadata, monitor) as writer:
            stream_tiles(self.scene, self._strip_size, 0, paint, write, monitor)


@contextmanager
def ranking_of(
    scene: Scene, threshold: float, staging: Staging, *, min_pixels: int = 1
) -> Iterator[Ranking]:
    try:
        with closing(sqlite3.connect(staging.scratch("objects.sqlite"))) as store:
            yield Ranking(store, scene, threshold, min_pixels)
    except sqlite3.OperationalError as error:
        raise RxError(f"The list of objects cannot be written: {error}. {DISK_REMEDY}") from error


def _runs(stored: bytes) -> np.ndarray:
    return np.frombuffer(stored, np.int32).reshape(-1, 3)


def _check_intricacy(objects: Objects) -> None:
    if np.bincount(objects.owners).max(initial=0) > MAX_RUNS:
        raise RxError(
            f"An object is too large and ragged to outline: it has over {MAX_RUNS:,} stretches of "
            "pixels. Flag fewer pixels, or skip the polygons and the report."
        )
