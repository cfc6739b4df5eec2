"""Snow that a product marks. Between two dates it is weather, and no change."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..formats.bands import SNOW, Band, Quality
from ..runtime.monitor import Monitor
from ..spatial.masks import near, specks
from ..spatial.runs import NO_RUNS, Runs
from ..spatial.window import Window
from .partial_fill import flag_map
from .scene import Scene

# In pixels. Classes leave out a patch's thin rim. Without a longer patch, they mark white roofs.
_RIM, _LONGEST_ROOF, _SAMPLED_RUNS = 2.3, 12, 100
# With this share of snow at both dates, it is the ground that is searched.
_WINTER = 0.5
_COVERS = (0, 0.03, 0.15, 0.5)


class _SnowFree:
    name = "KEEP_CLOUDS"

    def __init__(self, scene: Scene, band: Band, quality: Quality, monitor: Monitor) -> None:
        self.bounds, self.share, self.patch = scene.source_grid.window, 0.0, NO_RUNS
        snow = flag_map(scene.source, [band], lambda _, v: quality.flags(v[..., 0]) & SNOW, 0)
        self._left_out = snow.refined(3, lambda flags: near(flags > 0, _RIM))
        for tile in scene.bounds.tiles(1024, 1024):
            monitor.check()
            mask = snow.read(tile) > 0
            self.share += mask.sum() / scene.bounds.size
            if not self.patch.pixels:
                patches = mask & ~specks(mask, _LONGEST_ROOF, np.zeros_like(mask))
                self.patch = Runs(Runs.of(patches, tile).table[:_SAMPLED_RUNS])
        self.share *= bool(self.patch.pixels)

    def contains(self, window: Window) -> np.ndarray:
        return self._left_out.read(window) == 0


def thin_snow(scene: Scene, sample: np.ndarray) -> np.ndarray:
    """Spectra (k, bands): the usual ground, and that under some snow, if snow is left out."""
    ground = np.median(sample, axis=0)
    for patch in (region.patch for region in scene.regions if isinstance(region, _SnowFree)):
        image = replace(scene, regions=()).image_over(patch.bounds)[patch.mask(patch.bounds)]
        if len(image := image[np.isfinite(image).all(axis=1)]):
            return ground + np.outer(_COVERS, np.median(image, axis=0) - ground)
    return ground[None]


def without_snow(dates: dict[str, Scene], monitor: Monitor) -> list[Scene]:
    """The `dates` go by their parameters' names."""
    found = {
        name: _SnowFree(scene, band, band.quality, monitor)
        for name, scene in dates.items()
        for band in scene.source.quality_bands
        if band.quality and band.quality.marks(SNOW) and not scene.keep_clouds
    }
    is_winter = sum(free.share > _WINTER for free in found.values()) == len(dates)
    for name, free in found.items():
        if free.share and not is_winter:
            monitor.info(
                f"Left out {free.share:.1%} of {name} as snow, and its rim. To search that too, "
                "turn on KEEP_CLOUDS."
            )
            dates[name] = replace(dates[name], regions=(*dates[name].regions, free))
    return list(dates.values())
