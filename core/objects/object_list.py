"""A ranked list of objects, kept in a scratch database so that there may be any number."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

import numpy as np

from ..raster.positions import ROW
from ..raster.values import Pixels
from ..raster.writer import MASK_NODATA, RasterOutput
from ..runtime.errors import RxError, whole_number
from ..runtime.monitor import Monitor
from ..runtime.staging import DISK_REMEDY, Staging
from ..scene.scene import Scene
from ..scene.tiles import stream_tiles
from ..scores.lineage import Lineage
from ..scores.score_map import describe
from ..spatial.window import Window
from .labelling import Labeller, Objects, Strip


@dataclass(frozen=True)
class Listing:
    """Which objects make the list. They rank by their peak. `max_objects` 0 is no limit."""

    min_pixels: int = 1
    max_objects: int = 0

    def __post_init__(self) -> None:
        whole_number("MIN_PIXELS", self.min_pixels, 0)
        whole_number("MAX_OBJECTS", self.max_objects, 0)

    def merits(self, objects: Objects) -> np.ndarray:
        return objects.tallies["peak"]

    def trimmed(
        self, runs: np.ndarray, peak: float, threshold: float, scores: Scene
    ) -> Objects | None:
        """A tighter outline of an object, if there is one."""
        return None


STRIP_PIXELS = 2**19
# An outline through more stretches of pixels than this takes minutes to build and to draw.
MAX_RUNS = 50_000
_IN_ORDER = (
    "SELECT pixels, total, peak, position, runs FROM objects "
    "ORDER BY merit DESC, position LIMIT ? OFFSET ?"
)
_BY_POSITION = (
    "SELECT * FROM (SELECT pixels, total, peak, position, runs FROM objects "
    "ORDER BY merit DESC, position LIMIT ?) ORDER BY position"
)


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
    why: str = ""


class TooRagged(RxError):
    """An object has more than `MAX_RUNS` stretches of pixels."""


class ObjectList:
    """The objects in a score raster: `found` are large enough, and `count` of those are listed.

    `pixels` is what the found ones cover, and `source` is the name of the image.
    """

    def __init__(
        self, store: sqlite3.Connection, scene: Scene, threshold: float, listing: Listing
    ) -> None:
        self.scene, self.threshold, self.source = scene, threshold, Lineage.of(scene).name
        self.found = self.pixels = self.valid_pixels = self._too_small = 0
        self._store, self._listing = store, listing
        self._outlined = self._masked = False
        self._best_merits: np.ndarray = np.zeros(0)
        self._strip_size = (scene.window.width, max(STRIP_PIXELS // scene.window.width, 1))
        store.executescript(
            """PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;
            CREATE TABLE objects (merit, pixels, total, peak, position, runs);
            CREATE TABLE reasons (position INTEGER PRIMARY KEY, why);
            CREATE TABLE unlisted (strip, runs); CREATE INDEX by_strip ON unlisted (strip);"""
        )

    @property
    def count(self) -> int:
        return min(self.found, self._listing.max_objects or self.found)

    def _flag(self, pixels: Pixels) -> np.ndarray:
        flagged = np.zeros(pixels.window.shape, bool)
        # In float64, as numpy would round the threshold to the type of the scores.
        flagged[pixels.mask] = pixels.spectra[:, 0].astype(np.float64) >= self.threshold
        return flagged

    def search(self, monitor: Monitor, *, outlined: bool, masked: bool = False) -> None:
        """`anomalies` needs a search that is `outlined`, and `write_mask` one that is `masked`."""
        labeller, listing = Labeller(self.scene.bounds.width), self._listing
        self._outlined, self._masked = outlined or bool(masked and listing.max_objects), masked

        def label(tile: Window, pixels: Pixels) -> tuple[Strip, int]:
            scores = pixels.scatter(pixels.spectra[:, 0].astype(np.float64))
            return Strip.of(scores, self._flag(pixels), tile.top, tile.left), len(pixels.spectra)

        def join(labelled: tuple[Strip, int]) -> None:
            self.valid_pixels += labelled[1]
            self._keep(labeller.add(labelled[0]))
            growing = labeller.open
            if self._outlined:
                _refuse_ragged(growing)
            else:
                labeller.open = growing.with_runs_of(growing.tallies["pixels"] < listing.min_pixels)

        stream_tiles(self.scene, self._strip_size, 0, label, join, monitor)
        self._keep(labeller.open)
        if not self.valid_pixels:
            raise self.scene.no_valid_pixel()
        if masked and self.count < self.found:
            for *_, runs in self._store.execute(_IN_ORDER, (-1, self.count)):
                self._leave_out(_runs(runs))
        self._log(monitor)

    def _log(self, monitor: Monitor) -> None:
        monitor.info(
            f"Found {self.found:,} object(s) with scores of {self.threshold:.6g} or more, covering "
            f"{self.pixels:,} pixels ({self.pixels / self.valid_pixels:.2%})."
        )
        if self._too_small:
            monitor.info(
                f"MIN_PIXELS left out {self._too_small:,} more of under "
                f"{self._listing.min_pixels:,} pixels."
            )
        if self.count < self.found:
            monitor.info(
                f"MAX_OBJECTS kept the first {self.count:,}, and left out "
                f"{self.found - self.count:,}. Set it to 0 to list all."
            )

    def _keep(self, complete: Objects) -> None:
        large = complete.tallies["pixels"] >= self._listing.min_pixels
        objects = complete.select(large)
        self._leave_out(complete.select(~large).runs)
        self._too_small += len(large) - len(objects.tallies)
        self.found += len(objects.tallies)
        self.pixels += int(objects.tallies["pixels"].sum())
        if self._outlined:
            _refuse_ragged(objects)
            merits = self._listing.merits(objects)
            listed_so_far = merits >= self._lowest_listed(merits)
            self._leave_out(objects.select(~listed_so_far).runs)
            self._insert(objects.select(listed_so_far), merits[listed_so_far])

    def _lowest_listed(self, merits: np.ndarray) -> float:
        """The merit of the last object on the list so far, which can only rise."""
        limit = self._listing.max_objects
        if not limit:
            return -np.inf
        self._best_merits = np.sort(np.r_[self._best_merits, merits], kind="stable")[-limit:]
        return float(self._best_merits.min(initial=np.inf))

    def _insert(self, objects: Objects, merits: np.ndarray) -> None:
        runs = objects.runs[np.argsort(objects.owners, kind="stable")].tobytes()
        ends = (np.bincount(objects.owners).cumsum() * objects.runs.strides[0]).tolist()
        rows = zip(merits.tolist(), objects.tallies.tolist(), [0, *ends], ends)
        self._store.executemany(
            "INSERT INTO objects VALUES (?, ?, ?, ?, ?, ?)",
            ((merit, *tally, runs[start:end]) for merit, tally, start, end in rows),
        )

    def _leave_out(self, runs: np.ndarray) -> None:
        """Note flagged pixels that the mask must not show."""
        if self._masked:
            strips = runs[:, 0] // self._strip_size[1]
            rows = [
                (strip, runs[strips == strip].tobytes()) for strip in np.unique(strips).tolist()
            ]
            self._store.executemany("INSERT INTO unlisted VALUES (?, ?)", rows)

    def anomalies(self, limit: int | None = None) -> Iterator[Anomaly]:
        """From the first rank down."""
        rows = self._store.execute(_IN_ORDER, (min(limit or self.count, self.count), 0))
        for rank, row in enumerate(rows, start=1):
            yield self._anomaly(rank, *row)

    def in_reading_order(self) -> Iterator[Anomaly]:
        """In the order in which the image is read. Their rank is 0."""
        return (self._anomaly(0, *row) for row in self._store.execute(_BY_POSITION, (self.count,)))

    def keep_reasons(self, reasons: Iterable[tuple[Anomaly, str]]) -> None:
        rows = [(anomaly.row * ROW + anomaly.column, why) for anomaly, why in reasons]
        self._store.executemany("INSERT INTO reasons VALUES (?, ?)", rows)

    def _anomaly(
        self, rank: int, pixels: int, total: float, peak: float, position: int, stored: bytes
    ) -> Anomaly:
        runs, query = _runs(stored), "SELECT why FROM reasons WHERE position = ?"
        if core := self._listing.trimmed(runs, peak, self.threshold, self.scene):
            runs, (pixels, total, *_) = core.runs, core.tallies[0].tolist()
        (why,) = self._store.execute(query, (position,)).fetchone() or ("",)
        row, column = divmod(position, ROW)
        return Anomaly(rank, peak, total / pixels, pixels, row, column, runs, why)

    def write_mask(self, output: RasterOutput, monitor: Monitor) -> None:
        def paint(tile: Window, pixels: Pixels) -> tuple[Window, np.ndarray]:
            return tile, np.where(pixels.mask, self._flag(pixels), np.uint8(MASK_NODATA))

        def write(painted: tuple[Window, np.ndarray]) -> None:
            tile, mask = painted
            query = "SELECT runs FROM unlisted WHERE strip = ?"
            for (runs,) in self._store.execute(query, (tile.top // self._strip_size[1],)):
                for row, start, end in _runs(runs).tolist():
                    mask[row - tile.top, start - tile.left : end - tile.left] = 0
            writer.write(tile, mask)

        settings = {"threshold": self.threshold, "min_pixels": self._listing.min_pixels}
        if self._listing.max_objects:
            settings["max_objects"] = self._listing.max_objects
        metadata = describe("threshold", settings, self.scene)
        with output.writing("Anomaly mask", metadata, monitor) as writer:
            stream_tiles(self.scene, self._strip_size, 0, paint, write, monitor)


@contextmanager
def objects_above(
    scene: Scene, threshold: float, staging: Staging, listing: Listing
) -> Iterator[ObjectList]:
    try:
        with closing(sqlite3.connect(staging.scratch("objects.sqlite"))) as store:
            yield ObjectList(store, scene, threshold, listing)
    except sqlite3.OperationalError as error:
        raise RxError(f"The list of objects cannot be written: {error}. {DISK_REMEDY}") from error


def _runs(stored: bytes) -> np.ndarray:
    return np.frombuffer(stored, np.int32).reshape(-1, 3)


def _refuse_ragged(objects: Objects) -> None:
    if np.bincount(objects.owners).max(initial=0) > MAX_RUNS:
        raise TooRagged(
            f"An object is too large and ragged to outline: it has over {MAX_RUNS:,} stretches of "
            "pixels. Flag fewer pixels, or skip the polygons and the report."
        )
