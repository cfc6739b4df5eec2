"""Draws docs/pictures/search.png: the steps of the search on a synthetic harbour."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from rx_anomaly.core.catalog.fields import CLEAR
from rx_anomaly.core.formats.opening import Image
from rx_anomaly.core.runtime.monitor import Monitor
from rx_anomaly.core.runtime.staging import Staging
from rx_anomaly.core.search.choosing import choose
from rx_anomaly.core.search.evidence import softened
from rx_anomaly.core.search.pixel_features import FEATURE_MARGIN, measure_pixel_features
from rx_anomaly.core.search.request import SearchRequest
from rx_anomaly.core.search.search import Search
from rx_anomaly.core.spatial.patch import crop
from rx_anomaly.core.spatial.runs import Runs
from rx_anomaly.core.spatial.window import Window

from .fitting.trials import proposed
from .harness import PROJECT
from .labelled import write

_SIDE = 240


def harbour() -> np.ndarray:
    """Sea and land with a road, three ships side by side, a boat and a slick."""
    rng, (rows, columns) = np.random.default_rng(0), np.indices((_SIDE, _SIDE))
    is_land = (columns + 12 * np.sin(rows / 25) > 165)[..., None]
    texture = ndimage.gaussian_filter(rng.standard_normal((_SIDE, _SIDE, 3)), (3, 3, 0.8))
    image = np.where(is_land, [95, 120, 70] + 190 * texture, [25, 60, 95] + 12 * texture)
    image[np.abs(columns - 215 + rows // 12) < 2] = 165
    for left in (40, 51, 62):
        image[40:68, left : left + 7] = (215, 205, 195)
    image[110:113, 118:121] = (235, 130, 60)
    image[np.hypot((rows - 175) / 22, (columns - 70) / 36) < 1] = (75, 60, 50)
    image = ndimage.gaussian_filter(image, (0.6, 0.6, 0)) + rng.normal(0, 2.5, image.shape)
    return image.clip(0, 255)


def draw(image: np.ndarray, search: Search, figure: Figure) -> None:
    candidates, scales = proposed(search), search.scales
    window, axes = scales.levels[0].window, figure.subplots(1, 4)
    titles = ("Saliency at full resolution", "At an eighth of it", "Candidates", "Clear objects")
    for own, title in zip(axes, titles):
        own.set(title=title, xticks=[], yticks=[])
    for own, number in zip(axes, (0, 3)):
        scale = scales.each[number]
        features = softened(
            measure_pixel_features(scale.level.window.reduced(4).zoomed(4), scale, scales)
        )
        own.imshow(
            crop(features.values[:3].sum(axis=0), FEATURE_MARGIN)[
                : scale.level.window.height, : scale.level.window.width
            ],
            cmap="inferno",
            vmin=0,
        )
    for own in axes[2:]:
        own.imshow(image / 255)

    def outline(on: Any, runs: Runs, colour: str, width: float) -> None:
        on.contour(runs.mask(window), [0.5], colors=colour, linewidths=width)

    for candidate in candidates:
        outline(axes[2], candidate.outline, "#ffe066", 0.4)
    objects = choose(candidates, lambda some: some, 100, Monitor())
    for chosen in objects.take(objects["confidence"] >= CLEAR):
        outline(axes[3], chosen.outline, "#00e5ff", 1)
        box: Window = chosen.outline.bounds.relative_to(window)
        text, middle = f"{chosen['confidence']:.2f}", box.left + box.width / 2
        axes[3].text(middle, box.top - 3, text, color="white", size=7, ha="center", rotation=90)


def main() -> None:
    image, figure = harbour(), Figure((12, 3.3), constrained_layout=True)
    with tempfile.TemporaryDirectory() as folder, Staging() as staging:
        path = write(Path(folder, "harbour.tif"), image)
        request = SearchRequest(seed=0, keep_collar=True)
        draw(image, Search(request.open(Image(str(path)), staging), request, staging), figure)
    figure.savefig(PROJECT / "docs/pictures/search.png", dpi=90)


if __name__ == "__main__":
    main()
