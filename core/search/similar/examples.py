"""The examples of a search, and which pixels of an image each stands for."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Union

import numpy as np
from scipy import ndimage

from ...catalog.catalog import Catalog
from ...numerics.moments import Moments
from ...raster.values import Pixels
from ...runtime.monitor import Monitor, RxError, how_many
from ...scene.regions import ShapeRegion, WindowRegion, each_part
from ...scene.scene import Scene
from ...spatial.masks import EIGHT_NEIGHBOURS
from ...spatial.patch import crop
from ...spatial.window import Window

Place = Union[ShapeRegion, tuple[int, int]]

# More examples than this add time and little else.
MAX_EXAMPLES = 200
_CLICK_RADIUS, _OUTLINE_MARGIN = 15, 4
# An outline that is this many times as large as the examples may be several of their kind, joined.
_JOINING = 4
# Of a larger polygon, a few squares of this side are read.
_SIDE, _MAX_SQUARES = 96, 4


class ExamplePatch(NamedTuple):
    """Part of an example. `inside` covers `window`, and `pixels` that and a halo."""

    window: Window
    pixels: Pixels
    inside: np.ndarray
    is_click: bool


class Examples:
    """The places that are `liked` and `rejected`. They may be outside a scene's AREA and EXTENT."""

    def __init__(self, catalog: Catalog, *, are_selected: bool = False) -> None:
        """Objects that the user has selected need no verdict."""
        if not len(catalog := catalog.take(catalog.has_shape)):
            raise RxError(
                "EXAMPLES has no example. Add a point or polygon on an object, and check the "
                "layer's filter and selection."
            )
        # Other layers have a field "status" too.
        is_list, labels = {"rank", "status", "peak_score"} <= catalog.columns.keys(), catalog.labels
        is_reviewed = not are_selected and (is_list or labels.any())
        self._liked = catalog.take(labels > 0 if is_reviewed else labels >= 0)
        self._rejected = catalog.take(labels < 0)
        if not len(self._liked):
            raise RxError(
                "EXAMPLES has no example: none of its objects is confirmed. Confirm some under "
                'Raster ▸ RX Anomaly Detection ▸ Review objects, or select some and tick "Selected '
                'features only".'
            )

    def place_on(self, scene: Scene, monitor: Monitor) -> None:
        self.liked, self.rejected = (
            each_part("EXAMPLES", _thinned(catalog, monitor).as_shapes(), scene.source_grid)
            for catalog in (self._liked, self._rejected)
        )
        if not self.liked:
            raise RxError(
                "No example lies on the image. Check the position and the coordinate reference "
                "system of EXAMPLES."
            )
        largest, count = max(map(_extent_of, self.liked)), len(self.rejected)
        self.rejected = [
            place for place in self.rejected if _extent_of(place) <= _JOINING * largest
        ]
        if len(self.rejected) < count:
            larger = how_many(count - len(self.rejected), "rejected object")
            monitor.info(
                f"Passed over {larger} far larger than any example, as targets may lie within."
            )

    def keep_valid(self, scene: Scene, monitor: Monitor) -> None:
        """Once the scene's bands are settled."""
        given, scene = len(self.liked), scene.within()
        for places in (self.liked, self.rejected):
            places[:] = [place for place in places if any(patches_of(place, scene, 0, monitor))]
        if not self.liked:
            names = " or ".join(["nodata", *(region.name for region in scene.regions)])
            raise RxError(
                f"No example lies on a valid pixel: all are left out by {names}. Move them onto "
                "the objects, or search that ground too."
            )
        given = max(given, min(len(self._liked), MAX_EXAMPLES))
        if len(self.liked) < given:
            monitor.warn(
                f"Left out {given - len(self.liked):,} of {given:,} examples for lying on no valid "
                "pixel of the image."
            )
        against = f", and unlike {len(self.rejected):,} rejected" if self.rejected else ""
        monitor.info(f"Looking for objects like {how_many(len(self.liked), 'example')}{against}.")


