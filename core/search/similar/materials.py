"""A library's spectra, brought to an image's bands and units."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from ...catalog.reasons import Range
from ...formats.bands import name_bands, wavelengths_of
from ...formats.spectra.library import Library
from ...formats.spectra.spectrum import Spectrum
from ...runtime.monitor import Monitor, RxError, how_many
from ...scene.scene import Scene

# So few bands have gaps between them. They are taken to be this share of their wavelength wide.
_FEW_BANDS, _USUAL_WIDTH = 16, 0.08
# A library whose wavelengths are this close to the image's, in nanometres, is on its bands already.
_SAME = 0.06
# Reflectance comes as a share, in percent, or in ten-thousandths. Each ends at about these values.
_FULL_SCALES, _ENDS = (1, 100, 10_000), (2, 150)
# Spectra are in other units only if they are at least this many times brighter or darker.
_UNLIKE = 10
_WIDTHS_PER_SIGMA = np.sqrt(8 * np.log(2))


class Materials:
    """The `library` in each band of an image, as `values` (spectra, bands). Gaps are NaN."""

    def __init__(self, library: Library, scene: Scene) -> None:
        self._warnings, self._scene, bands = library.warnings, scene, scene.source.bands
        centres = np.array([centre or np.nan for centre in wavelengths_of(bands)])
        is_known = np.isfinite(centres)
        widths = np.array([band.width or np.nan for band in bands])[is_known]
        widths = np.where(np.isnan(widths), widths_of(centres[is_known]), widths)
        self.values = np.full((len(library.spectra), len(bands)), np.nan)
        has_wavelengths = any(is_known[band.number - 1] for band in scene.bands)
        for values, spectrum in zip(self.values, library.spectra):
            if spectrum.wavelengths is not None and has_wavelengths:
                values[is_known] = resampled(spectrum, centres[is_known], widths)
            else:
                values[self._band_indices(spectrum)] = spectrum.values

    def _band_indices(self, spectrum: Spectrum) -> np.ndarray:
        numbers, scene = spectrum.band_numbers, self._scene
        if numbers is None:
            raise RxError(
                f"The bands of {scene.source.title} have no wavelengths, so SPECTRA cannot be "
                "resampled to them. Open the product as downloaded, add wavelengths to its ENVI "
                'header, or give the spectra a column "band" with the image\'s band numbers.'
            )
        every = np.arange(1, len(scene.source.bands) + 1)
        if not np.isin(numbers, every).all() or 2 * len(numbers) < len(scene.bands):
            raise RxError(
                f"SPECTRA has values for {len(numbers)} bands up to band {numbers.max():g}, and "
                f"{scene.source.title} has {len(every)}. Without wavelengths in both, they must be "
                "the same bands."
            )
        return numbers.astype(int) - 1

    def covered(self, monitor: Monitor) -> Scene:
        """The scene in those bands that all spectra cover."""
        for warning in self._warnings:
            monitor.warn(warning)
        bands, is_covered = self._scene.bands, ~np.isnan(self.values).any(axis=0)
        kept = [band for band in bands if is_covered[band.number - 1]]
        if len(kept) < min(len(bands), 2):
            raise RxError(
                f"SPECTRA covers only {len(kept)} of the image's {how_many(len(bands), 'band')}. "
                "Its wavelengths must be in nanometres or micrometres, and in the image's range."
            )
        if left := [band for band in bands if band not in kept]:
            monitor.warn(f"SPECTRA does not cover {name_bands(left)}, which the search leaves out.")
        return self._scene.with_bands(kept)

    def targets(self, scene: Scene, background: Range, monitor: Monitor) -> np.ndarray:
        """(spectra, bands), in the units of the surveyed `scene`."""
        values = self.values[:, [band.number - 1 for band in scene.bands]]
        levels = float(np.median(np.abs(values).max(axis=1))), float(background.high.max())
        theirs, ours = (_FULL_SCALES[np.searchsorted(_ENDS, level)] for level in levels)
        if theirs == ours or max(levels) < _UNLIKE * min(levels):
            return values
        monitor.warn(
            f"SPECTRA reaches about {levels[0]:.3g} and the image {levels[1]:,.4g}, so the spectra "
            f"are multiplied by {ours / theirs:g}. That is right only if both are reflectance."
        )
        return values * (ours / theirs)


def widths_of(centres: Sequence[float] | np.ndarray) -> np.ndarray:
    """Of bands whose full width at half maximum is not given: about their spacing."""
    distinct, index = np.unique(centres, return_inverse=True)
    usual = _USUAL_WIDTH * distinct
    if len(distinct) < 2:
        return usual[index]
    gaps = np.r_[np.inf, np.diff(distinct), np.inf]
    # A band beside dropped ones is no wider for that.
    widths = np.minimum(np.gradient(distinct), 2 * np.minimum(gaps[:-1], gaps[1:]))
    return (np.minimum(widths, usual) if len(distinct) <= _FEW_BANDS else widths)[index]


def resampled(spectrum: Spectrum, centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Each band is a Gaussian that is cut at half its height, and each sample a flat stretch."""
    given, values = np.asarray(spectrum.wavelengths), spectrum.values
    distances = np.abs(given - centres[:, None])
    if (distances.min(axis=0) < _SAME).all():
        return np.where(distances.min(axis=1) < _SAME, values[distances.argmin(axis=1)], np.nan)
    halves = (widths_of(given) if spectrum.widths is None else spectrum.widths) / 2

    def share_below(wavelengths: np.ndarray) -> np.ndarray:
        offsets = (wavelengths - centres[:, None]) / widths[:, None]
        return ndtr(np.clip(offsets, -0.5, 0.5) * _WIDTHS_PER_SIGMA)

    weights = share_below(given + halves) - share_below(given - halves)
    totals = weights @ np.isfinite(values)
    # The fringe of a band does not stand for the rest of it.
    is_covered = totals > weights.sum(axis=1) / 2
    return weights @ np.nan_to_num(values) / np.where(is_covered, totals, np.nan)
