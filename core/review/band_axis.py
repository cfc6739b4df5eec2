"""Where bands lie along a plot of spectra."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..formats.bands import Band


class BandAxis:
    """`x` is each band's wavelength, or else its number. `names` are in the order of drawing."""

    def __init__(self, bands: Sequence[Band]) -> None:
        self.bands = bands
        self.by_wavelength, self.few = all(band.wavelength for band in bands), len(bands) <= 16
        self.x = np.array([b.wavelength if self.by_wavelength else b.number for b in bands], float)
        self._order = np.argsort(self.x, kind="stable")
        self.names = [_name_of(bands[index]) for index in self._order]
        steps = np.diff(self.x[self._order])
        self.step = np.median(steps) if len(steps) else 1.0
        # No line is drawn across bands that were dropped.
        self._gaps = np.flatnonzero((steps > 3 * self.step) & (not self.few)) + 1

    def lines(self, *spectra: np.ndarray) -> list[np.ndarray]:
        """x, and then each spectrum, in the order of drawing."""
        return [np.insert(own[self._order], self._gaps, np.nan) for own in (self.x, *spectra)]


def _name_of(band: Band) -> str:
    """Short, where the file allows. Sentinel-2's go on with a comma and their wavelength."""
    colour = band.colour if band.colour in ("Red", "Green", "Blue") else ""
    wavelength = f"{band.wavelength:.0f} nm" if band.wavelength else ""
    return band.name.split(",")[0] or colour or wavelength or f"Band {band.number}"