def _extent_of(place: Place) -> int:
    """The pixels in its bounding box. A click counts with all that it can reach."""
    return place.bounds.size if isinstance(place, ShapeRegion) else (2 * _CLICK_RADIUS + 1) ** 2


def _thinned(examples: Catalog, monitor: Monitor) -> Catalog:
    if (count := len(examples)) <= MAX_EXAMPLES:
        return examples
    monitor.info(f"Using {MAX_EXAMPLES} of {count:,} examples, spread evenly through the layer.")
    return examples.take(np.linspace(0, count - 1, MAX_EXAMPLES).round().astype(int))


def patches_of(place: Place, scene: Scene, halo: int, monitor: Monitor) -> Iterator[ExamplePatch]:
    """Each has a valid pixel of the example."""
    if isinstance(place, ShapeRegion):
        squares = place.bounds.tiles_from_corner(_SIDE, _SIDE)
        order = np.random.default_rng(0).permutation(len(squares))
        windows = [squares[index].grow(_OUTLINE_MARGIN) for index in order]
    else:
        windows = [Window(place[1], place[0], 1, 1).grow(_CLICK_RADIUS)]
    found = 0
    for window in windows:
        monitor.check()
        inside = (
            np.pad([[True]], _CLICK_RADIUS) if isinstance(place, tuple) else place.contains(window)
        )
        if not inside.any():
            continue
        pixels = scene.pixels_over(window.grow(halo))
        if (crop(pixels.mask, halo) & inside).any():
            yield ExamplePatch(window, pixels, inside, isinstance(place, tuple))
            found += 1
        if found == _MAX_SQUARES:
            return


def moments_of(places: list[Place], scene: Scene, monitor: Monitor) -> Moments:
    """Of the pixels under points, and all those in polygons."""
    parts = [Moments.empty(len(scene.bands))]

    def add(moments: Moments) -> None:
        parts[0] += moments

    for place in places:
        region = WindowRegion(Window(*place[::-1], 1, 1)) if isinstance(place, tuple) else place
        scene.within(region).stream(lambda pixels: Moments.of(pixels.spectra), add, monitor)
    return parts[0]


# A pixel this far from a click has a third of its weight, since objects touch quays and each other.
_REACH = 7.0
# A click may miss a small target by a pixel. A neighbour must stand out this much more to count.
_BESIDE = 2.0


def around_click(image: np.ndarray, valid: np.ndarray, row: int, column: int) -> np.ndarray:
    """Weights that add up to 1, for a whitened `image` (rows, columns, channels).

    They lie on the pixels that join the click, and differ from the median at least half as much.
    """
    offsets = (image - np.median(image[valid], axis=0)) * valid[:, :, None]
    strength, (rows, columns) = np.square(offsets).sum(axis=2), np.indices(valid.shape)
    steps = np.maximum(np.abs(rows - row), np.abs(columns - column))
    claims = np.where(valid & (steps <= 1), (strength + 1e-30) / np.where(steps, _BESIDE, 1), -1)
    seed = np.unravel_index(np.argmax(claims), valid.shape)
    alike = valid & ((offsets * offsets[seed]).sum(axis=2) >= strength[seed] / 2)
    pieces = ndimage.label(alike, EIGHT_NEIGHBOURS)[0]
    distances = np.hypot(rows - seed[0], columns - seed[1])
    weights = (pieces == pieces[seed]) * np.exp(-np.square(distances / _REACH))
    return weights / weights.sum()


def in_outline(image: np.ndarray, valid: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Like `around_click`: the pixels inside with at least half the strongest ones' contrast."""
    chosen, around = valid & inside, valid & ~inside
    if around.any():
        strength = np.linalg.norm(image - np.median(image[around], axis=0), axis=2)
        chosen &= strength >= np.quantile(strength[chosen], 0.95) / 2
    return chosen / chosen.sum()
