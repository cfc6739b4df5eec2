"""The shift between two planes that share their edges, though not their brightness."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage


def edge_spectrum(plane: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The Fourier transform of its gradient, as a direction that does not depend on its sign."""
    # Single precision is twice as quick, once the values are near 1.
    plane = np.where(valid, np.clip(plane, -1e30, 1e30) - np.median(plane[valid][::29]), 0)
    plane = (plane / (np.abs(plane).max() + 1e-30)).astype(np.float32)
    clear_of_gaps = valid if valid.all() else ndimage.minimum_filter(valid, 9)
    down, across = np.gradient(ndimage.gaussian_filter(plane, 1, truncate=2.5))
    gradient, squared = (across + 1j * down) * clear_of_gaps, (across**2 + down**2) * clear_of_gaps
    edges = gradient**2 * (1 / (squared + (np.median(squared[valid][::7]) + np.float32(1e-30))))
    edges -= edges.mean()
    return fft.fft2(edges * (1 / (np.linalg.norm(edges) + np.float32(1e-30))))


def edge_matches(edges: np.ndarray, reference: np.ndarray, reach: int) -> np.ndarray:
    """The correlation of two such spectra for each shift up to `reach`, with none in the middle."""
    steps = np.arange(-reach, reach + 1)
    return fft.ifft2(edges * reference.conj()).real[np.ix_(steps, steps)]


def peak_of(matches: np.ndarray) -> np.ndarray:
    """The columns and rows from the middle to the best match, to a fraction of a pixel."""
    row, column = np.unravel_index(matches.argmax(), matches.shape)
    near = np.pad(matches, 1, "reflect")[row : row + 3, column : column + 3]
    before, at, after = np.array([near[1], near[:, 1]]).T
    within = (after - before) / (2 * (2 * at - before - after) + 1e-30)
    return np.array([column, row]) + within - np.array(matches.shape[::-1]) // 2
