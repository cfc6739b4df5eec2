"""Which pixels are water or vegetation: by the product's classes, or else by their spectra."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..formats.band_names import wavelengths_of
from ..formats.bands import Band
from ..formats.quality import WATER
from ..formats.source import Source
from ..runtime.errors import RxError

SURFACES = ("everything", "water", "land", "not vegetation")
# For each: the wavelength wanted and the range that will do, in nanometres, and the sunlight
# there in W/(m² µm), which makes radiance comparable between bands.
_COLOURS = {
    "green": (560, (510, 600), 1830),
    "red": (665, (620, 690), 1520),
    "near infrared": (840, (760, 960), 1030),
}
_VEGETATION_INDEX = 0.4


def surface_named(surface: str | int) -> str:
    """One of `SURFACES`, from its name or its position."""
    if isinstance(surface, int) and 0 <= surface < len(SURFACES):
        return SURFACES[surface]
    if surface not in SURFACES:
        raise RxError(f"SURFACE must be one of {', '.join(SURFACES)}, not {surface}.")
    return str(surface)


class SpectralTest:
    """Tells WATER or VEGETATION from two `bands`: a visible one, and the near infrared."""

    def __init__(self, source: Source, flag: int) -> None:
        self._is_water = flag == WATER
        colours = ("green" if self._is_water else "red", "near infrared")
        found = [_band_for(source, colour) for colour in colours]
        self.bands = [band for band in found if band]
        if len(self.bands) < len(colours):
            missing = " or ".join(c for c, band in zip(colours, found) if band is None)
            ranges = ["{} ({} to {} nm)".format(c, *_COLOURS[c][1]) for c in colours]
            raise RxError(
                f"This SURFACE needs a {' and a '.join(ranges)} band, and no band of {source.path} "
                f"is known to be {missing}. Give the bands wavelengths, or name them "
                f'"{colours[0]}" and "NIR", or use the original download. Or give a MASK or AREA '
                "instead."
            )
        self._sunlight = [_COLOURS[c][2] if source.is_radiance else 1 for c in colours]

    def __call__(self, stored: Sequence[np.ndarray]) -> np.ndarray:
        visible, infrared = (
            (values.astype(np.float64) * band.scale + band.offset) / light
            for values, band, light in zip(stored, self.bands, self._sunlight)
        )
        if self._is_water:
            return visible > infrared
        with np.errstate(invalid="ignore"):
            # Over dark water both are near 0, and their ratio is noise.
            return (infrared - visible > _VEGETATION_INDEX * (infrared + visible)) & (visible > 0)


def _band_for(source: Source, colour: str) -> Band | None:
    wanted, (low, high), _ = _COLOURS[colour]
    fitting = {
        abs(wavelength - wanted): band
        for band, wavelength in zip(source.bands, wavelengths_of(source.bands))
        if wavelength and low <= wavelength <= high and not band.marked_bad
    }
    # Programs call the first three bands red, green and blue whatever they hold, so that is only
    # believed of a band without a name.
    shown = (b for b in source.bands if b.colour.lower() == colour and not (b.name or b.wavelength))
    return fitting[min(fitting)] if fitting else next(shown, None)
