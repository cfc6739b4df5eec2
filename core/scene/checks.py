"""Signs that a raster does not mean what it declares. Each earns a warning, never a guess."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress

import numpy as np

from ..detectors.features import spread_out
from ..formats.bands import Band, name_bands
from ..raster.values import Pixels
from ..runtime.monitor import Monitor
from ..spatial.edges import edge_matches, edge_spectrum, peak_of
from ..spatial.window import Window
from .collars import commonest_spectra, name_spectrum, stored_spectra
from .scene import Scene

_EXAMINED, _SENTINEL_OFFSET = 2000, 1000
# Water vapour absorbs nearly all light between these wavelengths, in nanometres.
_VAPOUR_WINDOWS = ((1340, 1445), (1790, 1955))
# The bands beside a window count as sound if they correlate this well with their own neighbours.
# One inside is noise if it correlates less than this with both.
_SOUND, _NOISE = 0.8, 0.6
# Class codes are at most this many whole numbers, while measurements have this many times more.
_MOST_CLASSES, _MORE_VALUES = 16, 10
# Alignment is checked on a square of this side, up to this shift, and for at most so many bands.
_SIDE, _MOST_SHIFT, _MOST_BANDS = 192, 24, 16
# Edges are out of line if a shift of this many pixels gives them at least this correlation, and
# this many times what they have now.
_LEAST_SHIFT, _MATCH, _BETTER = 2, 0.25, 1.5


def noisy_vapour_bands(bands: Sequence[Band], sample: np.ndarray) -> np.ndarray:
    """Which `bands` lie in a water vapour window, and show nothing of the ground beside it."""
    centres = np.array([band.wavelength or 0 for band in bands])
    windows = [(centres >= low) & (centres <= high) for low, high in _VAPOUR_WINDOWS]
    noisy = np.zeros(len(bands), bool)
    outside = np.flatnonzero((centres > 0) & ~np.any(windows, axis=0))
    if not np.any(windows) or len(outside) < 4 or len(sample) < 50:
        return noisy
    # By ranks, since such noise has wild outliers.
    ranks = spread_out(sample, _EXAMINED).argsort(axis=0).argsort(axis=0).astype(float)
    ranks -= ranks.mean(axis=0)
    ranks /= np.linalg.norm(ranks, axis=0)
    for (low, high), inside in zip(_VAPOUR_WINDOWS, windows):
        beside = outside[np.argsort(np.abs(centres[outside] - (low + high) / 2))[:4]]
        correlations = np.einsum("nb,nk->bk", ranks, ranks[:, beside])
        if np.sort(correlations[beside], axis=1)[:, -2].max() >= _SOUND:
            noisy |= inside & (np.abs(correlations).max(axis=1) < _NOISE)
    return noisy


def warn_of_class_codes(scene: Scene, sample: np.ndarray, monitor: Monitor) -> None:
    stored = stored_spectra(spread_out(sample, _EXAMINED), scene.bands, scene.source.reader.dtype)
    small = ((stored >= 0) & (stored <= 255) & (stored == stored.round())).all(axis=0)
    if not small.any():
        return
    counts = 1 + np.count_nonzero(np.diff(np.sort(stored, axis=0), axis=0), axis=0)
    codes = small & (counts <= _MOST_CLASSES) & (np.median(counts) >= _MORE_VALUES * counts)
    if codes.any():
        names = name_bands(list(compress(scene.bands, codes)))
        monitor.warn(
            f"There are only a few whole numbers in {names}, as in a map of classes. Class codes "
            "are no spectra: leave them out of BANDS. To use "
            'Sentinel-2\'s classes as a cloud mask, give that band the description "SCL".'
        )


def likely_offset(scene: Scene, sample: np.ndarray) -> float:
    """That of newer Sentinel-2 products, in the scene's units, if no band has darker pixels."""
    offset = _SENTINEL_OFFSET * scene.bands[0].scale * scene.source.may_have_offset
    darkest = np.quantile(spread_out(sample, _EXAMINED), 0.01, axis=0).min() if offset else 0
    return offset if darkest > 0.95 * offset else 0.0


def warn_of_offset(scene: Scene, sample: np.ndarray, monitor: Monitor) -> None:
    if likely_offset(scene, sample):
        monitor.warn(
            f"These bands have no metadata, and no value much below {_SENTINEL_OFFSET}. They seem "
            "to have the offset that newer Sentinel-2 products add. It is left in, which "
            "misleads SURFACE, and is added to any SPECTRA. To be sure, use the whole download."
        )


def warn_of_misalignment(scene: Scene, monitor: Monitor) -> None:
    """A drone camera has a lens for each band, and its raw captures do not line up."""
    bounds, bands = scene.bounds, scene.bands
    if not 1 < len(bands) <= _MOST_BANDS or min(bounds.shape) < 4 * _MOST_SHIFT:
        return
    middle = Window(bounds.width // 2, bounds.height // 2, 0, 0).placed_in(bounds)
    pixels = scene.pixels_over(middle.grow(_SIDE // 2).clip(bounds))
    if pixels.mask.mean() < 0.5:
        return
    valid, planes = pixels.mask, pixels.planes(pixels.spectra.astype(float))
    spectra = [edge_spectrum(plane, valid) for plane in planes]
    # The second band is green on most cameras, and their usual reference.
    shifts = [edges is not spectra[1] and _shift(edges, spectra[1]) for edges in spectra]
    if any(shifts):
        monitor.warn(
            f"The bands are not aligned: the edges in {name_bands(list(compress(bands, shifts)))} "
            f"lie up to {max(shifts):.0f} pixels from those in band {bands[1].number}. Every edge "
            "then looks unusual. Align them first, or use an orthomosaic."
        )


def _shift(edges: np.ndarray, reference: np.ndarray) -> float:
    """In pixels; 0 if they are in line, or if nothing matches."""
    matches = edge_matches(edges, reference, _MOST_SHIFT)
    distance, now = float(np.hypot(*peak_of(matches).round())), matches[_MOST_SHIFT, _MOST_SHIFT]
    is_clear = matches.max() >= max(_MATCH, _BETTER * now)
    return distance if is_clear and distance >= _LEAST_SHIFT else 0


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
    for band in scene.alpha:
        window = scene.bounds.middle.grow(32).clip(scene.bounds)
        values = scene.source.reader.read(window, [band.number])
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
