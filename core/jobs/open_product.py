"""The job "Open satellite product": a download as one file that QGIS can show."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..formats.source import Source
from ..raster.layer_file import LayerFile
from ..runtime.monitor import Monitor
from ..scene.overview import display_bands
from ..scene.scene import Scene
from ..scene.spot_checks import patches

# The stretch comes from a grid of patches, since decoding a whole product takes minutes.
_PATCHES_ACROSS, _PATCH_SIDE = 4, 160
_STRETCH = (0.005, 0.998)


class Picture(NamedTuple):
    """The `bands` to show as red, green and blue, and the values to show as black and white."""

    bands: list[int]
    low: list[float]
    high: list[float]


def open_product(source: Source, layer: LayerFile, monitor: Monitor) -> Picture:
    for note in source.notes:
        monitor.info(note)
    for warning in source.warnings:
        monitor.warn(warning)
    scene = Scene.choose(source)
    shown = [scene.bands[index] for index in display_bands(scene.bands)]
    quality = ", ".join(band.name for band in source.quality_bands)
    monitor.info(
        f"{source.product or 'An image'}: {len(scene.bands)} usable spectral bands of "
        f"{scene.window.width:,} × {scene.window.height:,} pixels"
        + (f", followed by {quality}." if quality else ".")
    )
    layer.write([band.number for band in shown], monitor.part(0, 0.8))
    # Clouds would leave the ground dark, unless they are all there is.
    for choice in (scene, Scene.choose(source, keep_clouds=True)):
        parts = patches(
            choice.with_bands(shown), _PATCHES_ACROSS, _PATCH_SIDE, monitor.part(0.8, 1)
        )
        sample = np.concatenate(list(parts))
        if len(sample):
            break
    low, high = np.quantile(sample, _STRETCH, axis=0) if len(sample) else ([0] * 3, [1] * 3)
    if all(band.wavelength for band in shown) and not source.is_radiance:
        # One range for all three keeps the colours true.
        low, high = [min(low)] * 3, [max(high)] * 3
    return Picture([band.number for band in shown], list(map(float, low)), list(map(float, high)))
