"""Signs that a raster does not mean what it declares. Each earns a warning, never a guess."""

from __future__ import annotations

import numpy as np

from ..formats.bands import name_bands
from ..raster.values import Pixels
from ..runtime.monitor import Monitor
from ..spatial.window import Window
from .fills import commonest_spectra, name_spectrum, stored_spectra
from .scene import Scene

# About this many pixels are examined along each edge.
_EDGE_PIXELS = 500
# A spectrum that fills this share of the edges looks like fill. With few bands the share is
# higher, since real spectra repeat by chance.
_COLLAR_SHARE, _FEW_BANDS_COLLAR_SHARE = 0.05, 0.2
_MIN_COLLAR_PIXELS = 8
# A band seems to have other units if it varies this many times more, or less, than the median one.
_WIDE_RATIO, _NARROW_RATIO = 30, 300


def edge_spectra(pixels: Pixels, bounds: Window) -> np.ndarray:
    """The valid spectra at regular steps along the edges of `bounds`."""
    window = pixels.window
    step = max(max(bounds.shape) // _EDGE_PIXELS, 1)
    rows = np.arange(-window.top % step, window.height, step) * window.width
    columns = np.arange(-window.left % step, window.width, step)
    sides = (
        (window.top == bounds.top, columns),
        (window.bottom == bounds.bottom, columns + window.size - window.width),
        (window.left == bounds.left, rows),
        (window.right == bounds.right, rows + window.width - 1),
    )
    flat = np.unique(np.concatenate([index if touches else index[:0] for touches, index in sides]))
    if pixels.valid is not None and len(flat):
        flat = np.searchsorted(np.flatnonzero(pixels.valid), flat[pixels.valid.ravel()[flat]])
    return pixels.spectra[flat]


def warn_of_fill(scene: Scene, edges: np.ndarray, monitor: Monitor) -> None:
    share = _COLLAR_SHARE if edges.shape[1] > 3 else _FEW_BANDS_COLLAR_SHARE
    stored = stored_spectra(edges, scene.bands, scene.source.reader.dtype)
    collars = commonest_spectra(stored, max(share * len(edges), _MIN_COLLAR_PIXELS), 3)
    if not collars:
        return
    spectra, counts = zip(*collars)
    if len(spectra) == 1 and scene.fill is None and len(set(spectra[0].tolist())) == 1:
        remedy = f"set NODATA to {spectra[0][0]:.9g}"
    else:
        remedy = (
            "leave it out with MASK or AREA, since NODATA takes only one value for all bands. "
            "Detect anomalies leaves out collars by itself"
        )
    monitor.warn(
        f"{sum(counts) / len(edges):.0%} of the pixels along the edges hold "
        f"{', or '.join(map(name_spectrum, spectra))}. This looks like an undeclared fill collar, "
        f"which distorts the background. If it is, {remedy}."
    )


def warn_of_spectral_alpha(scene: Scene, monitor: Monitor) -> None:
    """Four-band aerial images often have their near-infrared band marked as alpha."""
    bounds = scene.bounds
    centre = Window(bounds.left + bounds.width // 2, bounds.top + bounds.height // 2, 1, 1)
    for band in scene.alpha:
        values = scene.source.reader.read(centre.grow(32).clip(bounds), [band.number])
        if np.mean((values > 0) & (values < values.max())) > 0.5:
            monitor.warn(
                f"Band {band.number} is marked as alpha and was used as a mask, but it varies like "
                f"a spectral band. If it is one, name it in BANDS: 1-{len(scene.source.bands)}."
            )


def warn_of_mixed_units(scene: Scene, sample: np.ndarray, monitor: Monitor) -> None:
    """Distances between spectra are ruled by the bands with the largest numbers."""
    low, high = np.quantile(sample[:: len(sample) // 1000 + 1].astype(float), [0.02, 0.98], axis=0)
    spread = high - low
    if not spread.any():
        return
    varying = np.sort(spread[spread > 0])
    typical = varying[(len(varying) - 1) // 2]
    wide = spread > _WIDE_RATIO * typical
    # Hyperspectral cubes always have some faint bands; they are no sign of other units.
    narrow = (spread > 0) & (spread * _NARROW_RATIO < typical)
    if wide.any() or (narrow.any() and (len(spread) < 30 or narrow.mean() > 0.2)):
        odd, size = (wide, "more") if wide.any() else (narrow, "less")
        monitor.warn(
            f"The values of {name_bands([b for b, hit in zip(scene.bands, odd) if hit])} vary far "
            f"{size} than the others, and the kernel follows the largest numbers. If the bands are "
            "in different units, turn on STANDARDIZE."
        )
