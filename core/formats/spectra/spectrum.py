"""One material's spectrum, and which of its values can be trusted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...runtime.monitor import RxError
from ..bands import nanometres

LAYOUT = "Give it a column of wavelengths, and a column for each spectrum."
# The USGS marks deleted values with −1.23e34, and others with −9999.
_LOWEST, _HIGHEST = -999.0, 1e30
# Only a spectrometer's steps, in nanometres, are too fine for a material to zigzag.
_FINE_STEP, _NOISE_WINDOW = 4.0, 15
# Noise is a zigzag of this share of the spectrum's level, and this many times its usual one.
_NOISY, _NOISIER = 0.05, 5


class Spectrum(NamedTuple):
    """`values` are NaN where missing. Their `wavelengths` and `widths` are in nanometres.

    A spectrum of an image without wavelengths has that image's `band_numbers` instead.
    """

    name: str
    values: np.ndarray
    wavelengths: np.ndarray | None
    widths: np.ndarray | None = None
    band_numbers: np.ndarray | None = None

    def cleaned(self) -> tuple[Spectrum, list[str]]:
        """Without marks of missing values and noisy stretches, and those stretches in words."""
        values = np.where((self.values > _LOWEST) & (self.values < _HIGHEST), self.values, np.nan)
        known, centres = np.flatnonzero(np.isfinite(values)), self.wavelengths
        if centres is None or len(known) < 10 * _NOISE_WINDOW:
            return self._replace(values=values), []
        # Each value against the line through its neighbours.
        zigzag = np.abs(np.diff(np.pad(values[known], 1, "edge"), 2))
        zigzag = ndimage.median_filter(zigzag / 2, _NOISE_WINDOW)
        limit = max(_NOISY * np.median(np.abs(values[known])), _NOISIER * np.median(zigzag))
        is_noisy = (zigzag > limit) & (np.abs(np.gradient(centres))[known] < _FINE_STEP)
        # Noise sets in gradually, and a lull within it is luck.
        stretches = ndimage.label(ndimage.maximum_filter(is_noisy, _NOISE_WINDOW))[0]
        values[known[stretches > 0]] = np.nan
        ranges = (centres[known[part]] for (part,) in ndimage.find_objects(stretches))
        return self._replace(values=values), [f"{min(nm):.0f}–{max(nm):.0f}" for nm in ranges]


def numbered(count: int) -> list[str]:
    return [f"spectrum {number}" for number in range(1, count + 1)]


def in_nanometres(path: str, centres: np.ndarray, units: str = "") -> np.ndarray:
    """Without `units`, the shortest wavelength tells."""
    shortest = float(centres.min(initial=np.inf))
    converted = nanometres(shortest, units.replace("<unspecified>", ""))
    if converted is None or not np.isfinite(centres).all():
        raise RxError(
            f"The wavelengths in {path} are not all positive, or are neither in nanometres nor in "
            "micrometres. Convert them."
        )
    # Overlapping spectrometers step back now and then.
    steps = np.diff(np.log(centres))
    is_unordered = len(steps) > 1 and abs(np.sign(steps).mean()) < 0.5
    if is_unordered or abs(steps).max(initial=0) > np.log(100):
        raise RxError(f"The wavelengths in {path} are in no order, or in two units. {LAYOUT}")
    return centres * (converted / shortest)
