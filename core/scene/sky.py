"""The sky in a photo, whose clouds and horizon would lead any search."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..spatial.window import Window
from .scene import Scene

# In degrees below the horizon. Haze lies there, and a gimbal may be off by one.
_MARGIN = 2
# A camera that looks down by less is aimed at something that stands up, such as a mast or a wall.
_LEAST_DIVE = 5
# Sky has this much more blue than the ground, as a share of both.
_BLUER = 0.15


@dataclass(eq=False)
class _BelowHorizon:
    """`rays` are as in `Camera.rays`."""

    rays: np.ndarray
    bounds: Window
    name: str = "KEEP_CLOUDS"

    def contains(self, window: Window) -> np.ndarray:
        rows, columns = np.ogrid[window.top : window.bottom, window.left : window.right]
        return self.holds(columns.astype(np.float32), rows.astype(np.float32))

    def holds(self, columns: np.ndarray, rows: np.ndarray, margin: float = _MARGIN) -> np.ndarray:
        east, north, up = (a * columns + b * rows + c for a, b, c in self.rays.tolist())
        return -up > np.hypot(east, north) * math.tan(math.radians(margin))


def without_sky(scene: Scene) -> Scene:
    """By its tags, and only if it looks at the ground."""
    whole = scene.source_grid.window
    if scene.keep_clouds or (rays := scene.source.camera.rays(*whole[2:])) is None:
        return scene
    below, corners = _BelowHorizon(rays, whole), whole.outline(1)
    column, row = corners.mean(axis=0)
    if below.holds(*corners.T).all() or not below.holds(column, row, _LEAST_DIVE):
        return scene
    scene.source.warnings.append(
        f"Its sky is left out, down to {_MARGIN}° below the horizon. To search what rises above "
        "the horizon too, turn on KEEP_CLOUDS."
    )
    return replace(scene, regions=(*scene.regions, below))


def shows_sky(scene: Scene) -> bool:
    """By its colours, for a photo whose tags do not tell: all of its top is bright and not warm."""
    if len(scene.bands) != 3:
        return False
    whole = scene.source_grid.window
    strips = (Window(0, whole.height * part // 20, whole.width, 1) for part in (1, 17))
    top, low = (scene.source.reader.read(strip, [1, 3])[0].astype(float) for strip in strips)
    blue, ground = np.quantile(top[:, 1], 0.1), np.median(low[:, 1])
    return bool(blue - ground > _BLUER * (blue + ground) and np.median(np.diff(top)) >= 0)
