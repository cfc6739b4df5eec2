"""From a score raster to objects: its 8-connected parts above a threshold, or given outlines."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Callable

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from ..formats.identity import image_hash
from ..raster.values import Pixels
from ..raster.writer import MASK_NODATA, TILE, RasterOutput
from ..runtime.monitor import Monitor, RxError, how_many, whole_number
from ..runtime.parallel import piece
from ..scene.scene import Scene
from ..scene.tiles import stream_tiles
from ..scores.score_map import Lineage, describe
from ..spatial.masks import EIGHT_NEIGHBOURS
from ..spatial.runs import ROW, Outlines, Runs, ranges
from ..spatial.window import Window
from .catalog import Catalog
from .fields import DETAILS, FIELDS, REVIEW_FIELDS, new_uid

STRIP_PIXELS = 2**19
# An outline through more stretches of pixels than this takes minutes to build and to draw.
MAX_RUNS = 50_000


class TooRagged(RxError):
    """An object has more than `MAX_RUNS` stretches of pixels."""


def as_list(objects: Catalog, scores: Scene, order: np.ndarray, *others: str) -> Catalog:
    """As a list, from the highest `order` down. `others` are the files of any other dates."""
    objects = objects.take(np.lexsort((objects["position"], -order))).ranked()
    lineage, grid, outlines = Lineage.of(scores), scores.grid, _outlines_of(objects)
    # The same pixels of the same image get the same uid, so a run can be repeated.
    image = ascii((lineage.file or lineage.name, grid.affine, *others)).encode()
    each = np.split(outlines.runs, outlines.starts[1:])[: len(objects)]
    uids = [new_uid(image + runs.tobytes()) for runs in each]
    texts = dict.fromkeys(("why", "traits", "recipe", *REVIEW_FIELDS, *DETAILS), "")
    objects = _with_peaks(objects).updated(uid=uids, source=lineage.name, **texts)
    file_hash = image_hash(lineage.file) if os.path.exists(lineage.file) else ""
    objects = objects.updated(rx_input=f"{file_hash} {lineage.file}".rstrip())
    return replace(objects, kinds=FIELDS, crs=grid.crs, grid=grid)


def scored(
    outlines: Outlines,
    bounds: Window,
    scores_over: Callable[[Window], np.ndarray],
    monitor: Monitor,
) -> Catalog:
    """Objects of those pixels of the `outlines` that have a score. Their ids are the indices.

    `scores_over` gives those of any window in the `bounds`, with NaN where there is none.
    """
    runs, parts = outlines.runs.copy(), []
    runs[:, 1:] = runs[:, 1:].clip(bounds.left, bounds.right)
    height = max(2 * piece(STRIP_PIXELS) // bounds.width // TILE, 1) * TILE
    order = np.flatnonzero(runs[:, 1] < runs[:, 2])
    order = order[np.argsort(runs[order, 0], kind="stable")]
    for strip in bounds.tiles(bounds.right, height):
        monitor.advance((strip.top - bounds.top) / bounds.height)
        if len(here := order[slice(*np.searchsorted(runs[order, 0], (strip.top, strip.bottom)))]):
            window = Runs(table := runs.take(here, axis=0)).bounds
            parts.append(_tallied(outlines.owners[here], table, scores_over(window), window))
    return _with_peaks(_joined(Catalog.joined(parts)))


def _with_peaks(objects: Catalog) -> Catalog:
    rows, columns = np.divmod(objects["position"], ROW)
    means = objects["total"] / objects["pixels"]
    return objects.updated(peak_row=rows, peak_col=columns, mean_score=means)


def _outlines_of(objects: Catalog) -> Outlines:
    return objects.outlines or Outlines.of([])


def _tallied(ids: np.ndarray, runs: np.ndarray, scores: np.ndarray, window: Window) -> Catalog:
    """Each of the `runs` as an object with its id, from the `scores` in a window. NaN cuts them."""
    firsts = (runs[:, 0] - window.top).astype(np.int64) * window.width + runs[:, 1] - window.left
    pixels = (runs[:, 2] - runs[:, 1]).astype(np.int64)
    values, starts = scores.take(index := ranges(firsts, pixels)), np.cumsum(pixels) - pixels
    if not (is_known := ~np.isnan(values)).all():
        is_start = np.append(False, ~is_known[:-1])
        is_start[starts] = True
        ids = ids[np.searchsorted(starts, np.flatnonzero(is_start & is_known), "right") - 1]
        values, index = values[is_known], index[is_known]
        starts = np.flatnonzero(is_start[is_known])
        pixels = np.diff(starts, append=len(values))
    highest = np.maximum.reduceat(values, starts)
    peaks = np.flatnonzero(values == highest.take(ranges(np.arange(len(starts)), pixels, 0)))
    offsets = index[peaks[np.searchsorted(peaks, starts)]] - index[starts]
    rows, firsts = np.add(np.divmod(index[starts], window.width), np.array([window[1::-1]]).T)
    runs = np.column_stack([rows, firsts, firsts + pixels]).astype(np.int32)
    return Catalog(ids, outlines=Outlines(runs, np.ones_like(pixels))).updated(
        pixels=pixels,
        total=np.add.reduceat(values, starts, dtype=np.float64),
        peak_score=highest.astype(np.float64),
        position=rows * ROW + firsts + offsets,
    )


def _joined(parts: Catalog) -> Catalog:
    """One object of all `parts` that have the same id."""
    parts = parts.take(np.argsort(parts.ids, kind="stable"))
    starts, outlines = np.flatnonzero(np.diff(parts.ids, prepend=-1)), _outlines_of(parts)
    highest = np.maximum.reduceat(parts["peak_score"], starts)
    is_peak = parts["peak_score"] == np.repeat(highest, np.diff(starts, append=len(parts)))
    # In reading order, which an object's uid and traits depend on.
    order = np.lexsort((*outlines.runs.T[1::-1], parts.ids[outlines.owners]))
    joined = Outlines(outlines.runs.take(order, axis=0), np.add.reduceat(outlines.counts, starts))
    # Of equal peaks the first counts.
    positions = np.where(is_peak, parts["position"], 2**63 - 1)
    return Catalog(parts.ids[starts], outlines=joined).updated(
        pixels=np.add.reduceat(parts["pixels"], starts),
        total=np.add.reduceat(parts["total"], starts),
        peak_score=highest,
        position=np.minimum.reduceat(positions, starts).astype(np.int64),
    )


class Segmentation:
    """The objects of `min_pixels` or more that score `threshold` or more, ranked by their peaks.

    `max_objects` 0 is no limit. The scores are read in strips from the top down, and only objects
    that are listed, or that touch the last row so far, are held.
    """

    def __init__(
        self,
        scores: Scene,
        threshold: float,
        min_pixels: int = 1,
        max_objects: int = 0,
        lowest_peak: float = -np.inf,
    ) -> None:
        self._scores, self._threshold, self._lowest_peak = scores, threshold, lowest_peak
        self._min_pixels = whole_number("MIN_PIXELS", min_pixels, 0)
        self._max_objects = whole_number("MAX_OBJECTS", max_objects, 0)
        self._strip_size = (scores.window.width, max(piece(STRIP_PIXELS) // scores.window.width, 1))
        self._open, self._last_row = Catalog.joined([]), np.full(scores.bounds.width, -1)
        self._listed: list[Catalog] = []
        self._small_runs = [np.zeros((0, 3), np.int32)]
        self._found = self._too_small = self._flagged_pixels = self._valid_pixels = 0
        self._is_outlined = True

    @property
    def count(self) -> int:
        return min(self._found, self._max_objects or self._found)

    def run(self, monitor: Monitor, *, outlined: bool = True) -> Catalog:
        """Unless `outlined`, it may return no objects, and then takes ragged ones of any size."""
        self._is_outlined = outlined
        stream_tiles(self._scores, self._strip_size, 0, self._label, self._join, monitor)
        self._keep(self._open)
        if not self._valid_pixels:
            raise self._scores.no_valid_pixel()
        self._log(monitor)
        self._listed = [self._best()]
        return as_list(self._listed[0], self._scores, self._listed[0]["peak_score"])

    def _flag(self, pixels: Pixels) -> np.ndarray:
        flagged = np.zeros(pixels.window.shape, bool)
        # In float64, as numpy would round the threshold to the type of the scores.
        flagged[pixels.mask] = pixels.spectra[:, 0].astype(np.float64) >= self._threshold
        return flagged

    def _label(self, strip: Window, pixels: Pixels) -> tuple[Catalog, np.ndarray, int]:
        """Its objects, which (or −1) is at each pixel of its end rows, and its valid pixels."""
        flagged = self._flag(pixels)
        labels = ndimage.label(flagged, EIGHT_NEIGHBOURS)[0] - 1
        runs, scores = Runs.of(flagged, strip).table, pixels.planes(pixels.spectra)[0]
        ids = labels[runs[:, 0] - strip.top, runs[:, 1] - strip.left]
        return _joined(_tallied(ids, runs, scores, strip)), labels[[0, -1]], len(pixels.spectra)

    def _join(self, labelled: tuple[Catalog, np.ndarray, int]) -> None:
        (new, (first_row, last_row), valid_pixels), offset = labelled, len(self._open)
        self._valid_pixels += valid_pixels
        if not (count := offset + len(new)):
            return
        below = np.pad(first_row, 1, constant_values=-1)
        above, below = np.tile(self._last_row, 3), np.r_[below[:-2], below[1:-1], below[2:]]
        touch = (above >= 0) & (below >= 0)
        links = (np.ones(touch.sum(), bool), (above[touch], below[touch] + offset))
        groups = connected_components(sparse.coo_matrix(links, (count, count)), directed=False)[1]
        objects = _joined(replace(Catalog.joined([self._open, new]), ids=groups))
        at_edge, is_open = last_row >= 0, np.zeros(len(objects), bool)
        is_open[edge_groups := groups[last_row[at_edge] + offset]] = True
        self._last_row[:] = -1
        self._last_row[at_edge] = (np.cumsum(is_open) - 1)[edge_groups]
        self._keep(objects.take(~is_open))
        self._open = self._checked(objects.take(is_open))

    def _checked(self, objects: Catalog) -> Catalog:
        """Without the runs that nobody needs, which for a ragged object may be millions."""
        outlines = _outlines_of(objects)
        if not self._is_outlined:
            is_small = objects["pixels"] < self._min_pixels
            runs = outlines.take(is_small).runs
            return replace(objects, outlines=Outlines(runs, outlines.counts * is_small))
        if outlines.counts.max(initial=0) > MAX_RUNS:
            raise TooRagged(
                f"An object is too large and ragged to outline: it has over {MAX_RUNS:,} stretches "
                "of pixels. Flag fewer pixels, or skip the polygons and the report."
            )
        return objects

    def _keep(self, complete: Catalog) -> None:
        is_small = complete["pixels"] < self._min_pixels
        objects = complete.take(~is_small & (complete["peak_score"] >= self._lowest_peak))
        self._too_small += int(is_small.sum())
        self._found += len(objects)
        self._flagged_pixels += int(objects["pixels"].sum())
        if not self._is_outlined:
            self._small_runs.append(_outlines_of(complete).take(is_small).runs)
            return
        self._listed.append(self._checked(objects))
        if 0 < 2 * self._max_objects < sum(map(len, self._listed)):
            self._listed = [self._best()]

    def _best(self) -> Catalog:
        objects = Catalog.joined(self._listed)
        return objects.take(np.lexsort((objects["position"], -objects["peak_score"]))[: self.count])

    def _log(self, monitor: Monitor) -> None:
        pixels, share = self._flagged_pixels, self._flagged_pixels / self._valid_pixels
        monitor.info(
            f"Found {how_many(self._found, 'object')} with scores of {self._threshold:.6g} or "
            f"more, covering {how_many(pixels, 'pixel')} ({share:.2%} of those considered)."
        )
        if self._too_small:
            monitor.info(f"MIN_PIXELS left out {self._too_small:,} more as too small.")
        if self.count < self._found:
            monitor.info(
                f"MAX_OBJECTS kept the first {self.count:,}, and left out "
                f"{self._found - self.count:,}. Set it to 0 to list all."
            )

    def write_mask(self, output: RasterOutput, monitor: Monitor) -> None:
        """After `run`, which must be outlined if the list has a limit."""
        runs = _outlines_of(self._listed[0]).runs
        runs = runs if self._is_outlined else np.concatenate(self._small_runs)
        marked = Runs(runs[np.lexsort((runs[:, 1], runs[:, 0]))])

        def paint(strip: Window, pixels: Pixels) -> tuple[Window, np.ndarray]:
            mask = marked.mask(strip)
            mask = mask if self._is_outlined else self._flag(pixels) & ~mask
            return strip, np.where(pixels.mask, mask, np.uint8(MASK_NODATA))

        settings = {"threshold": self._threshold, "min_pixels": self._min_pixels}
        if self._max_objects:
            settings["max_objects"] = self._max_objects
        metadata = describe("threshold", settings, self._scores)
        with output.writing("Anomaly mask", metadata, monitor) as writer:
            scores, size = self._scores, self._strip_size
            stream_tiles(scores, size, 0, paint, lambda done: writer.write(*done), monitor)
