"""Finding the examples of a search on its image."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Union

import numpy as np

from ..numerics.moments import Moments
from ..objects.examples import Examples
from ..raster.regions import ShapeRegion, Shapes, WindowRegion, each_part
from ..raster.scene import Scene
from ..raster.values import Pixels
from ..runtime.errors import RxError
from ..runtime.monitor import Monitor
from ..spatial.patch import crop
from ..spatial.window import Window

Place = Union[ShapeRegion, tuple[int, int]]

# More examples than this add time and little else.
MAX_EXAMPLES = 200
_CLICK_RADIUS, _OUTLINE_MARGIN = 15, 4
# Of a larger polygon, a few squares of this side are read.
_SIDE, _MAX_SQUARES = 96, 4


class Chip(NamedTuple):
    """Part of an example. `inside` covers `window`, and `pixels` that and a halo."""

    window: Window
    pixels: Pixels
    inside: np.ndarray
    is_click: bool


class PlacedExamples:
    """Those that lie on valid pixels of a scene, which may be outside its AREA and EXTENT."""

    def __init__(self, examples: Examples, scene: Scene, monitor: Monitor) -> None:
        self._examples = examples
        self.liked, self.rejected = (
            each_part("EXAMPLES", _thinned(shapes, monitor), scene.source_grid)
            for shapes in (examples.liked, examples.rejected)
        )
        if not self.liked:
            raise RxError(
                "No example lies on the image. Check the position and the coordinate reference "
                "system of EXAMPLES."
            )

    def keep_valid(self, scene: Scene, monitor: Monitor) -> None:
        """Once the scene's bands are settled."""
        given, scene = len(self.liked), scene.within()
        for places in (self.liked, self.rejected):
            places[:] = [place for place in places if any(chips_of(place, scene, 0, monitor))]
        if not self.liked:
            names = " or ".join(["nodata", *(region.name for region in scene.regions)])
            raise RxError(
                f"No example lies on a valid pixel: all are left out by {names}. Move them onto "
                "the objects, or search that ground too."
            )
        given = max(given, min(len(self._examples.liked.geometries), MAX_EXAMPLES))
        if len(self.liked) < given:
            monitor.warn(
                f"{given - len(self.liked):,} of {given:,} examples lie on no valid pixel of the "
                "image, and are not used."
            )
        against = f", and unlike {len(self.rejected):,} rejected" * bool(self.rejected)
        monitor.info(f"Looking for objects like {len(self.liked):,} example(s){against}.")


def _thinned(shapes: Shapes, monitor: Monitor) -> Shapes:
    count = len(shapes.geometries)
    if count <= MAX_EXAMPLES:
        return shapes
    monitor.info(f"Using {MAX_EXAMPLES} of {count:,} examples, spread evenly through the layer.")
    chosen = np.linspace(0, count - 1, MAX_EXAMPLES).round().astype(int)
    return Shapes([shapes.geometries[index] for index in chosen], shapes.crs)


def chips_of(place: Place, scene: Scene, halo: int, monitor: Monitor) -> Iterator[Chip]:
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
        if isinstance(place, ShapeRegion):
            inside = place.contains(window)
        else:
            inside = np.pad([[True]], _CLICK_RADIUS)
        if not inside.any():
            continue
        pixels = scene.pixels_over(window.grow(halo))
        if (crop(pixels.mask, halo) & inside).any():
            yield Chip(window, pixels, inside, isinstance(place, tuple))
            found += 1
        if found == _MAX_SQUARES:
            return


def moments_of(places: list[Place], scene: Scene, monitor: Monitor) -> Moments:
    """Of the pixels under points, and all those in polygons."""
    parts = [Moments.empty(len(scene.bands))]

    def add(pixels_moments: Moments) -> None:
        parts[0] += pixels_moments

    for place in places:
        region = (
            place if isinstance(place, ShapeRegion) else WindowRegion(Window(*place[::-1], 1, 1))
        )
        scene.within(region).stream(lambda pixels: Moments.of(pixels.spectra), add, monitor)
    return parts[0]
