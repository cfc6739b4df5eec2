"""What speaks against a candidate at a mask or a corner. The labelled scenes have too few to fit.

rim      It clings to what is masked: the fading edge of a cloud, of its shadow, or of a swath.
shadow   In a cloudy image, it is darker than its surroundings in all bands alike.
corner   It is small and lies in a corner of the image, where any stripe or field is cut to a blob.
weather  Between two dates of which one is cloudy, it is broad, soft-edged, and brighter or darker
         in all bands alike: thin cloud that the mask missed, or its shadow.
snow     At a date with snow, it has the colour of snow that lies too thin for the mask.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..scene.ground import Ground
from ..scene.scene import Scene
from ..spatial.masks import dilated
from ..spatial.window import Window
from .growing import Regions, mean_in
from .scales import Scales

# In logits. That of a clear object is about this far above that of the long tail.
MOST_PENALTY = 3.0
# The penalty starts and is full at these masked shares of a candidate and the pixels that touch it.
_RIM_SHARES = (0.02, 0.2)
# The same for the cosine between its difference and an even dimming, and for its area in pixels.
_SHADOW_COSINES, _SHADOW_AREAS = (0.7, 0.9), (9, 25)
_WEATHER_COSINES, _WEATHER_AREAS, _WEATHER_EVENNESS = (0.7, 0.85), (40, 120), (1.5, 2.5)
_SNOW_COSINES = (0.96, 0.99)
# Of the image. More than this in a corner may be a lake or a burn scar.
_CORNER_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Penalties:
    """Missing pixels in `content` are masked. `dimming` is the direction of a shadow, or 0."""

    content: Window
    dimming: np.ndarray

    @classmethod
    def of(cls, scene: Scene, scales: Scales) -> Penalties:
        ground = ground_of(scene)
        is_cloudy, brightness = bool(ground and ground.is_cloudy), scales.components.brightness
        # Without vegetation, all that is left of a vehicle in a field is its own pixels.
        is_patchy = ground and ground.surface == "not vegetation"
        # Where a collar runs out at the image's edge, it may leave slivers.
        content = scales.content.grow(bool(scene.collars and scene.collars.notes))
        if ground and ground.surface == "water":
            # The shore may be all that lies along one side, and ends at masked land.
            grid = scales.levels[0].resolution
            content = scene.bounds.relative_to(grid.content).reduced(grid.zoom)
        content = Window(0, 0, 0, 0) if is_patchy else content
        return cls(content, -is_cloudy * brightness / (np.linalg.norm(brightness) + 1e-9))

    def __call__(
        self,
        level: int,
        rows: np.ndarray,
        columns: np.ndarray,
        regions: Regions,
        weight: np.ndarray,
        differences: np.ndarray,
    ) -> np.ndarray:
        """What the logit of each loses (n,). Their chips have these rows, columns and weights."""
        inner = self.content.grow(1).reduced(2**level).grow(-1)
        near = dilated(regions.masks)
        masked = (1 - weight) * inner.holds(rows, columns)
        rim = ramp(mean_in(masked, near), _RIM_SHARES) if masked.any() else 0
        cosines = differences @ self.dimming / (np.linalg.norm(differences, axis=1) + 1e-9)
        areas = regions.areas * 4**level
        shadow = ramp(cosines, _SHADOW_COSINES) * ramp(areas, _SHADOW_AREAS)
        corner = areas < _CORNER_SHARE * self.content.size
        corner &= (near & ((rows < inner.top) | (rows >= inner.bottom))).any(axis=(1, 2))
        corner &= (near & ((columns < inner.left) | (columns >= inner.right))).any(axis=(1, 2))
        return MOST_PENALTY * np.maximum(np.maximum(rim, shadow), corner / 2)


def ground_of(scene: Scene) -> Ground | None:
    return next((region for region in scene.regions if isinstance(region, Ground)), None)


class Weather(NamedTuple):
    """That of two dates. `snows` (k, bands) are the steps in their logarithms that snow makes."""

    is_cloudy: bool
    snows: np.ndarray

    def __call__(self, steps: np.ndarray, areas: np.ndarray, evenness: np.ndarray) -> np.ndarray:
        """What the logit of each change loses. `steps` (n, bands) are between the logarithms."""
        steps = steps / (np.linalg.norm(steps, axis=1, keepdims=True) + 1e-9)
        cloud = ramp(np.abs(steps.sum(axis=1)) / np.sqrt(steps.shape[1]), _WEATHER_COSINES)
        cloud *= ramp(areas, _WEATHER_AREAS) * (1 - ramp(evenness, _WEATHER_EVENNESS))
        cosines = steps @ self.snows.T / (np.linalg.norm(self.snows, axis=1) + 1e-9)
        snow = ramp(cosines.max(axis=1, initial=0), _SNOW_COSINES)
        return MOST_PENALTY * np.maximum(self.is_cloudy * cloud, 2 * snow)


def ramp(values: np.ndarray, ends: tuple[float, float]) -> np.ndarray:
    """From 0 at the first end to 1 at the second."""
    return np.clip((values - ends[0]) / (ends[1] - ends[0]), 0, 1)
