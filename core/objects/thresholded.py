"""Objects as the 8-connected parts of a score raster above a threshold."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ..raster.values import Pixels
from ..raster.writer import MASK_NODATA, RasterOutput
from ..runtime.errors import RxError, whole_number
from ..runtime.monitor import Monitor
from ..runtime.staging import Staging
from ..scene.scene import Scene
from ..scene.tiles import stream_tiles
from ..scores.score_map import describe
from ..spatial.window import Window
from .labelling import Labeller, Objects, Strip
from .object_list import ObjectList, scratch_store, stored_runs

STRIP_PIXELS = 2**19
# An outline through more stretches of pixels than this takes minutes to build and to draw.
MAX_RUNS = 50_000


@dataclass(frozen=True)
class Listing:
    """Which objects make the list. They rank by their peak. `max_objects` 0 is no limit."""

    min_pixels: int = 1
    max_objects: int = 0
    lowest_peak: float = -np.inf

    def __post_init__(self) -> None:
        whole_number("MIN_PIXELS", self.min_pixels, 0)
        whole_number("MAX_OBJECTS", self.max_objects, 0)


class TooRagged(RxError):
    """An object has more than `MAX_RUNS` stretches of pixels."""


class Thresholded(ObjectList):
    """`found` objects are large enough, and cover `pixels`. `count` of those are listed."""

    def __init__(
        self, store: sqlite3.Connection, scene: Scene, threshold: float, listing: Listing
    ) -> None:
        super().__init__(store, scene)
        self.threshold, self._listing = threshold, listing
        self.found = self.pixels = self.valid_pixels = self._too_small = 0
        self._outlined = self._masked = False
        self._best_peaks: np.ndarray = np.zeros(0)
        self._strip_size = (scene.window.width, max(STRIP_PIXELS // scene.window.width, 1))
        store.executescript(
            "CREATE TABLE unlisted (strip, runs); CREATE INDEX by_strip ON unlisted (strip);"
        )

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
        self.count = min(self.found, listing.max_objects or self.found)
        if masked and self.count < self.found:
            for runs in self._runs_past_the_end():
                self._leave_out(runs)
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
        objects = complete.select(large & (complete.tallies["peak"] >= self._listing.lowest_peak))
        self._leave_out(complete.select(~large).runs)
        self._too_small += int((~large).sum())
        self.found += len(objects.tallies)
        self.pixels += int(objects.tallies["pixels"].sum())
        if self._outlined:
            _refuse_ragged(objects)
            peaks = objects.tallies["peak"]
            listed_so_far = peaks >= self._lowest_listed(peaks)
            self._leave_out(objects.select(~listed_so_far).runs)
            self.insert(objects.select(listed_so_far), peaks[listed_so_far])

    def _lowest_listed(self, peaks: np.ndarray) -> float:
        """The peak of the last object on the list so far, which can only rise."""
        limit = self._listing.max_objects
        if not limit:
            return -np.inf
        self._best_peaks = np.sort(np.r_[self._best_peaks, peaks], kind="stable")[-limit:]
        return float(self._best_peaks.min(initial=np.inf))

    def _leave_out(self, runs: np.ndarray) -> None:
        """Note flagged pixels that the mask must not show."""
        if self._masked:
            strips = runs[:, 0] // self._strip_size[1]
            rows = [
                (strip, runs[strips == strip].tobytes()) for strip in np.unique(strips).tolist()
            ]
            self._store.executemany("INSERT INTO unlisted VALUES (?, ?)", rows)

    def write_mask(self, output: RasterOutput, monitor: Monitor) -> None:
        def paint(tile: Window, pixels: Pixels) -> tuple[Window, np.ndarray]:
            return tile, np.where(pixels.mask, self._flag(pixels), np.uint8(MASK_NODATA))

        def write(painted: tuple[Window, np.ndarray]) -> None:
            tile, mask = painted
            query = "SELECT runs FROM unlisted WHERE strip = ?"
            for (runs,) in self._store.execute(query, (tile.top // self._strip_size[1],)):
                for row, start, end in stored_runs(runs).tolist():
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
) -> Iterator[Thresholded]:
    with scratch_store(staging) as store:
        yield Thresholded(store, scene, threshold, listing)


def _refuse_ragged(objects: Objects) -> None:
    if np.bincount(objects.owners).max(initial=0) > MAX_RUNS:
        raise TooRagged(
            f"An object is too large and ragged to outline: it has over {MAX_RUNS:,} stretches of "
            "pixels. Flag fewer pixels, or skip the polygons and the report."
        )
