"""The pictures in the report of "Detect anomalies"."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..formats.bands import Band
from ..jobs.detect import Detection
from ..objects.explanation import Explanation, Range
from ..objects.ranking import Anomaly
from .page import plain_axes

_MARK, _OBJECT, _SHADE = "#00e5ff", "#d62728", "#ffd54f"
# Left, bottom, width and height of axes, as shares of their figure.
_WHOLE = (0.025, 0.025, 0.95, 0.95)
_IMAGE, _SCORES = (0.004, 0.07, 0.205, 0.82), (0.218, 0.07, 0.205, 0.82)
_SPECTRUM = (0.515, 0.18, 0.475, 0.7)


class _BandAxis:
    """Where the bands lie along a plot of spectra."""

    def __init__(self, bands: Sequence[Band]) -> None:
        self.by_wavelength, self.few = all(band.wavelength for band in bands), len(bands) <= 16
        self.x = np.array([b.wavelength if self.by_wavelength else b.number for b in bands], float)
        self._order = np.argsort(self.x, kind="stable")
        steps = np.diff(self.x[self._order])
        self.step = np.median(steps) if len(steps) else 1.0
        # No line is drawn across bands that were dropped.
        self._gaps = np.flatnonzero((steps > 3 * self.step) & (not self.few)) + 1

    def lines(self, *spectra: np.ndarray) -> list[np.ndarray]:
        """x, and then each spectrum, in the order of drawing."""
        return [np.insert(own[self._order], self._gaps, np.nan) for own in (self.x, *spectra)]


class DetectionFigures:
    def __init__(self, detection: Detection, background: Range) -> None:
        self._scene, self._overview = detection.scene, detection.overview
        self._background, self._axis = background, _BandAxis(detection.scene.bands)
        # What the last close-up drew, which the next one replaces.
        self._drawn: list[Any] = []
        self._median_score = detection.scores.quantiles([0.5])[0]
        # Images are stored from the top down, but a south-up one reads better as on the map.
        transform = self._scene.grid.transform
        self._south_up = bool(transform and transform[5] > 0)
        aspect = np.clip(self._overview.window.width / self._overview.window.height, 0.3, 6)
        self.overview_inches = (min(6.5 * aspect, 10), min(10 / aspect, 6.5))

    def _show(self, axes: Any, image: np.ndarray, **style: Any) -> Any:
        axes.set(xticks=[], yticks=[])
        return axes.imshow(image, origin="lower" if self._south_up else "upper", **style)

    def overview(self, anomalies: list[Anomaly], figure: Any) -> None:
        axes, overview = figure.add_axes(_WHOLE), self._overview
        low, high = self._background.low[overview.shown], self._background.high[overview.shown]
        self._show(axes, _coloured(overview.image, low, high), interpolation="antialiased")
        corner = overview.window.relative_to(self._scene.window)
        for anomaly in anomalies:
            x = (anomaly.column - corner.left) / overview.step
            y = (anomaly.row - corner.top) / overview.step
            axes.plot(x, y, "o", ms=17, mfc="none", mec=_MARK, mew=1.5, scalex=False, scaley=False)
            inward = (1 if x < overview.image.shape[1] * 0.9 else -1) * 17
            axes.annotate(
                anomaly.rank,
                (x, y),
                xytext=(inward, 0),
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize=9,
                bbox={"boxstyle": "round,pad=0.15", "fc": _MARK, "ec": "none"},
            )

    def close_up(self, explanation: Explanation, peak_score: float, figure: Any) -> None:
        image, scores, spectrum = figure.axes or self._new_close_up(figure)
        for artist in self._drawn:
            artist.remove()
        shown, background = self._overview.shown, self._background
        chip = explanation.image[:, :, shown]
        # The overview's colours, scaled as one so that this chip's brightest pixel just fits.
        low, span = background.low[shown], 4 * background.spread[shown]
        brightest = max(np.nanmax((chip - low) / span), 0.1)
        coloured, outline = (
            _coloured(chip, low, low + brightest * span),
            _outline(explanation.inside),
        )
        limits = {"vmin": min(self._median_score, peak_score), "vmax": peak_score}
        self._drawn = [
            self._show(image, coloured, interpolation="nearest"),
            *image.plot(*outline, color=_MARK, lw=1, scalex=False, scaley=False),
            self._show(
                scores, explanation.scores, cmap="inferno", interpolation="nearest", **limits
            ),
            *self._spectrum(spectrum, explanation),
        ]

    def _new_close_up(self, figure: Any) -> list[Any]:
        """The axes, with all that is the same for every object."""
        image, scores, spectrum = map(figure.add_axes, (_IMAGE, _SCORES, _SPECTRUM))
        # A given height spares matplotlib a search for one.
        image.set_title("Image", fontsize=10, y=1)
        scores.set_title("Score", fontsize=10, y=1)
        spectrum.set_title("", y=1)
        axis, background = self._axis, self._background
        x, low, high = axis.lines(background.low, background.high)
        spectrum.fill_between(x, low, high, color="#ccc", lw=3 * axis.few, label="Background range")
        dots = "o" * axis.few
        spectrum.plot(x, low, f"{dots}--k", lw=1, label="Surroundings")
        spectrum.plot(x, high, f"{dots}-", color=_OBJECT, label="Object")
        plain_axes(spectrum, "Wavelength (nm)" if axis.by_wavelength else "Band", "Value")
        spectrum.xaxis.set_label_coords(0.5, -0.155)
        spectrum.yaxis.set_label_coords(-0.15, 0.5)
        spectrum.locator_params(axis="y", nbins=4)
        spectrum.set_xlim(axis.x.min() - axis.step / 2, axis.x.max() + axis.step / 2)
        if axis.few and not axis.by_wavelength:
            spectrum.set_xticks(axis.x)
        spectrum.legend(
            ncol=3, frameon=False, fontsize=8, loc="lower center", bbox_to_anchor=(0.5, 0.98)
        )
        return [image, scores, spectrum]

    def _spectrum(self, axes: Any, explanation: Explanation) -> list[Any]:
        """Returns the shading that it adds."""
        axis, spectra = self._axis, (explanation.surroundings, explanation.spectrum)
        for line, values in zip(axes.lines, axis.lines(*spectra)[1:]):
            line.set_ydata(values)
        shown = np.array([self._background.low, self._background.high, *spectra])
        margin = 0.06 * np.ptp(shown) or 1.0
        axes.set_ylim(shown.min() - margin, shown.max() + margin)
        stretches = [axis.x[stretch.bands] for stretch in explanation.telling]
        style = {"color": _SHADE, "alpha": 0.35, "lw": 0, "zorder": 1.5}
        reach = axis.step / 3
        return [axes.axvspan(x.min() - reach, x.max() + reach, **style) for x in stretches]


def _coloured(image: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """RGBA, with nodata transparent."""
    scaled = np.fmin(np.fmax((image - low) / np.where(high > low, high - low, 1), 0), 1)
    shades = (255 * np.linspace(0, 1, 4096) ** 0.75).round().astype(np.uint8)
    opaque = np.uint8(255) * ~np.isnan(image[:, :, 0])
    return np.dstack([shades[(4095 * scaled).astype(np.int16)], opaque])


def _outline(inside: np.ndarray) -> np.ndarray:
    """x and y (2, n) of the pixel edges round `inside`, with NaN between them."""
    padded, pieces = np.pad(inside, 1), []
    for axis, along in ((0, (1, 0)), (1, (0, 1))):
        rows, columns = np.nonzero(np.diff(padded, axis=axis))
        starts = np.column_stack([columns, rows]) - 0.5 - along
        pieces.append(np.stack([starts, starts + along, starts * np.nan], axis=1).reshape(-1, 2))
    return np.concatenate(pieces).T
