"""Radar in decibels, which a search takes back to amplitudes, since it takes a logarithm itself."""

from __future__ import annotations

import re
from itertools import compress

import numpy as np

from ..formats.bands import Band, name_bands
from ..runtime.monitor import Monitor
from .scene import Scene
from .spot_checks import Probe, read_probes

_NAMED = re.compile(r"(?<![a-z])(db|decibels?)(?![a-z])", re.IGNORECASE)
_RADAR = re.compile(r"(?<![a-z])([hv][hv]|sigma0|gamma0|beta0)(?![a-z])", re.IGNORECASE)
# Radar has few bands. In decibels, all but a hundredth at each end lie within this of 0.
_MOST_BANDS, _FURTHEST = 6, 70
# Speckle makes neighbours differ by so many decibels, and nearly as much as pixels this far apart.
_GRAINS, _APART, _NEARLY = (0.5, 8), 6, 0.55
# In decibels, its dark side is so many times the longer. Or else the ground varies by so many
# grains, and they are at most so many times as coarse where it is bright. Not so in amplitudes.
_LOPSIDED, _VARIED, _COARSER = 1.08, 2, 1.2
_ROWS, _COLUMNS = 24, 400


def bands_in_decibels(scene: Scene, sample: np.ndarray, monitor: Monitor) -> list[Band]:
    """Those whose names say so, or whose values are the logarithm of speckle."""
    if len(scene.bands) > _MOST_BANDS or sample.dtype.kind != "f":
        return []
    some = sample[:: len(sample) // 5000 + 1]
    low, median, high = np.quantile(some, [0.01, 0.5, 0.99], axis=0)
    may_be = (low > -_FURTHEST) & (high < _FURTHEST) & (high - low > 4 * _GRAINS[0])
    names = [f"{band.name} {band.file_name}" for band in scene.bands]
    says_so, is_radar = (np.array([bool(rx.search(n)) for n in names]) for rx in (_NAMED, _RADAR))
    found = may_be & (says_so | is_radar & (median < 0))
    if (may_be := may_be & ~found & (some != some.round()).any(axis=0)).any():
        lines = _lines_of(scene, monitor)
        # Standardised bands and principal components lie round 0.
        is_negative = some.clip(low, high).mean(axis=0) < (low - high) / 4
        for band in np.flatnonzero(may_be):
            found[band] = _is_log_of_speckle(lines[..., band], is_negative=is_negative[band])
    if bands := list(compress(scene.bands, found)):
        monitor.info(f"Taking {name_bands(bands)} for radar in decibels, and searching amplitudes.")
    return bands


def amplitudes(spectra: np.ndarray, in_decibels: np.ndarray) -> np.ndarray:
    if not in_decibels.any():
        return spectra
    values = spectra.astype(np.float32)
    values[:, in_decibels] = 10 ** (values[:, in_decibels].clip(-200, 200) / 20)
    return values


def _lines_of(scene: Scene, monitor: Monitor) -> np.ndarray:
    """Stretches of rows from all over it: (rows, columns, bands), with NaN where it has no data."""
    bounds, shares = scene.bounds, (np.arange(_ROWS)[:, None] + 0.5) / _ROWS
    width = min(_COLUMNS, bounds.width)
    rows = bounds.top + shares * bounds.height
    columns = bounds.left + shares * 7 % 1 * (bounds.width - width) + np.arange(width)
    probe = Probe(np.stack(np.broadcast_arrays(rows, columns), axis=-1), len(scene.bands))
    read_probes(scene, [probe], monitor.part(1, 1))
    return probe.values


def _is_log_of_speckle(lines: np.ndarray, *, is_negative: bool) -> bool:
    """Temperatures and heights may have the same range, but they are smooth."""
    width = max(lines.shape[1] - 2 * _APART, 0)
    firsts = (0, _APART, _APART + 1, 2 * _APART)
    values = np.stack([lines[:, first:][:, :width] for first in firsts])
    before, middle, beside, after = values[:, np.isfinite(values).all(axis=0)]
    grains, ground = np.abs(beside - middle), (before + after) / 2
    if len(grains) < 100 or not _GRAINS[0] < (grain := np.median(grains)) < _GRAINS[1]:
        return False
    dark, usual, bright = np.quantile(middle - ground, [0.03, 0.5, 0.97])
    low, high = np.quantile(ground, [0.25, 0.75])
    is_even = np.median(grains[ground >= high]) < _COARSER * np.median(grains[ground <= low])
    is_lopsided = usual - dark > _LOPSIDED * (bright - usual)
    is_log = is_lopsided or (is_even and high - low > _VARIED * grain)
    return bool((is_negative or is_log) and grain > _NEARLY * np.median(np.abs(before - middle)))
